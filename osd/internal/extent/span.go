package extent

import (
	"github.com/tidwall/btree"

	"github.com/osdfs/osdfs/osd/internal/meta"
)

// allotment is the extent of a hole whose space is set aside. Such a span skips
// as far as it starts.
var allotment = &Extent{id: meta.NoExtent}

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

// continues says whether the span goes on where another ends, in both the object
// and the extent.
func (s Span) continues(before Span) bool {
	return before.Extent == s.Extent && before.End() == s.Start && before.Skip+before.Length == s.Skip
}
