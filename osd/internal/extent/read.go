package extent

import (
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

// renderedPart marks the key of a spelled block.
const renderedPart = meta.Parts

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
	return p.bytes.Get(bytesKey{extent: e.id, part: part}, func() ([]byte, int, error) {
		value, err := p.db.Part(e.id, part)
		return value, cap(value), err
	})
}

// readStored fills dst with an extent's stored bytes from an offset on. It may
// reach to the end of the extent's last block.
func (p *Pool) readStored(e *Extent, dst []byte, offset int64) error {
	e.mu.RLock()
	buffered, runs := e.data != nil, e.runs
	if buffered {
		copy(dst, e.data[offset:])
	}
	e.mu.RUnlock()
	switch {
	case buffered:
		return nil
	case runs != nil:
		return p.readDevice(e, runs, dst, offset)
	}
	inline, err := p.part(e, meta.InlineData)
	if err != nil {
		return err
	}
	if int64(len(inline)) != e.size || offset+int64(len(dst)) > device.RoundUp(e.size) {
		return fmt.Errorf("%w: extent %d has the wrong size", meta.ErrDamaged, e.id)
	}
	copy(dst, inline[min(offset, e.size):])
	return nil
}

// readDevice reads the blocks that have the bytes: straight into dst if it can.
func (p *Pool) readDevice(e *Extent, runs []device.Run, dst []byte, offset int64) error {
	start := offset &^ (device.BlockSize - 1)
	length := int(device.RoundUp(offset+int64(len(dst))) - start)
	if length == len(dst) && device.IsAligned(dst) {
		return p.readBlocks(e, runs, dst, start)
	}
	blocks := buffer.Get(length)
	defer buffer.Put(blocks)
	err := p.readBlocks(e, runs, blocks, start)
	copy(dst, blocks[offset-start:])
	return err
}

func (p *Pool) readBlocks(e *Extent, runs []device.Run, blocks []byte, start int64) error {
	if err := transfer(runs, blocks, start, p.dev.Read); err != nil {
		return fmt.Errorf("reading the device: %w", err)
	}
	p.read.Add(int64(len(blocks)))
	stored, err := p.part(e, meta.Checksums)
	if err != nil {
		return err
	}
	for at := 0; at < len(blocks); at += device.BlockSize {
		if !checksums(stored).match(blocks[at:][:device.BlockSize], start+int64(at)) {
			return fmt.Errorf("%w: extent %d fails its checksum at its byte %d", ErrDamaged, e.id, int(start)+at)
		}
	}
	return nil
}
