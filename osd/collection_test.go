package osd

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"
)

func (f *fixture) collection(members ...ID) ID {
	f.t.Helper()
	collection, err := f.CreateCollection(DefaultPartition, 0)
	f.ok(err)
	for _, id := range members {
		f.ok(f.ChangeCollections(id, Moves{Join: []uint64{collection.Object}}))
	}
	return collection
}

func (f *fixture) objects(count int) (ids []ID) {
	for range count {
		ids = append(ids, f.object(""))
	}
	return ids
}

func (f *fixture) members(collection ID) string {
	f.t.Helper()
	list, err := f.ListCollection(collection, 0, 1<<20)
	f.ok(err)
	return fmt.Sprintf("%x", list.IDs)
}

func TestMembershipByPointers(t *testing.T) {
	f := newFixture(t, 0)
	a, b := f.object("a"), f.object("b")
	first, err := f.CreateCollection(DefaultPartition, 0x20000)
	f.ok(err)
	second, pointer := f.collection(), func(number uint32, to ID) Attribute {
		return Attribute{AttributeID{CollectionsPage, number}, eightBytes(int64(to.Object))}
	}
	f.ok(errors.Join(f.SetAttributes(a, pointer(1, first), pointer(9, second)), f.SetAttributes(b, pointer(1, first))))
	for range 2 {
		f.equal(f.members(first)+f.members(second)+f.members(ID{Partition: DefaultPartition}), "[10001 10002][10001][10004 20000]")
		f.equal(fmt.Sprintf("%x %x", f.attribute(a, AttributeID{CollectionsPage, 9}), f.attribute(first, MembersAttribute)), "0000000000010004 0000000000000002")
		f.reopen()
	}
	f.fails(f.SetAttributes(b, Attribute{pageAttribute, []byte("x")}, pointer(2, a)), ErrInvalid)
	f.fails(f.SetAttributes(b, pointer(2, first)), ErrInvalid)
	f.fails(f.SetAttributes(b, pointer(0, second)), ErrNotPermitted)
	f.fails(f.SetAttributes(b, Attribute{AttributeID{CollectionsPage, 1}, []byte{1}}), ErrInvalid)
	f.fails(f.SetAttributes(second, pointer(1, first)), ErrInvalid)
	f.fails(f.SetAttributes(f.touch(f.mkdir(Root, "other"), "f"), pointer(1, first)), ErrInvalid)
	f.equal(f.attribute(b, pageAttribute) == nil, true)

	f.ok(f.SetAttributes(b, pointer(1, second)))
	f.fails(f.Remove(first), ErrNotEmpty)
	f.ok(errors.Join(f.Remove(a), f.Remove(first)))
	f.equal(f.members(second), "[10002]")
	f.ok(f.RemoveCollection(second, true))
	f.equal(f.content(b)+string(f.attribute(b, AttributeID{CollectionsPage, 1}))+f.members(ID{Partition: DefaultPartition}), "b[]")
}

