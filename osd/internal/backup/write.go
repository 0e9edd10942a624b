package backup

import (
	"bufio"
	"cmp"
	"io"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/buffer"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

// Plan is a backup without its blocks. It is kept in a file, so that the view can end before
// anybody is waited for.
type Plan struct {
	head head
	file io.ReadWriteSeeker
}

// NewPlan writes a view to a file that is empty.
func NewPlan(view *meta.View, c meta.Counters, file io.ReadWriteSeeker) (*Plan, error) {
	p := &Plan{head{Serial: c.Serial, Extent: c.Extent, Name: c.Name, HighestRequested: c.HighestRequested, Allotted: c.Allotted}, file}
	buffered := bufio.NewWriterSize(file, 1<<20)
	frames := newFrameWriter(buffered)
	var batch []row
	bytes := 0
	err := view.Rows(func(r meta.Row) error {
		batch = append(batch, row{Table: r.Table, Numbers: r.Numbers, Bytes: r.Bytes})
		if bytes += len(r.Bytes) + 8*len(r.Numbers) + 64; bytes < batchBytes {
			return nil
		}
		defer func() { batch, bytes = batch[:0], 0 }()
		return putItem(frames, rowsFrame, batch)
	})
	if err = cmp.Or(err, putItem(frames, rowsFrame, batch)); err == nil {
		err = view.Stored(func(e meta.StoredExtent) error {
			p.head.DeviceBytes += device.RoundUp(e.Size)
			return putItem(frames, extentFrame, e)
		})
	}
	return p, cmp.Or(err, frames.put(endFrame, nil), buffered.Flush())
}

// Write writes the backup. Read fills an extent's blocks, and writes are those of a log of intents.
func (p *Plan) Write(w io.Writer, writes []byte, read func(e meta.StoredExtent, blocks []byte) error) error {
	if _, err := p.file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	planned, err := newFrameReader(p.file)
	if err != nil {
		return err
	}
	p.head.DeviceBytes += 2 * int64(len(writes)) // for whole blocks
	buffered := bufio.NewWriterSize(w, 64<<10)
	frames := newFrameWriter(buffered)
	if err = putItem(frames, headFrame, p.head); err == nil {
		err = planned.each(func(kind byte, payload []byte) error {
			if kind != extentFrame {
				return frames.put(kind, payload)
			}
			return putExtent(frames, payload, read)
		})
	}
	if err == nil && writes != nil {
		err = frames.put(writesFrame, writes)
	}
	if err != nil {
		return err
	}
	return cmp.Or(frames.put(endFrame, nil), buffered.Flush())
}

func putExtent(frames *frameWriter, planned []byte, read func(meta.StoredExtent, []byte) error) error {
	e, err := itemOf[meta.StoredExtent](planned)
	if err != nil {
		return err
	}
	blocks := buffer.Get(int(device.RoundUp(e.Size)))
	defer buffer.Put(blocks)
	if err := read(e, blocks); err != nil {
		return err
	}
	portable := extent{ID: e.ID, Refs: e.Refs, Size: e.Size, Spelled: e.Spelled, Owner: e.Owner, GroupsLeft: e.GroupsLeft, Checksums: e.Parts[meta.Checksums], Descriptor: e.Parts[meta.Descriptor]}
	return cmp.Or(putItem(frames, extentFrame, portable), frames.put(blocksFrame, blocks))
}
