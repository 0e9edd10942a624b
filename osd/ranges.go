package osd

import (
	"fmt"
	"io"

	"github.com/osdfs/osdfs/osd/internal/extent"
)

// Ranges is what a Handle can do with ranges of its object, beyond reading and
// writing them.
type Ranges interface {
	// Allocate sets space aside for the holes in a range, which go on reading as
	// zeros. It counts as used, and the first write to it finds room on the device.
	Allocate(offset, length int64, options AllocateOptions) error
	// Punch makes a range a hole, and leaves the size as it is.
	Punch(offset, length int64) error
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
			err := s.checkQuota(o.partition, Amount{Bytes: length - o.content.Used(offset, offset+length)})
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

func (h *handle) Punch(offset, length int64) error {
	return h.edit(offset, min(length, MaxSize-offset), func(s *Store, o *object) error {
		return s.change(func() error {
			o.content.Punch(offset, offset+min(length, MaxSize-offset))
			s.wrote(o, 0)
			return nil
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
	snapshot, _, err := h.snapshot(offset)
	if err != nil {
		return 0, 0, err
	}
	defer snapshot.Release()
	if offset >= snapshot.Size() {
		return 0, 0, io.EOF
	}
	return find(snapshot, offset), snapshot.Size(), nil
}
