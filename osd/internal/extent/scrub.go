package extent

import (
	"slices"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/buffer"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

// Damage is a range of an object that cannot be read, or could not until now.
type Damage struct {
	Object int64
	device.Run
	Mended bool
}

// Scrub reads all of an extent past the cache, and returns what of which objects
// is damaged. With mend set it writes back blocks in which one bit had flipped.
func (p *Pool) Scrub(row meta.Extent, mend bool) ([]Damage, error) {
	e := recordedExtent(row)
	damaged, mended, err := p.scrubStored(e, mend)
	if err != nil {
		return nil, err
	}
	if e.IsGroup() {
		damaged = p.spelledBy(e, damaged)
	}
	if len(damaged) == 0 {
		return nil, nil
	}
	spans, err := p.db.SpansOf(e.id)
	var found []Damage
	for _, s := range spans {
		for _, run := range damaged {
			if from, to := max(run.Offset, s.Skip), min(run.End(), s.Skip+s.Length); from < to {
				found = append(found, Damage{Object: s.Object, Run: device.Run{Offset: s.Start + from - s.Skip, Length: to - from}, Mended: mended})
			}
		}
	}
	return found, err
}

// scrubStored returns the damaged ranges of an extent's stored bytes.
func (p *Pool) scrubStored(e *Extent, mend bool) (damaged []device.Run, mended bool, err error) {
	all := []device.Run{{Length: device.RoundUp(e.size)}}
	if e.runs == nil {
		if inline, err := p.db.Part(e.id, meta.InlineData); err == nil && int64(len(inline)) == e.size {
			all = nil
		}
		return all, false, nil
	}
	stored, lost := p.db.Part(e.id, meta.Checksums)
	if lost != nil {
		return all, false, nil
	}
	blocks := buffer.Get(int(all[0].Length))
	defer buffer.Put(blocks)
	whole := transfer(e.runs, blocks, 0, p.dev.Read) == nil
	for at := int64(0); at < int64(len(blocks)); at += device.BlockSize {
		block := blocks[at:][:device.BlockSize]
		if !whole && transfer(e.runs, block, at, p.dev.Read) != nil || !checksums(stored).match(block, at) {
			damaged = append(damaged, device.Run{Offset: at, Length: device.BlockSize})
		}
	}
	if mended = mend && len(damaged) > 0 && checksums(stored).mend(blocks, damaged); mended {
		for _, block := range damaged {
			if err := transfer(e.runs, blocks[block.Offset:block.End()], block.Offset, p.dev.Write); err != nil {
				return nil, false, err
			}
		}
		err = p.dev.Sync()
	}
	return device.Coalesce(damaged), mended, err
}

// spelledBy returns the ranges of a row group's bytes that cannot be spelled
// without the given ranges of its payload.
func (p *Pool) spelledBy(e *Extent, payload []device.Run) (spelled []device.Run) {
	rows, err := p.Rows(e)
	if err != nil {
		return []device.Run{{Length: e.spelled}}
	}
	for block := 0; block < rows.Blocks() && len(payload) > 0; block++ {
		for _, part := range rows.Plan(nil, block, block+1) {
			overlaps := func(run device.Run) bool {
				return max(run.Offset, int64(part.Offset)) < min(run.End(), int64(part.Offset+part.Length))
			}
			if slices.ContainsFunc(payload, overlaps) {
				spelled = append(spelled, device.Run{Offset: rows.SizeOf(nil, 0, block), Length: rows.SizeOf(nil, block, block+1)})
				break
			}
		}
	}
	return device.Coalesce(spelled)
}

// Copy fills blocks with all of an extent as it is stored, and returns how many are damaged. Those
// that cannot be read at all are zeros.
func (p *Pool) Copy(row meta.NewExtent, blocks []byte) (damaged int) {
	e := recordedExtent(row.Extent)
	if e.parts = &row.Parts; p.readStored(e, blocks, 0, device.Exact) == nil {
		return 0
	}
	clear(blocks)
	for at := 0; at < len(blocks); at += device.BlockSize {
		if p.readStored(e, blocks[at:][:device.BlockSize], int64(at), device.Exact) != nil {
			damaged++
		}
	}
	return damaged
}
