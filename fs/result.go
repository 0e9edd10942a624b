package fs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

// A result is a session by name whose bytes are a function's output. Its "table" is any file or
// collection, and its size is known only once the function has run: in stat or open, never in
// the lookup, which holds up a directory.

func looksLikeResult(name string) bool {
	return strings.HasSuffix(name, "."+osd.ResultExtension) && strings.Contains(name, "@")
}

// parseResult is parseSession for INPUT@....out, with the longest INPUT that lookUp finds.
func parseResult(directory osd.ID, name string, lookUp func(string) (osd.Stat, error)) (*sessionFile, error) {
	for end := strings.LastIndexByte(name, '@'); end > 0; end = strings.LastIndexByte(name[:end], '@') {
		stat, err := lookUp(name[:end])
		if isAbsent(err) {
			continue
		}
		s := &sessionFile{directory: directory, table: stat.ID, tableStat: stat, call: new(osd.Call), sessionKey: sessionKey{target: stat.ID, name: name}}
		if err == nil {
			*s.call, err = osd.ParseCall(name[end+1:])
		}
		return s, err
	}
	return nil, errNoSession
}

func (f *filesystem) parseCollectionResult(in *fuse.InHeader, parent node, name string) (*sessionFile, error) {
	s, err := parseResult(parent.id, name, func(name string) (osd.Stat, error) {
		return f.device.LookupCollection(parent.container().Partition, name)
	})
	if s != nil {
		s.reader, s.user = in.Uid, lastingUser(in)
	}
	return s, err
}

// openDeviceSession is for a session's first holder.
func (s *sessionFile) openDeviceSession(ctx context.Context, device Device) (osd.Session, error) {
	if s.call == nil {
		return device.OpenSessionFor(*s.asker.Load(), s.target, s.request)
	}
	return device.OpenResult(ctx, s.target, *s.call, s.user)
}

// awaitResult runs a result's function before any lock is taken, so that a caller who is killed
// ends it. The device keeps the output for what follows, at least until done is called.
func (f *filesystem) awaitResult(interrupted <-chan struct{}, in *fuse.InHeader, n node) (done func(), err error) {
	s := n.session
	if s == nil || s.call == nil || s.isHeld() {
		return func() {}, nil
	}
	ctx, stop := untilKilled(interrupted, in.Pid)
	defer stop()
	session, err := s.openDeviceSession(ctx, f.device)
	if errors.Is(err, osd.ErrNoSpace) && f.endLeases() {
		session, err = s.openDeviceSession(ctx, f.device)
	}
	if err != nil {
		return func() {}, err
	}
	return func() { _ = session.Close() }, nil // only a second Close fails
}

func (s *sessionFile) isHeld() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.holders > 0
}

// lastingUser is user for use after the request.
func lastingUser(in *fuse.InHeader) osd.User {
	u := user(new(*in))
	if u.UID != 0 {
		u.Groups() // which looks them up now
	}
	return u
}

// inputOf says what a function reads of an open file or directory.
func (f *filesystem) inputOf(caller osd.Caller, n node, opened *file, r *osd.Run) error {
	switch s := n.session; {
	case n.is(functionsDirectory):
	case n.isOrdinary() || n.is(collectionDirectory) || s != nil && s.named && !s.blind && !s.live && !f.givesOutput(s):
		r.From = n.id
	case s != nil && s.call == nil && !s.named:
		r.From, r.Session = s.table, s.request
	case opened != nil && opened.reader != nil:
		r.Stdin = &lendingReader{lender: opened.reader, caller: caller}
	default:
		return fmt.Errorf("%w: a function reads a file, a session or a collection", osd.ErrInvalid)
	}
	return nil
}

func (f *filesystem) givesOutput(s *sessionFile) bool {
	values, err := f.device.GetAttributes(s.target, osd.FunctionAttribute, osd.FormatAttribute)
	return err == nil && (values[0] != nil || string(values[1]) == osd.ResultExtension)
}

// lendingReader reads an open file from its start.
type lendingReader struct {
	lender
	caller osd.Caller
	offset int64
}

func (r *lendingReader) Read(p []byte) (n int, err error) {
	parts, done, err := r.Lend(r.caller, p, r.offset)
	if err != nil {
		return 0, err
	}
	defer done()
	for _, part := range parts {
		n += copy(p[n:], part)
	}
	if r.offset += int64(n); n == 0 {
		return 0, io.EOF
	}
	return n, nil
}

// checkOutput admits only a file that the caller has made with O_TMPFILE, for an ID can be guessed.
func (f *filesystem) checkOutput(in *fuse.InHeader, id osd.ID) error {
	stat, err := f.device.Stat(id)
	if errors.Is(err, osd.ErrNotFound) || err == nil && (!stat.Temporary || stat.UID != in.Uid || stat.Size != 0 || stat.Mode&(unix.S_ISUID|unix.S_ISGID) != 0) {
		return fmt.Errorf("%w: an output is an empty file of the caller's that has no name yet", osd.ErrNotPermitted)
	}
	return err
}
