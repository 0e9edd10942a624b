package table

import (
	"context"
	"slices"
	"sync"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd/internal/extent"
)

// Pass counts what one pass over a table reads from the device, with nothing at hand.
type Pass struct {
	// Groups counts the row groups that it reads.
	Groups, Bytes int64
	// Exact counts the reads of just some blocks, and Tracks the tracks that are read whole.
	Exact, Tracks int64

	geometry device.Geometry
	// recent has the tracks of the last groups, which a scan still has.
	recent, older map[int64]bool
}

// recentTracks is more than a scan keeps.
const recentTracks = 1 << 10

func (p *Pass) add(reads []extent.Read) {
	for _, read := range reads {
		if read.Access == device.Exact {
			p.Exact, p.Bytes = p.Exact+1, p.Bytes+read.Length
			continue
		}
		p.geometry.EachTrack(read.Run, func(t device.Track, _ device.Run) {
			if !p.recent[t.Offset] && !p.older[t.Offset] {
				p.Tracks, p.Bytes = p.Tracks+1, p.Bytes+t.Length
			}
			if p.recent == nil || len(p.recent) == recentTracks {
				p.recent, p.older = map[int64]bool{}, p.recent
			}
			p.recent[t.Offset] = true
		})
	}
}

// Explain returns what a session of a view that is not Broken reads: first to choose its rows,
// which this does again, and then to spell them.
func (v *View) Explain(ctx context.Context, snapshot *extent.Snapshot, request layout.Request) (choosing, spelling Pass, err error) {
	choosing.geometry, spelling.geometry = snapshot.Pool().Geometry(), snapshot.Pool().Geometry()
	query, err := v.Query(request)
	if err != nil {
		return choosing, spelling, err
	}
	if fields, plain := query.Selection(); plain {
		err = v.EachGroup(snapshot.Pool(), func(rows extent.Rows) {
			spelling.Groups++
			spelling.add(rows.Locate(rows.Plan(fields, 0, rows.Blocks())))
		})
		return choosing, spelling, err
	}
	source := &watched{conversion: &conversion{Snapshot: snapshot, view: v}}
	source.watch(&choosing)
	output, err := query.Plan(ctx, source, v.opening.Mark)
	if err == nil {
		source.watch(&spelling)
		err = output.EachRead(source, source.count)
	}
	return choosing, spelling, err
}

// EachGroup calls visit for each row group that is stored.
func (v *View) EachGroup(pool *extent.Pool, visit func(extent.Rows)) error {
	for _, s := range v.segments {
		if s.extent == nil {
			continue
		}
		rows, err := s.rows(pool)
		if err != nil {
			return err
		}
		visit(rows)
	}
	return nil
}

// watched is a source that counts what is fetched from it.
type watched struct {
	*conversion
	mu      sync.Mutex
	pass    *Pass
	counted map[int]bool
}

func (w *watched) watch(pass *Pass) { w.pass, w.counted = pass, map[int]bool{} }

func (w *watched) Part(index int) (layout.Part, error) {
	part, err := w.conversion.Part(index)
	fetch := part.Fetch
	part.Fetch = func(plan []layout.Range, use func([][]byte) error) error {
		w.count(index, plan)
		return fetch(plan, use)
	}
	return part, err
}

func (w *watched) count(index int, plan []layout.Range) {
	if index -= w.blankParts(); index < 0 || w.view.segments[index].extent == nil {
		return
	}
	rows, err := w.view.segments[index].rows(w.Pool())
	if err != nil || !slices.ContainsFunc(plan, func(part layout.Range) bool { return part.Length > 0 }) {
		return // whoever fetches will meet the error
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.pass.add(rows.Locate(plan)); !w.counted[index] {
		w.pass.Groups, w.counted[index] = w.pass.Groups+1, true
	}
}
