package extent

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/qos"
	"github.com/osdfs/osdfs/osd/internal/readahead"
)

const (
	// A spool's last piece stays in memory up to spoolTailBytes.
	spoolTailBytes = 256 << 10
	// MaxSpoolMemory bounds one that has no device to write to.
	MaxSpoolMemory = 32 << 20
)

// ErrSpoolFull means that a spool has passed MaxSpoolMemory.
var ErrSpoolFull = errors.New("the spool is full")

// Spool is bytes that are written once and belong to no object, so that a crash frees them.
// After Finish it is immutable. It starts with one holder.
type Spool struct {
	pool *Pool
	// extents have MaxRaw bytes each, but for the last. The tail follows them.
	extents      []*Extent
	tail         []byte
	size         int64
	isOnlyMemory bool
	holders      atomic.Int64
}

// NewSpool returns an empty spool.
func (p *Pool) NewSpool(isOnlyMemory bool) *Spool {
	s := &Spool{pool: p, isOnlyMemory: isOnlyMemory}
	s.holders.Store(1)
	return s
}

// Write takes nothing more once it has failed, but can be called again with the rest.
func (s *Spool) Write(p []byte) (written int, err error) {
	if s.isOnlyMemory && len(s.tail)+len(p) > MaxSpoolMemory {
		return 0, ErrSpoolFull
	}
	for written < len(p) && err == nil {
		n := len(p) - written
		if !s.isOnlyMemory {
			n = min(n, MaxRaw-len(s.tail))
		}
		if s.tail, written, s.size = append(s.tail, p[written:][:n]...), written+n, s.size+int64(n); n == 0 {
			err = s.storeTail()
		}
	}
	return written, err
}

func (s *Spool) storeTail() error {
	e, err := s.pool.Store(s.tail, nil, 0)
	if err == nil {
		s.extents, s.tail = append(s.extents, e), s.tail[:0]
	}
	return err
}

// Finish ends the writing.
func (s *Spool) Finish() (err error) {
	if len(s.tail) > spoolTailBytes && !s.isOnlyMemory {
		err = s.storeTail()
	}
	s.tail = slices.Clone(s.tail)
	return err
}

// Size is its length.
func (s *Spool) Size() int64 { return s.size }

// Memory is how much of that is in memory.
func (s *Spool) Memory() int64 { return int64(len(s.tail)) }

// Boundary returns where the extent that has an offset ends.
func (s *Spool) Boundary(offset int64) int64 { return min(s.size, (offset/MaxRaw+1)*MaxRaw) }

// SpoolReader is a finished spool, as one flow reads it.
type SpoolReader struct {
	*Spool
	pool *Pool
}

// For returns a reader. That adds no holder.
func (s *Spool) For(flow qos.Flow) readahead.Source { return SpoolReader{s, s.pool.For(flow)} }

// Fill fills dst with the bytes from an offset on, all of which must exist.
func (s SpoolReader) Fill(dst []byte, offset int64) error {
	stored := s.size - s.Memory()
	for len(dst) > 0 && offset < stored {
		n := min(int64(len(dst)), s.Boundary(offset)-offset, stored-offset)
		if err := s.pool.readStored(s.extents[offset/MaxRaw], dst[:n], offset%MaxRaw, device.Exact); err != nil {
			return err
		}
		dst, offset = dst[n:], offset+n
	}
	copy(dst, s.tail[max(0, offset-stored):])
	return nil
}

// Retain adds a holder.
func (s *Spool) Retain() { s.holders.Add(1) }

// Release takes a holder away. The last frees its space.
func (s *Spool) Release() {
	if s.holders.Add(-1) == 0 {
		for _, e := range s.extents {
			s.pool.Release(e)
		}
	}
}
