package meta

import (
	"database/sql"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
)

const pageBytes = 4096

// openWreck opens a copy of a damaged database, with the first page of a new one:
// that page has the schema, without which no row can be read, and is the same in
// every store of a format version but for counts that reading does not need.
func openWreck(path, scratch string) (*DB, error) {
	if err := create(scratch, func(*DB) error { return nil }); err != nil {
		return nil, err
	}
	fresh, err := os.ReadFile(scratch)
	if err != nil {
		return nil, err
	}
	binary.BigEndian.PutUint32(fresh[28:], 0) // the count of pages: go by the file's length
	if err := errors.Join(copyPages(path, scratch, fresh[:pageBytes]), copyPages(path+"-wal", scratch+"-wal", nil)); err != nil {
		return nil, err
	}
	return openReaders(scratch)
}

// copyPages copies a file, if it exists, and then writes head over its start. A
// page that the host cannot read becomes zeros.
func copyPages(from, to string, head []byte) (err error) {
	source, err := os.Open(from)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, source.Close()) }()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, target.Close()) }()
	size, err := source.Seek(0, io.SeekEnd)
	page := make([]byte, pageBytes)
	for offset := int64(0); offset < size && err == nil; offset += pageBytes {
		n, _ := source.ReadAt(page, offset)
		clear(page[n:])
		_, err = target.Write(page[:min(pageBytes, size-offset)])
	}
	if err == nil {
		_, err = target.WriteAt(head, 0)
	}
	return err
}

// salvage copies the rows of a table that are sound or can be mended, and says
// whether those were all.
func (t *transaction) salvage(wreck *DB, from *table) (whole bool) {
	whole = true
	insert, last := strings.Replace(from.insert, "INSERT", "INSERT OR IGNORE", 1), int64(0)
	take := func(clauses string, arguments ...any) error {
		return wreck.query(fmt.Sprintf(`SELECT %s, * FROM %s NOT INDEXED %s`, from.key[0], from.name, clauses), func(rows *sql.Rows) error {
			var key int64
			var r record
			sound := scan(rows, append([]any{&key}, from.targets(&r)...)...) == nil
			if sound && from.verify(r) == nil {
				last = max(last, key)
			} else if sound {
				r, sound = from.mend(r)
			}
			if whole = whole && sound; sound {
				t.exec(insert, from.arguments(r)...)
			}
			return nil
		}, arguments...)
	}
	// A scan stops at a damaged page. Seeking a key beyond it gets it going again.
	for err, key := take(""), int64(0); err != nil && key < math.MaxInt64/2 && t.err == nil; {
		whole, key = false, max(key, last)
		if len(from.key) > 1 { // the rows of this key that lie beyond the damage
			_ = take(fmt.Sprintf(`WHERE %s = ? ORDER BY %s DESC`, from.key[0], from.key[1]), key)
		}
		key += 1 + max(0, key-last)/1024
		err = take(fmt.Sprintf(`WHERE %s >= ?`, from.key[0]), key)
	}
	return whole
}
