package fs

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd"
)

// leaseTime is how long a session's node keeps to the bytes whose size it gave.
// The open that follows a stat then gets those bytes, however busy the table is.
const leaseTime = time.Second

// sessionKey is the same for all versions of one session file.
type sessionKey struct {
	// target is the table, or else the named session.
	target osd.ID
	name   string
	// blind marks a named session as it is for users who cannot read its table:
	// there, to be closed, but with no size, bytes or attributes.
	blind bool
	// live marks a writable session, which has one node for all versions.
	live bool
	// reader is the user whose view of a collection a result is of.
	reader uint32
}

// sessionFile is one version of a session. Each has a node of its own, so an
// open file keeps its size and its cached pages when the table moves on.
//
// It holds the device's session only while it is open or leased, for the kernel
// keeps a node long after its last use, and a session keeps a table's space.
type sessionFile struct {
	sessionKey
	directory, table osd.ID
	tableStat        osd.Stat
	// A session has either a label, which is "" or ".NAME", or its request.
	named   bool
	label   string
	request layout.Request
	// A result has a call instead, and a user if it is of a collection.
	call *osd.Call
	user osd.User

	// version and size are as last seen. A lookup reads them without waiting.
	version atomic.Uint64
	size    atomic.Int64
	// firstOpened is the version of the first open, if there has been one.
	firstOpened atomic.Uint64
	// asker looked it up last, and so is charged with opening it.
	asker atomic.Pointer[osd.Caller]

	mu      sync.Mutex
	session osd.Session
	holders int
}

// findSession finds out whether a parsed name is a session, and returns its
// attributes but for its size.
func (f *filesystem) findSession(s *sessionFile) (stat osd.Stat, err error) {
	if stat = s.derive(s.tableStat); s.named {
		if stat, err = f.device.LookupSession(s.table, s.label); err != nil {
			return stat, fmt.Errorf("%w: no session of that name is open; touch opens one", err)
		}
		s.target = stat.ID
	}
	if s.live = s.named && !s.blind && f.isWritable(s.target); s.blind || s.live {
		return stat, nil
	}
	if s.call != nil {
		version, err := f.device.ResultVersion(s.target, *s.call, s.user)
		s.version.Store(version)
		return stat, err
	}
	version, err := f.device.SessionVersion(s.target, s.request)
	if s.version.Store(version); s.named {
		err = nil // it exists, and can be set up or closed, even if it cannot be read
	}
	return stat, err
}

// derive makes a table's attributes those of a session by name. They keep the
// write bits, so that a writer learns EPERM from us, not EACCES from the kernel.
func (s *sessionFile) derive(table osd.Stat) osd.Stat {
	table.Inode, table.Mode, table.Links, table.Used = derivedInode(table.Inode, s.name), unix.S_IFREG|table.Mode&0o666, min(table.Links, 1), 0
	return table
}

// lookupSession takes what parsing a name has given.
func (f *filesystem) lookupSession(in *fuse.InHeader, s *sessionFile, err error, name string, out *fuse.EntryOut) fuse.Status {
	switch {
	case s == nil && len(name) > osd.MaxName:
		return fuse.Status(unix.ENAMETOOLONG)
	case s == nil:
		return fuse.ENOENT
	case err == nil:
		err = f.checkReader(in, s.table)
	}
	// Even whether a session by name exists would tell of the table's fields.
	if s.blind = errors.Is(err, errDenied); s.blind && !s.named {
		return fuse.EACCES
	}
	var stat osd.Stat
	if err == nil || s.blind {
		stat, err = f.findSession(s)
	}
	if err == nil {
		f.enterSession(in, s, stat, out)
		return fuse.OK
	}
	if f.refuse(node{session: s}, in, fmt.Errorf("session %.200q: %w", name, err)) == fuse.EIO {
		return fuse.EIO
	}
	return fuse.ENOENT
}

func (f *filesystem) enterSession(in *fuse.InHeader, s *sessionFile, stat osd.Stat, out *fuse.EntryOut) {
	s.asker.Store(new(f.callerOf(in)))
	n := f.nodes.session(s)
	n.session.asker.Store(s.asker.Load())
	stat.Size = n.session.size.Load()
	out.NodeId = n.number
	fillAttr(&out.Attr, &stat)
}

// hold makes sure of the device's session, and adds a holder. The caller has s.mu.
func (s *sessionFile) hold(device Device) error {
	if s.holders == 0 {
		session, err := s.openDeviceSession(context.Background(), device)
		if errors.Is(err, layout.ErrRequest) {
			// The table has changed since the session was set up, or its lookup could not tell.
			if s.named {
				return fmt.Errorf("%w: %s", errLostField, err.Error())
			}
			return fmt.Errorf("%w: %s", osd.ErrNotFound, err.Error())
		}
		if err != nil {
			return err
		}
		s.session = session
		s.version.Store(session.Version())
		s.size.Store(session.Size())
	}
	s.holders++
	return nil
}

// drop takes a holder away. The caller has s.mu.
func (s *sessionFile) drop() (err error) {
	if s.holders--; s.holders == 0 {
		err, s.session = s.session.Close(), nil
	}
	return err
}

func (s *sessionFile) release() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.drop()
}

// lease returns the session's size and its table's attributes, and keeps to them
// for a while.
func (f *filesystem) lease(s *sessionFile) (int64, osd.Stat, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.holders == 0 {
		if err := s.hold(f.device); err != nil {
			return 0, osd.Stat{}, err
		}
		f.leased.Store(s, nil)
		time.AfterFunc(leaseTime, func() { f.endLease(s) })
	}
	return s.session.Size(), s.session.Table(), nil
}

func (f *filesystem) endLease(s *sessionFile) {
	if _, leased := f.leased.LoadAndDelete(s); leased {
		_ = s.release() // only a second Close fails
	}
}

// endLeases lets go of the old bytes that leases keep, and says whether there were any.
func (f *filesystem) endLeases() (ended bool) {
	for s := range f.leased.Range {
		f.endLease(s.(*sessionFile))
		ended = true
	}
	return ended
}

func (f *filesystem) statSession(s *sessionFile) (osd.Stat, error) {
	size, table, failure := f.lease(s)
	stat, err := f.device.Stat(s.target)
	switch {
	case failure != nil && !s.named:
		return stat, failure
	case errors.Is(err, osd.ErrNotFound) && failure == nil:
		// Open, and so still readable, though it or its table has gone.
		stat = s.derive(table)
		stat.Links = 0
	case err != nil:
		return stat, err
	case !s.named:
		// The permissions are the table's of now, and the times those of then.
		stat = s.derive(stat)
		stat.Modified, stat.Changed = table.Modified, table.Changed
	case table.Modified.After(stat.Modified):
		stat.Modified = table.Modified
	}
	// Tools take a file with fewer blocks than bytes for a sparse one.
	stat.Size, stat.Used = size, size
	return stat, nil
}

// openSession makes an open file read a session.
func (f *filesystem) openSession(in *fuse.InHeader, s *sessionFile, opened *file) (osd.Session, error) {
	if s.blind {
		return nil, errDenied
	}
	if s.named { // the kernel has checked the session's own permissions
		if err := f.checkReader(in, s.table); err != nil {
			return nil, err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.hold(f.device); err != nil {
		return nil, err
	}
	session, err := s.session.Clone()
	if err != nil {
		return nil, errors.Join(err, s.drop())
	}
	opened.reader = session
	opened.closes = append(opened.closes, session.Close, s.release)
	return session, nil
}
