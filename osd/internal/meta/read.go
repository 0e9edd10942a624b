package meta

import (
	"database/sql"
	"fmt"

	"github.com/osdfs/osdfs/device"
)

// all returns the rows of a table that a query selects whole.
func all[T any](db *DB, from *table, decode func(record) T, text string, arguments ...any) (found []T, err error) {
	err = db.query(text, func(rows *sql.Rows) error {
		r, err := from.read(rows)
		found = append(found, decode(r))
		return err
	}, arguments...)
	if err != nil {
		return nil, err
	}
	return found, nil
}

// only returns the row that a query must find.
func (db *DB) only(from *table, text string, arguments ...any) (record, error) {
	found, err := all(db, from, func(r record) record { return r }, text, arguments...)
	if err == nil && len(found) != 1 {
		err = fmt.Errorf("%w: a row of %s is missing", ErrDamaged, from.name)
	}
	if err != nil {
		return record{}, err
	}
	return found[0], nil
}

// Store is a store's own rows.
type Store struct {
	ID       [16]byte
	Devices  []string
	Counters Counters
}

// Store reads the store's own rows. It comes before any Apply.
func (db *DB) Store() (Store, error) {
	own, err := db.only(storeTable, `SELECT * FROM store`)
	if err != nil {
		return Store{}, err
	}
	copy(db.id[:], own.bytes)
	db.counters = countersOf(own)
	paths, err := all(db, devicesTable, func(r record) string { return string(r.bytes) }, `SELECT * FROM devices ORDER BY position`)
	if len(paths) == 0 && err == nil {
		err = fmt.Errorf("%w: the store has no device", ErrDamaged)
	}
	return Store{ID: db.id, Devices: paths, Counters: db.counters}, err
}

// Counters are those of the last Apply, which must not be running.
func (db *DB) Counters() Counters { return db.counters }

// Free returns the device's free runs.
func (db *DB) Free() ([]device.Run, error) { return all(db, freeTable, runOf, `SELECT * FROM free`) }

// Unfinished returns the objects on which the last mount had work left.
func (db *DB) Unfinished() ([]Object, error) {
	return all(db, objectsTable, objectOf, fmt.Sprintf(`SELECT * FROM objects INDEXED BY objects_unfinished WHERE flags & %d`, Unfinished))
}

// Unused returns the extents that have no spans.
func (db *DB) Unused() ([]Extent, error) {
	return all(db, extentsTable, extentOf, `SELECT * FROM extents WHERE refs = 0`)
}

func (db *DB) object(text string, arguments ...any) (*Object, error) {
	objects, err := all(db, objectsTable, objectOf, text, arguments...)
	if len(objects) == 0 {
		return nil, err
	}
	return &objects[0], nil
}

// ByID returns the object with an OSD identifier, or nil.
func (db *DB) ByID(partition, id int64) (*Object, error) {
	return db.object(`SELECT * FROM objects WHERE partition = ? AND id = ?`, partition, id)
}

// BySerial returns the object with a serial, or nil.
func (db *DB) BySerial(serial int64) (*Object, error) {
	return db.object(`SELECT * FROM objects WHERE serial = ?`, serial)
}

// BySerials returns those of some objects that exist.
func (db *DB) BySerials(serials []int64) ([]Object, error) {
	return all(db, objectsTable, objectOf, `SELECT objects.* FROM json_each(?) j CROSS JOIN objects ON serial = j.value`, listOf(serials))
}

// ByName returns the object that an entry names, or nil.
func (db *DB) ByName(parent int64, name string) (*Object, error) {
	children, err := db.children(`name = ?`, parent, notNil([]byte(name)))
	if len(children) == 0 {
		return nil, err
	}
	return &children[0].Object, err
}

// Children returns a directory's entries in order of name, from a name on.
func (db *DB) Children(parent int64, from string, limit int) ([]Child, error) {
	return db.children(`name >= ? ORDER BY name LIMIT ?`, parent, notNil([]byte(from)), limit)
}

func (db *DB) children(condition string, arguments ...any) (children []Child, err error) {
	// An outer join, so that a lost object is an error rather than a missing name.
	err = db.query(`SELECT * FROM entries LEFT JOIN objects ON serial = child WHERE entries.parent = ? AND `+condition, func(rows *sql.Rows) error {
		entry, object, err := entriesTable.readJoined(rows, objectsTable)
		if err == nil {
			children = append(children, Child{Name: string(entry.bytes), Object: objectOf(object)})
		}
		return err
	}, arguments...)
	return children, err
}

// EntriesOf returns the entries that name an object.
func (db *DB) EntriesOf(child int64) ([]Entry, error) {
	return all(db, entriesTable, entryOf, `SELECT * FROM entries WHERE child = ?`, child)
}

