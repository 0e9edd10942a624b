package layout

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/osdfs/osdfs/layout/internal/value"
)

// tally sums up row groups from their descriptors.
type tally struct {
	lines, rows int64
	marks       marks
	profiles    []value.Profile
}

func (t *tally) add(g *Group, copies int64) {
	t.marks |= g.marks
	for _, b := range g.blocks {
		t.lines += copies * int64(b.lines)
		t.rows += copies * int64(b.rows)
	}
	t.widen(len(g.columns))
	for i := range g.columns {
		t.profiles[i].Merge(&g.columns[i].profile)
	}
}

func (t *tally) widen(columns int) {
	for len(t.profiles) < columns {
		t.profiles = append(t.profiles, value.Profile{})
	}
}

func (t *tally) profile(column int) value.Profile {
	if column < len(t.profiles) {
		return t.profiles[column]
	}
	return value.Profile{}
}

// Survey works out a table's schema and rows from the groups that make it up.
type Survey struct {
	opening *Opening
	first   *Group
	body    tally
	// stored is the bytes of each column's placed chunks.
	stored map[int]int64
	// ended says that the body has a whole line, and so settles the findings.
	ended bool
}

// Survey starts a survey. First is the group of the first record, if any.
func (o *Opening) Survey(first *Group) *Survey {
	return &Survey{opening: o, first: first, stored: map[int]int64{}}
}

// Add adds copies of a group of the body.
func (s *Survey) Add(g *Group, copies int64, placed bool) {
	s.body.add(g, copies)
	s.ended = s.ended || g.breaks > 0 && s.body.rows > 0
	if placed {
		for i := range g.columns {
			s.stored[i] += int64(g.columns[i].stored[len(g.blocks)])
		}
	}
}

// Table is what a survey found.
type Table struct {
	// State holds the resolved schema.
	State   State
	Rows    int64
	Columns []Column
	// Header says whether the first record is names, not a row.
	Header bool
	// Fits is false if some cell does not fit; a Checker finds which.
	Fits bool
	// Misfit is set if the table does not fit as a whole.
	Misfit *Misfit
}

// Column describes one field of a table.
type Column struct {
	Name, Type string
	// Stored is the bytes that the column's placed chunks take.
	Stored int64
	// Note says why the column may not be what a user expects.
	Note string
}

const ambiguousDates = "day and month cannot be told apart: add date=dmy or date=mdy"

// Finish ends the survey, which is of no use afterwards. Sound is false if the
// file could not be split to its end.
func (s *Survey) Finish(sound bool) Table {
	o := s.opening
	t := Table{State: State{declared: o.declared, resolved: o.declared}, Fits: true, Rows: s.body.rows}
	if s.first != nil {
		s.resolveText(&t)
	}
	resolved := t.State.resolved
	for i, f := range resolved.fields {
		column := Column{Name: f.name, Type: f.typ.String(), Stored: s.stored[i]}
		if p := s.body.profile(i); p.Values > 0 && resolved.options.dateOrders(&p) > 1 {
			if column.Note = ambiguousDates; f.typ.base == dateType || f.typ.base == timestampType {
				t.Misfit = &Misfit{o.Lines + 1, i + 1, ambiguousDates}
			}
		}
		if t.Header && i >= len(o.cells) {
			column.Note = "rows are longer than the header: check the delimiter, the quotes and skip="
		}
		t.Columns = append(t.Columns, column)
	}
	// So that the resolved schema is accepted on a copy, whatever it holds.
	t.State.resolved = resolved.withCheck(sound && t.Fits && t.Misfit == nil)
	return t
}

func (s *Survey) resolveText(t *Table) {
	o, all := s.opening, &s.body
	resolved := &Schema{form: o.declared.form, options: o.options}
	options := &resolved.options
	options.fill(headerOption, func() string { return yesOrNo(s.isHeader()) })
	if t.Header = options[headerOption] == "yes"; t.Header {
		all.marks |= s.first.marks &^ filledEnd
	} else {
		all.add(s.first, 1)
		all.lines += o.blanks
	}
	if options[newlineOption] == "lf" {
		options[newlineOption] = ""
	}
	// The fields of "auto" come with another table's findings, which may widen.
	found := resolved.form == autoForm && len(o.declared.fields) > 0
	encodingFound := options[encodingOption] == "" || found
	if all.marks&notUTF8 != 0 && o.Mark == "" && encodingFound && options.codePage() == nil {
		options[encodingOption] = windowsEncoding
	}
	options.fill(encodingOption, func() string { return utf8Encoding })
	options.fill(decimalOption, func() string { return findDecimal(all.profiles) })

	resolved.fields = s.resolveFields(t, options, encodingFound)
	if t.Rows = all.rows; len(resolved.fields) == 1 {
		t.Rows = all.lines
	}
	t.State.resolved = resolved
	t.Fits = o.Checker(resolved).admits(all)
	if s.ended && o.ended {
		t.State.headLength, t.State.headHash = o.End, o.headHash
	}
}

// width is the number of fields that the file has.
func (s *Survey) width(header bool) int {
	cells := s.opening.cells
	width := max(len(s.body.profiles), len(cells))
	lastNamed := header && len(cells) == width && s.first.marks&filledEnd != 0
	if width > 1 && s.body.marks&filledEnd == 0 && !lastNamed {
		return width - 1 // a delimiter that ends every row is not a field
	}
	return width
}

func (s *Survey) resolveFields(t *Table, options *options, encodingFound bool) []field {
	o := s.opening
	given, width := o.declared.fields, s.width(t.Header)
	declared := o.declared.form == csvForm
	if reach := max(len(s.body.profiles), len(o.cells)); declared && len(given) > reach {
		t.Misfit = &Misfit{o.Lines + 1, reach + 1, fmt.Sprintf("the schema has %d fields, but no line has more than %d", len(given), reach)}
	}
	if declared && t.Header {
		t.Misfit = cmp.Or(o.misplacedName(), t.Misfit)
	}
	if declared || !t.Header {
		width = max(width, len(given))
	}
	if width > MaxFields {
		width, t.Misfit = MaxFields, &Misfit{o.Lines + 1, width, tooManyFields}
	}
	fields := make([]field, width)
	copy(fields, given)
	for i := range fields {
		f, p := &fields[i], s.body.profile(i)
		if t.Header && (!declared || f.name == "") {
			// Under "auto" the file's own header outranks another table's names.
			if f.name = ""; i < len(o.cells) {
				f.name = options.headerName(o.cells[i], encodingFound)
			}
		}
		if f.typ.base == untyped || !declared && !options.keeps(f.typ, &p) {
			f.typ = options.infer(&p)
		}
	}
	distinguish(fields)
	return slices.Clip(fields)
}
