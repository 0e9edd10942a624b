package meta

import (
	"database/sql"
	"errors"
	"fmt"
	"strings"

	"github.com/osdfs/osdfs/device"
)

// Fault is something wrong with an object, or with the store if Object is zero.
type Fault struct {
	Object int64
	Text   string
}

// Conditions on a row of objects, and what its counts should be.
const (
	isDirectory  = `mode & 61440 = 16384`
	isLive       = `flags & 1 = 0`
	isSession    = `flags & 8`
	isCollection = `flags & 256`
	// The root and the default partition have no names.
	isBuiltIn = `serial IN (1, 65536)`

	rightLinks = `iif(o.` + isDirectory + `,
		2 + (SELECT count(*) FROM entries CROSS JOIN objects ON serial = child WHERE entries.parent = o.serial AND ` + isDirectory + `),
		(SELECT count(*) FROM entries WHERE child = o.serial))`
	rightParent = `iif(o.` + isDirectory + ` OR o.` + isSession + `, coalesce((SELECT parent FROM entries WHERE child = o.serial), 1), 0)`
	spanned     = `(SELECT coalesce(sum(length), 0) FROM spans WHERE object = o.serial)`
	rightTotals = `(SELECT coalesce(sum(used), 0), count(*) FROM objects WHERE partition = o.partition AND id != 0 AND flags & 9 = 0)`
	partitions  = `(SELECT count(*) FROM objects WHERE id = 0 AND partition != 0 AND ` + isLive + `)`
	rightRefs   = `(SELECT count(DISTINCT object) FROM spans WHERE extent = e.id)`
	allotted    = `(SELECT coalesce(sum(length), 0) FROM spans WHERE extent = 0)`
	// pointsTo says that a row of attributes points to the collection o.
	pointsTo     = isPointer + ` AND value BETWEEN unhex(format('%016x', o.serial)) AND unhex(format('%016xff', o.serial))`
	rightMembers = `(SELECT count(*) FROM attributes WHERE ` + pointsTo + `)`
	// strayPointers lead to no collection of their object's partition.
	strayPointers = `FROM attributes WHERE ` + isPointer + ` AND (object, number) IN (SELECT object, number FROM attributes WHERE ` + isPointer + `
		EXCEPT SELECT object, number FROM objects o CROSS JOIN attributes INDEXED BY attributes_by_collection ON ` + pointsTo + `
		CROSS JOIN objects m ON m.serial = object AND m.partition = o.partition AND m.flags & 1 = 0 WHERE o.flags & 257 = 256)`
	// referred are the serials that other rows count on.
	referred = `SELECT child AS serial FROM entries UNION SELECT abs(parent) FROM entries UNION SELECT object FROM spans UNION SELECT object FROM attributes
		UNION SELECT partition FROM objects o WHERE NOT EXISTS (SELECT 1 FROM objects WHERE partition = o.partition AND id = 0) AND ` + isLive + `
		UNION VALUES (1), (65536) EXCEPT SELECT serial FROM objects`
)

// invariants are queries that find nothing in a sound store. What they do find
// is the serial of an object, or zero.
var invariants = [...]struct{ fault, text string }{
	{"its type, owner, size and times are missing", referred},
	{"a part of it lies outside its extent or its size",
		`SELECT DISTINCT object FROM spans LEFT JOIN extents e ON e.id = extent JOIN objects o ON serial = object
		WHERE extent != 0 AND (e.id ISNULL OR skip + length > iif(spelled, spelled, e.size) OR start + length > o.size)`},
	{"two of its parts overlap",
		`SELECT DISTINCT object FROM (SELECT object, start, lag(start + length) OVER (PARTITION BY object ORDER BY start) before FROM spans) WHERE before > start`},
	{"its parts do not add up to its used bytes", `SELECT serial FROM objects o WHERE id != 0 AND used != ` + spanned},
	{"its totals are wrong",
		`SELECT serial FROM objects o WHERE id = 0 AND iif(partition = 0, members != ` + partitions + `, (used, members) != ` + rightTotals + `)`},
	{"it has a name but was removed",
		`SELECT serial FROM objects WHERE flags & 1 AND EXISTS (SELECT 1 FROM entries e WHERE e.child = serial OR e.parent = serial)`},
	{"its count of links or its parent is wrong",
		`SELECT serial FROM objects o WHERE ` + isLive + ` AND (links != ` + rightLinks + ` OR parent != ` + rightParent + `)`},
	{"no path leads to it",
		`WITH RECURSIVE reached(serial) AS (VALUES (1), (65536) UNION SELECT child FROM entries JOIN reached ON parent = reached.serial)
		SELECT serial FROM objects WHERE ` + isDirectory + ` AND ` + isLive + ` EXCEPT SELECT serial FROM reached`},
	{"its schema is missing", withoutSchema},
	{"one of its attributes has lost its name", withNamelessAttributes},
	{"it is in a collection that is gone", `SELECT DISTINCT object ` + strayPointers},
	{"its count of members is wrong", `SELECT serial FROM objects o WHERE ` + isCollection + ` AND members != ` + rightMembers},
	{"an extent has the wrong count of objects", `SELECT DISTINCT 0 FROM extents e WHERE refs != ` + rightRefs},
	{"checksums or small files belong to no extent",
		`SELECT DISTINCT 0 FROM (SELECT extent FROM checksums UNION ALL SELECT extent FROM inline_data UNION ALL SELECT extent FROM descriptors)
		WHERE extent NOT IN (SELECT id FROM extents)`},
	{"the store's counters are wrong",
		`SELECT 0 FROM store WHERE allotted != ` + allotted + ` OR next_serial <= (SELECT max(serial) FROM objects)
		OR next_extent <= (SELECT max(id) FROM extents) OR next_name <= (SELECT max(number) FROM attribute_names)`},
}

