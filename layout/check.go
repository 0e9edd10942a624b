package layout

import (
	"bytes"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/osdfs/osdfs/layout/internal/text"
)

// Checker finds the first cell of a text table that does not fit its schema.
// It passes over groups by their descriptors, so only one has to be read.
type Checker struct {
	schema  *Schema
	framing *Framing
	utf8    bool
	seen    tally
}

// Checker returns a checker of the table against its resolved schema.
func (o *Opening) Checker(resolved *Schema) *Checker {
	return &Checker{schema: resolved, framing: o.Framing, utf8: resolved.options[encodingOption] == utf8Encoding && o.Mark == ""}
}

func (c *Checker) admits(t *tally) bool {
	if t.marks&hasNUL != 0 || c.utf8 && t.marks&notUTF8 != 0 {
		return false
	}
	for i := range min(len(t.profiles), len(c.schema.fields)) {
		if !c.schema.options.fits(c.schema.fields[i].typ, &t.profiles[i]) {
			return false
		}
	}
	return true
}

// Pass takes the next group, and says whether it fits. If it does not, the
// checker is as it was, and Locate finds the place in the group's bytes.
func (c *Checker) Pass(g *Group, header bool) bool {
	next := tally{profiles: slices.Clone(c.seen.profiles), marks: g.marks}
	if !header {
		next.add(g, 1)
	}
	if !c.admits(&next) {
		return false
	}
	c.seen = next
	return true
}

// Locate returns the first misfit in data, with its line counted from there.
func (c *Checker) Locate(data []byte, header bool) *Misfit {
	f := c.framing
	data = f.units.Narrow(data)
	var r text.Record
	for at := 0; at < len(data); at = r.End {
		f.dialect.Split(data, at, &r)
		for i, cell := range r.Cells {
			if reason := c.objection(i, cell.In(data), header); reason != "" {
				return f.misfitAt(data, 0, r.Cells[:i+1], reason)
			}
		}
	}
	return nil
}

// objection returns what is wrong with a cell, if anything.
func (c *Checker) objection(column int, cell []byte, header bool) string {
	switch {
	case bytes.IndexByte(cell, 0) >= 0:
		return binaryReason(0)
	case c.utf8 && !utf8.Valid(cell):
		return excerpt(string(cell)) + " is not UTF-8: leave the encoding to be found, or name the right one"
	case header || column >= len(c.schema.fields):
		return ""
	}
	c.seen.widen(column + 1)
	field, p := c.schema.fields[column], &c.seen.profiles[column]
	if c.framing.profile(p, cell); c.schema.options.fits(field.typ, p) {
		return ""
	}
	return fmt.Sprintf("%s does not fit the field %s, of type %s", excerpt(string(cell)), excerpt(field.name), field.typ)
}
