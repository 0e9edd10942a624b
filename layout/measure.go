package layout

import (
	"bytes"
	"encoding/binary"
	"slices"
	"unicode/utf8"

	"github.com/osdfs/osdfs/layout/internal/column"
	"github.com/osdfs/osdfs/layout/internal/value"
	"github.com/osdfs/osdfs/layout/internal/vector"
)

// measure is what a column of a row group comes to under a reading. It follows
// from the descriptor, and must agree to the byte with what is then spelled.
type measure struct {
	vector.Stats
	// csv, tsv and json are the bytes of the cells in those formats, and formulas
	// how many of them a spreadsheet's guard makes one longer.
	csv, tsv, json, formulas int64
	// misfit marks a binary column with a value that its type does not take.
	misfit bool
	// unbounded marks a sum of measures of which some had no bounds.
	unbounded bool
}

const nullJSON = "null"

// measure returns that of a column, given how many of the group's lines are rows.
func (g *Group) measure(r *reading, rule rowRule) measure {
	rows := rule.rowsOf(g)
	if !g.framing.isText() {
		return g.binaryMeasure(r, rows)
	}
	p := g.profile(r.index)
	m := r.measure(&p, rows)
	// A line of spaces has its cell in the first column, and is no row.
	if spaces := g.odd[spacesLine]; r.index == 0 && r.Kind == vector.Text && !rule.everyLine && spaces.lines > 0 && !g.framing.dialect.Trim {
		bytes := spaces.bytes / int64(g.framing.units.Width())
		m.Nulls, m.Bytes, m.csv, m.tsv = m.Nulls+spaces.lines, m.Bytes-bytes, m.csv-bytes, m.tsv-bytes
		m.json, m.Bounded = m.json-bytes+spaces.lines*int64(len(nullJSON)-len(`""`)), false
	}
	return m
}

func (r *reading) measure(p *value.Profile, rows int64) (m measure) {
	m.Rows, m.Nulls, m.Bounded = rows, rows-p.Values, p.Values > 0
	switch numbers := &p.Numbers[r.locale]; {
	case r.Kind == vector.Text:
		m = r.measureText(p, rows)
	case r.Kind == vector.Bool:
		m.csv, m.json = p.Bare, int64(len("false"))*p.Values-p.Trues
		m.Least.Int, m.Greatest.Int = p.Trues/max(p.Values, 1), min(p.Trues, 1)
	case r.isTime():
		if m.csv, m.json = p.Bare+p.ISOExtra, p.Bare+p.ISOExtra+2*p.Values; r.Kind == vector.Timestamp {
			m.json += p.WholeISOExtra - p.ISOExtra
		}
		m.Least.Int, m.Greatest.Int = r.timeValue(p.Earliest[r.order]), r.timeValue(p.Latest[r.order])
	default:
		m.csv, m.json, m.HasNaN = p.Bare+numbers.PlainExtra, p.Bare+numbers.JSONExtra, numbers.Traits.Any(value.NaN)
		if m.Bounded = len(numbers.Least) > 0; m.Bounded {
			m.Least, m.Greatest = r.numberValue(nil, numbers.Least), r.numberValue(nil, numbers.Greatest)
		}
	}
	if r.Kind != vector.Text {
		m.tsv = m.csv
	}
	m.json += m.Nulls * int64(len(nullJSON))
	return m
}

func (r *reading) measureText(p *value.Profile, rows int64) (m measure) {
	t, texts := &p.Text, p.Values+p.Markers
	m.Rows, m.Nulls, m.Bytes, m.formulas = rows, rows-texts, t.Bytes+t.CharsetExtra[r.charset], t.Formulas
	m.csv, m.tsv, m.json = m.Bytes+t.CSVExtra, m.Bytes+t.TSVExtra, m.Bytes+t.JSONExtra+2*texts
	// The bounds are of bytes, whose order only some charsets keep.
	ordered := [...]bool{value.Mixed: t.Strays == 0, value.Windows: !p.Traits.Any(value.Unordered), value.Latin: true, value.Narrowed: t.Strays == 0}
	if texts > 0 && ordered[r.charset] && !p.Traits.Any(value.Unbounded) && max(len(t.Least), len(t.Greatest)) <= value.BoundBytes {
		m.Bounded, m.Least.Bytes, m.Greatest.Bytes = true, r.charset.AppendUTF8(nil, t.Least), r.charset.AppendUTF8(nil, t.Greatest)
	}
	return m
}

// binaryMeasure is stored for a typed field. That of bytes follows from their length.
func (g *Group) binaryMeasure(r *reading, rows int64) (m measure) {
	c := &g.columns[r.index]
	if m.Rows = rows; r.Kind == vector.Bytes {
		if m.Bytes = int64(c.spelled[len(g.blocks)]); r.length == Variable {
			m.Bytes -= prefixBytes * rows
		}
		m.csv, m.json = 2*m.Bytes+2*int64(countOf(c.summary)), 2*m.Bytes+2*rows
		m.tsv = m.csv
		return m
	}
	stored := column.NewReader(c.summary)
	flags := stored.Byte()
	m.Bounded, m.HasNaN, m.misfit = flags&1 != 0, flags&2 != 0, flags&4 != 0
	for _, number := range m.numbers() {
		*number = stored.Varint()
	}
	m.Least.Bytes, m.Greatest.Bytes = stored.Section(), stored.Section()
	return m
}

