package meta

import (
	"database/sql"
	"fmt"

	"github.com/osdfs/osdfs/device"
)

// Store is what a mount needs to start.
type Store struct {
	ID       [16]byte
	Device   string
	Counters Counters
	Free     []device.Run
	// Unfinished objects are removed or unplaced, and Unused extents have no
	// spans: what the last mount had left to do.
	Unfinished []Object
	Unused     []Extent
}

// Store reads the store's own rows.
func (db *DB) Store() (s Store, err error) {
	var id []byte
	c := &s.Counters
	err = db.query(`SELECT store.*, path FROM store, devices WHERE position = 0`, func(rows *sql.Rows) error {
		return rows.Scan(&id, &c.Serial, &c.Extent, &c.Name, &c.HighestRequested, &s.Device)
	})
	if copy(s.ID[:], id); err != nil {
		return s, err
	}
	err = db.query(`SELECT start, length FROM free`, func(rows *sql.Rows) error {
		s.Free = append(s.Free, device.Run{})
		run := &s.Free[len(s.Free)-1]
		return rows.Scan(&run.Offset, &run.Length)
	})
	if err != nil {
		return s, err
	}
	if s.Unfinished, err = db.objects(`SELECT * FROM objects INDEXED BY objects_unfinished WHERE flags & 3`); err != nil {
		return s, err
	}
	return s, db.query(`SELECT id, size, spelled, runs FROM extents WHERE refs = 0`, func(rows *sql.Rows) error {
		var e Extent
		var runs []byte
		err := rows.Scan(&e.ID, &e.Size, &e.Spelled, &runs)
		e.Runs = decodeRuns(runs)
		s.Unused = append(s.Unused, e)
		return err
	})
}

func (db *DB) objects(text string, arguments ...any) (objects []Object, err error) {
	err = db.query(text, func(rows *sql.Rows) error {
		objects = append(objects, Object{})
		return rows.Scan(objects[len(objects)-1].columns()...)
	}, arguments...)
	return objects, err
}

func (db *DB) object(text string, arguments ...any) (*Object, error) {
	objects, err := db.objects(text, arguments...)
	if err != nil || len(objects) == 0 {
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

// ByName returns the object that an entry names, or nil.
func (db *DB) ByName(parent int64, name string) (*Object, error) {
	return db.object(`SELECT objects.* FROM entries JOIN objects ON serial = child WHERE entries.parent = ? AND name = ?`, parent, blob(name))
}

// Children returns a directory's entries in order of name, from a name on.
func (db *DB) Children(parent int64, from string, limit int) (children []Child, err error) {
	const text = `SELECT name, objects.* FROM entries JOIN objects ON serial = child
		WHERE entries.parent = ? AND name >= ? ORDER BY name LIMIT ?`
	err = db.query(text, func(rows *sql.Rows) error {
		children = append(children, Child{})
		c := &children[len(children)-1]
		return rows.Scan(append([]any{&c.Name}, c.columns()...)...)
	}, parent, blob(from), limit)
	return children, err
}

// EntriesOf returns the entries that name an object.
func (db *DB) EntriesOf(child int64) (entries []Entry, err error) {
	err = db.query(`SELECT parent, name FROM entries WHERE child = ?`, func(rows *sql.Rows) error {
		entries = append(entries, Entry{Child: child})
		e := &entries[len(entries)-1]
		return rows.Scan(&e.Parent, &e.Name)
	}, child)
	return entries, err
}

func (db *DB) numbers(text string, arguments ...any) (numbers []int64, err error) {
	err = db.query(text, func(rows *sql.Rows) error {
		numbers = append(numbers, 0)
		return rows.Scan(&numbers[len(numbers)-1])
	}, arguments...)
	return numbers, err
}

// Partitions returns partition IDs in order, from one on.
func (db *DB) Partitions(from int64, limit int) ([]int64, error) {
	// Each step seeks the next partition, rather than pass over the objects of one.
	return db.numbers(`WITH RECURSIVE step(partition) AS (
			SELECT min(partition) FROM objects WHERE partition >= max(?1, 1)
			UNION ALL SELECT (SELECT min(partition) FROM objects WHERE partition > step.partition) FROM step WHERE partition NOTNULL)
		SELECT step.partition FROM step CROSS JOIN objects ON objects.partition = step.partition AND id = 0 AND flags & ?2 = 0 LIMIT ?3`,
		from, int64(Removed), limit)
}

// Members returns the IDs of a partition's user objects in order, from one on.
func (db *DB) Members(partition, from int64, limit int) ([]int64, error) {
	return db.numbers(`SELECT id FROM objects WHERE partition = ? AND id >= max(?, 1) AND flags & ? = 0 ORDER BY id LIMIT ?`,
		partition, from, int64(Removed|Session), limit)
}

// NameNumber returns the number that the dictionary gives a name, or zero.
func (db *DB) NameNumber(name string) (uint32, error) {
	numbers, err := db.numbers(`SELECT number FROM attribute_names WHERE name = ?`, blob(name))
	if len(numbers) == 0 {
		return 0, err
	}
	return uint32(numbers[0]), err
}

// Attributes returns an object's attributes without their values. Those on
// namedPage get their names.
func (db *DB) Attributes(object int64, namedPage uint32) (attributes []Attribute, err error) {
	const text = `SELECT page, a.number, coalesce(name, '') FROM attributes a
		LEFT JOIN attribute_names n ON page = ? AND n.number = a.number WHERE object = ?`
	err = db.query(text, func(rows *sql.Rows) error {
		attributes = append(attributes, Attribute{Object: object})
		a := &attributes[len(attributes)-1]
		return rows.Scan(&a.Page, &a.Number, &a.Name)
	}, namedPage, object)
	return attributes, err
}

// Value returns the value of an attribute that exists.
func (db *DB) Value(object int64, page, number uint32) ([]byte, error) {
	var value []byte
	err := db.query(`SELECT value FROM attributes WHERE object = ? AND page = ? AND number = ?`,
		func(rows *sql.Rows) error { return rows.Scan(&value) }, object, page, number)
	return blob(value), err
}

// Part returns a part that an extent has.
func (db *DB) Part(extent int64, part Part) ([]byte, error) {
	var stored []byte
	err := db.query(`SELECT value FROM `+partTables[part]+` WHERE extent = ?`, func(rows *sql.Rows) error { return rows.Scan(&stored) }, extent)
	value, ok := unseal(stored)
	if err == nil && !ok {
		err = fmt.Errorf("%w: the %s of extent %d", ErrDamaged, partTables[part], extent)
	}
	return value, err
}

// Spans calls visit for each of an object's spans, in order, with its extent.
func (db *DB) Spans(object int64, visit func(Span, Extent)) error {
	// An outer join, so that a lost extent fails to scan rather than become a hole.
	const text = `SELECT start, length, skip, id, refs, size, spelled, runs
		FROM spans LEFT JOIN extents ON id = extent WHERE object = ? ORDER BY start`
	return db.query(text, func(rows *sql.Rows) error {
		var e Extent
		var runs sql.RawBytes
		s := Span{Object: object}
		if err := rows.Scan(&s.Start, &s.Length, &s.Skip, &e.ID, &e.Refs, &e.Size, &e.Spelled, &runs); err != nil {
			return err
		}
		s.Extent, e.Runs = e.ID, decodeRuns(runs)
		visit(s, e)
		return nil
	}, object)
}
