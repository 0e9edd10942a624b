package extent

import (
	"cmp"
	"slices"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/buffer"
)

// Compaction copies two kinds of span into new extents: those of an extent that
// is largely dead, to free it; and streaks of small ones, so that they are read
// in one piece. Either way there is less to do afterwards, so it comes to an end.
const (
	// A span is small below smallBytes; one that is a whole extent, as an append
	// leaves it, below smallWholeBytes.
	smallBytes      = 128 << 10
	smallWholeBytes = 1 << 20
	leastStreak     = 8
	// fragmentChurn is the churn of one more small span.
	fragmentChurn = 16 << 10

	// An extent is wasteful if one part in so many is dead: as a rule, and when
	// space has run out.
	usualWaste, pressedWaste = 8, 32
)

func isWasteful(size, live, parts int64) bool { return size-live >= max(device.BlockSize, size/parts) }

// Fragments returns the ranges that are worth copying, in batches for Gather. Row
// groups are left to the placer if the content is a table.
//
// The batches are in order, so that the copies are too. If pressed, each frees an
// extent instead, the most wasteful first, so that it makes room for the next.
func (s *Snapshot) Fragments(isTable, pressed bool) [][]device.Run {
	kinds := s.survey(isTable, pressed)
	var chosen, streak []Span
	endStreak := func() {
		from, to := worthMerging(streak)
		for i, span := range streak {
			if !pressed && from <= i && i < to || kinds[span.Extent].wasteful {
				chosen = append(chosen, span)
			}
		}
		streak = streak[:0]
	}
	s.Spans(0, s.size, func(span Span) bool {
		small := kinds[span.Extent].mergeable && (span.Length < smallBytes || span.Length < smallWholeBytes && span.IsWhole())
		if n := len(streak); !small || n > 0 && streak[n-1].End() != span.Start {
			endStreak()
		}
		if streak = append(streak, span); !small {
			endStreak()
		}
		return true
	})
	endStreak()
	if pressed {
		slices.SortStableFunc(chosen, func(x, y Span) int {
			return cmp.Or(cmp.Compare(kinds[x.Extent].live, kinds[y.Extent].live), cmp.Compare(x.Extent.id, y.Extent.id))
		})
	}
	return batches(chosen, pressed)
}

// kind is what compaction knows of an extent.
type kind struct {
	live                int64
	wasteful, mergeable bool
}

func (s *Snapshot) survey(isTable, pressed bool) map[*Extent]kind {
	p, kinds, parts := s.m.pool, map[*Extent]kind{}, int64(usualWaste)
	if pressed {
		parts = pressedWaste
	}
	s.Spans(0, s.size, func(span Span) bool {
		kinds[span.Extent] = kind{live: kinds[span.Extent].live + span.Length}
		return true
	})
	for e, k := range kinds {
		p.mu.Lock()
		size, shared := e.size, e.refs > 1
		p.mu.Unlock()
		if k.wasteful = isWasteful(size, k.live, parts); k.wasteful && shared {
			live, _ := p.storedUse(e)
			k.wasteful = isWasteful(size, live, parts)
		}
		// A copy of shared or encoded bytes would take more space than they do.
		k.wasteful, k.mergeable = k.wasteful && (!isTable || !e.IsGroup()), !shared && !e.IsGroup()
		kinds[e] = k
	}
	return kinds
}

// worthMerging returns the part of a streak to merge. A span at either end that
// outweighs the rest stays, so that a log is not copied again for every few lines.
func worthMerging(streak []Span) (from, to int) {
	for to = len(streak); to-from >= leastStreak; {
		switch half := (streak[to-1].End() - streak[from].Start) / 2; {
		case streak[from].Length > half:
			from++
		case streak[to-1].Length > half:
			to--
		default:
			return from, to
		}
	}
	return 0, 0
}

// batches cuts spans into batches that fill an extent each, or empty one.
func batches(spans []Span, byExtent bool) (all [][]device.Run) {
	room := int64(0)
	for i, span := range spans {
		if byExtent && i > 0 && spans[i-1].Extent != span.Extent {
			room = 0
		}
		for from := span.Start; from < span.End(); {
			if room == 0 {
				all, room = append(all, nil), MaxRaw
			}
			batch, n := &all[len(all)-1], min(room, span.End()-from)
			if last := len(*batch) - 1; last >= 0 && (*batch)[last].End() == from {
				(*batch)[last].Length += n
			} else {
				*batch = append(*batch, device.Run{Offset: from, Length: n})
			}
			from, room = from+n, room-n
		}
	}
	return all
}

// Copy is a new extent with the bytes of some spans, one after the other. The
// caller gives it to Move, or calls Abandon.
type Copy struct {
	pool   *Pool
	extent *Extent
	spans  []Span
}

// Abandon lets go of the new extent.
func (c *Copy) Abandon() { c.pool.Release(c.extent) }

// Gather copies a batch from Fragments, as it is in this snapshot. A span that
// cannot be read is reported and left out. The copy is nil if nothing is left.
//
// Only a pressed batch may take the slack, for only it is sure to give that back.
func (s *Snapshot) Gather(batch []device.Run, pressed bool, unreadable func(error)) (*Copy, error) {
	data := buffer.Get(MaxRaw)[:0]
	defer buffer.Put(data)
	c := &Copy{pool: s.pool}
	for _, run := range batch {
		s.Spans(run.Offset, run.End(), func(span Span) bool {
			span = span.clip(run.Offset, run.End())
			if err := s.Fill(data[len(data):][:span.Length], span.Start); err != nil {
				unreadable(err)
			} else {
				data, c.spans = data[:len(data)+int(span.Length)], append(c.spans, span)
			}
			return true
		})
	}
	if len(data) == 0 {
		return nil, nil
	}
	var err error
	credit := int64(0)
	if pressed {
		credit = c.pool.slack()
	}
	if c.extent, err = c.pool.store(data, nil, 0, credit, c.pool.anywhere); err != nil {
		return nil, err
	}
	return c, nil
}

// Move makes the Map read a copy, wherever it still has the bytes that were
// copied. Writers go on meanwhile, so that may be only in parts.
func (m *Map) Move(c *Copy) {
	m.pool.mu.Lock()
	defer m.pool.mu.Unlock()
	churn, skip := m.churn, int64(0)
	for _, old := range c.spans {
		for _, s := range m.spans.clipped(old.Start, old.End()) {
			if s == old.clip(s.Start, s.End()) {
				m.place(Span{Start: s.Start, Length: s.Length, Extent: c.extent, Skip: skip + s.Start - old.Start})
			}
		}
		skip += old.Length
	}
	m.churn = churn
	m.pool.unhold(c.extent)
}
