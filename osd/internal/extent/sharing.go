package extent

import (
	"fmt"

	"github.com/osdfs/osdfs/osd/internal/meta"
)

// An extent that several objects have must be one Extent in memory, or each
// would count its refs apart. Pool.shared finds it for as long as it is pinned:
// while a Map has it, and until its last change is in the database.

// cloneSpans bounds the work of one Clone, which holds the pool's lock.
const cloneSpans = 1024

// unpin takes a pin away. The caller holds p.mu.
func (p *Pool) unpin(e *Extent) {
	if e.pins--; e.pins == 0 && p.shared[e.id] == e {
		delete(p.shared, e.id)
		p.unshared++
	}
}

// LoadMap returns the committed content of an object. The caller must Unload it.
func (p *Pool) LoadMap(object *meta.Object) (*Map, error) {
	for {
		p.mu.Lock()
		unshared := p.unshared
		p.mu.Unlock()
		m, extents := p.NewMap(object.Size), map[int64]*Extent{meta.NoExtent: allotment}
		err := p.db.Spans(object.Serial, func(s meta.Span, row meta.Extent) {
			if extents[s.Extent] == nil {
				extents[s.Extent] = m.adopt(row)
			}
			m.load(Span{Start: s.Start, Length: s.Length, Extent: extents[s.Extent], Skip: s.Skip})
		})
		if err == nil && m.used != object.Used {
			err = fmt.Errorf("%w: the file's parts are %d bytes, not %d", meta.ErrDamaged, m.used, object.Used)
		}
		if err != nil {
			m.Unload()
			return nil, err
		}
		// An extent that left memory during the query may have changed since its
		// row was read. One of a single object cannot: only that could change it.
		if m.share(unshared) {
			return m, nil
		}
		m.Unload()
	}
}

// adopt returns the extent of a row, with a use that has no bytes yet.
func (m *Map) adopt(row meta.Extent) *Extent {
	m.pool.mu.Lock()
	defer m.pool.mu.Unlock()
	e := m.pool.shared[row.ID]
	if e == nil {
		e = recordedExtent(row)
	}
	e.pins++
	m.uses[e] = &use{extent: e}
	return e
}

func (m *Map) load(s Span) {
	m.spans.Load(s)
	if m.used += s.Length; s.Extent != allotment {
		m.uses[s.Extent].live += s.Length
	}
}

// share lets other Maps find a loaded one's shared extents, unless any may be
// out of date or have been loaded twice.
func (m *Map) share(unshared uint64) bool {
	p := m.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	for e := range m.uses {
		if other := p.shared[e.id]; other != e && (other != nil || e.refs > 1 && p.unshared != unshared) {
			return false
		}
	}
	for e := range m.uses {
		if e.refs > 1 {
			p.shared[e.id] = e
		}
	}
	return true
}

// Unload lets go of a Map whose changes are all in the database.
func (m *Map) Unload() {
	m.pool.mu.Lock()
	defer m.pool.mu.Unlock()
	for e := range m.uses {
		m.pool.unpin(e)
	}
	m.uses = nil
}

// Clone makes bytes of a Map the same as those of a source, holes too, without
// copying them. It does up to length bytes, and returns how many. It asks allow
// first whether the used bytes may grow by so much.
func (m *Map) Clone(offset int64, source *Map, from, length int64, allow func(growth int64) error) (int64, error) {
	p := m.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	length = max(0, min(length, source.size-from))
	var spans []Span
	growth := int64(0)
	source.spans.overlapping(from, from+length, func(s Span) bool {
		if len(spans) == cloneSpans {
			length = s.Start - from
			return false
		}
		if s = s.clip(from, from+length); s.Extent != allotment {
			s.Start += offset - from
			spans, growth = append(spans, s), growth+s.Length
		}
		return true
	})
	written, allotted := m.covered(offset, offset+length)
	if err := allow(growth - written - allotted); err != nil || length == 0 {
		return 0, err
	}
	m.advance()
	m.punch(offset, offset+length) // the source keeps alive whatever comes back
	for _, s := range spans {
		p.shared[s.Extent.id] = s.Extent
		m.place(s)
	}
	m.size = max(m.size, offset+length)
	return length, nil
}

// storedUse returns the bytes that all objects have of an extent as of the last
// commit, and who they are. If it cannot tell, the extent counts as all in use.
func (p *Pool) storedUse(e *Extent) (live int64, objects []int64) {
	spans, err := p.db.SpansOf(e.id)
	if err != nil || len(spans) == 0 {
		return e.row(0).Size, nil
	}
	for _, s := range spans {
		live, objects = live+s.Length, append(objects, s.Object)
	}
	return live, objects
}
