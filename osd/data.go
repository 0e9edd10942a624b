package osd

import (
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd/internal/meta"
	"github.com/osdfs/osdfs/osd/internal/readahead"
)

// Handle is an open object. It sees every write, reads ahead of a sequential
// reader, and keeps its object alive though that be removed.
type Handle interface {
	Reader
	io.WriterAt
	io.Closer
	// Append writes p in one piece at the end, and returns where that was.
	Append(p []byte) (int64, error)
}

var errNegative = fmt.Errorf("%w: a negative offset or length", ErrInvalid)

type handle struct {
	store  *Store
	object *object
	// stream is nil in the handle of a single command, which reads nothing ahead.
	stream *readahead.Stream
	closed atomic.Bool
}

// OpenObject opens an object that has data: a regular file or a symbolic link.
func (s *Store) OpenObject(id ID) (Handle, error) {
	h, err := s.openObject(id)
	if err != nil {
		return nil, err
	}
	h.stream = s.readahead.NewStream()
	return h, nil
}

func (s *Store) openObject(id ID) (*handle, error) {
	s.mu.Lock()
	o, err := s.get(id)
	if err == nil {
		err = o.checkHasData()
	}
	if err != nil {
		s.mu.Unlock()
		return nil, err
	}
	o.pins++
	o.handles++
	s.mu.Unlock()

	h := &handle{store: s, object: o}
	if err := s.loadContent(o); err != nil {
		h.release()
		return nil, err
	}
	return h, nil
}

func (o *object) checkHasData() error {
	switch {
	case o.isDirectory():
		return ErrIsDirectory
	case o.is(meta.Session):
		return errSessionReadOnly
	case !o.isRegular() && o.Mode&unix.S_IFMT != unix.S_IFLNK:
		return fmt.Errorf("%w: a special file has no data", ErrInvalid)
	}
	return nil
}

func (h *handle) Close() error {
	if h.closed.Swap(true) {
		return ErrClosed
	}
	h.release()
	return nil
}

func (h *handle) release() {
	h.stream.Drop()
	h.store.mu.Lock()
	defer h.store.mu.Unlock()
	h.object.pins--
	h.object.handles--
}

func (h *handle) ReadAt(p []byte, offset int64) (int, error) { return readAt(h, p, offset) }

func (h *handle) Lend(spare []byte, offset int64) ([][]byte, func(), error) {
	if offset < 0 {
		return nil, nil, errNegative
	}
	s := h.store
	s.mu.Lock()
	if s.closed || h.closed.Load() {
		s.mu.Unlock()
		return nil, nil, ErrClosed
	}
	snapshot, version := h.object.content.Snapshot(), h.object.version
	s.mu.Unlock()
	defer snapshot.Release()
	return h.stream.Lend(snapshot, version, spare, offset)
}

func (h *handle) WriteAt(p []byte, offset int64) (int, error) {
	h.object.writing.Lock()
	defer h.object.writing.Unlock()
	return h.write(p, offset)
}

func (h *handle) Append(p []byte) (int64, error) {
	h.object.writing.Lock()
	defer h.object.writing.Unlock()
	end, _, _ := h.object.content.Sizes()
	_, err := h.write(p, end)
	return end, err
}

// write is for the holder of the object's writing lock.
func (h *handle) write(p []byte, offset int64) (written int, err error) {
	if h.closed.Load() {
		return 0, ErrClosed
	}
	if err := checkSize(offset, int64(len(p))); err != nil {
		return 0, err
	}
	s, o := h.store, h.object
	for err == nil && written < len(p) {
		err = s.changeOrReclaim(ErrNoSpace, func() error {
			n, err := o.content.Write(p[written:], offset+int64(written))
			if written += n; err == nil {
				s.wrote(o, int64(n))
			}
			return err
		})
	}
	return written, err
}

func checkSize(offset, length int64) error {
	if offset < 0 {
		return errNegative
	}
	if offset > MaxSize-length {
		return fmt.Errorf("%w: an object is at most 1 PiB", ErrTooLarge)
	}
	return nil
}

// wrote brings an object's row up to date with a change of its bytes.
func (s *Store) wrote(o *object, bytes int64) {
	before := o.Used
	o.Size, o.Used, _ = o.content.Sizes()
	if o.partition != nil && o.Used != before {
		o.partition.Used += o.Used - before
		s.touch(o.partition)
	}
	o.Modified = now()
	o.Changed, o.version = o.Modified, s.tick()
	s.touch(o)
	s.pending.bytes += rowBytes / 8 // a span, if the write was not sequential
	if o.is(meta.Table) && !o.is(meta.Removed) {
		s.owePlacement(o, bytes)
	}
}

// Read reads from an object as io.ReaderAt does: the OSD READ command. Holes
// read as zeros. For a scan, a Handle is faster.
func (s *Store) Read(id ID, p []byte, offset int64) (int, error) {
	h, err := s.openObject(id)
	if err != nil {
		return 0, err
	}
	defer h.release()
	return h.ReadAt(p, offset)
}

// Write writes to an object at any offset: the OSD WRITE command.
func (s *Store) Write(id ID, p []byte, offset int64) (int, error) {
	h, err := s.openObject(id)
	if err != nil {
		return 0, err
	}
	defer h.release()
	return h.WriteAt(p, offset)
}

// Append writes at an object's end, and returns where that was: the OSD APPEND
// command.
func (s *Store) Append(id ID, p []byte) (int64, error) {
	h, err := s.openObject(id)
	if err != nil {
		return 0, err
	}
	defer h.release()
	return h.Append(p)
}

// Stat returns an object's standard attributes.
func (s *Store) Stat(id ID) (Stat, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	o, err := s.get(id)
	if err != nil {
		return Stat{}, err
	}
	return statOf(&o.Object), nil
}

// StatChange is a change of standard attributes. What is nil stays as it is.
type StatChange struct {
	// Permissions are the low twelve bits of the mode.
	Permissions, UID, GID *uint32
	Size                  *int64
	Accessed, Modified    *time.Time
}

// SetStat changes an object's standard attributes, in one step.
func (s *Store) SetStat(id ID, c StatChange) (stat Stat, err error) {
	if c.Size != nil {
		if err := checkSize(*c.Size, 0); err != nil {
			return Stat{}, err
		}
		h, err := s.openObject(id)
		if err != nil {
			return Stat{}, err
		}
		defer h.release()
		h.object.writing.Lock()
		defer h.object.writing.Unlock()
	}
	err = s.change(func() error {
		o, err := s.get(id)
		if err != nil {
			return err
		}
		if c.Size != nil {
			o.content.Truncate(*c.Size)
			s.wrote(o, 0)
		}
		c.apply(o)
		s.touch(o)
		stat = statOf(&o.Object)
		return nil
	})
	return stat, err
}

func (c *StatChange) apply(o *object) {
	if c.Permissions != nil {
		o.Mode = o.Mode&unix.S_IFMT | *c.Permissions&0o7777
	}
	if c.UID != nil {
		o.UID = *c.UID
	}
	if c.GID != nil {
		o.GID = *c.GID
	}
	if c.Accessed != nil {
		o.Accessed = nanoseconds(*c.Accessed)
	}
	if c.Modified != nil {
		o.Modified = nanoseconds(*c.Modified)
	}
	o.Changed = now()
}
