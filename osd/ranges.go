package osd

import (
	"cmp"
	"fmt"
	"io"

	"github.com/osdfs/osdfs/osd/internal/extent"
	"github.com/osdfs/osdfs/osd/internal/qos"
)

// Ranges is what a Handle can do with ranges of its object, beyond reading and
// writing them.
type Ranges interface {
	// Allocate sets space aside for the holes in a range, which go on reading as
	// zeros. It counts as used, and the first write to it finds room on the device.
	Allocate(offset, length int64, options AllocateOptions) error
	// PunchHole makes a range a hole, and leaves the size as it is.
	PunchHole(offset, length int64) error
	// Clone makes a range the same as one of a source in the same store, without
	// copying it. It returns the length done, which is less where the source ends.
	Clone(offset int64, source Handle, from, length int64) (int64, error)
	// NextData and NextHole are lseek's SEEK_DATA and SEEK_HOLE, by blocks of
	// 4 KiB. They give io.EOF where that gives ENXIO.
	NextData(offset int64) (int64, error)
	NextHole(offset int64) (int64, error)
}

// AllocateOptions say what else Allocate does.
type AllocateOptions struct {
	// KeepSize leaves the size as it is, though the range end beyond it.
	KeepSize bool
	// Zero makes all of the range read as zeros.
	Zero bool
}

// edit checks a range, and runs work as the object's one writer.
func (h *handle) edit(offset, length int64, work func(s *Store, o *object) error) error {
	if err := checkSize(offset, length); err != nil {
		return err
	}
	h.object.writing.Lock()
	defer h.object.writing.Unlock()
	if h.closed.Load() {
		return ErrClosed
	}
	return work(h.store, h.object)
}

func (h *handle) Allocate(offset, length int64, options AllocateOptions) error {
	return h.edit(offset, length, func(s *Store, o *object) error {
		return s.grow(o, func() error {
			err := cmp.Or(s.checkLength(o, offset+length), s.checkQuota(o.partition, Amount{Bytes: length - o.content.Used(offset, offset+length)}))
			if err == nil {
				err = o.content.Allot(offset, offset+length, options.Zero)
			}
			if err != nil {
				return err
			}
			if offset+length > o.Size && !options.KeepSize {
				o.content.Truncate(offset + length)
			}
			s.wrote(o, 0)
			return nil
		})
	})
}

func (h *handle) PunchHole(offset, length int64) error {
	length = min(length, MaxSize-offset)
	return h.editInPlace(offset, length, func(o *object) error {
		o.content.Punch(offset, offset+length)
		return nil
	})
}

// Clear makes a range zeros, and the object at least as long as that: the OSD CLEAR command.
func (s *Store) Clear(id ID, offset, length int64) error {
	return s.editOnce(id, offset, length, func(o *object) error {
		err := s.checkLength(o, offset+length)
		if err == nil {
			if o.content.Punch(offset, offset+length); offset+length > o.Size && length > 0 {
				o.content.Truncate(offset + length)
			}
		}
		return err
	})
}

// Punch cuts a range out of an object, and moves the bytes after it down without copying them:
// the OSD PUNCH command. The range starts within the object.
func (s *Store) Punch(id ID, offset, length int64) error {
	return s.editOnce(id, offset, min(length, MaxSize-offset), func(o *object) error {
		if offset > o.Size {
			return fmt.Errorf("%w: the object has %d bytes, so none can be cut at %d", ErrInvalid, o.Size, offset)
		}
		o.content.Collapse(offset, offset+min(length, o.Size-offset))
		return nil
	})
}

// editOnce opens an object for one change of a range, which takes no room.
func (s *Store) editOnce(id ID, offset, length int64, change func(*object) error) error {
	h, err := s.openObject(id)
	if err != nil {
		return err
	}
	defer h.release()
	return h.editInPlace(offset, length, change)
}

func (h *handle) editInPlace(offset, length int64, change func(*object) error) error {
	return h.edit(offset, length, func(s *Store, o *object) error {
		return s.change(func() error {
			err := change(o)
			if err == nil {
				s.wrote(o, 0)
			}
			return err
		})
	})
}

func (h *handle) Clone(offset int64, source Handle, from, length int64) (done int64, err error) {
	other, ok := source.(*handle)
	switch {
	case !ok || other.store != h.store || other.closed.Load():
		return 0, fmt.Errorf("%w: the source of a clone is an open object of the same store", ErrInvalid)
	case from < 0 || length < 0:
		return 0, errNegative
	}
	size, _, _ := other.object.content.Sizes()
	if length = max(0, min(length, size-from)); other.object == h.object && max(offset-from, from-offset) < length {
		return 0, fmt.Errorf("%w: a range cannot be cloned onto itself", ErrInvalid)
	}
	err = h.edit(offset, length, func(s *Store, o *object) (err error) {
		allow := func(growth int64) error { return s.checkQuota(o.partition, Amount{Bytes: growth}) }
		for n := length; n > 0 && done < length && err == nil; done += n {
			n = 0
			err = s.grow(o, func() (err error) {
				if _, err = s.allowance(o.partition); err != nil { // so that allow needs no query
					return err
				}
				if err = s.checkLength(o, offset+length); err != nil {
					return err
				}
				if n, err = o.content.Clone(offset+done, other.object.content, from+done, length-done, allow); n > 0 {
					s.wrote(o, n)
				}
				return err
			})
		}
		return err
	})
	return done, err
}

func (h *handle) NextData(offset int64) (int64, error) {
	next, size, err := h.locate(offset, (*extent.Snapshot).NextData)
	if err == nil && next == size {
		err = io.EOF
	}
	return next, err
}

func (h *handle) NextHole(offset int64) (int64, error) {
	next, _, err := h.locate(offset, (*extent.Snapshot).NextHole)
	return next, err
}

func (h *handle) locate(offset int64, find func(*extent.Snapshot, int64) int64) (next, size int64, err error) {
	snapshot, _, err := h.snapshot(qos.Flow{}, offset)
	if err != nil {
		return 0, 0, err
	}
	defer snapshot.Release()
	if offset >= snapshot.Size() {
		return 0, 0, io.EOF
	}
	return find(snapshot, offset), snapshot.Size(), nil
}
