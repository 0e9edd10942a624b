package backup

import (
	"bytes"
	"cmp"
	"fmt"
	"io"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

// Source is a backup whose head has been read.
type Source struct {
	frames *frameReader
	head   head
	// Writes are those of a log of intents, once it has been restored.
	Writes []byte
}

// Open reads the head of a stream.
func Open(r io.Reader) (*Source, error) {
	frames, err := newFrameReader(r)
	if err != nil {
		return nil, err
	}
	kind, payload, err := frames.next()
	if err != nil {
		return nil, err
	} else if kind != headFrame {
		return nil, fmt.Errorf("%w: it has no head", ErrUnsound)
	}
	head, err := itemOf[head](payload)
	return &Source{frames: frames, head: head}, err
}

// DeviceBytes is the space that it needs.
func (s *Source) DeviceBytes() int64 { return s.head.DeviceBytes + s.head.Allotted }

type restorer struct {
	*Source
	db        *meta.DB
	dev       device.Device
	allocator *device.Allocator
	// lanes are those of the owner of the last extent, if its row groups continue each other.
	lanes *device.Lanes
	owner int64
	// left is the bytes of blocks to come, and batch the extents that are yet to be recorded.
	left       int64
	batch      meta.Batch
	batchBytes int
}

// Restore fills an empty database and its device.
func (s *Source) Restore(db *meta.DB, dev device.Device) error {
	usable, h := dev.Label().Usable(), s.head
	r := &restorer{Source: s, db: db, dev: dev, allocator: device.NewAllocator([]device.Run{usable}), left: s.DeviceBytes()}
	r.batch = meta.Batch{Added: []device.Run{usable}, Counters: meta.Counters{Serial: h.Serial, Extent: h.Extent, Name: h.Name, HighestRequested: h.HighestRequested, Allotted: h.Allotted}}
	err := r.record()
	if err == nil {
		err = s.frames.each(r.take)
	}
	if err != nil {
		return err
	}
	return cmp.Or(dev.Sync(), r.record())
}

func (r *restorer) record() error {
	err := r.db.Apply(&r.batch)
	r.batch, r.batchBytes = meta.Batch{Counters: r.batch.Counters}, 0
	return err
}

func (r *restorer) take(kind byte, payload []byte) error {
	switch kind {
	case rowsFrame:
		rows, err := itemOf[[]row](payload)
		if err != nil {
			return err
		}
		loaded := make([]meta.Row, len(rows))
		for i, row := range rows {
			loaded[i] = meta.Row{Table: row.Table, Numbers: row.Numbers, Bytes: row.Bytes}
		}
		return r.db.Load(loaded)
	case extentFrame:
		e, err := itemOf[extent](payload)
		if err != nil {
			return err
		}
		return r.takeExtent(&e)
	case writesFrame:
		r.Writes = bytes.Clone(payload)
		return nil
	}
	return fmt.Errorf("%w: it has a part of the kind %q", ErrUnsound, kind)
}

func (r *restorer) takeExtent(e *extent) error {
	kind, blocks, err := r.frames.next()
	if err != nil {
		return err
	} else if kind != blocksFrame || int64(len(blocks)) != device.RoundUp(e.Size) {
		return fmt.Errorf("%w: extent %d lacks its blocks", ErrUnsound, e.ID)
	}
	stored := e.stored()
	stored.Runs, err = r.allocate(e)
	for _, run := range stored.Runs {
		if err == nil {
			err, blocks = r.dev.Write(blocks[:run.Length], run.Offset), blocks[run.Length:]
		}
	}
	r.batch.New, r.left = append(r.batch.New, stored), r.left-device.RoundUp(e.Size)
	if r.batchBytes += len(e.Checksums) + len(e.Descriptor) + 256; err != nil || r.batchBytes < batchBytes {
		return err
	}
	return r.record()
}

// allocate lays row groups out for this device, as a placement would.
func (r *restorer) allocate(e *extent) ([]device.Run, error) {
	if e.Owner != r.owner || r.allocator.Free() < r.left {
		r.closeLanes()
	}
	r.owner = e.Owner
	geometry := r.dev.Label().Geometry
	if group, err := layout.ParseGroup(e.Descriptor); err == nil && group.Arrangement().HasLanes(geometry) && (r.lanes != nil || e.GroupsLeft > 1) {
		if r.lanes == nil {
			r.lanes = device.NewLanes(r.allocator, geometry)
		}
		if runs := r.lanes.Allocate(group.Needs(int(e.Size)), e.GroupsLeft, r.allocator.Free()/2); runs != nil {
			return runs, nil
		}
		r.closeLanes()
	}
	return r.allocator.Allocate(e.Size)
}

func (r *restorer) closeLanes() {
	if r.lanes != nil {
		r.lanes.Close()
		r.lanes = nil
	}
}
