package table

import (
	"bytes"
	"runtime"
	"sync"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd/internal/buffer"
	"github.com/osdfs/osdfs/osd/internal/extent"
)

// A slot is the right to hold one batch in memory and encode it, about 40 MiB.
// There is one for each core up to three, and one to read the next batch.
var (
	slots    = make(chan struct{}, min(runtime.NumCPU(), 3)+1)
	encoders = sync.Pool{New: func() any { return new(layout.Encoder) }}
)

type slot struct{ *layout.Encoder }

func takeSlot() slot {
	slots <- struct{}{}
	return slot{encoders.Get().(*layout.Encoder)}
}

func (s slot) free() {
	encoders.Put(s.Encoder)
	<-slots
}

// piece is a row group at its place in the file.
type piece struct {
	start, copies int64
	group         *layout.Group
	// extent is nil for a transient group; made says that this walk stored it.
	extent *extent.Extent
	made   bool
}

// job is one batch on its way to being groups. The rest is set when done closes.
type job struct {
	done chan struct{}
	// turn closes once the job before has stored its groups.
	turn   <-chan struct{}
	pieces []piece
	misfit *layout.Misfit
	err    error
}

func finishedJob(p piece) *job {
	j := &job{done: make(chan struct{}), pieces: []piece{p}}
	close(j.done)
	return j
}

func (j *job) isDone() bool {
	select {
	case <-j.done:
		return true
	default:
		return false
	}
}

// encodeAlone makes one transient group, with a payload of its own.
func encodeAlone(snapshot *extent.Snapshot, framing *layout.Framing, data []byte) (*layout.Group, []byte, *layout.Misfit) {
	slot := takeSlot()
	defer slot.free()
	group, payload, misfit := slot.Encode(framing, data, snapshot.Pool().Geometry())
	return group, bytes.Clone(payload), misfit
}

// encode queues a batch of whole records, and takes over its slot and buffer.
// It returns how far the walk has come by it.
func (w *walker) encode(slot slot, at int64, data []byte) int64 {
	if hole := w.holeAt(at); hole > int64(len(data)) {
		// Records of zeros are all alike, so one group describes a hole of any size.
		defer slot.free()
		defer buffer.Put(data)
		group, _, _ := slot.Encode(w.framing, data, w.snapshot.Pool().Geometry())
		copies := hole / group.Size(nil)
		w.queue = append(w.queue, finishedJob(piece{start: at, copies: copies, group: group}))
		return copies * group.Size(nil)
	}
	j := &job{done: make(chan struct{}), turn: w.stored}
	w.queue, w.stored = append(w.queue, j), j.done
	go func() {
		defer close(j.done)
		defer slot.free()
		defer buffer.Put(data)
		defer w.awaitTurn(j)
		for done := 0; done < len(data) && j.err == nil && j.misfit == nil; {
			done += w.encodeGroup(j, slot, at+int64(done), data[done:])
		}
	}()
	return int64(len(data))
}

// awaitTurn keeps a series in order.
func (w *walker) awaitTurn(j *job) {
	if w.series != nil && j.turn != nil {
		<-j.turn
	}
}

// holeAt returns the length of the hole that starts at an offset.
func (w *walker) holeAt(at int64) int64 {
	end := w.end
	w.snapshot.Spans(at, end, func(span extent.Span) bool {
		end = max(at, span.Start)
		return false
	})
	return end - at
}

// encodeGroup adds one group to a job, and returns the bytes that it took.
func (w *walker) encodeGroup(j *job, slot slot, at int64, data []byte) int {
	pool := w.snapshot.Pool()
	group, payload, misfit := slot.Encode(w.framing, data, pool.Geometry())
	if j.misfit = misfit; misfit != nil {
		return 0
	}
	p, length := piece{start: at, copies: 1, group: group}, group.Size(nil)
	// A group over a hole would fill it, and change the blocks that a file counts.
	if w.arrangement != 0 && !w.snapshot.HasHole(at, at+length) {
		if w.arrangement != group.Arrangement() {
			payload = slot.Arrange(w.arrangement, data, pool.Geometry())
		}
		descriptor := group.Descriptor()
		if j.err = slot.Verify(descriptor, payload, data[:length]); j.err != nil {
			return 0
		}
		if w.awaitTurn(j); w.series == nil {
			p.extent, j.err = pool.Store(payload, descriptor, length)
		} else {
			p.extent, j.err = w.series.Store(group, payload, descriptor, (w.end-at+length-1)/length)
		}
		if j.err != nil {
			return 0
		}
		p.made = true
	}
	j.pieces = append(j.pieces, p)
	return int(length)
}