func (db *DB) numbers(text string, arguments ...any) (numbers []int64, err error) {
	err = db.query(text, func(rows *sql.Rows) error {
		numbers = append(numbers, 0)
		return scan(rows, &numbers[len(numbers)-1])
	}, arguments...)
	return numbers, err
}

// number returns the result of a query that has one row of one column.
func (db *DB) number(text string, arguments ...any) (number int64, err error) {
	err = db.query(text, func(rows *sql.Rows) error { return scan(rows, &number) }, arguments...)
	return number, err
}

// NameNumber returns the number that the dictionary gives a name, or zero.
func (db *DB) NameNumber(name string) (uint32, error) {
	numbers, err := all(db, namesTable, func(r record) uint32 { return uint32(r.numbers[0]) }, `SELECT * FROM attribute_names WHERE name = ?`, []byte(name))
	if len(numbers) == 0 {
		return 0, err
	}
	return numbers[0], nil
}

// ShortValue is the length of the longest value that Attributes returns.
const ShortValue = 64

// Attributes returns some objects' attributes, with the values that are short and sound.
// Those on namedPage get their names.
func (db *DB) Attributes(namedPage uint32, objects ...int64) (attributes []Attribute, err error) {
	condition, chosen := `= ?`, any(objects[0])
	if len(objects) > 1 {
		condition, chosen = `IN (SELECT value FROM json_each(?))`, listOf(objects)
	}
	text := `SELECT object, page, a.number, name, coalesce(n.sum, 0), amount, iif(length(value) <= ?, value, NULL), a.sum FROM attributes a
		LEFT JOIN attribute_names n ON page = ? AND n.number = a.number WHERE object ` + condition
	err = db.query(text, func(rows *sql.Rows) error {
		a, name, own, amount := Attribute{}, record{}, record{}, int64(0)
		if err := scan(rows, &a.Object, &a.Page, &a.Number, &name.bytes, &name.sum, &amount, &own.bytes, &own.sum); err != nil {
			return err
		}
		if own.numbers = []int64{a.Object, int64(a.Page), int64(a.Number), amount}; attributesTable.sumOf(own) == own.sum {
			a.Value = notNil(own.bytes)
		}
		a.Name, name.numbers = string(name.bytes), []int64{int64(a.Number)}
		if attributes = append(attributes, a); name.bytes == nil {
			return nil
		}
		return namesTable.verify(name)
	}, ShortValue, namedPage, chosen)
	return attributes, err
}

// Value returns the value of an attribute that exists.
func (db *DB) Value(object int64, page, number uint32) ([]byte, error) {
	r, err := db.only(attributesTable, `SELECT * FROM attributes WHERE object = ? AND page = ? AND number = ?`, object, page, number)
	return notNil(r.bytes), err
}

// Part returns a part that an extent has.
func (db *DB) Part(extent int64, part Part) ([]byte, error) {
	from, r := partTables[part], record{}
	err := db.query(`SELECT * FROM `+from.name+` WHERE extent = ?`, func(rows *sql.Rows) error { return scan(rows, from.targets(&r)...) }, extent)
	// Each checksum vouches for itself, so a damaged one need cost only its block.
	if err == nil && (r.bytes == nil || part != Checksums && from.verify(r) != nil) {
		err = fmt.Errorf("%w: the %s of extent %d", ErrDamaged, from.name, extent)
	}
	return r.bytes, err
}

// Spans calls visit for each of an object's spans, in order, with its extent.
func (db *DB) Spans(object int64, visit func(Span, Extent)) error {
	// An outer join, so that a lost extent is an error rather than a hole.
	const text = `SELECT spans.*, extent, coalesce(refs, 0), coalesce(size, 0), coalesce(spelled, 0), runs, coalesce(extents.sum, 0)
		FROM spans LEFT JOIN extents ON id = extent WHERE object = ? ORDER BY start`
	return db.query(text, func(rows *sql.Rows) error {
		span, extent, err := spansTable.readJoined(rows, extentsTable)
		if err != nil && (spansTable.verify(span) != nil || spanOf(span).Extent != NoExtent) {
			return err
		}
		visit(spanOf(span), extentOf(extent))
		return nil
	}, object)
}

// SpansOf returns the spans of all objects that lead to an extent.
func (db *DB) SpansOf(extent int64) ([]Span, error) {
	return all(db, spansTable, spanOf, `SELECT * FROM spans WHERE extent = ?`, extent)
}

// Extents returns the extents that have spans, in order of ID from one on.
func (db *DB) Extents(from int64, limit int) ([]Extent, error) {
	return all(db, extentsTable, extentOf, `SELECT * FROM extents WHERE id >= ? AND refs > 0 ORDER BY id LIMIT ?`, from, limit)
}

// ExtentBytes is the size of all that Extents returns.
func (db *DB) ExtentBytes() (int64, error) {
	return db.number(`SELECT coalesce(sum(size), 0) FROM extents WHERE refs > 0`)
}
