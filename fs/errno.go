package fs

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd"
)

var (
	errSessionReadOnly = fmt.Errorf("%w: a session is read-only; write to its table", osd.ErrNotPermitted)
	errSessionMoved    = fmt.Errorf("%w: a session cannot be renamed; copy it", osd.ErrNotPermitted)
	errReserved        = fmt.Errorf("%w: .osd belongs to the filesystem", osd.ErrNotPermitted)
	errDenied          = fmt.Errorf("%w: a session or a schema needs the same right on its table", osd.ErrDenied)
	errStale           = errors.New("the session has become an ordinary file: open it again")
	errLostField       = errors.New("the session no longer suits its table; set its attributes again")
	errValueTooLong    = errors.New("longer than the 64 KiB of one attribute: osdfs info shows it")
)

var errnos = []struct {
	err   error
	errno unix.Errno
}{
	{osd.ErrNotFound, unix.ENOENT},
	{osd.ErrNoAttribute, unix.ENODATA},
	{osd.ErrExists, unix.EEXIST},
	{osd.ErrNotEmpty, unix.ENOTEMPTY},
	{osd.ErrNotDirectory, unix.ENOTDIR},
	{osd.ErrIsDirectory, unix.EISDIR},
	{osd.ErrCrossPartition, unix.EXDEV},
	{osd.ErrNameTooLong, unix.ENAMETOOLONG},
	{osd.ErrTooLarge, unix.EFBIG},
	{osd.ErrInvalid, unix.EINVAL},
	{osd.ErrNotPermitted, unix.EPERM},
	{osd.ErrUnsupported, unix.ENOTSUP},
	{osd.ErrNotTable, unix.ENOENT},
	{osd.ErrBrokenTable, unix.EBADMSG},
	{osd.ErrReadOnly, unix.EROFS},
	{osd.ErrClosed, unix.ENOTCONN},
	{osd.ErrNoSpace, unix.ENOSPC},
	{osd.ErrQuota, unix.EDQUOT},
	{context.Canceled, unix.EINTR},
	{layout.ErrSchema, unix.EINVAL},
	{layout.ErrMisfit, unix.EINVAL},
	{layout.ErrRequest, unix.EINVAL},
	{layout.ErrValue, unix.EBADMSG},
	{layout.ErrTooLarge, unix.EFBIG},
	{osd.ErrNotFunction, unix.EINVAL},
	{osd.ErrFunctionFailed, unix.EBADMSG},
	{osd.ErrStale, unix.ESTALE},
	{osd.ErrNoLocks, unix.ENOLCK},
	{osd.ErrBusy, unix.EBUSY},
	{osd.ErrDenied, unix.EACCES},
	{errLostField, unix.EBADMSG},
	{errStale, unix.ESTALE},
	{errValueTooLong, unix.E2BIG},
}

// status turns an error into an errno. One that is not the caller's fault is
// EIO, and is logged as concerning an object.
func (f *filesystem) status(id osd.ID, err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	for _, known := range errnos {
		if errors.Is(err, known.err) {
			return fuse.Status(known.errno)
		}
	}
	f.logFailure(id, err)
	return fuse.EIO
}

// refuse is status for a request on a node. It keeps the reason for
// user.osd.error, with the table if the node is a session.
func (f *filesystem) refuse(n node, caller *fuse.InHeader, err error) fuse.Status {
	if err == nil || errors.Is(err, osd.ErrNoAttribute) {
		return f.status(n.subject(), err)
	}
	f.reasons.put(n.subject(), caller.Uid, err.Error())
	return f.status(n.subject(), err)
}

// subject is the object whose user.osd.error speaks for a node.
func (n *node) subject() osd.ID {
	if n.session != nil {
		return n.session.table
	}
	return n.id
}

// maxReasons is how many reasons are kept at least, and half of the most.
const maxReasons = 2048

// perUser keeps a value for each user and object. It forgets the oldest, half
// at a time.
type perUser[V any] struct {
	mu           sync.Mutex
	limit        int
	newer, older map[userKey]V
}

type userKey struct {
	object osd.ID
	uid    uint32
}

func (p *perUser[V]) put(object osd.ID, uid uint32, value V) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.newer == nil || len(p.newer) >= p.limit {
		p.newer, p.older = map[userKey]V{}, p.newer
	}
	p.newer[userKey{object, uid}] = value
}

func (p *perUser[V]) get(object osd.ID, uid uint32) (V, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	value, ok := p.newer[userKey{object, uid}]
	if !ok {
		value, ok = p.older[userKey{object, uid}]
	}
	return value, ok
}
