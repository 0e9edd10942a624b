package osd

import (
	"encoding/binary"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/osdfs/osdfs/layout"
)

// numbered returns rows "i,i*i,word i", and their second column.
func numbered(from, to int) (rows, squares string) {
	var r, s strings.Builder
	for i := from; i < to; i++ {
		fmt.Fprintf(&r, "%d,%d,word %x\n", i, i*i, i*i*i)
		fmt.Fprintf(&s, "%d\n", i*i)
	}
	return r.String(), s.String()
}

func TestASessionReadsOnlyItsColumnsAndItsSizeNone(t *testing.T) {
	f := newFixture(t, 0)
	rows, squares := numbered(0, 300_000)
	binaryTable, textTable := f.table(noise(1, 24<<20), "8,8,8"), f.table("i,square,word\n"+rows+"1,1,last", "auto")
	f.reopen()
	for _, id := range []ID{binaryTable, textTable} {
		session, err := f.OpenSession(id, layout.Request{Fields: "01"})
		f.ok(err)
		f.ok(session.Close())
	}
	f.equal(f.usage().DeviceReadBytes, int64(0))

	returned := int64(len(f.session(binaryTable, "01")))
	read := f.usage().DeviceReadBytes
	if returned != 8<<20 || read < returned || read > returned*11/10 {
		t.Errorf("%d bytes read for %d returned", read, returned)
	}
	f.equal(f.session(textTable, "square"), "square\n"+squares+"1")
	if read, stored := f.usage().DeviceReadBytes-read, f.describe(textTable).Columns[1].StoredBytes; read > stored*5/4 {
		t.Errorf("%d bytes read for a column of %d", read, stored)
	}
}

func TestPlacementChangesNothingThatStatShows(t *testing.T) {
	f := newFixture(t, 0)
	rows, _ := numbered(0, 200_000)
	id := f.object(rows)
	before := f.stat(id)
	f.ok(f.setSchema(id, "auto"))
	f.shrinksTo(int64(len(rows)) / 2)
	f.ok(f.SetAttributes(id, Attribute{SchemaAttribute, nil}))
	after := f.stat(id)
	after.Changed = before.Changed
	f.equal(after, before)
	f.equal(f.content(id), rows)
	f.equal(f.usedBytes() >= int64(len(rows)), true)
	_, err := f.OpenSession(id, layout.Request{Fields: "all"})
	f.fails(err, ErrNotTable)
}

func TestWritesArePlacedInTheBackgroundEvenAfterReopening(t *testing.T) {
	f := newFixture(t, 0)
	rows, squares := numbered(0, 300_000)
	id := f.table(rows[:len(rows)/2], "auto")
	f.add(id, rows[len(rows)/2:])
	f.overwrite(id, rows[1000:2000], 1000)
	f.reopen()
	for deadline := time.Now().Add(time.Minute); f.usage().UnplacedTables > 0 && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
	}
	f.equal(f.describe(id).PlacedBytes, int64(len(rows)-len("0,0,word 0\n")))
	f.equal(f.session(id, "01"), squares)
	f.shrinksTo(int64(len(rows)) / 2)
}

func TestSmallAppendsMergeIntoFewGroups(t *testing.T) {
	f := newFixture(t, 0)
	id := f.table("", "auto")
	for i := range 150 {
		rows, _ := numbered(i*500, i*500+500)
		f.add(id, rows)
		f.placeNow(id)
	}
	rows, squares := numbered(0, 150*500)
	f.equal(f.content(id), rows)
	f.equal(f.session(id, "01"), squares)
	if groups := f.describe(id).RowGroups; groups > 5 {
		t.Errorf("%d groups", groups)
	}
}

func TestAWriteThatShiftsRecordsOutdatesLaterGroups(t *testing.T) {
	f := newFixture(t, 0)
	const rows = 300_000
	id := f.table(strings.Repeat("a\x02\x00\x00\x00\x00\x00", rows), "1,var")
	// The first record takes in the second and two bytes more. What is left
	// of the third reads as a record of zeros.
	f.overwrite(id, "\x0b", 1)
	f.equal(f.session(id, "1"), "a\x00"+strings.Repeat("a", rows-3))
	f.overwrite(id, "\x09", 1)
	f.equal(f.session(id, "1"), strings.Repeat("a", rows-1))

	text := f.table("a,b\n"+strings.Repeat("1,2\n", rows), "auto")
	f.overwrite(text, `"`, 4)
	_, err := f.OpenSession(text, layout.Request{Fields: "b"})
	f.fails(err, ErrBrokenTable)
	f.overwrite(text, `"`, 4*200_000)
	f.equal(f.session(text, "b"), "b\n"+strings.Repeat("2\n", rows-199_999))
}

