// Package meta holds all of the SQL. It reads rows one at a time, and writes
// them only as whole batches, each of them one durable transaction.
//
// No transaction outlives a call, so the write-ahead log stays short, and the
// package would work on a single connection.
package meta

import (
	"context"
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"net/url"
	"sync"

	"github.com/osdfs/osdfs/device"
)

//go:embed schema.sql
var schema string

const (
	// applicationID is "OSDF", for the header of the database file.
	applicationID = 0x4F534446
	readers       = 4
	walLimitBytes = 32 << 20
)

// DB is a store's metadata. Reads are safe for concurrent use, also with the
// one Apply that may run at a time.
type DB struct {
	reading, writing *sql.DB
	writer           *sql.Conn
	// The statements, by their text.
	mu     sync.Mutex
	reads  map[string]*sql.Stmt
	writes map[string]*sql.Stmt
}

func connect(path, parameters string) (*sql.DB, error) {
	uri := url.URL{Scheme: "file", Path: path, RawQuery: "_busy_timeout=60000&_mutex=no&_synchronous=FULL&" + parameters}
	return sql.Open("sqlite3", uri.String())
}

// Create makes the database, at an absolute path, with its first batch.
func Create(path string, id [16]byte, devicePath string, first *Batch) (err error) {
	db := &DB{}
	defer func() { err = errors.Join(err, db.Close()) }()
	if err := db.openWriter(path, "mode=rwc"); err != nil {
		return err
	}
	ctx := context.Background()
	if _, err := db.writer.ExecContext(ctx, schema); err != nil {
		return err
	}
	const identity = `INSERT INTO store VALUES (?, 0, 0, 0, 0); INSERT INTO devices VALUES (0, ?)`
	if _, err := db.writer.ExecContext(ctx, identity, id[:], []byte(devicePath)); err != nil {
		return err
	}
	if err := db.Apply(first); err != nil {
		return err
	}
	// Last, so that an interrupted format leaves nothing that passes for a store.
	_, err = db.writer.ExecContext(ctx, fmt.Sprintf("PRAGMA user_version = %d; PRAGMA application_id = %d", device.FormatVersion, applicationID))
	return err
}

// Open opens the database at an absolute path.
func Open(path string, readOnly bool) (*DB, error) {
	reading, err := connect(path, "mode=ro")
	if err != nil {
		return nil, err
	}
	reading.SetMaxOpenConns(readers)
	reading.SetMaxIdleConns(readers)
	db := &DB{reading: reading, reads: map[string]*sql.Stmt{}}
	if err = db.checkVersion(); err == nil && !readOnly {
		err = db.openWriter(path, "mode=rw")
	}
	if err == nil {
		err = db.connectReaders(readers)
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// connectReaders opens connections now, rather than in the middle of a read.
func (db *DB) connectReaders(count int) error {
	if count == 0 {
		return nil
	}
	conn, err := db.reading.Conn(context.Background())
	if err != nil {
		return err
	}
	_, err = conn.ExecContext(context.Background(), `SELECT 1 FROM store`) // parses the schema
	return errors.Join(err, db.connectReaders(count-1), conn.Close())
}

func (db *DB) checkVersion() error {
	var application, version int64
	err := db.reading.QueryRow(`SELECT * FROM pragma_application_id, pragma_user_version`).Scan(&application, &version)
	switch {
	case err != nil:
		return fmt.Errorf("reading its metadata: %w", err)
	case version > device.FormatVersion:
		return device.NewerFormat(version)
	case application != applicationID:
		return errors.New("its metadata is not that of osdfs, or formatting was interrupted")
	}
	return nil
}

func (db *DB) openWriter(path, mode string) (err error) {
	if db.writing, err = connect(path, mode+"&_journal_mode=WAL&_cache_size=-16384"); err != nil {
		return err
	}
	db.writes = map[string]*sql.Stmt{}
	if db.writer, err = db.writing.Conn(context.Background()); err != nil {
		return err
	}
	_, err = db.writer.ExecContext(context.Background(), fmt.Sprintf("PRAGMA journal_size_limit = %d", walLimitBytes))
	return err
}

// Close closes the writer last, so that it folds the log into the database.
func (db *DB) Close() error {
	var errs []error
	if db.reading != nil {
		errs = append(errs, db.reading.Close())
	}
	for _, statement := range db.writes {
		errs = append(errs, statement.Close())
	}
	if db.writer != nil {
		errs = append(errs, db.writer.Close())
	}
	if db.writing != nil {
		errs = append(errs, db.writing.Close())
	}
	return errors.Join(errs...)
}

// query calls scan for each row of a read.
func (db *DB) query(text string, scan func(*sql.Rows) error, arguments ...any) error {
	statement, err := db.prepareRead(text)
	if err != nil {
		return fmt.Errorf("reading metadata: %w", err)
	}
	rows, err := statement.Query(arguments...)
	if err != nil {
		return fmt.Errorf("reading metadata: %w", err)
	}
	for err == nil && rows.Next() {
		err = scan(rows)
	}
	if err = errors.Join(err, rows.Err(), rows.Close()); err != nil {
		return fmt.Errorf("reading metadata: %w", err)
	}
	return nil
}

func (db *DB) prepareRead(text string) (*sql.Stmt, error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	if statement, ok := db.reads[text]; ok {
		return statement, nil
	}
	statement, err := db.reading.Prepare(text)
	if err == nil {
		db.reads[text] = statement
	}
	return statement, err
}
