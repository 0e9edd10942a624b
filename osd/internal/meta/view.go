package meta

import (
	"database/sql"
	"math"
	"slices"
)

// View is the database as it was at one moment. It keeps the log from being cut back, so
// it must never wait for a user's program. It is not safe for concurrent use.
type View struct {
	db *DB
	tx *sql.Tx
	// statements are the database's, bound to tx.
	statements map[string]*sql.Stmt
	// Read counts the entries of indexes that have been read.
	Read int64
}

// View waits for a connection. Some are always left for other reads.
func (db *DB) View() (*View, error) {
	db.views <- struct{}{}
	if db.turns != nil {
		db.turns.unchanged.RLock()
		return &View{db: db}, nil
	}
	tx, err := db.reading.Begin()
	if err != nil {
		<-db.views
		return nil, classify(err)
	}
	return &View{db: db, tx: tx, statements: map[string]*sql.Stmt{}}, nil
}

// Fix chooses the moment.
func (v *View) Fix() error {
	return v.query(`SELECT 1 FROM store`, func(*sql.Rows) error { return nil })
}

// Close ends the view.
func (v *View) Close() {
	if v.tx == nil {
		v.db.turns.unchanged.RUnlock()
	} else {
		_ = v.tx.Rollback() // it has changed nothing
	}
	<-v.db.views
}

func (v *View) query(text string, visit func(*sql.Rows) error, arguments ...any) error {
	if v.tx == nil {
		return v.db.query(text, visit, arguments...)
	}
	if v.statements[text] == nil {
		statement, err := v.db.prepareRead(text)
		if err != nil {
			return readError(err)
		}
		v.statements[text] = v.tx.Stmt(statement)
	}
	return readError(eachRow(v.statements[text], visit, arguments))
}

// rows visits the rows of a table that belong to some objects and meet a condition.
func (v *View) rows(of *table, owner string, serials []int64, condition string, visit func(record), arguments ...any) error {
	if len(serials) == 0 {
		return nil
	}
	return v.query(`SELECT t.* FROM json_each(?) j CROSS JOIN `+of.name+` t ON t.`+owner+` = j.value`+condition, func(rows *sql.Rows) error {
		r, err := of.read(rows)
		if err == nil {
			visit(r)
		}
		return err
	}, append([]any{listOf(serials)}, arguments...)...)
}

// Objects visits those of some objects that exist.
func (v *View) Objects(serials []int64, visit func(Object)) error {
	return v.rows(objectsTable, "serial", serials, "", func(r record) { visit(objectOf(r)) })
}

// Entries visits the entries that name some objects.
func (v *View) Entries(serials []int64, visit func(Entry)) error {
	return v.rows(entriesTable, "child", serials, "", func(r record) { visit(entryOf(r)) })
}

// Values visits one attribute of some objects.
func (v *View) Values(serials []int64, page, number uint32, visit func(Attribute)) error {
	return v.rows(attributesTable, "object", serials, ` AND page = ? AND number = ?`, func(r record) { visit(attributeOf(r)) }, page, number)
}

// Pointers visits the pointers that some objects have to a collection.
func (v *View) Pointers(serials []int64, collection int64, visit func(Attribute)) error {
	return v.rows(attributesTable, "object", serials, ` AND page = ? AND t.value BETWEEN ? AND ?`, func(r record) { visit(attributeOf(r)) },
		PointerPage, Pointer(collection, 0), Pointer(collection, math.MaxInt64))
}

// Laden returns those of some objects that have at least so many attributes.
func (v *View) Laden(serials []int64, least int) ([]int64, error) {
	return v.column(`j.value AS n FROM json_each(?) j WHERE (SELECT count(*) FROM attributes WHERE object = j.value) >= ?`, listOf(serials), least)
}

// After returns the next serials in order: of one partition's objects, or with zero of all.
func (v *View) After(serial, partition int64, limit int) ([]int64, error) {
	serials, err := v.column(`serial AS n FROM objects WHERE serial > ? AND ? IN (0, +partition) ORDER BY serial LIMIT ?`, serial, partition, limit)
	slices.Sort(serials)
	return serials, err
}

// Identity is an object's ID within its container, and its serial.
type Identity struct{ ID, Serial int64 }

// identities runs a query of IDs and serials. They are mostly the same, and then only one is spelled.
func (v *View) identities(query string, arguments ...any) ([]Identity, error) {
	numbers, err := v.column(`iif(id = serial, id, id || ' -' || serial) AS n FROM (`+query+` LIMIT ?)`, arguments...)
	list := make([]Identity, 0, len(numbers))
	for _, n := range numbers {
		if n < 0 && len(list) > 0 {
			list[len(list)-1].Serial = -n
		} else {
			list = append(list, Identity{n, n})
		}
	}
	return list, err
}

// Partitions returns the partitions from an ID on.
func (v *View) Partitions(from int64, limit int) ([]Identity, error) {
	// Each step seeks the next partition, rather than pass over the objects of one.
	return v.identities(`WITH RECURSIVE step(partition) AS (
			SELECT min(partition) FROM objects WHERE partition >= max(?, 1)
			UNION ALL SELECT (SELECT min(partition) FROM objects WHERE partition > step.partition) FROM step WHERE partition NOTNULL)
		SELECT step.partition AS id, serial FROM step CROSS JOIN objects ON objects.partition = step.partition AND objects.id = 0 AND `+isLive, from, limit)
}

// UserObjects returns a partition's user objects from an ID on.
func (v *View) UserObjects(partition, from int64, limit int) ([]Identity, error) {
	return v.identities(`SELECT id, serial FROM objects WHERE partition = ? AND id >= max(?, 1) AND flags & ? = 0 ORDER BY id`,
		partition, from, int64(Removed|Session|Collection), limit)
}

// Collections returns the collections of the partition with a serial, from an ID on.
func (v *View) Collections(partition, from int64, limit int) ([]Identity, error) {
	return v.identities(`SELECT id, serial FROM entries CROSS JOIN objects ON serial = child WHERE entries.parent = ? AND id >= ? ORDER BY id`, -partition, from, limit)
}

// Members returns the members of the collection with a serial, from an ID on.
func (v *View) Members(collection, from int64, limit int) ([]Identity, error) {
	return v.identities(`SELECT (SELECT id FROM objects WHERE serial = object) AS id, object AS serial `+pointersBetween+` ORDER BY value`,
		Pointer(collection, from), Pointer(collection, math.MaxInt64), limit)
}
