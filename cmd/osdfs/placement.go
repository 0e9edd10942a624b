package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/osdfs/osdfs/osd"
)

func printPlacement(w io.Writer, d *osd.Description, p *osd.Placement) {
	kind := "flash"
	if p.TrackBytes > 0 {
		kind = "tracks of " + size(p.TrackBytes)
	}
	if p.Model != "" {
		kind += ", modelled (" + printable(p.Model) + ")"
	}
	if p.Members > 1 {
		kind += fmt.Sprintf(", a volume of %d", p.Members)
	}
	if len(p.Columns) == 0 {
		return
	}
	fmt.Fprintf(w, "\nWhere a read of each column goes, from %s into the device (%s); darker cells are fuller:\n", size(p.Whole.Offset), kind)
	fmt.Fprintf(w, "COLUMN\tALL, %s A CELL\tTHE START, %s A CELL\n", size(p.Whole.CellBytes), size(p.Start.CellBytes))
	for i, c := range p.Columns[:min(len(p.Columns), len(d.Columns))] {
		fmt.Fprintf(w, "%s\t%s\t%s\n", bound(d.Columns[i].Name), strip(c.Whole[:], p.Whole), strip(c.Start[:], p.Start))
	}
	if more := len(d.Columns) - len(p.Columns); more > 0 {
		fmt.Fprintf(w, "and %d more\n", more)
	}
}

// strip shades each cell by how full it is.
func strip(cells []int64, s osd.Strip) string {
	shades := []rune("·░▒▓█")
	var drawn strings.Builder
	for _, bytes := range cells {
		drawn.WriteRune(shades[min(4, (4*bytes+s.CellBytes-1)/s.CellBytes)])
	}
	return drawn.String()
}

func printPlan(w io.Writer, p *osd.Plan) {
	fmt.Fprintf(w, "layout\t%s\n", p.Layout)
	if p.Choosing.RowGroups > 0 {
		fmt.Fprintf(w, "choosing rows\t%s\n", explainPass(p, p.Choosing))
	}
	fmt.Fprintf(w, "reading\t%s\n", explainPass(p, p.Reading))
	if p.UnplacedBytes > 0 {
		fmt.Fprintf(w, "not placed\t%s, read whole\n", size(p.UnplacedBytes))
	}
}

func explainPass(p *osd.Plan, pass osd.Pass) string {
	text := fmt.Sprintf("%s of the device, from %d of %d row groups", size(pass.DeviceBytes), pass.RowGroups, p.RowGroups)
	if pass.WholeTracks > 0 {
		text += fmt.Sprintf("; whole tracks in sequence: %d", pass.WholeTracks)
	}
	switch {
	case pass.ExactReads == 0:
	case !p.Rotates:
		text += fmt.Sprintf("; parallel reads: %d", pass.ExactReads)
	case p.Layout == "csm":
		text += fmt.Sprintf("; semi-sequential reads: %d", pass.ExactReads)
	default:
		text += fmt.Sprintf("; reads in the disk's order: %d", pass.ExactReads)
	}
	return text
}
