package meta

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"sync"

	"github.com/mattn/go-sqlite3"

	"github.com/osdfs/osdfs/device"
)

// On Ceph a database is in RADOS objects, through libcephsqlite. That allows one connection, so
// reads and writes take turns at it, and a View is a time in which nothing is written.

// CephFile names the database in its namespace. CephLock is on the object CephLockObject.
const (
	CephFile       = "meta.db"
	CephLockObject = CephFile + ".0000000000000000"
	CephLock       = "striper.lock"
)

// CephAddress loads the library, and returns the address under which it talks to the cluster.
var CephAddress = sync.OnceValues(func() (address string, err error) {
	loader, err := (&sqlite3.SQLiteDriver{Extensions: []string{"libcephsqlite.so"}}).Open(":memory:")
	if err != nil {
		return "", fmt.Errorf("a store on Ceph needs the package libsqlite3-mod-ceph: %w", err)
	}
	db, err := sql.Open("sqlite3", ":memory:")
	var text []byte
	if err == nil {
		err = errors.Join(db.QueryRow(`SELECT ceph_status()`).Scan(&text), db.Close())
	}
	var status struct{ Addr string }
	err = errors.Join(err, json.Unmarshal(text, &status), loader.Close())
	return status.Addr, err
})

// turns is that of a database with one connection.
type turns struct {
	// Views share unchanged, which comes first. Line is for one statement or transaction.
	unchanged sync.RWMutex
	line      sync.Mutex
}

// toRead and toWrite return what ends a turn. With several connections there is no wait.
func (t *turns) toRead() (done func()) {
	if t == nil {
		return func() {}
	}
	t.line.Lock()
	return t.line.Unlock
}

func (t *turns) toWrite() (done func()) {
	if t == nil {
		return func() {}
	}
	t.unchanged.Lock()
	t.line.Lock()
	return func() {
		t.line.Unlock()
		t.unchanged.Unlock()
	}
}

func connectToCeph(pool, namespace, parameters string) (db *DB, err error) {
	db = &DB{turns: new(turns), reads: map[string]*sql.Stmt{}, writes: map[string]*sql.Stmt{}, views: make(chan struct{}, readers/2), room: room{reserve: new(device.Reserve)}}
	if _, err = CephAddress(); err == nil {
		db.writing, err = sql.Open("sqlite3", fmt.Sprintf("file:///%s:%s/%s?vfs=ceph&_locking_mode=EXCLUSIVE&_mutex=no&%s", pool, namespace, CephFile, parameters))
	}
	if err == nil {
		db.writer, err = db.writing.Conn(context.Background())
	}
	if err == nil { // only now, when the locking mode is set, does the log need no shared memory
		err = db.run(`PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -65536; PRAGMA temp_store = MEMORY`)
	}
	if err != nil {
		return nil, errors.Join(classify(err), db.Close())
	}
	return db, nil
}

// CreateOnCeph is Create in an empty namespace of a pool.
func CreateOnCeph(pool, namespace string, stored Store, fill func(*DB) error) error {
	db, err := connectToCeph(pool, namespace, "mode=rwc&_auto_vacuum=incremental")
	if err != nil {
		return err
	}
	return errors.Join(db.initialise(firstRows(stored, fill)), db.Close())
}

// OpenOnCeph is Open there.
func OpenOnCeph(pool, namespace string) (*DB, error) {
	db, err := connectToCeph(pool, namespace, "mode=rw")
	if err != nil {
		return nil, err
	}
	if err := db.checkVersion(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}
