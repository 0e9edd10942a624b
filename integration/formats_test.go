package integration

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/arrow-go/v18/parquet/metadata"
	"golang.org/x/text/encoding/charmap"
)

// However a table is saved, each format gives its values: all, or those that rows=
// and where= choose.
func TestFormatsGiveTheValues(t *testing.T) {
	for seed := range *seeds {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(uint64(seed), 4))
			s := &sample{t: t, rng: rng, subject: newLibrarySubject(t, seed/3), isText: seed%3 > 0}
			// Past 131,072 rows a table has several groups.
			count := pick(rng, 2, 30, 30, 700, 700, 9000)
			if seed%15 < 2 {
				count = 140_000
			}
			s.fill(count)
			for range max(4, min(25, 100_000/count)) {
				s.check()
			}
		})
	}
}

// sample is a table whose values are known.
type sample struct {
	t       *testing.T
	rng     *rand.Rand
	subject subject
	isText  bool
	sources []source
	// plain and normal are the rows; spelled are their bytes, and head those of the header.
	plain, normal [][]string
	spelled       [][]byte
	head          []byte
	isDeclared    bool
}

func (s *sample) ok(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *sample) fill(count int) {
	rng, habit := s.rng, randomHabit(s.rng)
	var names, fields []string
	var nullEvery []int
	for i := range 2 + rng.IntN(5) {
		c := randomSource(rng, s.isText)
		c.name = fmt.Sprint("c", i)
		s.sources, names, fields = append(s.sources, c), append(names, c.name), append(fields, c.name+":"+c.typ)
		nullEvery = append(nullEvery, pick(rng, 2, 50, math.MaxInt))
	}
	for row := range count {
		var plain, normal, cells []string
		var record []byte
		for i, c := range s.sources {
			value, field := c.next()
			// The first rows leave no doubt of the types, and none is all nulls.
			for tries := 0; s.isText && row < 2 && tries < 99 && (c.typ == "text" && len(value) < 4 || strings.ContainsAny(value, "IN")); tries++ {
				value, field = c.next()
			}
			if s.isText && row > 1 && i > 0 && rng.IntN(nullEvery[i]) == 0 {
				value = null
			}
			plain, normal, record = append(plain, value), append(normal, c.normal(value)), append(record, field...)
			cells = append(cells, habit.spell(c, value))
		}
		if s.isText {
			record = habit.encode(strings.Join(cells, habit.delimiter) + habit.ending)
		}
		s.plain, s.normal, s.spelled = append(s.plain, plain), append(s.normal, normal), append(s.spelled, record)
	}
	schema := strings.Join(fields, ",")
	if s.isDeclared = !s.isText || rng.IntN(2) == 0; s.isText {
		s.head = habit.encode(habit.mark + strings.Join(names, habit.delimiter) + habit.ending)
		options := "(date=" + habit.order + ",decimal=" + map[bool]string{false: "point", true: "comma"}[habit.comma] + ")"
		schema = map[bool]string{false: "auto" + options, true: "csv" + options + " " + schema}[s.isDeclared]
	}
	s.t.Logf("%s, %d rows, %+v", schema, count, habit)
	// Rows that come after the schema are not placed yet.
	before := append(slices.Clone(s.head), bytes.Join(s.spelled[:pick(rng, count, 2+rng.IntN(count-1))], nil)...)
	s.ok(s.subject.write(before, 0))
	s.ok(s.subject.setSchema(schema))
	s.ok(s.subject.write(append(slices.Clone(s.head), bytes.Join(s.spelled, nil)...)[len(before):], int64(len(before))))
	if rng.IntN(2) == 0 {
		s.subject.reopen()
	}
}

// habit is how some program saves a table.
type habit struct {
	delimiter, ending, encoding, mark string
	group, order, date, missing       string
	comma, quoteAll                   bool
}

func randomHabit(rng *rand.Rand) habit {
	h := habit{
		delimiter: pick(rng, ",", ";", "\t", "|"), ending: pick(rng, "\n", "\r\n", "\r"), encoding: pick(rng, "utf-8", "utf-8", "utf-16", "windows-1252"),
		missing: pick(rng, "", "", "NA", "#N/A"), comma: rng.IntN(3) == 0, quoteAll: rng.IntN(5) == 0,
		date: pick(rng, time.DateOnly, time.DateOnly, "02.01.2006", "2/1/2006", "1/2/2006", "2006/01/02", "2 Jan 2006", "January 2, 2006"),
	}
	h.group = pick(rng, "", "", "'", map[bool]string{false: ",", true: "."}[h.comma])
	if h.order = "dmy"; h.date == "1/2/2006" {
		h.order = "mdy"
	}
	if h.encoding == "utf-16" || h.encoding == "utf-8" && rng.IntN(2) == 0 {
		h.mark = "\ufeff"
	}
	return h
}

