package meta

import (
	"database/sql"
	"errors"
	"fmt"

	"github.com/osdfs/osdfs/device"
)

// invariants are queries that find nothing in a sound store.
var invariants = [...]struct{ fault, text string }{
	{"extent %d has the wrong count of spans",
		`SELECT id FROM extents LEFT JOIN (SELECT extent, count(*) n FROM spans GROUP BY extent) ON extent = id WHERE refs != coalesce(n, 0)`},
	{"object %d has a span outside its extent or its size",
		`SELECT object FROM spans LEFT JOIN extents e ON e.id = extent LEFT JOIN objects o ON serial = object
		WHERE coalesce(skip + length > iif(spelled, spelled, e.size) OR start + length > o.size, 1) OR e.id ISNULL OR serial ISNULL`},
	{"object %d has overlapping spans",
		`SELECT object FROM (SELECT object, start, lag(start + length) OVER (PARTITION BY object ORDER BY start) before FROM spans) WHERE before > start`},
	{"object %d has the wrong count of used bytes",
		`SELECT serial FROM objects WHERE id != 0 AND used != (SELECT total(length) FROM spans WHERE object = serial)`},
	{"partition %d has the wrong totals",
		`SELECT partition FROM objects p WHERE id = 0 AND partition != 0 AND (used, members) !=
		(SELECT total(used), count(*) FROM objects WHERE partition = p.partition AND id != 0 AND flags & 9 = 0)`},
	{"an entry of object %d leads nowhere",
		`SELECT parent FROM entries WHERE (SELECT count(*) FROM objects WHERE serial IN (child, entries.parent) AND flags & 1 = 0) != 2`},
	{"object %d has the wrong count of links",
		`SELECT serial FROM objects WHERE mode & 61440 != 16384 AND links != (SELECT count(*) FROM entries WHERE child = serial)`},
	{"object %d is gone but has attributes", `SELECT object FROM attributes WHERE object NOT IN (SELECT serial FROM objects)`},
}

// Check verifies that the rows agree with each other, and that each usable byte
// of the device is either free or in exactly one extent.
func (db *DB) Check(usable device.Run) error {
	var faults []error
	for _, invariant := range invariants {
		found, err := db.numbers(invariant.text + ` LIMIT 10`)
		faults = append(faults, err)
		for _, number := range found {
			faults = append(faults, fmt.Errorf("%w: "+invariant.fault, ErrDamaged, number))
		}
	}
	store, err := db.Store()
	runs, total := store.Free, int64(0)
	faults = append(faults, err, db.query(`SELECT runs FROM extents`, func(rows *sql.Rows) error {
		var stored []byte
		err := rows.Scan(&stored)
		runs = append(runs, decodeRuns(stored)...)
		return err
	}))
	for _, run := range runs {
		total += run.Length
	}
	if runs = device.Coalesce(runs); len(runs) != 1 || runs[0] != usable || total != usable.Length {
		faults = append(faults, fmt.Errorf("%w: free space and extents do not add up to the device", ErrDamaged))
	}
	return errors.Join(faults...)
}
