package meta

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"

	"github.com/mattn/go-sqlite3"

	"github.com/osdfs/osdfs/device"
)

// Batch is the changes of one commit.
type Batch struct {
	Counters Counters
	// Purged objects go with their attributes and spans.
	Purged     []int64
	Objects    []Object
	Entries    []Entry
	Names      map[string]uint32
	Attributes []Attribute
	Spans      []Span

	// New extents take their runs from the free space, and Dropped ones give
	// them back. Of a Recounted one only the ID and Refs matter.
	New                []NewExtent
	Recounted, Dropped []Extent
	// Added is space that was not part of the store before.
	Added []device.Run
}

// NewExtent is an extent with the parts that it has; the others are nil.
type NewExtent struct {
	Extent
	Parts [Parts][]byte
}

// transaction keeps its first error and does nothing after it.
type transaction struct {
	db  *DB
	err error
}

// Apply writes a batch, wholly and durably or not at all. After
// device.ErrNoSpace it can be tried again.
func (db *DB) Apply(b *Batch) error {
	t := &transaction{db: db}
	t.exec(`BEGIN IMMEDIATE`)
	c := b.Counters
	t.exec(`UPDATE store SET next_serial = ?1, next_extent = ?2, next_name = ?3, highest_requested = ?4
		WHERE (next_serial, next_extent, next_name, highest_requested) != (?1, ?2, ?3, ?4)`, c.Serial, c.Extent, c.Name, c.HighestRequested)
	t.objects(b)
	t.attributes(b)
	t.extents(b)
	if t.exec(`COMMIT`); t.err != nil {
		// SQLite may have rolled back already, so this can fail without harm.
		_, _ = db.writer.ExecContext(context.Background(), `ROLLBACK`)
		if cause, ok := errors.AsType[sqlite3.Error](t.err); ok && (cause.Code == sqlite3.ErrFull || cause.ExtendedCode == sqlite3.ErrIoErrSHMSize) {
			return fmt.Errorf("%w for its metadata", device.ErrNoSpace)
		}
		return fmt.Errorf("writing metadata: %w", t.err)
	}
	return nil
}

func (t *transaction) statement(text string) *sql.Stmt {
	if t.err != nil {
		return nil
	}
	statement, ok := t.db.writes[text]
	if !ok {
		if statement, t.err = t.db.writer.PrepareContext(context.Background(), text); t.err == nil {
			t.db.writes[text] = statement
		}
	}
	return statement
}

func (t *transaction) exec(text string, arguments ...any) {
	if statement := t.statement(text); statement != nil {
		_, t.err = statement.Exec(arguments...)
	}
}

func (t *transaction) objects(b *Batch) {
	for _, serial := range b.Purged {
		t.exec(`DELETE FROM objects WHERE serial = ?`, serial)
		t.exec(`DELETE FROM attributes WHERE object = ?`, serial)
		t.exec(`DELETE FROM spans WHERE object = ?`, serial)
	}
	for i := range b.Objects {
		t.exec(`INSERT INTO objects VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (serial) DO UPDATE SET
			(flags, parent, mode, uid, gid, rdev, links, size, used, members, created, accessed, modified, changed) =
			(?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, ?17)`, b.Objects[i].columns()...)
	}
	for _, e := range b.Entries {
		if e.Child == 0 {
			t.exec(`DELETE FROM entries WHERE parent = ? AND name = ?`, e.Parent, blob(e.Name))
		} else {
			t.exec(`REPLACE INTO entries VALUES (?, ?, ?)`, e.Parent, blob(e.Name), e.Child)
		}
	}
	for _, s := range b.Spans {
		if s.Length == 0 {
			t.exec(`DELETE FROM spans WHERE object = ? AND start = ?`, s.Object, s.Start)
		} else {
			t.exec(`REPLACE INTO spans VALUES (?, ?, ?, ?, ?)`, s.Object, s.Start, s.Length, s.Extent, s.Skip)
		}
	}
}

func (t *transaction) attributes(b *Batch) {
	for name, number := range b.Names {
		t.exec(`INSERT INTO attribute_names VALUES (?, ?)`, number, blob(name))
	}
	for _, a := range b.Attributes {
		if a.Value == nil {
			t.exec(`DELETE FROM attributes WHERE object = ? AND page = ? AND number = ?`, a.Object, a.Page, a.Number)
		} else {
			t.exec(`INSERT INTO attributes VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET value = ?4`, a.Object, a.Page, a.Number, a.Value)
		}
	}
}

func (t *transaction) extents(b *Batch) {
	var taken []device.Run
	for _, e := range b.New {
		t.exec(`INSERT INTO extents VALUES (?, ?, ?, ?, ?)`, e.ID, e.Refs, e.Size, e.Spelled, encodeRuns(e.Runs))
		for part, value := range e.Parts {
			if value != nil {
				t.exec(`INSERT INTO `+partTables[part]+` VALUES (?, ?)`, e.ID, seal(value))
			}
		}
		taken = append(taken, e.Runs...)
	}
	for _, e := range b.Recounted {
		t.exec(`UPDATE extents SET refs = ? WHERE id = ?`, e.Refs, e.ID)
	}
	freed := slices.Clone(b.Added)
	for _, e := range b.Dropped {
		t.exec(`DELETE FROM extents WHERE id = ?`, e.ID)
		for _, table := range partTables {
			t.exec(`DELETE FROM `+table+` WHERE extent = ?`, e.ID)
		}
		freed = append(freed, e.Runs...)
	}
	for _, run := range device.Coalesce(taken) {
		t.take(run)
	}
	for _, run := range device.Coalesce(freed) {
		t.give(run)
	}
}

// freeBefore returns the last free run that starts before an offset, if any.
func (t *transaction) freeBefore(offset int64) (run device.Run) {
	if statement := t.statement(`SELECT start, length FROM free WHERE start < ? ORDER BY start DESC LIMIT 1`); statement != nil {
		if err := statement.QueryRow(offset).Scan(&run.Offset, &run.Length); !errors.Is(err, sql.ErrNoRows) {
			t.err = err
		}
	}
	return run
}

func (t *transaction) setFree(start, end int64) {
	if end > start {
		t.exec(`REPLACE INTO free VALUES (?, ?)`, start, end-start)
	} else {
		t.exec(`DELETE FROM free WHERE start = ?`, start)
	}
}

func (t *transaction) take(run device.Run) {
	free := t.freeBefore(run.Offset + 1)
	if t.err == nil && free.End() < run.End() {
		t.err = fmt.Errorf("%w: bytes %d to %d of the device were allocated twice", ErrDamaged, run.Offset, run.End())
	}
	t.setFree(free.Offset, run.Offset)
	t.setFree(run.End(), free.End())
}

func (t *transaction) give(run device.Run) {
	start, end := run.Offset, run.End()
	before := t.freeBefore(end)
	if t.err == nil && before.End() > start {
		t.err = fmt.Errorf("%w: bytes %d to %d of the device were freed twice", ErrDamaged, start, end)
	}
	if before.Length > 0 && before.End() == start {
		start = before.Offset
	}
	if after := t.freeBefore(end + 1); after.Offset == end {
		t.setFree(end, end)
		end = after.End()
	}
	t.setFree(start, end)
}
