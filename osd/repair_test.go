package osd

import (
	"database/sql"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// populate makes a tree with a little of everything, and closes the store.
func (f *fixture) populate() (files map[ID]string) {
	files = map[ID]string{}
	for p := range 2 {
		partition := f.mkdir(Root, fmt.Sprint("p", p))
		for _, directory := range []ID{partition, f.mkdir(partition, "d"), Root} {
			for i := range 25 {
				id, content := f.touch(directory, fmt.Sprint("f", p, "-", i)), noise(byte(len(files)), 16*[]int{0, 2, 60, 1200, 3000}[i%5])
				f.add(id, content)
				if i%3 == 0 {
					f.overwrite(id, "hole before", int64(len(content)+21))
					content += strings.Repeat("\x00", 21) + "hole before"
				}
				if files[id] = content; i%7 == 0 {
					f.ok(errors.Join(f.setSchema(id, "8,8"), f.SetNamed(id, fmt.Sprint("user.", i), []byte("v"))))
					_, err := f.CreateSession(id, "", Template{})
					f.ok(err)
				}
			}
		}
	}
	f.ok(f.Close())
	f.Store = nil
	return files
}

// survivors reads what it can of the files. One that has its own attributes
// must have no wrong byte, and is counted if it is whole.
func (f *fixture) survivors(files map[ID]string) (whole int) {
	f.t.Helper()
	s, err := Open(f.directory, Options{ReadOnly: true, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		return 0
	}
	defer func() { f.ok(s.Close()) }()
	for id, want := range files {
		got := make([]byte, len(want)+1)
		n, err := s.Read(id, got, 0)
		stat, _ := s.Stat(id)
		switch {
		case !errors.Is(err, io.EOF):
		case string(got[:n]) == want:
			whole++
		case stat.Mode == unix.S_IFREG|0o700:
			f.t.Fatalf("%v has wrong bytes", id)
		}
	}
	return whole
}

// repair repairs the store, which must then have sound metadata and take changes.
func (f *fixture) repair() (findings []Finding) {
	f.t.Helper()
	findings, err := Check(f.directory, CheckOptions{Repair: true})
	f.ok(err)
	left, err := Check(f.directory, CheckOptions{})
	f.ok(err)
	for _, finding := range left {
		if !strings.HasSuffix(finding.Problem, "cannot be read") {
			f.t.Fatalf("after %+v there is still %+v", findings, finding)
		}
	}
	f.open(Options{Log: slog.New(slog.DiscardHandler)})
	f.ok(errors.Join(f.Remove(f.object(noise(1, 100_000))), f.Close()))
	f.Store = nil
	return findings
}

func TestDamagedMetadataGivesNoWrongByteAndIsRepaired(t *testing.T) {
	f := newFixture(t, 0)
	files, path := f.populate(), filepath.Join(f.directory, metaFile)
	sound, err := os.ReadFile(path)
	f.ok(err)
	image, err := os.ReadFile(filepath.Join(f.directory, imageFile))
	f.ok(err)
	rng, noticed, lossless := rand.New(rand.NewPCG(1, 1)), 0, 0
	const flips = 60
	for round := range flips + 29 {
		damaged := slices.Clone(sound)
		at := rng.IntN(len(damaged))
		for damaged[at] == 0 || at/4 == 15 || round%2 == 0 && damaged[at&^4095] != 10 && at > 30*4096 {
			at = rng.IntN(len(damaged)) // in use, not the version, and half of the time not in a file's data
		}
		if round < flips {
			damaged[at] ^= 1 << rng.IntN(8)
		} else {
			clear(damaged[(round-flips)*4096:][:4096]) // the root of each table and index
		}
		f.ok(errors.Join(os.WriteFile(path, damaged, 0), os.WriteFile(filepath.Join(f.directory, imageFile), image, 0)))
		before := f.survivors(files)
		found, err := Check(f.directory, CheckOptions{})
		if f.ok(err); len(found) == 0 {
			f.equal(before, len(files))
			continue
		}
		f.repair()
		after := f.survivors(files)
		if after < before {
			t.Fatalf("round %d: the repair left %d files of %d", round, after, before)
		}
		if round < flips {
			noticed++
			lossless += after / len(files)
		}
	}
	if t.Logf("%d of %d flips mattered, and %d of those cost no file", noticed, flips, lossless); noticed < flips/2 || lossless < noticed*3/4 {
		t.Fail()
	}
}

func TestWhatALostRowCosts(t *testing.T) {
	const named = `(SELECT child FROM entries WHERE name = CAST('%s' AS BLOB))`
	for loss, want := range map[string]string{
		`DELETE FROM objects WHERE serial = ` + fmt.Sprintf(named, "f"):               "[/p/d/f] its owner, permissions and times are lost",
		`DELETE FROM objects WHERE mode & 16384`:                                      "[/p/d] its owner",
		`DELETE FROM entries WHERE name = CAST('f' AS BLOB)`:                          "[/p/lost+found/65539] its name is lost",
		`DELETE FROM entries WHERE parent = 1`:                                        "[/lost+found.65537] its name is lost",
		`DELETE FROM spans WHERE start > 0 AND object = ` + fmt.Sprintf(named, "f"):   "[/p/d/f] bytes 20000-119999 cannot be read",
		`DELETE FROM extents WHERE size > 20000`:                                      "[/p/d/f] bytes 0-19999, 100000-119999 cannot be read",
		`DELETE FROM spans WHERE object = ` + fmt.Sprintf(named, "f"):                 "[/lost+found.65543] its name is lost",
		`DELETE FROM attributes WHERE page = 61440`:                                   "[/p/t] its schema is lost",
		`DELETE FROM attribute_names`:                                                 "[/p/d/f] an attribute has lost its name",
		`DELETE FROM objects WHERE flags & 256`:                                       "this collection's owner",
		`DELETE FROM entries WHERE parent < 0`:                                        "this collection's name is lost",
		`DELETE FROM attributes WHERE page = 4`:                                       "its count of members is wrong",
		`DELETE FROM objects WHERE flags & 256; DELETE FROM entries WHERE parent < 0`: "[/p/d/f] a collection that it was in is lost",
		`DELETE FROM store; DELETE FROM devices`:                                      "own rows cannot be read",
	} {
		t.Run(loss, func(t *testing.T) {
			f := newFixture(t, 0)
			partition := f.mkdir(Root, "p")
			id, table := f.touch(f.mkdir(partition, "d"), "f"), f.touch(partition, "t")
			f.add(table, "a\n1\n")
			f.ok(errors.Join(f.setSchema(table, "auto"), f.SetNamed(id, "user.k", []byte("v"))))
			_, err := f.CreateSession(table, "", Template{})
			collection, collectionErr := f.CreateCollection(id.Partition, 0)
			f.ok(errors.Join(err, collectionErr, f.ChangeCollections(id, Moves{Join: []uint64{collection.Object}}), f.Flush()))
			files := map[ID]string{id: noise(1, 20_000) + strings.Repeat("\x00", 80_000) + noise(2, 20_000), table: "a\n1\n"}
			f.overwrite(id, files[id][:20_000], 0)
			f.overwrite(id, files[id][100_000:], 100_000)
			f.ok(f.Close())

			db, err := sql.Open("sqlite3", "file:"+strings.NewReplacer("%", "%25", "?", "%3f").Replace(filepath.Join(f.directory, metaFile)))
			f.ok(err)
			_, err = db.Exec(loss)
			f.ok(errors.Join(err, db.Close()))
			f.survivors(files)
			said := ""
			for _, finding := range f.repair() {
				said += fmt.Sprintln(finding.Paths, finding.Problem)
			}
			if !strings.Contains(said, want) {
				t.Fatalf("the repair said\n%swant %s", said, want)
			}
			f.equal(f.survivors(files), len(files)-strings.Count(said, "119999 cannot be read"))
		})
	}
}
