package extent

import (
	"encoding/binary"
	"fmt"
	"sort"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd/internal/buffer"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

// Rows is a row group that can be read: a stored one, or one made on demand.
type Rows struct {
	*layout.Group
	pool   *Pool
	id     int64
	extent *Extent
}

// Rows returns the row group that an extent is.
func (p *Pool) Rows(e *Extent) (Rows, error) {
	group, err := p.groups.Get(p.flow, e.id, func() (group *layout.Group, size int, err error) {
		descriptor := e.unrecordedPart(meta.Descriptor)
		if descriptor == nil {
			if descriptor, err = p.db.Part(e.id, meta.Descriptor); err != nil {
				return nil, 0, err
			}
		}
		if group, err = layout.ParseGroup(descriptor); err != nil {
			return nil, 0, err
		}
		if group.Size(nil) != e.spelled {
			return nil, 0, fmt.Errorf("%w: extent %d has the wrong descriptor", meta.ErrDamaged, e.id)
		}
		return group, group.Footprint(), nil
	})
	return Rows{Group: group, pool: p, id: e.id, extent: e}, err
}

// Transient returns a row group that is stored nowhere. Its payload lives in
// the cache, and whoever reads it says how to make it again.
func (p *Pool) Transient(group *layout.Group) Rows {
	return Rows{Group: group, pool: p, id: p.TransientID()}
}

// Through returns the same group, to be read through the pool of some flow.
func (r Rows) Through(p *Pool) Rows {
	r.pool = p
	return r
}

// TransientID returns a number that no extent has, nor anything else.
func (p *Pool) TransientID() int64 { return p.lastTransient.Add(-1) }

// Cached returns a piece of an extent or of what has a TransientID, having it made unless it is at hand.
func (p *Pool) Cached(id int64, piece int, make func() ([]byte, error)) ([]byte, error) {
	return p.bytes.Get(p.flow, bytesKey{extent: id, part: madePart, block: piece}, func() ([]byte, int, error) {
		made, err := make()
		return made, cap(made), err
	})
}

// Read fills dst with the chosen fields' bytes, from an offset in them on.
// Blocks that dst covers are spelled straight into it; those that it only
// touches go through the cache, for the small reads that will follow. Remake
// returns a transient group's payload.
func (r Rows) Read(dst []byte, fields layout.Selection, offset int64, remake func() ([]byte, error)) error {
	if rows := r.ExcerptRows(fields); rows > 0 && r.extent != nil {
		if size := r.Size(fields) / r.Breaks() * int64(rows); int64(len(dst)) <= size {
			return r.readExcerpts(dst, fields, offset, rows, size)
		}
	}
	if r.extent != nil && r.Arrangement() == layout.NSM && fields == nil {
		return r.pool.readStored(r.extent, dst, offset, device.Exact)
	}
	// ending returns how many blocks from one on end within so many bytes.
	ending := func(from int, bytes int64) int {
		return sort.Search(r.Blocks()-from, func(n int) bool { return r.SizeOf(fields, from, from+n+1) > bytes })
	}
	block := ending(0, offset)
	offset -= r.SizeOf(fields, 0, block)
	for len(dst) > 0 && block < r.Blocks() {
		if whole := ending(block, int64(len(dst))); offset == 0 && whole > 0 {
			size := r.SizeOf(fields, block, block+whole)
			if err := r.render(dst[:size], fields, block, block+whole, remake); err != nil {
				return err
			}
			dst, block = dst[size:], block+whole
			continue
		}
		spelled, err := r.pool.bytes.Get(r.pool.flow, bytesKey{r.id, renderedPart, block, selectionKey(fields)}, func() ([]byte, int, error) {
			spelled := make([]byte, r.SizeOf(fields, block, block+1))
			return spelled, len(spelled) + 2*len(fields), r.render(spelled, fields, block, block+1, remake)
		})
		if err != nil {
			return err
		}
		dst, block, offset = dst[copy(dst, spelled[offset:]):], block+1, 0
	}
	if len(dst) > 0 {
		return errPastEnd
	}
	return nil
}

// readExcerpts is Read for a few records of one length. Each excerpt has so many rows and bytes.
func (r Rows) readExcerpts(dst []byte, fields layout.Selection, offset int64, rows int, size int64) error {
	if offset+int64(len(dst)) > r.Size(fields) {
		return errPastEnd
	}
	for len(dst) > 0 {
		index := int(offset / size)
		spelled, err := r.pool.bytes.Get(r.pool.flow, bytesKey{r.id, excerptPart, index, selectionKey(fields)}, func() ([]byte, int, error) {
			excerpt := r
			excerpt.Group = r.Excerpt(index*rows, rows)
			spelled := make([]byte, excerpt.Size(fields))
			return spelled, len(spelled) + 2*len(fields), excerpt.render(spelled, fields, 0, 1, nil)
		})
		if err != nil {
			return err
		}
		n := copy(dst, spelled[offset%size:])
		dst, offset = dst[n:], offset+int64(n)
	}
	return nil
}

var errPastEnd = fmt.Errorf("%w: read past its end", layout.ErrCorrupt)

func selectionKey(fields layout.Selection) string {
	key := make([]byte, 0, 2*len(fields))
	for _, field := range fields {
		key = binary.LittleEndian.AppendUint16(key, uint16(field))
	}
	return string(key)
}

func (r Rows) render(dst []byte, fields layout.Selection, from, to int, remake func() ([]byte, error)) error {
	plan := r.Plan(fields, from, to)
	if r.extent != nil && r.Verbatim(fields) {
		return r.pool.readStored(r.extent, dst, int64(plan[0].Offset), plan[0].Access)
	}
	return r.Fetch(plan, remake, func(parts [][]byte) error { return r.Render(dst, fields, from, to, parts) })
}

// Fetch reads ranges of the payload, and lends them to use. It may change the plan.
func (r Rows) Fetch(plan []layout.Range, remake func() ([]byte, error), use func(parts [][]byte) error) error {
	bytes := 0
	for _, part := range plan {
		bytes += part.Length
	}
	if bytes == 0 {
		return use(make([][]byte, len(plan)))
	}
	if r.extent == nil {
		payload, err := r.pool.Cached(r.id, 0, remake)
		if err != nil {
			return err
		}
		return use(layout.Slice(payload, plan))
	}
	if bytes > smallPlan {
		r.pool.renderSlots <- struct{}{}
		defer func() { <-r.pool.renderSlots }()
	}
	scratch, err := r.pool.fetchPlan(r.extent, plan)
	defer buffer.Put(scratch)
	if err != nil {
		return err
	}
	return use(layout.Slice(scratch, plan))
}

// Cached keeps one thing that is made from a stored group.
func (r Rows) Cached(make func() ([]byte, error)) ([]byte, error) {
	return r.pool.Cached(r.id, 0, make)
}
