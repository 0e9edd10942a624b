package meta

import (
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/osdfs/osdfs/device"
)

// The endings of the files of a repair.
const (
	// Kept is the database as it was before.
	Kept     = ".damaged"
	repaired = ".repaired"
	wrecked  = ".copy"
)

// Repair makes a new database of the rows that can be read, works out again all
// that follows from them, and puts it in the old one's place. It returns what
// could not be made as it was. The store's devices are fallback if their rows are lost,
// and labelOf returns the label of a store's device; the store's ID may be lost.
func Repair(path string, fallback []string, labelOf func(Store) (device.Label, error)) (losses []Fault, err error) {
	defer func() { err = errors.Join(err, Remove(path+wrecked)) }()
	wreck, err := openWreck(path, path+wrecked)
	if err != nil {
		return nil, err
	}
	err = create(path+repaired, func(db *DB) error {
		for _, from := range primaryTables {
			err := db.transact(func(t *transaction) {
				if !t.salvage(wreck, from) {
					losses = append(losses, Fault{Text: "some rows of the table " + from.name + " could not be read"})
				}
			})
			if err != nil {
				return err
			}
		}
		return db.transact(func(t *transaction) { losses = append(losses, t.restore(fallback, labelOf)...) })
	})
	if err = errors.Join(err, wreck.Close()); err == nil {
		err = errors.Join(Remove(path+Kept), os.Rename(path, path+Kept))
	}
	if err != nil {
		return nil, errors.Join(err, Remove(path+repaired))
	}
	return losses, FinishRepair(path)
}

// FinishRepair puts a repaired database in place, if the old one has left it.
// The old log must go first, or it would be played into the new database.
func FinishRepair(path string) error {
	_, oldErr := os.Stat(path)
	if _, err := os.Stat(path + repaired); err != nil || !errors.Is(oldErr, os.ErrNotExist) {
		return nil //nolint:nilerr // no repair was under way
	}
	for _, ending := range companions {
		if err := os.Rename(path+ending, path+Kept+ending); err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	if err := device.SyncDirectory(filepath.Dir(path)); err != nil {
		return err
	}
	return errors.Join(os.Rename(path+repaired, path), device.SyncDirectory(filepath.Dir(path)))
}

// restore makes salvaged rows into a sound store. It changes them by plain SQL,
// and gives them their sums at the end.
func (t *transaction) restore(fallback []string, labelOf func(Store) (device.Label, error)) []Fault {
	var stored Store
	var id []byte
	if len(t.numbers(`SELECT position FROM devices`)) == 0 {
		t.putDevices(fallback)
	}
	t.each(`SELECT path, id FROM devices LEFT JOIN store ORDER BY position`, func(rows *sql.Rows) error {
		stored.Devices = append(stored.Devices, "")
		return scan(rows, &stored.Devices[len(stored.Devices)-1], &id)
	})
	if copy(stored.ID[:], id); t.err != nil {
		return nil
	}
	label, err := labelOf(stored)
	if t.err = err; len(t.numbers(`SELECT 1 FROM objects UNION ALL SELECT 1 FROM entries LIMIT 1`)) == 0 && t.err == nil {
		t.err = fmt.Errorf("%w: not one file or directory can be read", ErrDamaged)
	}
	t.exec(`INSERT OR IGNORE INTO store VALUES (1, 65537, 1, 2147483648, 0, 0, ?, 0)`, label.Store[:])
	if id != nil && stored.ID != label.Store && t.err == nil {
		t.err = fmt.Errorf("device %q belongs to another store", stored.Devices[0])
	}
	losses := t.replaceLost()
	for _, statement := range recounts {
		t.exec(statement)
	}
	t.freeTheRest(label.Usable())
	for _, each := range primaryTables {
		t.seal(each)
	}
	return losses
}

// recounts work out again all that follows from other rows.
var recounts = [...]string{
	`UPDATE extents AS e SET refs = ` + rightRefs,
	`UPDATE objects AS o SET used = ` + spanned + ` WHERE id != 0`,
	`UPDATE objects AS o SET links = ` + rightLinks + `, parent = ` + rightParent + ` WHERE ` + isLive,
	`UPDATE objects AS o SET (used, members) = ` + rightTotals + ` WHERE id = 0 AND partition != 0`,
	`UPDATE objects SET members = ` + partitions + ` WHERE serial = 1`,
	`UPDATE objects AS o SET members = ` + rightMembers + ` WHERE ` + isCollection,
	`UPDATE objects SET flags = flags | 512 WHERE serial IN (SELECT object FROM attributes WHERE ` + isPointer + `)`,
	`DELETE FROM checksums WHERE extent NOT IN (SELECT id FROM extents)`,
	`DELETE FROM inline_data WHERE extent NOT IN (SELECT id FROM extents)`,
	`DELETE FROM descriptors WHERE extent NOT IN (SELECT id FROM extents)`,
	`UPDATE store SET allotted = ` + allotted + `,
		next_name = max(next_name, (SELECT coalesce(max(number), 0) + 1 FROM attribute_names)),
		highest_requested = max(highest_requested, (SELECT max(max(id, partition)) FROM objects))`,
}

func (t *transaction) numbers(text string) (numbers []int64) {
	t.each(text, func(rows *sql.Rows) error {
		numbers = append(numbers, 0)
		return scan(rows, &numbers[len(numbers)-1])
	})
	return numbers
}

func (t *transaction) freeTheRest(usable device.Run) {
	var taken []device.Run
	t.each(`SELECT runs FROM extents`, func(rows *sql.Rows) error {
		var runs []byte
		err := scan(rows, &runs)
		taken = append(taken, decodeRuns(runs)...)
		return err
	})
	start := usable.Offset
	for _, run := range device.Coalesce(taken) {
		t.setFree(start, run.Offset)
		start = run.End()
	}
	t.setFree(start, usable.End())
}

// seal gives a table's changed rows their sums.
func (t *transaction) seal(of *table) {
	var changed []record
	t.each(`SELECT * FROM `+of.name, func(rows *sql.Rows) error {
		var r record
		err := scan(rows, of.targets(&r)...)
		if of.verify(r) != nil {
			changed = append(changed, r)
		}
		return err
	})
	for _, r := range changed {
		t.put(of, r)
	}
}
