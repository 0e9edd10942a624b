package meta

import (
	"database/sql"
	"fmt"
	"slices"
)

// Row is a row of some table, without its sum.
type Row struct {
	Table   string
	Numbers []int64
	Bytes   []byte
}

const onDevice = `runs != x''`

// portableTables have the rows that are the same on any device, under a condition.
var portableTables = []*table{objectsTable, entriesTable, attributesTable, namesTable, spansTable, extentsTable, partTables[Checksums], partTables[InlineData], partTables[Descriptor]}

// Rows visits all but the store's own rows, the free space, and what Stored visits.
func (v *View) Rows(visit func(Row) error) error {
	for _, from := range portableTables {
		text := `SELECT * FROM ` + from.name + ` NOT INDEXED`
		if from == extentsTable {
			text += ` WHERE NOT ` + onDevice
		} else if from.key[0] == "extent" {
			text += ` WHERE NOT EXISTS (SELECT 1 FROM extents WHERE id = extent AND ` + onDevice + `)`
		}
		err := v.query(text, func(rows *sql.Rows) error {
			r, err := from.read(rows)
			if err != nil {
				return err
			}
			return visit(Row{from.name, r.numbers, r.bytes})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// StoredExtent is one that lies on the device.
type StoredExtent struct {
	NewExtent
	// Owner is an object that has it, and GroupsLeft counts that one's row groups from here on.
	Owner, GroupsLeft int64
}

// Stored visits the extents on the device, a file at a time and each file's from its start.
func (v *View) Stored(visit func(StoredExtent) error) error {
	const text = `WITH owned AS (SELECT id, spelled, coalesce(min(object), 0) AS owner, min(start) AS start
			FROM extents LEFT JOIN spans ON extent = id WHERE ` + onDevice + ` GROUP BY id),
		ordered AS MATERIALIZED (SELECT id, owner, sum(spelled > 0) OVER (PARTITION BY owner ORDER BY start DESC, id DESC) AS groups
			FROM owned ORDER BY owner, start, id)
		SELECT e.*, owner, groups, c.value, d.value, coalesce(d.sum, 0) FROM ordered CROSS JOIN extents e USING (id)
		LEFT JOIN checksums c ON c.extent = id LEFT JOIN descriptors d ON d.extent = id`
	return v.query(text, func(rows *sql.Rows) error {
		var e StoredExtent
		var row, descriptor record
		err := scan(rows, append(extentsTable.targets(&row), &e.Owner, &e.GroupsLeft, &e.Parts[Checksums], &descriptor.bytes, &descriptor.sum)...)
		if err == nil {
			err = extentsTable.verify(row)
		}
		if e.Extent, e.Parts[Descriptor], descriptor.numbers = extentOf(row), descriptor.bytes, row.numbers[:1]; err == nil && descriptor.bytes != nil {
			err = partTables[Descriptor].verify(descriptor)
		}
		if err != nil {
			return err
		}
		return visit(e)
	})
}

// Load adds rows, in one transaction.
func (db *DB) Load(rows []Row) error {
	return db.transact(func(t *transaction) {
		for _, row := range rows {
			i := slices.IndexFunc(portableTables, func(t *table) bool { return t.name == row.Table && t.numbers == len(row.Numbers) })
			if i < 0 {
				t.err = fmt.Errorf("%w: no table has such a row of %.40q", ErrDamaged, row.Table)
				return
			}
			t.exec(portableTables[i].insert, portableTables[i].arguments(record{numbers: row.Numbers, bytes: row.Bytes})...)
		}
	})
}