// countOf reads the summary of a field of bytes: how many are empty, and so quoted.
func countOf(summary []byte) uint64 {
	count, _ := binary.Uvarint(summary)
	return count
}

func (m *measure) numbers() [7]*int64 {
	return [...]*int64{&m.Bytes, &m.csv, &m.tsv, &m.json, &m.formulas, &m.Least.Int, &m.Greatest.Int}
}

// summary is a binary field's measure as it is stored: flags, numbers and bounds.
func (m *measure) summary(r *reading) []byte {
	if r.Kind == vector.Bytes {
		if empty := (m.csv - 2*m.Bytes) / 2; empty > 0 {
			return binary.AppendUvarint(nil, uint64(empty))
		}
		return nil
	}
	if max(len(m.Least.Bytes), len(m.Greatest.Bytes)) > value.BoundBytes {
		m.Bounded, m.Least, m.Greatest = false, vector.Value{}, vector.Value{}
	}
	stored := []byte{flagsOf(m.Bounded, m.HasNaN, m.misfit)}
	for _, number := range m.numbers() {
		stored = binary.AppendVarint(stored, *number)
	}
	return column.AppendSection(column.AppendSection(stored, m.Least.Bytes), m.Greatest.Bytes)
}

// addBinary adds the values of a block of a binary field, and returns scratch.
func (m *measure) addBinary(r *reading, v *vector.Vector, scratch []byte) []byte {
	m.Bytes += int64(len(v.Data))
	length := func(format Format, i int) int64 {
		scratch = r.appendValue(scratch[:0], v.At(&r.Field, i), spelling{format: format})
		return int64(len(scratch))
	}
	for i := range v.Ints {
		switch r.Kind {
		case vector.Bytes:
			m.csv += max(2, 2*int64(len(v.BytesAt(i))))
		case vector.Text:
			m.csv, m.tsv, m.json = m.csv+length(CSV, i), m.tsv+length(TSV, i), m.json+length(JSONLines, i)
			if value.IsFormula(v.BytesAt(i)) {
				m.formulas++
			}
		default:
			json := length(JSONLines, i)
			plain := json - 2*int64(bytes.Count(scratch[:1], []byte(`"`))) // it differs in no more than quotes
			m.csv, m.tsv, m.json = m.csv+plain, m.tsv+plain, m.json+json
		}
	}
	if r.Kind == vector.Bytes {
		return scratch
	}
	stats := v.Stats(&r.Field)
	if m.HasNaN, m.misfit = m.HasNaN || stats.HasNaN, m.misfit || r.firstMisfit(v) >= 0; stats.Bounded {
		for _, bound := range [...]vector.Value{stats.Least, stats.Greatest} {
			m.Widen(&r.Field, vector.Value{Int: bound.Int, Bytes: bytes.Clone(bound.Bytes[:min(len(bound.Bytes), value.BoundBytes+1)])})
		}
	}
	return scratch
}

// firstMisfit returns the index of the first binary value that is not of its type, or -1.
func (r *reading) firstMisfit(v *vector.Vector) int {
	if r.Kind == vector.Decimal {
		return slices.IndexFunc(v.Ints, func(n int64) bool { return n >= powersOfTen[r.Precision] || n <= -powersOfTen[r.Precision] })
	}
	for i := 0; r.Kind == vector.Text && i < len(v.Ints); i++ {
		if !utf8.Valid(v.BytesAt(i)) {
			return i
		}
	}
	return -1
}

var powersOfTen = func() (powers [narrowPrecision + 1]int64) {
	for i, power := 0, int64(1); i < len(powers); i, power = i+1, power*10 {
		powers[i] = power
	}
	return powers
}()

// A text column's summary is its profile: the traits; then which numbers are not
// zero, as bits, and those; then the texts.
func summaryOf(p *value.Profile) []byte {
	if p.Values+p.Markers == 0 {
		return nil
	}
	for i, n := range p.Numbers {
		if n.Traits.Any(value.NotNumber) {
			p.Numbers[i] = value.Numbers{Traits: value.NotNumber}
		}
	}
	traits, numbers, texts := p.Fields()
	var stored, rest []byte
	for _, t := range traits {
		stored = binary.AppendUvarint(stored, uint64(*t))
	}
	present := uint64(0)
	for i, number := range numbers {
		if *number != 0 {
			present, rest = present|1<<i, binary.AppendVarint(rest, *number)
		}
	}
	stored = append(binary.AppendUvarint(stored, present), rest...)
	for _, text := range texts {
		stored = column.AppendSection(stored, *text)
	}
	return stored
}

// profile returns that of a text column. Its texts lie in the descriptor.
func (g *Group) profile(index int) (p value.Profile) {
	if index >= len(g.columns) || len(g.columns[index].summary) == 0 {
		return p
	}
	stored := column.NewReader(g.columns[index].summary)
	traits, numbers, texts := p.Fields()
	for _, t := range traits {
		*t = value.Traits(stored.Uvarint())
	}
	present := stored.Uvarint()
	for i, number := range numbers {
		if present&(1<<i) != 0 {
			*number = stored.Varint()
		}
	}
	for _, text := range texts {
		*text = slices.Clip(stored.Section())
	}
	return p
}
