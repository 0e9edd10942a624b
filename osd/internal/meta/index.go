package meta

import (
	"cmp"
	"database/sql"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/osdfs/osdfs/layout/expr"
)

// Index is an order in which objects can be found.
type Index uint8

// The indexes. The last three are columns of objects, which are scanned.
const (
	Unindexed Index = iota
	// ByValue and ByAmount are those of an attribute: as bytes, and as a number.
	ByValue
	ByAmount
	ByName
	// The objects of a partition, the members of a collection, and all beneath some directories.
	ByPartition
	ByCollection
	ByAncestor
	BySize
	ByModified
	ByOwner
)

// Range is a part of an index, with its bounds. It may yield more objects than lie in it.
type Range struct {
	Index        Index
	Page, Number uint32
	// Low and High bound a value or a name, and Least and Most all else.
	Low, High   string
	Least, Most int64
	Ancestors   []int64
}

// AboveAll is above any key of an index.
var AboveAll = strings.Repeat("\xff", 256)

// These must be spelled as in schema.sql, or SQLite would not use its indexes. The 4 is
// PointerPage; page - 4 = 0 is page = 4, as every store's indexes have it.
const (
	isPointer    = `page - 4 = 0`
	isNoPointer  = `page - 4 != 0`
	valueKey     = `coalesce(substr(value, 1, 64), x'')`
	valueKeySize = 64
)

// PointerPage holds an object's pointers to collections.
const PointerPage = 4

// Pointer returns the stored value of one: the collection's serial, and then the object's
// own ID, so that the index has members in that order.
func Pointer(collection, id int64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(collection)), uint64(id))
}

// PointedTo returns the serial in a Pointer, or zero for nil.
func PointedTo(pointer []byte) int64 {
	if len(pointer) < 8 {
		return 0
	}
	return int64(binary.BigEndian.Uint64(pointer))
}

// Amount returns the key of a number. Keys are in the order of the numbers, and never zero.
func Amount(number float64) int64 {
	magnitude := int64(math.Float64bits(math.Abs(number)))
	if number < 0 {
		return -magnitude
	}
	return magnitude + 1
}

func amountOf(value []byte) int64 {
	if number := expr.ParseDecimal(value); number != nil {
		return Amount(number.Float())
	}
	return 0
}

func (r *Range) query() (string, []any) {
	key := func(bound string) []byte { return notNil([]byte(bound[:min(len(bound), valueKeySize)])) }
	switch r.Index {
	case ByValue:
		return `object AS n FROM attributes INDEXED BY attributes_by_value WHERE ` + isNoPointer + ` AND page = ? AND number = ? AND ` + valueKey + ` BETWEEN ? AND ?`,
			[]any{r.Page, r.Number, key(r.Low), key(r.High)}
	case ByAmount:
		return `object AS n FROM attributes INDEXED BY attributes_by_amount WHERE amount AND page = ? AND number = ? AND amount BETWEEN ? AND ?`,
			[]any{r.Page, r.Number, r.Least, r.Most}
	case ByName:
		return `child AS n FROM entries INDEXED BY entries_by_name WHERE name BETWEEN ? AND ?`, []any{notNil([]byte(r.Low)), notNil([]byte(r.High))}
	case ByPartition:
		return `serial AS n FROM objects WHERE partition = ?`, []any{r.Least}
	case ByCollection:
		return `object AS n ` + pointersBetween, []any{Pointer(r.Least, 0), Pointer(r.Least, math.MaxInt64)}
	}
	column := [...]string{BySize: "size", ByModified: "modified", ByOwner: "uid"}[r.Index]
	return `serial AS n FROM objects WHERE ` + column + ` BETWEEN ? AND ?`, []any{r.Least, r.Most}
}

const pointersBetween = `FROM attributes INDEXED BY attributes_by_collection WHERE ` + isPointer + ` AND value BETWEEN ? AND ?`

// Serials returns a range's objects in order, or false if they are more than a limit.
func (v *View) Serials(r *Range, limit int) (serials []int64, ok bool, err error) {
	if r.Index == ByAncestor {
		serials, err = v.beneath(r.Ancestors, limit)
	} else {
		text, arguments := r.query()
		serials, err = v.column(text+` LIMIT ?`, append(arguments, limit+1)...)
	}
	if err != nil || len(serials) > limit {
		return nil, false, err
	}
	slices.Sort(serials)
	return slices.Compact(serials), true, nil
}

// beneath goes a level at a time. Recursion in SQL would take in a whole directory
// before it looked at the limit.
func (v *View) beneath(level []int64, limit int) (all []int64, err error) {
	for len(level) > 0 && len(all) <= limit && err == nil {
		level, err = v.column(`child AS n FROM json_each(?) j CROSS JOIN entries ON entries.parent = j.value LIMIT ?`, listOf(level), limit+1-len(all))
		all = append(all, level...)
	}
	return all, err
}

// column returns the numbers n that a query selects. They come as one text, for a row
// of a result costs more than all that SQLite does to find it.
func (v *View) column(query string, arguments ...any) (numbers []int64, err error) {
	var text string
	err = v.query(`SELECT coalesce(group_concat(n, ' '), '') FROM (SELECT `+query+`)`, func(rows *sql.Rows) error { return scan(rows, &text) }, arguments...)
	for digits := range strings.FieldsSeq(text) {
		number, failure := strconv.ParseInt(digits, 10, 64)
		if numbers = append(numbers, number); failure != nil {
			err = cmp.Or(err, fmt.Errorf("%w: an index is malformed", ErrDamaged))
		}
	}
	v.Read += int64(len(numbers))
	return numbers, err
}

// listOf spells numbers for json_each.
func listOf(numbers []int64) string {
	list := []byte{'['}
	for _, n := range numbers {
		list = append(strconv.AppendInt(list, n, 10), ',')
	}
	return string(append(list[:max(1, len(list)-1)], ']'))
}
