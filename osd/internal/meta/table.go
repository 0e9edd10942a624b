package meta

import (
	"database/sql"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/bits"
	"strings"

	"github.com/osdfs/osdfs/device"
)

// record is a row of any table: numbers, bytes if the table has them, and a sum.
type record struct {
	numbers []int64
	bytes   []byte
	sum     int64
}

// table is the shape of one table of schema.sql.
type table struct {
	name string
	// key is what the rows are stored in order of. It starts with a number.
	key      []string
	numbers  int
	hasBytes bool
	// insert is the statement that adds a row, and put the one that also replaces.
	insert, put string
}

func newTable(name, key string, numbers int, hasBytes bool) *table {
	t := &table{name: name, key: strings.Fields(key), numbers: numbers, hasBytes: hasBytes}
	if hasBytes {
		numbers++
	}
	into := ` INTO ` + name + ` VALUES (` + strings.Repeat("?, ", numbers) + `?)`
	t.insert, t.put = `INSERT`+into, `REPLACE`+into
	return t
}

// updating makes a table's put change a row in place, and so spare its indexes.
func (t *table) updating(unique, columns string) *table {
	t.put = t.insert + ` ON CONFLICT (` + unique + `) DO UPDATE SET (` + columns + `, sum) = (excluded.` +
		strings.ReplaceAll(columns, ", ", ", excluded.") + `, excluded.sum)`
	return t
}

var (
	storeTable   = newTable("store", "one", 6, true)
	devicesTable = newTable("devices", "position", 1, true)
	objectsTable = newTable("objects", "serial", 17, false).
			updating("serial", "flags, parent, mode, uid, gid, rdev, links, size, used, members, created, accessed, modified, changed")
	entriesTable    = newTable("entries", "parent name", 2, true)
	attributesTable = newTable("attributes", "object page", 4, true).updating("object, page, number", "amount, value")
	namesTable      = newTable("attribute_names", "number", 1, true)
	spansTable      = newTable("spans", "object start", 5, false)
	extentsTable    = newTable("extents", "id", 4, true)
	freeTable       = newTable("free", "start", 2, false)
	partTables      = [Parts]*table{
		newTable("checksums", "extent", 1, true), newTable("inline_data", "extent", 1, true), newTable("descriptors", "extent", 1, true),
	}

	// primaryTables are all but the free space, which follows from them.
	primaryTables = append([]*table{storeTable, devicesTable, objectsTable, entriesTable, attributesTable, namesTable, spansTable, extentsTable}, partTables[:]...)
)

// head is what a sum covers before a row's bytes: the table's name, and the
// numbers in 64 bits each, little-endian.
func (t *table) head(r record) []byte {
	head := append(make([]byte, 0, len(t.name)+8*len(r.numbers)), t.name...)
	for _, n := range r.numbers {
		head = binary.LittleEndian.AppendUint64(head, uint64(n))
	}
	return head
}

// sumOf is a row's CRC32C above its IEEE CRC32. The first locates a flipped
// bit, and the second confirms it.
func (t *table) sumOf(r record) int64 {
	head := t.head(r)
	first, second := device.ExtendChecksum(device.Checksum(head), r.bytes), crc32.Update(crc32.ChecksumIEEE(head), crc32.IEEETable, r.bytes)
	return int64(first)<<32 | int64(second)
}

func (t *table) verify(r record) error {
	if t.sumOf(r) != r.sum {
		return t.damage()
	}
	return nil
}

func (t *table) damage() error {
	return fmt.Errorf("%w: a row of %s fails its checksum", ErrDamaged, t.name)
}

// mend returns a row that fails its sum as it was, if only one bit has changed.
func (t *table) mend(r record) (record, bool) {
	if bits.OnesCount64(uint64(t.sumOf(r)^r.sum)) == 1 {
		return r, true
	}
	whole := append(t.head(r), r.bytes...)
	device.MendBit(whole, uint32(r.sum>>32))
	mended := record{bytes: whole[len(whole)-len(r.bytes):], sum: r.sum}
	for i := range r.numbers {
		mended.numbers = append(mended.numbers, int64(binary.LittleEndian.Uint64(whole[len(t.name)+8*i:])))
	}
	return mended, t.verify(mended) == nil
}

// arguments are those of put.
func (t *table) arguments(r record) []any {
	arguments := make([]any, 0, len(r.numbers)+2)
	for _, n := range r.numbers {
		arguments = append(arguments, n)
	}
	if t.hasBytes {
		arguments = append(arguments, notNil(r.bytes))
	}
	return append(arguments, t.sumOf(r))
}

// notNil makes no bytes a BLOB, which nil would not be.
func notNil(bytes []byte) []byte {
	if bytes == nil {
		return []byte{}
	}
	return bytes
}

// targets returns where the columns of a row are to be scanned to.
func (t *table) targets(r *record) []any {
	r.numbers = make([]int64, t.numbers)
	targets := make([]any, 0, t.numbers+2)
	for i := range r.numbers {
		targets = append(targets, &r.numbers[i])
	}
	if t.hasBytes {
		targets = append(targets, &r.bytes)
	}
	return append(targets, &r.sum)
}

// scan reads a result's row. One that cannot be read has changed its types.
func scan(rows *sql.Rows, targets ...any) error {
	if err := rows.Scan(targets...); err != nil {
		return fmt.Errorf("%w: a row is missing or malformed", ErrDamaged)
	}
	return nil
}

// read reads a result that is a whole row of the table, and verifies it.
func (t *table) read(rows *sql.Rows) (r record, err error) {
	if err = scan(rows, t.targets(&r)...); err == nil {
		err = t.verify(r)
	}
	return r, err
}

// readJoined is read for a row of this table beside one of another.
func (t *table) readJoined(rows *sql.Rows, other *table) (first, second record, err error) {
	if err = scan(rows, append(t.targets(&first), other.targets(&second)...)...); err == nil {
		if err = t.verify(first); err == nil {
			err = other.verify(second)
		}
	}
	return first, second, err
}
