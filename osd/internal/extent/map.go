package extent

import (
	"slices"

	"github.com/tidwall/btree"

	"github.com/osdfs/osdfs/osd/internal/meta"
)

// Span says that a range of an object is part of an extent.
type Span struct {
	Start, Length int64
	Extent        *Extent
	// Skip is where the span starts among the bytes that the extent spells.
	Skip int64
}

// End is the offset after the span.
func (s Span) End() int64 { return s.Start + s.Length }

// IsWhole says whether the span is all of a sealed extent.
func (s Span) IsWhole() bool {
	s.Extent.mu.RLock()
	defer s.Extent.mu.RUnlock()
	if s.Extent.IsGroup() {
		return s.Length == s.Extent.spelled
	}
	return s.Length == s.Extent.size
}

func (s Span) clip(from, to int64) Span {
	from, to = max(from, s.Start), min(to, s.End())
	return Span{Start: from, Length: to - from, Extent: s.Extent, Skip: s.Skip + from - s.Start}
}

// spanTree holds spans that do not overlap, in order.
type spanTree struct{ *btree.BTreeG[Span] }

// overlapping calls visit for each span that has bytes in a range, until it
// returns false.
func (t spanTree) overlapping(from, to int64, visit func(Span) bool) {
	first := Span{Start: from}
	t.Descend(first, func(s Span) bool {
		if s.End() > from {
			first = s
		}
		return false
	})
	t.Ascend(first, func(s Span) bool { return s.Start < to && from < to && visit(s) })
}

func (t spanTree) clipped(from, to int64) (spans []Span) {
	t.overlapping(from, to, func(s Span) bool {
		spans = append(spans, s.clip(from, to))
		return true
	})
	return spans
}

// Map is the content of one object. What no span covers reads as zeros.
type Map struct {
	pool       *Pool
	spans      spanTree
	size, used int64
	// changed holds the starts of the spans that the next commit must write.
	changed map[int64]struct{}
	// open takes the next write, wherever in the object that is.
	open *Extent
	// generation rises with each change. current is its snapshot, if one was made.
	generation uint64
	current    *Snapshot
	snapshots  []*Snapshot
}

// NewMap returns the content of an object that has no spans.
func (p *Pool) NewMap(size int64) *Map {
	less := func(x, y Span) bool { return x.Start < y.Start }
	return &Map{pool: p, size: size, spans: spanTree{btree.NewBTreeGOptions(less, btree.Options{NoLocks: true})}}
}

// LoadMap returns the committed content of an object.
func (p *Pool) LoadMap(serial, size int64) (*Map, error) {
	m, extents := p.NewMap(size), map[int64]*Extent{}
	return m, p.db.Spans(serial, func(s meta.Span, row meta.Extent) {
		if extents[row.ID] == nil {
			extents[row.ID] = recordedExtent(row)
		}
		m.spans.Load(Span{Start: s.Start, Length: s.Length, Extent: extents[row.ID], Skip: s.Skip})
		m.used += s.Length
	})
}

// Sizes returns the length, the bytes outside holes, and the number of spans.
func (m *Map) Sizes() (size, used int64, spans int) {
	m.pool.mu.Lock()
	defer m.pool.mu.Unlock()
	return m.size, m.used, m.spans.Len()
}

// Write copies as much of data as one extent takes, and returns how much.
func (m *Map) Write(data []byte, offset int64) (int, error) {
	p := m.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	e, expected := m.open, 0
	if e == nil || e.sealed {
		if e != nil && e.size == MaxRaw {
			expected = MaxRaw // a stream: spare it the copies of growing
		}
		e = p.newExtent()
	}
	span := Span{Start: offset, Length: min(int64(len(data)), MaxRaw-e.size), Extent: e, Skip: e.size}
	if err := p.grow(e, data[:span.Length], expected); err != nil {
		return 0, err
	}
	m.open = e
	m.place(span)
	m.size = max(m.size, span.End())
	if e.size == MaxRaw {
		e.sealed = true
		// If this fails the commit tries again, and reports it.
		p.flushing.Go(func() { _ = p.flush(e) })
	}
	return int(span.Length), nil
}

// Truncate sets the length.
func (m *Map) Truncate(size int64) {
	m.pool.mu.Lock()
	defer m.pool.mu.Unlock()
	m.advance()
	m.punch(size, m.size)
	m.size = size
}

// Replace puts extents from Store in the place of the same bytes in other form,
// each unless its range has changed since a snapshot, and lets go of the rest.
func (m *Map) Replace(since *Snapshot, spans []Span) {
	m.pool.mu.Lock()
	defer m.pool.mu.Unlock()
	for _, s := range spans {
		s.Extent.held = false
		m.pool.dirty[s.Extent] = struct{}{}
		if s.End() <= m.size && slices.Equal(m.spans.clipped(s.Start, s.End()), since.spans.clipped(s.Start, s.End())) {
			m.place(s)
		}
	}
}

func (m *Map) advance() {
	m.generation++
	m.current = nil
}

// place puts a span in the place of whatever its range held.
func (m *Map) place(s Span) {
	m.advance()
	if s.Extent.refs == 0 {
		s.Extent.born = m.generation
	}
	s.Extent.refs++ // it may be losing its other spans to this one
	m.punch(s.Start, s.End())
	m.spans.Descend(s, func(before Span) bool {
		if before.Extent == s.Extent && before.End() == s.Start && before.Skip+before.Length == s.Skip {
			m.used -= before.Length
			s.Extent.refs--
			s = Span{Start: before.Start, Length: before.Length + s.Length, Extent: s.Extent, Skip: before.Skip}
		}
		return false
	})
	s.Extent.refs--
	m.add(s)
}

func (m *Map) add(s Span) {
	m.spans.Set(s)
	m.used += s.Length
	s.Extent.refs++
	m.touch(s)
}

func (m *Map) touch(s Span) {
	if m.changed == nil {
		m.changed = map[int64]struct{}{}
	}
	m.changed[s.Start] = struct{}{}
	m.pool.dirty[s.Extent] = struct{}{}
}

// punch makes a range a hole.
func (m *Map) punch(from, to int64) {
	var hit []Span
	m.spans.overlapping(from, to, func(s Span) bool {
		hit = append(hit, s)
		return true
	})
	for _, s := range hit {
		m.spans.Delete(s)
		m.used -= s.Length
		m.touch(s)
		if s.Start < from {
			m.add(s.clip(s.Start, from))
		}
		if s.End() > to {
			m.add(s.clip(to, s.End()))
		}
		if s.Extent.refs--; s.Extent.refs == 0 {
			s.Extent.died, s.Extent.sealed = m.generation, true
			m.retire(s.Extent)
		}
	}
}

// Cut adds the changed spans to a batch, as those of the object with a serial.
func (m *Map) Cut(b *meta.Batch, serial int64) {
	m.pool.mu.Lock()
	defer m.pool.mu.Unlock()
	for start := range m.changed {
		row := meta.Span{Object: serial, Start: start}
		if s, ok := m.spans.Get(Span{Start: start}); ok {
			row.Length, row.Extent, row.Skip = s.Length, s.Extent.id, s.Skip
		}
		b.Spans = append(b.Spans, row)
	}
	m.changed = nil
}
