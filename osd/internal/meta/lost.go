package meta

import (
	"strconv"
	"strings"
)

// now is the time in nanoseconds, four times over.
const now = `unixepoch() * 1000000000, unixepoch() * 1000000000, unixepoch() * 1000000000, unixepoch() * 1000000000`

// replacements put something in the place of rows that are gone. Each finds the
// objects concerned, and then runs its statements for each, as ?1.
//
// No byte is made up and none is dropped: what is gone reads as an error, and
// what has lost its place goes to lost+found.
var replacements = [...]struct {
	loss, find string
	mend       []string
}{
	{"this collection's owner, permissions and times are lost", `SELECT child FROM entries WHERE parent < -1 EXCEPT SELECT serial FROM objects`, []string{
		`INSERT OR IGNORE INTO objects SELECT ?1, coalesce((SELECT partition FROM objects WHERE serial = -e.parent), -e.parent), ?1, 256, 0, 448, ` + owner + `,
			0, 1, 0, 0, 0, ` + now + `, 0 FROM entries e WHERE child = ?1`,
	}},
	{"its owner, permissions and times are lost, and with them any hole at its end", referred, []string{
		`WITH known(directory, above, below) AS (SELECT
			?1 IN (1, 65536) OR NOT EXISTS (SELECT 1 FROM spans WHERE object = ?1) AND
				(EXISTS (SELECT 1 FROM entries WHERE parent = ?1) OR EXISTS (SELECT 1 FROM objects WHERE partition = ?1)),
			(SELECT partition FROM entries JOIN objects ON serial = entries.parent WHERE child = ?1),
			(SELECT partition FROM entries JOIN objects ON serial = child WHERE entries.parent = ?1)),
		placed(directory, partition, top) AS (SELECT directory,
			CASE WHEN ?1 = 1 THEN 0
				WHEN ?1 = 65536 OR EXISTS (SELECT 1 FROM objects WHERE partition = ?1) THEN ?1
				WHEN directory AND above = 0 THEN coalesce(below, ?1)
				ELSE coalesce(nullif(above, 0), below, 65536) END,
			directory AND (above IS 0 OR ?1 IN (1, 65536) OR EXISTS (SELECT 1 FROM objects WHERE partition = ?1)) FROM known)
		INSERT OR IGNORE INTO objects SELECT ?1, partition, iif(top, 0, ?1),
			iif(EXISTS (SELECT 1 FROM attributes WHERE (object, page, number) = (?1, ` + stateAttribute + `)), 6, 0),
			0, iif(directory, 16832, 33152), ` + owner + `, 0, 1,
			(SELECT coalesce(max(start + length), 0) FROM spans WHERE object = ?1 AND extent != 0), 0, 0, ` + now + `, 0 FROM placed`,
	}},
	{"its schema is lost, and it is a plain file again", withoutSchema,
		[]string{`UPDATE objects SET flags = flags & ~6 WHERE serial = ?1`}},
	{"", // a session without a table or a name, and whatever else was being removed
		`SELECT serial FROM objects o WHERE flags & 1 OR ` + isSession + ` AND NOT EXISTS
			(SELECT 1 FROM entries JOIN objects ON serial = entries.parent WHERE child = o.serial AND flags & 5 = 4)`,
		[]string{`UPDATE objects SET flags = flags | 1, links = 0 WHERE serial = ?1`, `DELETE FROM entries WHERE child = ?1 OR parent = ?1`}},
	{"this collection's name is lost, and is now lost.INODE", `SELECT serial ` + nameless + ` AND ` + isCollection, []string{
		`INSERT OR IGNORE INTO entries SELECT -p.serial, ?1, CAST('lost.' || ?1 AS BLOB), 0 FROM objects c JOIN objects p USING (partition) WHERE c.serial = ?1 AND p.id = 0`,
	}},
	{"a collection that it was in is lost", `SELECT DISTINCT object ` + strayPointers, []string{
		`DELETE ` + strayPointers + ` AND object = ?1`,
	}},
	{"an attribute has lost its name, and is now under user.lost.", withNamelessAttributes, []string{
		`INSERT OR IGNORE INTO attribute_names SELECT number, CAST('user.lost.' || number AS BLOB), 0 FROM attributes WHERE object = ?1 AND ` + isNameless,
	}},
	{"", // the check of the data will say which bytes these are
		`SELECT DISTINCT extent FROM spans WHERE extent != 0 AND extent NOT IN (SELECT id FROM extents)`, []string{
			`DELETE FROM inline_data WHERE extent = ?1 AND extent IN (SELECT extent FROM descriptors)`,
			`INSERT INTO extents SELECT ?1, 1, coalesce((SELECT length(value) FROM inline_data WHERE extent = ?1), max(skip + length)), 0, x'', 0
			FROM spans WHERE extent = ?1`,
		}},
	{"", `VALUES (0)`, []string{ // what follows takes new numbers
		`UPDATE store SET next_serial = max(next_serial, (SELECT max(serial) + 1 FROM objects)),
			next_extent = max(next_extent, (SELECT coalesce(max(id), 0) + 1 FROM extents))`,
	}},
	{"", // any of its holes may have been the parts that are gone
		`SELECT serial FROM objects o WHERE id != 0 AND ` + isLive + ` AND used > ` + spanned, []string{
			`INSERT INTO extents SELECT next_extent, 1, size, 0, x'', 0 FROM store, objects WHERE serial = ?1`,
			`WITH edges(start, end) AS (SELECT start, start + length FROM spans WHERE object = ?1 UNION ALL SELECT size, size FROM objects WHERE serial = ?1),
			gaps(start, end) AS (SELECT coalesce(max(end) OVER (ORDER BY start, end ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), 0), start FROM edges)
			INSERT INTO spans SELECT ?1, start, end - start, next_extent, start, 0 FROM gaps, store, objects WHERE serial = ?1 AND end > start AND end <= size`,
			`UPDATE store SET next_extent = next_extent + 1`,
		}},
	{"", // bytes of an unknown file become one of their own, which the next step names
		`SELECT id FROM extents e WHERE refs > 0 AND NOT EXISTS (SELECT 1 FROM spans WHERE extent = e.id)
			AND (runs != x'' OR id IN (SELECT extent FROM inline_data))`, []string{
			`INSERT INTO objects SELECT next_serial, 65536, next_serial, 0, 0, 33152, ` + owner + `, 0, 1, iif(spelled, spelled, size), 0, 0, ` + now + `, 0
			FROM store, extents WHERE extents.id = ?1`,
			`INSERT INTO spans SELECT next_serial, 0, iif(spelled, spelled, size), ?1, 0, 0 FROM store, extents WHERE extents.id = ?1`,
			`UPDATE store SET next_serial = next_serial + 1`,
		}},
}

