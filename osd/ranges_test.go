package osd

import (
	"errors"
	"strings"
	"sync"
	"testing"

	"github.com/osdfs/osdfs/layout"
)

func (f *fixture) handle(id ID) Handle {
	f.t.Helper()
	h, err := f.OpenObject(id)
	f.ok(err)
	return h
}

func (f *fixture) clone(source ID) ID {
	f.t.Helper()
	id := f.object("")
	to, from := f.handle(id), f.handle(source)
	n, err := to.Clone(0, from, 0, MaxSize)
	f.ok(errors.Join(err, to.Close(), from.Close()))
	f.equal(n, f.stat(source).Size)
	return id
}

// evictAll drops from memory every object that can be.
func (f *fixture) evictAll() {
	f.ok(f.Flush())
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, o := range f.bySerial {
		if f.isEvictable(o) {
			f.forget(o)
		}
	}
}

func (f *fixture) compactNow(id ID) {
	f.t.Helper()
	o, err := f.pin(id)
	f.ok(err)
	defer f.unpin(o)
	f.ok(f.compact(o, false))
}

func TestASharedExtentOutlivesEveryHolderButTheLast(t *testing.T) {
	f := newFixture(t, 32<<20)
	content := noise(1, 6<<20)
	table := f.table(content, "8,8")
	clone := f.clone(table)
	f.evictAll()
	session, err := f.OpenSession(table, layout.Request{Fields: "all"})
	f.ok(errors.Join(err, f.Remove(table)))
	f.evictAll()
	f.truncate(clone, 0)
	for round := range byte(6) { // which would take the space, were it free
		f.ok(errors.Join(f.Remove(f.object(noise(round+2, 8<<20))), f.Flush()))
	}
	f.equal(f.readAll(session), content)
	f.ok(session.Close())
	f.shrinksTo(0)
}

func TestClonesComeAndGoTogether(t *testing.T) {
	f := newFixture(t, 0)
	content := noise(1, 100_000)
	first := f.object(content)
	var workers sync.WaitGroup
	for range 4 {
		own := f.clone(first)
		workers.Go(func() {
			for range 40 {
				next := f.clone(own)
				f.evictAll()
				f.ok(f.Remove(own))
				f.evictAll()
				own = next
				f.equal(f.content(own), content)
			}
			f.ok(f.Remove(own))
		})
	}
	f.ok(f.Remove(first))
	workers.Wait()
	f.shrinksTo(0)
}

func TestCompactionAndWritersWorkTogether(t *testing.T) {
	f := newFixture(t, 0)
	const block, blocks = 4096, 1024
	model := []byte(noise(1, block*blocks))
	id := f.object(string(model))
	var writer sync.WaitGroup
	writer.Go(func() {
		for i := range 3000 {
			at := i * 389 % blocks * block
			f.overwrite(id, string(model[at:at+copy(model[at:], noise(byte(i), block))]), int64(at))
		}
	})
	for range 20 {
		f.compactNow(id)
	}
	writer.Wait()
	before := f.stat(id)
	f.compactNow(id)
	f.equal(f.stat(id), before)
	f.equal(f.content(id), string(model))
	f.shrinksTo(block * blocks * 8 / 7)
}

func TestALogIsNotCopiedOverAndOver(t *testing.T) {
	f := newFixture(t, 0)
	id, line := f.object(""), noise(1, 2000)
	for range 1000 {
		f.add(id, line)
		f.ok(f.Flush())
		f.compactNow(id)
	}
	f.equal(f.content(id), strings.Repeat(line, 1000))
	if written := f.usage().DeviceWrittenBytes; written > 12*2_000_000 {
		t.Errorf("appending 2 MB wrote %d bytes", written)
	}
}

func TestCloneRefusals(t *testing.T) {
	f := newFixture(t, 0)
	h := f.handle(f.object("0123456789"))
	_, err := h.Clone(2, h, 0, 5)
	f.fails(err, ErrInvalid)
	_, err = h.Clone(MaxSize, h, 0, 5)
	f.fails(err, ErrTooLarge)
	n, err := h.Clone(12, h, 7, 100)
	f.ok(err)
	f.equal(n, int64(3))
	f.equal(f.readAll(h), "0123456789\x00\x00789")
	f.ok(h.Close())
}
