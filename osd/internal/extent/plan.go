package extent

import (
	"slices"
	"sort"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd/internal/buffer"
)

// Read is a run of whole blocks, and how it is read.
type Read struct {
	device.Run
	Access device.Access
}

func (e *Extent) deviceRuns() []device.Run {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.runs
}

// merge returns the reads in an extent that a plan takes, in order of access and offset, with
// neighbours merged; and the number of columns. It makes exact what the device cannot scan.
func (p *Pool) merge(e *Extent, plan []layout.Range) (reads []Read, columns int) {
	for _, part := range plan {
		columns += min(part.Length, 1)
	}
	geometry, stored := p.Geometry(), e.deviceRuns()
	scans := stored != nil && geometry.Stashes(columns, stored[0].Offset)
	var runs [device.Streak + 1][]device.Run
	for i := range plan {
		part := &plan[i]
		if !scans {
			part.Access = device.Exact
		}
		if start := int64(part.Offset) &^ (device.BlockSize - 1); part.Length > 0 {
			runs[part.Access] = append(runs[part.Access], device.Run{Offset: start, Length: device.RoundUp(int64(part.Offset+part.Length)) - start})
		}
	}
	for access := range runs {
		for _, run := range device.Coalesce(runs[access]) {
			reads = append(reads, Read{run, device.Access(access)})
		}
	}
	return reads, columns
}

// fetchPlan reads the planned ranges of an extent. It rewrites the plan to say where in the
// result each one lies.
func (p *Pool) fetchPlan(e *Extent, plan []layout.Range) ([]byte, error) {
	reads, columns := p.merge(e, plan)
	starts := make([]int64, len(reads)+1)
	for i, read := range reads {
		starts[i+1] = starts[i] + read.Length
	}
	for i, part := range plan {
		if part.Length > 0 {
			at := sort.Search(len(reads), func(n int) bool {
				return reads[n].Access > part.Access || reads[n].Access == part.Access && reads[n].End() > int64(part.Offset)
			})
			plan[i].Offset += int(starts[at] - reads[at].Offset)
		}
	}
	scratch, parts := buffer.Get(int(starts[len(reads)])), make([]device.Planned, len(reads))
	for i, read := range reads {
		parts[i] = device.Planned{Request: device.Request{Blocks: scratch[starts[i]:starts[i+1]], Offset: read.Offset}, Access: read.Access}
	}
	return scratch, p.readParts(e, parts, columns)
}

// Locate returns the reads of the device that a plan takes: none for a group that is not there.
func (r Rows) Locate(plan []layout.Range) (located []Read) {
	if r.extent == nil {
		return nil
	}
	reads, _ := r.pool.merge(r.extent, slices.Clone(plan))
	for _, read := range reads {
		for _, run := range within(r.extent.deviceRuns(), read.Run) {
			located = append(located, Read{run, read.Access})
		}
	}
	return located
}

// within returns the runs on the device that have a range of an extent.
func within(runs []device.Run, wanted device.Run) (parts []device.Run) {
	for _, run := range runs {
		if from, to := max(wanted.Offset, 0), min(wanted.End(), run.Length); from < to {
			parts = append(parts, device.Run{Offset: run.Offset + from, Length: to - from})
		}
		wanted.Offset -= run.Length
	}
	return parts
}
