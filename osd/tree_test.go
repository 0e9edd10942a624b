package osd

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func (f *fixture) list(directory ID, page int) string {
	f.t.Helper()
	var names []string
	for after := ""; ; after = names[len(names)-1] {
		entries, err := f.ReadDirectory(directory, after, page)
		f.ok(err)
		if len(entries) == 0 {
			return strings.Join(names, " ")
		}
		for _, entry := range entries {
			names = append(names, entry.Name)
		}
	}
}

func TestListingsMergeMemoryWithTheDatabase(t *testing.T) {
	f := newFixture(t, 0)
	rng := rand.New(rand.NewPCG(1, 1))
	directory, model := f.mkdir(Root, "d"), map[string]ID{}
	f.touch(f.mkdir(Root, "neighbour"), "other")
	for round := range 60 {
		removing := round%5 == 4 // long runs of deleted entries, too
		for range rng.IntN(1500) {
			name, other := fmt.Sprint(rng.IntN(700)), fmt.Sprint(rng.IntN(700))
			switch id, exists := model[name]; {
			case !exists && !removing:
				model[name] = f.touch(directory, name)
			case exists && (removing || rng.IntN(2) == 0):
				f.ok(f.Unlink(directory, name, false))
				delete(model, name)
			case exists:
				f.ok(f.Rename(directory, name, directory, other, Replace))
				delete(model, name)
				model[other] = id
			}
		}
		f.equal(f.list(directory, 1+rng.IntN(300)), strings.Join(slices.Sorted(maps.Keys(model)), " "))
		if rng.IntN(2) == 0 {
			f.ok(f.Flush())
		}
	}
	f.reopen()
	for name, id := range model {
		stat, err := f.Lookup(directory, name)
		f.ok(err)
		f.equal(stat.ID, id)
	}
}

func TestRenameRules(t *testing.T) {
	f := newFixture(t, 0)
	p, q := f.mkdir(Root, "p"), f.mkdir(Root, "q")
	d := f.mkdir(p, "d")
	sub, file := f.mkdir(d, "sub"), f.touch(p, "file")
	f.equal(p.Object, uint64(0))
	f.equal(f.touch(Root, "top").Partition, uint64(DefaultPartition))

	f.fails(f.Rename(p, "file", q, "file", Replace), ErrCrossPartition)
	f.fails(f.Rename(Root, "top", p, "top", Replace), ErrCrossPartition)
	f.fails(f.Rename(p, "d", Root, "d", Replace), ErrCrossPartition)
	f.fails(f.Rename(Root, "q", p, "q", Replace), ErrCrossPartition)
	f.fails(f.Rename(p, "d", sub, "d", Replace), ErrInvalid)
	f.fails(f.Rename(p, "file", p, "d", Replace), ErrIsDirectory)
	f.fails(f.Rename(p, "d", p, "file", Replace), ErrNotDirectory)
	f.fails(f.Rename(d, "sub", p, "d", Replace), ErrNotEmpty)
	f.fails(f.Rename(p, "file", p, "d", NoReplace), ErrExists)
	f.fails(f.Rename(p, "file", p, strings.Repeat("n", 256), Replace), ErrNameTooLong)
	_, err := f.Link(file, q, "link")
	f.fails(err, ErrCrossPartition)

	f.ok(f.Rename(p, "file", d, "sub", Exchange))
	f.equal(f.stat(p).Links, uint32(4))
	f.equal(f.stat(d).Links, uint32(2))
	f.ok(f.Rename(Root, "p", Root, "q", Replace))
	_, err = f.Link(file, p, "link")
	f.ok(err)
	f.reopen()
	f.equal(f.list(Root, 10), "q top")
	f.ok(f.Remove(file))
	f.equal(f.list(p, 10)+"|"+f.list(d, 10), "d file|")
}

func TestObjectsInMemoryAreBounded(t *testing.T) {
	f := newFixture(t, 0)
	directory := f.mkdir(Root, "d")
	first := f.touch(directory, "first")
	f.add(first, "kept")
	for i := range 60000 {
		f.touch(directory, fmt.Sprint(i))
	}
	f.ok(f.Flush())
	f.mu.Lock()
	f.evict()
	inMemory, firstInMemory := len(f.byID), f.byID[first] != nil
	f.mu.Unlock()
	if inMemory > maxObjectBytes/768 || firstInMemory {
		t.Errorf("%d objects are in memory; the oldest: %v", inMemory, firstInMemory)
	}
	f.equal(f.content(first), "kept")
}