const (
	// stateAttribute is the page and number of a table's state.
	stateAttribute = `61440, 256`
	// isNameless is an attribute whose number the dictionary should have.
	isNameless = `page = 65536 AND number >= 2147483648 AND number NOT IN (SELECT number FROM attribute_names)`

	withoutSchema = `SELECT serial FROM objects WHERE flags & 4 AND NOT EXISTS
		(SELECT 1 FROM attributes WHERE (object, page, number) = (serial, ` + stateAttribute + `))`
	withNamelessAttributes = `SELECT DISTINCT object FROM attributes WHERE ` + isNameless
)

// Check verifies the database's pages, each row's sum, and that the rows agree
// with each other. What keeps it from looking is a fault too.
func (db *DB) Check() (faults []Fault) {
	failed := func(what string, err error) {
		if err != nil {
			faults = append(faults, Fault{Text: fmt.Sprintf("%s cannot be checked: %v", what, err)})
		}
	}
	failed("the database's pages", db.query(`PRAGMA integrity_check(1)`, func(rows *sql.Rows) error {
		var verdict string
		err := scan(rows, &verdict)
		if verdict != "ok" {
			faults = append(faults, Fault{Text: "the database is damaged: " + strings.Join(strings.Fields(verdict), " ")})
		}
		return err
	}))
	for _, t := range append([]*table{freeTable}, primaryTables...) {
		failed("the table "+t.name, db.checkRows(t, &faults))
	}
	for _, invariant := range invariants {
		found, err := db.numbers(invariant.text)
		for _, serial := range found {
			faults = append(faults, Fault{serial, invariant.fault})
		}
		if failed("how the rows agree", err); err != nil {
			break
		}
	}
	return faults
}

func (db *DB) checkRows(t *table, faults *[]Fault) error {
	var damaged []record
	err := db.query(`SELECT * FROM `+t.name, func(rows *sql.Rows) error {
		if r, err := t.read(rows); err != nil {
			damaged = append(damaged, r)
		}
		return nil
	})
	for _, r := range damaged {
		if mended, ok := t.mend(r); ok {
			r = mended
		}
		for _, serial := range db.owners(t, r) {
			*faults = append(*faults, Fault{serial, t.damage().Error()})
		}
	}
	return err
}

// owners returns the objects that a row concerns, or else one zero.
func (db *DB) owners(t *table, r record) []int64 {
	switch t {
	case objectsTable, attributesTable, spansTable:
		return r.numbers[:1]
	case entriesTable:
		return r.numbers[1:]
	case extentsTable, partTables[Checksums], partTables[InlineData], partTables[Descriptor]:
		if serials, _ := db.numbers(`SELECT DISTINCT object FROM spans WHERE extent = ?`, r.numbers[0]); len(serials) > 0 {
			return serials
		}
	}
	return []int64{0}
}

// CheckSpace verifies that each usable byte of the device is either free or in
// exactly one extent.
func (db *DB) CheckSpace(usable device.Run) []Fault {
	runs, err := db.Free()
	err = errors.Join(err, db.query(`SELECT * FROM extents`, func(rows *sql.Rows) error {
		r, err := extentsTable.read(rows)
		runs = append(runs, decodeRuns(r.bytes)...)
		return err
	}))
	total := int64(0)
	for _, run := range runs {
		total += run.Length
	}
	if runs = device.Coalesce(runs); err != nil || len(runs) != 1 || runs[0] != usable || total != usable.Length {
		return []Fault{{Text: "free space and extents do not add up to the device"}}
	}
	return nil
}

// Paths returns an object's paths from the root, as far as the rows can be
// read. It trusts damaged ones, for it is they that need a name.
func (db *DB) Paths(serial int64) (paths []string) {
	if serial == RootSerial {
		return []string{"/"}
	}
	const text = `WITH RECURSIVE up(parent, path) AS (
			SELECT parent, '/' || name FROM entries WHERE child = ?
			UNION ALL SELECT entries.parent, '/' || name || path FROM entries JOIN up ON child = up.parent WHERE length(path) < 65536)
		SELECT path FROM up WHERE parent = 1`
	_ = db.query(text, func(rows *sql.Rows) error {
		paths = append(paths, "")
		return scan(rows, &paths[len(paths)-1])
	}, serial)
	return paths
}