func TestCommandsOnAllMembers(t *testing.T) {
	f := newFixture(t, 0)
	directory := f.mkdir(f.mkdir(Root, "p"), "d")
	named, outsider := f.touch(directory, "f"), f.touch(directory, "outsider")
	collection, err := f.CreateCollection(directory.Partition, 0)
	f.ok(errors.Join(err, f.ChangeCollections(named, Moves{Join: []uint64{collection.Object}}), f.ChangeCollections(directory, Moves{Join: []uint64{collection.Object}})))
	f.add(named, "bytes")
	other := AttributeID{0x10002, 5}
	f.ok(f.SetMemberAttributes(collection, User{}, Attribute{pageAttribute, []byte("v")}, Attribute{other, []byte{}}))
	list, err := f.GetMemberAttributes(collection, pageAttribute, other, LengthAttribute)
	f.ok(err)
	f.equal(fmt.Sprintf("%q", list.Values), `[["v" "" "\x00\x00\x00\x00\x00\x00\x00\x00"] ["v" "" "\x00\x00\x00\x00\x00\x00\x00\x05"]]`)
	f.equal(f.attribute(outsider, pageAttribute) == nil, true)

	// One member that cannot take a change keeps it from all.
	for i := 0; f.SetNamed(named, fmt.Sprintf("%0200d", i), []byte{}) == nil; i++ {
	}
	long := strings.Repeat("n", 255)
	for range 2 {
		f.fails(f.SetMemberNamed(collection, User{}, long, []byte("v")), ErrNoSpace)
		f.reopen()
	}
	_, err = f.Named(directory, long)
	f.fails(err, ErrNoAttribute)
	f.fails(f.SetMemberAttributes(collection, User{}, Attribute{pageAttribute, nil}, Attribute{LengthAttribute, eightBytes(0)}), ErrNotPermitted)
	f.fails(f.SetMemberAttributes(collection, User{UID: 77}, Attribute{pageAttribute, nil}), ErrDenied)
	f.fails(f.RemoveMemberObjects(collection), ErrNotEmpty)
	f.equal(f.content(named)+string(f.attribute(directory, pageAttribute)), "bytesv")

	f.ok(errors.Join(f.ChangeCollections(directory, Moves{Leave: []uint64{collection.Object}}), f.RemoveMemberObjects(collection)))
	entries, err := f.ReadDirectory(directory, "", 9)
	f.ok(err)
	f.equal(entries[0].Name+f.members(collection), "outsider[]")
}

func TestNobodySeesASweepHalfDoneTogether(t *testing.T) {
	f := newFixture(t, 0)
	members := f.objects(3 * sweepBatch)
	collection, last := f.collection(members...), members[len(members)-1]
	var sweeper sync.WaitGroup
	sweeper.Go(func() {
		for version := range 20 {
			if err := f.SetMemberAttributes(collection, User{}, Attribute{pageAttribute, []byte{byte(version)}}); err != nil {
				t.Error(err)
			}
			time.Sleep(time.Millisecond)
		}
		if err := f.RemoveMemberObjects(collection); err != nil {
			t.Error(err)
		}
	})
	for list := (Listing{IDs: []uint64{0}}); len(list.IDs) > 0; {
		first, firstErr := f.GetAttributes(members[0], pageAttribute)
		later, laterErr := f.GetAttributes(last, pageAttribute)
		if firstErr != nil && laterErr == nil || laterErr == nil && string(later[0]) < string(first[0]) {
			t.Fatalf("the first member has %v, and after that the last has %v", first, later)
		}
		var err error
		list, err = f.GetMemberAttributes(collection, pageAttribute)
		if f.ok(err); len(list.IDs) > 0 {
			f.equal(fmt.Sprint(len(list.IDs), list.Values[0]), fmt.Sprint(len(members), list.Values[len(list.IDs)-1]))
		}
	}
	sweeper.Wait()
}

func TestASweepThatIsCutShortIsCompleted(t *testing.T) {
	f := newFixture(t, 0)
	members := f.objects(4 * sweepBatch)
	collection := f.collection(members...)
	// cut leaves the store as a crash would after half of the members, and opens it again.
	cut := func(o order) {
		w := &sweep{order: o}
		f.ok(f.change(func() (err error) {
			w.collection, err = f.withAttributes(collection)
			f.beginSweep(w)
			return err
		}))
		serials, _, err := f.membersOf(w)
		f.ok(errors.Join(err, f.carryOut(w, serials[:len(serials)/2])))
		f.endSweep(w)
		f.reopen()
	}
	cut(order{Changes: []namedChange{{AttributeID: pageAttribute, Value: []byte{}}}})
	ids, err := f.Query(collection, Union, Criterion{AttributeID: pageAttribute})
	f.ok(err)
	f.equal(len(ids), len(members))
	cut(order{Kind: removeMembers})
	_, err = f.Stat(members[len(members)-1])
	f.fails(err, ErrNotFound)
}