var thousands = regexp.MustCompile(`^(-?\d+)(\d{3})`)

func (h habit) spell(c source, value string) string {
	switch {
	case value == null && c.typ == "text":
		return ""
	case value == null:
		return h.missing
	case c.family == "time":
		day, _ := time.Parse(time.DateOnly, value[:10])
		value = day.Format(h.date) + value[10:]
	case c.family != "text":
		if h.comma {
			value = strings.Replace(value, ".", ",", 1)
		}
		// Four groups between dots may be a network address, and so stay text.
		for h.group != "" && c.family == "number" && thousands.MatchString(value) && (h.group != "." || c.typ[0] == 'd') {
			value = thousands.ReplaceAllString(value, "${1}"+h.group+"${2}")
		}
	}
	if h.quoteAll || value == "" || strings.ContainsAny(value, h.delimiter+"\"\n") {
		return `"` + strings.ReplaceAll(value, `"`, `""`) + `"`
	}
	return value
}

func (h habit) encode(text string) (data []byte) {
	switch h.encoding {
	case "windows-1252":
		data, _ = charmap.Windows1252.NewEncoder().Bytes([]byte(text))
	case "utf-16":
		data, _ = binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(text)))
	default:
		data = []byte(text)
	}
	return data
}

// chooseRows returns the options of a session's name, and the rows that they choose.
func (s *sample) chooseRows() (options string, rows []int) {
	first, last, where := 1, len(s.plain), condition{test: func([]string) int { return yes }}
	if s.rng.IntN(3) == 0 {
		first = 1 + s.rng.IntN(last+1)
		last = first + pick(s.rng, 0, 5, s.rng.IntN(last))
		options = fmt.Sprintf("@rows=%d-%d", first, last)
	}
	if s.rng.IntN(2) == 0 {
		where = randomCondition(s.rng, s.sources, s.plain, s.rng.IntN(3))
		options += "@where=" + strings.ReplaceAll(where.text, "%", "%25")
	}
	for i := first - 1; i < min(last, len(s.normal)); i++ {
		if where.test(s.normal[i]) == yes {
			rows = append(rows, i)
		}
	}
	return options, rows
}

// read reads some ranges of a session, and then all of it.
func (s *sample) read(name string) []byte {
	s.t.Helper()
	session, err := s.subject.open(name)
	if err != nil {
		s.t.Fatalf("%s: %v", name, err)
	}
	ranges := map[int64][]byte{}
	for i := 0; i < 3 && session.size > 0; i++ {
		at := s.rng.Int64N(session.size)
		ranges[at] = make([]byte, min(session.size-at, pick[int64](s.rng, 1, 70_000)))
		if n, err := session.ReadAt(ranges[at], at); n < len(ranges[at]) {
			s.t.Fatalf("%s: %v", name, err)
		}
	}
	data, err := io.ReadAll(io.NewSectionReader(session, 0, session.size+1))
	if s.ok(session.Close()); err != nil || int64(len(data)) != session.size {
		s.t.Fatalf("%s: %d of %d bytes: %v", name, len(data), session.size, err)
	}
	for at, part := range ranges {
		if !bytes.HasPrefix(data[at:], part) {
			s.t.Fatalf("%s: the range at %d differs when it is read alone", name, at)
		}
	}
	return data
}

