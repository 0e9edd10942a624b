package extent

import (
	"bytes"
	"fmt"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/buffer"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

// bytesKey names cached bytes: a part of an extent, or a block of a row group
// as one selection spells it.
type bytesKey struct {
	extent int64
	part   meta.Part
	block  int
	fields string
}

// The keys of a spelled block, of a spelled excerpt, of what is Cached, and of a raw block.
const (
	renderedPart = meta.Parts + iota
	excerptPart
	madePart
	blockPart
)

// unrecordedPart returns a part that is only in memory as yet, or nil.
func (e *Extent) unrecordedPart(part meta.Part) []byte {
	e.mu.RLock()
	defer e.mu.RUnlock()
	if e.parts == nil {
		return nil
	}
	return e.parts[part]
}

func (p *Pool) part(e *Extent, part meta.Part) ([]byte, error) {
	if value := e.unrecordedPart(part); value != nil {
		return value, nil
	}
	get := p.bytes.Consult
	if part == meta.InlineData {
		get = p.bytes.Get
	}
	return get(p.flow, bytesKey{extent: e.id, part: part}, func() ([]byte, int, error) {
		value, err := p.db.Part(e.id, part)
		return value, cap(value), err
	})
}

// cachedReadBytes is the largest read whose blocks are kept. A scan leaves none behind.
const cachedReadBytes = 32 << 10

// readRaw is readStored through the cache.
func (p *Pool) readRaw(e *Extent, dst []byte, offset int64) error {
	if len(dst) > cachedReadBytes || p.flow.IsBackground || p.keepsNoBlocks || e.deviceRuns() == nil {
		return p.readStored(e, dst, offset, device.Exact)
	}
	key := func(at int64) bytesKey {
		return bytesKey{extent: e.id, part: blockPart, block: int(at / device.BlockSize)}
	}
	for len(dst) > 0 {
		block, found := p.bytes.Find(p.flow, key(offset))
		if !found {
			break
		}
		n := copy(dst, block[offset%device.BlockSize:])
		dst, offset = dst[n:], offset+int64(n)
	}
	if len(dst) == 0 {
		return nil
	}
	start := offset &^ (device.BlockSize - 1)
	blocks := buffer.Get(int(device.RoundUp(offset+int64(len(dst))) - start))
	defer buffer.Put(blocks)
	if err := p.readStored(e, blocks, start, device.Exact); err != nil {
		return err
	}
	for at := 0; at < len(blocks); at += device.BlockSize {
		p.bytes.Put(p.flow, key(start+int64(at)), bytes.Clone(blocks[at:][:device.BlockSize]), device.BlockSize)
	}
	copy(dst, blocks[offset-start:])
	return nil
}

// readStored fills dst with an extent's stored bytes from an offset on: straight from the
// device if it can.
func (p *Pool) readStored(e *Extent, dst []byte, offset int64, access device.Access) error {
	start := offset &^ (device.BlockSize - 1)
	length := int(device.RoundUp(offset+int64(len(dst))) - start)
	if length == len(dst) && device.IsAligned(dst) {
		return p.readParts(e, []device.Planned{{Request: device.Request{Blocks: dst, Offset: start}, Access: access}}, 1)
	}
	if runs, err := p.readUnlessOnDevice(e, dst, offset); runs == nil {
		return err
	}
	blocks := buffer.Get(length)
	defer buffer.Put(blocks)
	err := p.readStored(e, blocks, start, access)
	copy(dst, blocks[offset-start:])
	return err
}

// readUnlessOnDevice either fills dst or returns the extent's runs. Dst may reach to the end of
// the last block.
func (p *Pool) readUnlessOnDevice(e *Extent, dst []byte, offset int64) ([]device.Run, error) {
	e.mu.RLock()
	buffered, runs := e.data != nil, e.runs
	if buffered {
		copy(dst, e.data[offset:])
	}
	e.mu.RUnlock()
	switch {
	case buffered:
		return nil, nil
	case runs != nil:
		return runs, nil
	}
	inline, err := p.part(e, meta.InlineData)
	if err != nil {
		return nil, err
	}
	if int64(len(inline)) != e.size || offset+int64(len(dst)) > device.RoundUp(e.size) {
		return nil, fmt.Errorf("%w: extent %d has the wrong size", meta.ErrDamaged, e.id)
	}
	copy(dst, inline[min(offset, e.size):])
	return nil, nil
}

// readParts does reads of whole blocks whose offsets are in an extent, from so many columns,
// and checks them.
func (p *Pool) readParts(e *Extent, parts []device.Planned, columns int) (err error) {
	var runs []device.Run
	for i := 0; i < len(parts) && runs == nil && err == nil; i++ {
		runs, err = p.readUnlessOnDevice(e, parts[i].Blocks, parts[i].Offset)
	}
	if runs == nil {
		return err
	}
	reads, err := p.locate(runs, parts, columns)
	if err != nil {
		return err
	}
	if err := p.planner.Read(reads, p.takeTurns); err != nil {
		return fmt.Errorf("reading the device: %w", err)
	}
	stored, err := p.part(e, meta.Checksums)
	for i := 0; i < len(parts) && err == nil; i++ {
		for at := 0; at < len(parts[i].Blocks); at += device.BlockSize {
			if offset := parts[i].Offset + int64(at); !checksums(stored).match(parts[i].Blocks[at:][:device.BlockSize], offset) {
				return fmt.Errorf("%w: extent %d fails its checksum at its byte %d", ErrDamaged, e.id, offset)
			}
		}
	}
	return err
}

// locate turns reads in an extent into reads of the device.
func (p *Pool) locate(runs []device.Run, parts []device.Planned, columns int) (reads []device.Planned, err error) {
	geometry := p.Geometry()
	for i := 0; i < len(parts) && err == nil; i++ {
		err = transfer(runs, parts[i].Blocks, parts[i].Offset, func(blocks []byte, offset int64) error {
			read := device.Planned{Request: device.Request{Blocks: blocks, Offset: offset}, Access: parts[i].Access}
			if read.Access == device.Streak && geometry.Rotates() {
				p.mu.Lock()
				read.Taken = p.allocator.TakenFrom(read.Run().End(), geometry.MostAhead(columns, offset))
				p.mu.Unlock()
			}
			reads = append(reads, read)
			return nil
		})
	}
	return reads, err
}
