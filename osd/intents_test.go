package osd

import (
	"database/sql"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/osdfs/osdfs/device"
)

// crashed returns the store as a kill would leave it, not yet opened.
func (f *fixture) crashed() *fixture {
	f.committing.Lock()
	defer f.committing.Unlock()
	left := &fixture{t: f.t, directory: filepath.Join(f.t.TempDir(), "left")}
	f.ok(os.CopyFS(left.directory, os.DirFS(f.directory)))
	return left
}

// withoutCommits runs both again until no regular commit has come during the work.
func (f *fixture) withoutCommits(prepare, work func()) {
	for range 100 {
		prepare()
		f.ok(f.Flush())
		before := f.usage().Commits
		if work(); f.usage().Commits == before {
			return
		}
	}
	f.t.Fatal("there always was a commit")
}

func TestSmallSyncedWritesNeedNoCommitAndOutlastACrash(t *testing.T) {
	f := newFixture(t, 4<<20)
	var first, second ID
	var left *fixture
	var synced Stat
	f.withoutCommits(func() { first, second = f.object("0123456789"), f.object("") }, func() {
		h, err := f.OpenObject(first)
		f.ok(err)
		f.overwrite(first, "one", 1)
		f.overwrite(second, "other", 0)
		f.ok(h.Sync())
		f.overwrite(first, "two", 9)
		f.ok(errors.Join(h.Sync(), h.Sync()))
		synced = f.stat(first)
		f.overwrite(first, "unsynced", 0)
		left = f.crashed()
		f.ok(h.Close())
	})
	log, err := os.ReadFile(filepath.Join(left.directory, intentsFile))
	f.ok(err)
	for _, options := range []Options{{ReadOnly: true}, {}, {}} {
		left.open(options)
		f.equal(left.content(first)+" "+left.content(second), "0one45678two other")
		f.equal(left.stat(first), synced)
		f.ok(left.Close())
		left.findings(false)
	}
	left.open(Options{})
	left.overwrite(first, "new", 1)
	f.ok(errors.Join(left.Close(), os.WriteFile(filepath.Join(left.directory, intentsFile), log, 0o600)))
	left.open(Options{}) // a log from before the last commit is void
	f.equal(left.content(first), "0new45678two")
	f.ok(left.Close())
}

func TestATornRecordEndsTheLog(t *testing.T) {
	f := newFixture(t, 4<<20)
	var id ID
	var left *fixture
	f.withoutCommits(func() { id = f.object("") }, func() {
		h, err := f.OpenObject(id)
		f.ok(err)
		for _, text := range []string{"one", "two", "three"} {
			f.add(id, text)
			f.ok(h.Sync())
		}
		left = f.crashed()
		f.ok(h.Close())
	})
	log, err := os.OpenFile(filepath.Join(left.directory, intentsFile), os.O_WRONLY, 0)
	f.ok(err)
	_, err = log.WriteAt([]byte("?"), device.BlockSize+45)
	f.ok(errors.Join(err, log.Close()))
	left.open(Options{})
	f.equal(left.content(id), "one")
	f.ok(left.Close())
}

func TestASyncCoversChangesThatAreNoWrites(t *testing.T) {
	f := newFixture(t, 4<<20)
	id := f.touch(Root, "old")
	h, err := f.OpenObject(id)
	f.ok(errors.Join(err, f.Flush()))
	f.add(id, "one")
	f.ok(f.Rename(Root, "old", Root, "new", Replace))
	f.add(id, "two")
	f.ok(errors.Join(h.Sync(), h.Close()))
	left := f.crashed()
	left.open(Options{})
	stat, err := left.Lookup(Root, "new")
	f.ok(err)
	f.equal(left.content(stat.ID), "onetwo")
	f.ok(left.Close())
}

// withLoggedWrite returns a crashed store in which only the log has made an object "new".
func (f *fixture) withLoggedWrite() (left *fixture, id ID) {
	f.withoutCommits(func() { id = f.object("old") }, func() {
		h, err := f.OpenObject(id)
		f.ok(err)
		f.overwrite(id, "new", 0)
		f.ok(errors.Join(h.Sync(), h.Close()))
		left = f.crashed()
	})
	return left, id
}

func TestALogWhoseCommitIsLostIsNeverPlayed(t *testing.T) {
	f := newFixture(t, 4<<20)
	left, _ := f.withLoggedWrite()
	f.ok(os.Remove(filepath.Join(left.directory, metaFile+"-wal")))
	left.open(Options{})
	_, err := os.Stat(filepath.Join(left.directory, intentsFile))
	f.fails(err, os.ErrNotExist)
	f.ok(left.Close())
}

func TestARepairKeepsTheLog(t *testing.T) {
	f := newFixture(t, 4<<20)
	other := f.object("loses its span")
	left, id := f.withLoggedWrite()
	db, err := sql.Open("sqlite3", "file:"+filepath.Join(left.directory, metaFile))
	f.ok(err)
	_, err = db.Exec(`DELETE FROM spans WHERE object = ?`, other.Object)
	f.ok(errors.Join(err, db.Close()))
	_, err = Check(left.directory, CheckOptions{Repair: true})
	f.ok(err)
	left.open(Options{})
	f.equal(left.content(id), "new")
	f.ok(left.Close())
}
