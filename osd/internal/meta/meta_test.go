package meta

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/mattn/go-sqlite3"
)

func TestAReadIsCompiledOnce(t *testing.T) {
	ok := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	path := filepath.Join(t.TempDir(), "meta.db")
	ok(Create(path, Store{Devices: []string{"data"}}, func(*DB) error { return nil }))
	db, err := Open(path, true)
	ok(err)
	defer func() { ok(db.Close()) }()

	// SQLite asks a connection's authorizer only while it compiles.
	questions := 0
	db.reading.SetMaxOpenConns(1)
	conn, err := db.reading.Conn(t.Context())
	ok(err)
	ok(errors.Join(conn.Raw(func(driver any) error {
		driver.(*sqlite3.SQLiteConn).RegisterAuthorizer(func(int, string, string, string) int {
			questions++
			return sqlite3.SQLITE_OK
		})
		return nil
	}), conn.Close()))

	for name, read := range map[string]func(n int64) error{
		"an object's attributes": func(n int64) error { _, err := db.Attributes(uint32(n), n); return err },
		"those of two":           func(n int64) error { _, err := db.Attributes(uint32(n), n, n+1); return err },
		"an object":              func(n int64) error { _, err := db.ByID(n, n); return err },
		"a name":                 func(n int64) error { _, err := db.ByName(n, "name"); return err },
		"a listing":              func(n int64) error { _, err := db.Children(n, "", int(n)); return err },
	} {
		questions = 0
		ok(errors.Join(read(1), read(2)))
		atFirst := questions
		ok(errors.Join(read(0), read(4), read(1000)))
		if atFirst == 0 || questions != atFirst {
			t.Errorf("%s: %d questions at first, and %d later", name, atFirst, questions-atFirst)
		}
	}
}
