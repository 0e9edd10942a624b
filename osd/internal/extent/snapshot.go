package extent

import (
	"fmt"
	"slices"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/qos"
)

// Snapshot is an object's content at one moment. It keeps the extents that it
// reads for as long as it has holders.
type Snapshot struct {
	*frozen
	pool *Pool
}

// frozen is what the snapshots of one generation have in common, whoever reads them.
type frozen struct {
	m          *Map
	spans      spanTree
	size       int64
	generation uint64

	// Under Pool.mu.
	holders int
	// kept are uses that have ended, and wait for this snapshot and perhaps others.
	kept []*use
}

// Snapshot returns the content as it is now, for a flow to read. The caller must Release it.
func (m *Map) Snapshot(flow qos.Flow) *Snapshot {
	m.pool.mu.Lock()
	defer m.pool.mu.Unlock()
	if m.current == nil {
		m.current = &frozen{m: m, spans: spanTree{m.spans.Copy()}, size: m.size, generation: m.generation}
	}
	if m.current.holders++; m.current.holders == 1 {
		m.snapshots = append(m.snapshots, m.current)
	}
	return &Snapshot{m.current, m.pool.For(flow)}
}

// For returns the same snapshot for another flow. That adds no holder.
func (s *Snapshot) For(flow qos.Flow) *Snapshot { return &Snapshot{s.frozen, s.pool.For(flow)} }

// KeepNoBlocks makes reads of raw bytes go past the cache. It comes before any of them.
func (s *Snapshot) KeepNoBlocks() { s.pool.keepsNoBlocks = true }

// retire leaves the hold of a use that has ended to a snapshot that may read its
// extent, or else gives it up.
func (m *Map) retire(u *use) {
	for _, s := range m.snapshots {
		if u.born <= s.generation && s.generation < u.died {
			s.kept = append(s.kept, u)
			return
		}
	}
	m.pool.unhold(u.extent)
	m.pool.unpin(u.extent)
}

// Retain adds a holder to a snapshot that has one.
func (s *Snapshot) Retain() {
	s.m.pool.mu.Lock()
	defer s.m.pool.mu.Unlock()
	s.holders++
}

// Release takes a holder away.
func (s *Snapshot) Release() {
	m := s.m
	m.pool.mu.Lock()
	defer m.pool.mu.Unlock()
	if s.holders--; s.holders > 0 {
		return
	}
	m.snapshots = slices.DeleteFunc(m.snapshots, func(other *frozen) bool { return other == s.frozen })
	for _, u := range s.kept {
		m.retire(u)
	}
	s.kept = nil
}

// Pool is the pool in which the content lies.
func (s *Snapshot) Pool() *Pool { return s.pool }

// Size is the content's length.
func (s *Snapshot) Size() int64 { return s.size }

// Generation is the same for two snapshots of a Map only if their spans are.
func (s *Snapshot) Generation() uint64 { return s.generation }

// Spans calls visit for each span that has bytes in a range, until it returns
// false. To a reader, an allotment is a hole like any other.
func (s *Snapshot) Spans(from, to int64, visit func(Span) bool) {
	s.spans.overlapping(from, to, func(span Span) bool { return span.Extent == allotment || visit(span) })
}

// NextData returns the first offset from one on that is in no hole, or the size.
// Like NextHole it goes by whole blocks, as programs that copy sparse files expect.
func (s *Snapshot) NextData(offset int64) int64 {
	next := s.size
	s.Spans(offset&^(device.BlockSize-1), s.size, func(span Span) bool {
		next = max(offset, span.Start&^(device.BlockSize-1))
		return false
	})
	return next
}

// NextHole returns the first offset from one on that is in a hole, or the size.
func (s *Snapshot) NextHole(offset int64) int64 {
	end := offset &^ (device.BlockSize - 1)
	s.Spans(end, s.size, func(span Span) bool {
		if span.Start >= end+device.BlockSize {
			return false
		}
		end = device.RoundUp(span.End())
		return true
	})
	return min(s.size, max(offset, end))
}

// HasHole says whether part of a range is in no span.
func (s *Snapshot) HasHole(from, to int64) bool {
	covered := int64(0)
	s.Spans(from, to, func(span Span) bool {
		covered += span.clip(from, to).Length
		return true
	})
	return covered < to-from
}

// Fill fills dst with the bytes from an offset on, all of which must exist.
func (s *Snapshot) Fill(dst []byte, offset int64) (err error) {
	end, filled := offset+int64(len(dst)), int64(0)
	s.Spans(offset, end, func(span Span) bool {
		span = span.clip(offset, end)
		clear(dst[filled : span.Start-offset])
		filled = span.End() - offset
		if err = s.pool.readSpan(span, dst[span.Start-offset:filled]); err != nil {
			err = fmt.Errorf("among bytes %d to %d: %w", span.Start, span.End()-1, err)
		}
		return err == nil
	})
	clear(dst[filled:])
	return err
}

func (p *Pool) readSpan(span Span, dst []byte) error {
	if !span.Extent.IsGroup() {
		return p.readRaw(span.Extent, dst, span.Skip)
	}
	rows, err := p.Rows(span.Extent)
	if err != nil {
		return err
	}
	return rows.Read(dst, nil, span.Skip, nil)
}

// Boundary returns where a read ahead that starts at an offset should end: with
// its row group, or else after one good transfer.
func (s *Snapshot) Boundary(offset int64) int64 {
	transfer := int64(s.m.pool.Geometry().Transfer)
	end := min(s.size, (offset/transfer+1)*transfer)
	s.Spans(offset, end, func(span Span) bool {
		if !span.Extent.IsGroup() {
			return true
		}
		if end = span.End(); span.Start > offset {
			end = span.Start
		}
		return false
	})
	return end
}