// owner is that of the store.
const owner = `coalesce((SELECT uid FROM objects WHERE ` + isBuiltIn + `), 0), coalesce((SELECT gid FROM objects WHERE ` + isBuiltIn + `), 0)`

// nameless are the objects that had a name.
const nameless = `FROM objects WHERE links > 0 AND ` + isLive + ` AND NOT ` + isBuiltIn + ` AND serial NOT IN (SELECT child FROM entries)`

func (t *transaction) replaceLost() (losses []Fault) {
	for _, r := range replacements {
		for _, serial := range t.numbers(r.find) {
			for _, statement := range r.mend {
				if strings.Contains(statement, "?1") {
					t.exec(statement, serial)
				} else {
					t.exec(statement)
				}
			}
			if r.loss != "" {
				losses = append(losses, Fault{serial, r.loss})
			}
		}
	}
	for _, serial := range t.numbers(`SELECT serial ` + nameless) {
		losses = append(losses, Fault{serial, "its name is lost, and this is its new one"})
	}
	// What belongs in the root stays there. The rest may have been hidden by the
	// directories above it, and so goes to one that only the store's owner enters.
	for _, partition := range t.numbers(`SELECT DISTINCT partition ` + nameless + ` AND id != 0 AND partition != 65536`) {
		for _, serial := range t.numbers(`UPDATE store SET next_serial = next_serial + 1 RETURNING next_serial - 1`) {
			t.exec(`INSERT INTO objects VALUES (?1, ?2, ?1, 0, 0, 16832, `+owner+`, 0, 2, 0, 0, 0, `+now+`, 0)`, serial, partition)
			for _, name := range []string{"lost+found", "lost+found." + strconv.FormatInt(serial, 10)} {
				t.exec(`INSERT OR IGNORE INTO entries SELECT serial, ?1, ?3, 0 FROM objects
					WHERE partition = ?2 AND id = 0 AND ?1 NOT IN (SELECT child FROM entries)`, serial, partition, []byte(name))
			}
			t.exec(`INSERT INTO entries SELECT ?1, serial, CAST(serial AS BLOB), 0 `+nameless+` AND id != 0 AND partition = ?2`, serial, partition)
		}
	}
	t.exec(`INSERT OR IGNORE INTO entries SELECT 1, serial, CAST('lost+found.' || serial AS BLOB), 0 ` + nameless)
	return losses
}