func (s *sample) check() {
	options, rows := s.chooseRows()
	if s.rng.IntN(6) == 0 {
		want := slices.Clone(s.head)
		for _, row := range rows {
			want = append(want, s.spelled[row]...)
		}
		if got := s.read("all" + options + ".session"); !bytes.Equal(got, want) {
			s.t.Fatalf("all%s.session differs at byte %d of %d", options, commonPrefix(got, want), len(want))
		}
		return
	}
	var names, types []string
	var families []family
	format, want := pick(s.rng, formats...), make([][]string, len(rows))
	for _, c := range s.rng.Perm(len(s.sources))[:1+s.rng.IntN(len(s.sources))] {
		names, types, families = append(names, s.sources[c].name), append(types, arrowType(s.sources[c].typ)), append(families, s.sources[c].family)
		for i, row := range rows {
			want[i] = append(want[i], s.normal[row][c])
		}
	}
	name := strings.Join(names, ",") + options + "." + format
	data := s.read(name)
	got, err := readGrid(format, data)
	if difference := got.differs(families, want); err != nil || difference != "" || got.names != nil && !slices.Equal(got.names, names) {
		s.t.Fatalf("%s: %q: %s: %v", name, got.names, difference, err)
	}
	for i, typ := range got.types {
		if s.isDeclared && !strings.HasPrefix(typ, types[i]) {
			s.t.Fatalf("%s: %s has the type %s, not %s", name, names[i], typ, types[i])
		}
	}
	if format == "parquet" {
		s.checkStatistics(name, data)
	}
}

func arrowType(typ string) string {
	renamed := map[string]string{"text": "utf8", "char(100)": "utf8", "blob": "binary", "bytes(3)": "binary", "date": "date32", "timestamp": "timestamp[us"}
	return cmp.Or(renamed[typ], strings.ReplaceAll(typ, ",", ", "))
}

// checkStatistics works out each chunk's statistics from its values, as Arrow's own
// writer would.
func (s *sample) checkStatistics(name string, data []byte) {
	reader, err := file.NewParquetReader(bytes.NewReader(data))
	s.ok(err)
	for g := range reader.NumRowGroups() {
		group := reader.RowGroup(g)
		for c := range group.NumColumns() {
			chunk, err := group.MetaData().ColumnChunk(c)
			s.ok(err)
			got, err := chunk.Statistics()
			s.ok(err)
			column, err := group.Column(c)
			s.ok(err)
			want, hasNaN := statisticsOf(column, group.NumRows())
			// Bounds are left out beside a NaN, and for text where they are not known.
			bounded := want.HasMinMax() && !hasNaN && (got.HasMinMax() || want.Type().String() != "BYTE_ARRAY")
			if got.NullCount() != want.NullCount() || got.HasMinMax() != bounded ||
				bounded && (!bytes.Equal(got.EncodeMin(), want.EncodeMin()) || !bytes.Equal(got.EncodeMax(), want.EncodeMax())) {
				s.t.Fatalf("%s: column %d of group %d has %d nulls and the bounds %x to %x, not %d and %x to %x",
					name, c, g, got.NullCount(), got.EncodeMin(), got.EncodeMax(), want.NullCount(), want.EncodeMin(), want.EncodeMax())
			}
		}
	}
}

func statisticsOf(column file.ColumnChunkReader, rows int64) (stats metadata.TypedStatistics, hasNaN bool) {
	switch stats = metadata.NewStatistics(column.Descriptor(), nil); column := column.(type) {
	case *file.BooleanColumnChunkReader:
		update(stats.(*metadata.BooleanStatistics).Update, column.ReadBatch, rows)
	case *file.Int32ColumnChunkReader:
		update(stats.(*metadata.Int32Statistics).Update, column.ReadBatch, rows)
	case *file.Int64ColumnChunkReader:
		update(stats.(*metadata.Int64Statistics).Update, column.ReadBatch, rows)
	case *file.ByteArrayColumnChunkReader:
		update(stats.(*metadata.ByteArrayStatistics).Update, column.ReadBatch, rows)
	case *file.FixedLenByteArrayColumnChunkReader:
		update(stats.(*metadata.FixedLenByteArrayStatistics).Update, column.ReadBatch, rows)
	case *file.Float32ColumnChunkReader:
		hasNaN = slices.ContainsFunc(update(stats.(*metadata.Float32Statistics).Update, column.ReadBatch, rows), func(v float32) bool { return v != v })
	case *file.Float64ColumnChunkReader:
		hasNaN = slices.ContainsFunc(update(stats.(*metadata.Float64Statistics).Update, column.ReadBatch, rows), math.IsNaN)
	}
	return stats, hasNaN
}

func update[T any](update func([]T, int64), read func(int64, []T, []int16, []int16) (int64, int, error), rows int64) []T {
	values := make([]T, rows)
	_, n, _ := read(rows, values, make([]int16, rows), nil)
	update(values[:n], rows-int64(n))
	return values[:n]
}