func TestHolesStayHolesInATable(t *testing.T) {
	f := newFixture(t, 0)
	id := f.table("aaaabbbb", "4,4")
	f.overwrite(id, "ccccdddd", 16<<40)
	f.placeNow(id)
	f.equal(f.stat(id).Used, int64(16))
	session, err := f.OpenSession(id, layout.Request{Fields: "01"})
	f.ok(err)
	f.equal(session.Size(), int64(8<<40+4))
	got := make([]byte, 8)
	for offset, want := range map[int64]string{0: "bbbb\x00\x00\x00\x00", 5 << 40: string(make([]byte, 8)), 8<<40 - 4: "\x00\x00\x00\x00dddd"} {
		_, err = session.ReadAt(got, offset)
		f.ok(err)
		f.equal(string(got), want)
	}
}

func TestTheWidestTableAndTheLongestRecord(t *testing.T) {
	f := newFixture(t, 0)
	wide := f.table(strings.Repeat(strings.Repeat("7,", layout.MaxFields-1)+"9\n", 700), "auto")
	f.equal(f.session(wide, "f4096,f1"), strings.Repeat("9,7\n", 700))
	long := "1," + strings.Repeat("x", layout.MaxRecord-2) + "\r\n"
	f.equal(f.session(f.table(long+long+"2,y\n", "auto"), "f1"), "1\r\n1\r\n2\n")
	record := "k" + string(binary.LittleEndian.AppendUint32(nil, layout.MaxRecord-5)) + noise(1, layout.MaxRecord-5)
	f.equal(f.session(f.table(record+record, "1,var"), "01"), record[1:]+record[1:])
}

func TestPage8003SetsAndShowsLengths(t *testing.T) {
	f := newFixture(t, 0)
	length := func(field, n uint32) Attribute {
		return Attribute{AttributeID{RelationPage, field}, binary.BigEndian.AppendUint32(nil, n)}
	}
	id := f.object("abb\x01\x00\x00\x00cdee\x00\x00\x00\x00f")
	f.fails(f.SetAttributes(id, length(2, 2)), ErrInvalid)
	f.ok(f.SetAttributes(id, length(1, 1), length(2, 2), length(3, layout.Variable)))
	f.equal(string(f.attribute(id, SchemaAttribute)), "1,2,var")
	f.equal(f.session(id, "f3,f1"), "\x01\x00\x00\x00ca\x00\x00\x00\x00d")
	f.equal(len(f.session(id, "all")), 15)
	f.fails(f.SetAttributes(id, length(1, 0)), layout.ErrSchema)

	f.ok(f.setSchema(id, "a:int16,b:date"))
	f.equal(string(f.attribute(id, AttributeID{RelationPage, 2})), "\x00\x00\x00\x04")
	f.fails(f.SetAttributes(id, length(1, 1)), ErrNotPermitted)
}

func TestNamedSessions(t *testing.T) {
	f := newFixture(t, 0)
	table := f.table("a,b\n1,2\n", "auto")
	stat, err := f.CreateSession(table, "q", Template{Mode: 0o600})
	f.ok(err)
	f.equal(f.session(stat.ID, ""), "a,b\n1,2\n")
	f.fails(f.SetAttributes(stat.ID, Attribute{FieldsAttribute, []byte("001")}), layout.ErrRequest)
	f.ok(f.SetAttributes(stat.ID, Attribute{FieldsAttribute, []byte("01")}))
	f.reopen()
	f.add(table, "3,4\n")
	f.equal(f.session(stat.ID, ""), "b\n2\n4\n")
	list, err := f.List(DefaultPartition, 0, 10)
	f.ok(err)
	f.equal(len(list.IDs), 1)
	f.ok(f.Remove(table))
	_, err = f.Stat(stat.ID)
	f.fails(err, ErrNotFound)
}

func TestReadersPlacersAndAWriterTogether(t *testing.T) {
	f := newFixture(t, 0)
	rows, squares := numbered(0, 120_000)
	lines := strings.SplitAfter(rows, "\n")
	id := f.table(lines[0]+lines[1], "auto")
	done := make(chan struct{})
	var others sync.WaitGroup
	for _, work := range []func(){
		func() { f.placeNow(id) },
		func() { f.ok(f.setSchema(id, "csv(header=no)")); f.ok(f.Flush()) },
		func() { f.equal(strings.HasPrefix(rows, f.content(id)), true) },
		func() { f.equal(strings.HasPrefix(squares, f.session(id, "01")), true) },
	} {
		others.Go(func() {
			for {
				select {
				case <-done:
					return
				case <-time.After(5 * time.Millisecond):
					work()
				}
			}
		})
	}
	for at := 2; at < len(lines); at += 400 {
		f.add(id, strings.Join(lines[at:min(at+400, len(lines))], ""))
		f.overwrite(id, rows[at:at+5], int64(at))
		time.Sleep(time.Millisecond)
	}
	close(done)
	others.Wait()
	f.reopen()
	f.equal(f.content(id), rows)
	f.equal(f.session(id, "01"), squares)
}
