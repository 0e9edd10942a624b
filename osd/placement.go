package osd

import (
	"cmp"
	"math"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd/internal/extent"
	"github.com/osdfs/osdfs/osd/internal/table"
)

const (
	// MappedColumns is how many of a table's columns a Placement shows.
	MappedColumns = 64
	stripCells    = 32
	// flashCell is what a cell of the close-up has on a device without tracks.
	flashCell = 512 << 10
)

// Placement says where a table's columns lie on the device. It leaves out the row groups that
// are so small as to be kept with the metadata.
type Placement struct {
	// Members counts the devices. Model is the profile of a modelled disk, and TrackBytes the length
	// of the table's first track, or zero on flash.
	Members    int64  `json:"members"`
	Model      string `json:"model,omitempty"`
	TrackBytes int64  `json:"trackBytes"`
	// Whole covers all of the table, and Start is a close-up of where it starts.
	Whole   Strip             `json:"whole"`
	Start   Strip             `json:"start"`
	Columns []ColumnPlacement `json:"columns"`
}

// Strip is a range of the device, in cells.
type Strip struct {
	Offset    int64 `json:"offset"`
	CellBytes int64 `json:"cellBytes"`
}

// ColumnPlacement has, for each cell of a Placement's strips, how many of its bytes a read of one
// column takes. In NSM that is all of the records.
type ColumnPlacement struct {
	Whole [stripCells]int64 `json:"whole"`
	Start [stripCells]int64 `json:"start"`
}

func (s Strip) mark(cells *[stripCells]int64, run device.Run) {
	for i := max(0, (run.Offset-s.Offset)/s.CellBytes); i < stripCells && s.Offset+i*s.CellBytes < run.End(); i++ {
		start := s.Offset + i*s.CellBytes
		cells[i] += min(run.End(), start+s.CellBytes) - max(run.Offset, start)
	}
}

func (s *Store) placementOf(view *table.View) (Placement, error) {
	label := s.dev.Label()
	p := Placement{Members: label.Geometry.Members, Model: label.Model, Columns: []ColumnPlacement{}}
	columns := min(len(view.Columns), MappedColumns)
	eachRun := func(visit func(column int, run device.Run)) error {
		return view.EachGroup(s.pool, func(rows extent.Rows) {
			for column := range columns {
				for _, read := range rows.Locate(rows.Plan(layout.Selection{column}, 0, rows.Blocks())[:1]) {
					visit(column, read.Run)
				}
			}
		})
	}
	from, to := int64(math.MaxInt64), int64(0)
	if err := eachRun(func(_ int, run device.Run) { from, to = min(from, run.Offset), max(to, run.End()) }); err != nil || to == 0 {
		return p, err
	}
	p.Whole = Strip{from, device.RoundUp((to - from + stripCells - 1) / stripCells)}
	if p.Start = (Strip{from, flashCell}); label.Geometry.Rotates() {
		first := label.Geometry.TrackAt(from)
		p.Start, p.TrackBytes = Strip{first.Offset, first.Length}, first.Length
	}
	p.Columns = make([]ColumnPlacement, columns)
	return p, eachRun(func(column int, run device.Run) {
		p.Whole.mark(&p.Columns[column].Whole, run)
		p.Start.mark(&p.Columns[column].Start, run)
	})
}

// Plan says what reading all of a session takes from the device, with nothing at hand.
type Plan struct {
	Layout string `json:"layout"`
	// Rotates says that exact reads go one after the other, in the order in which their blocks come
	// round. On flash they run in parallel.
	Rotates bool `json:"rotates"`
	// RowGroups are all of the table's. UnplacedBytes are in none, and so are read whole.
	RowGroups     int64 `json:"rowGroups"`
	UnplacedBytes int64 `json:"unplacedBytes"`
	// Choosing finds the rows and the size when the session is first opened; Reading spells them.
	Choosing Pass `json:"choosing"`
	Reading  Pass `json:"reading"`
}

// Pass is one of a Plan's passes over the table.
type Pass struct {
	RowGroups   int64 `json:"rowGroups"`
	DeviceBytes int64 `json:"deviceBytes"`
	ExactReads  int64 `json:"exactReads"`
	WholeTracks int64 `json:"wholeTracks"`
}

// Explain returns the plan of the session that OpenSession would open. For a filtered one it
// chooses the rows again.
func (s *Store) Explain(id ID, request layout.Request) (Plan, error) {
	t, err := s.pinTarget(id, request)
	if err != nil {
		return Plan{}, err
	}
	defer s.unpin(t.object)
	m, err := s.viewOf(t)
	if err != nil {
		return Plan{}, err
	}
	defer m.snapshot.Release()
	value, err := s.layoutFor(t.object)
	if err == nil && m.view.Broken != nil {
		err = brokenTable(m.view)
	}
	if err != nil {
		return Plan{}, err
	}
	choosing, reading, err := m.view.Explain(s.closing, m.snapshot, t.request)
	passOf := func(p table.Pass) Pass { return Pass{p.Groups, p.Bytes, p.Exact, p.Tracks} }
	geometry := s.pool.Geometry()
	return Plan{
		Layout: cmp.Or(string(value), layout.CSM.String()), Rotates: geometry.Rotates(), RowGroups: m.view.Groups,
		UnplacedBytes: m.snapshot.Size() - m.view.Placed, Choosing: passOf(choosing), Reading: passOf(reading),
	}, err
}
