package osd

import (
	"encoding/binary"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
)

func TestObjectsLastOverReopening(t *testing.T) {
	f := newFixture(t, 0)
	small, large := f.object("hello"), f.object(noise(1, 9<<20))
	f.overwrite(small, "!", 9)
	f.overwrite(large, "patch", 4<<20-2)
	want := noise(1, 9<<20)
	for range 2 {
		f.equal(f.content(small), "hello\x00\x00\x00\x00!")
		f.equal(f.content(large), want[:4<<20-2]+"patch"+want[4<<20+3:])
		f.equal(f.stat(small).Used, int64(6))
		f.reopen()
	}
	n, err := f.Read(small, make([]byte, 8), 4)
	f.equal(n, 6)
	f.fails(err, io.EOF)
	f.ok(f.Remove(small))
	_, err = f.Stat(small)
	f.fails(err, ErrNotFound)
}

func TestTruncatedBytesNeverComeBack(t *testing.T) {
	f := newFixture(t, 0)
	id := f.object("abcdef")
	f.truncate(id, 2)
	f.truncate(id, 5)
	f.add(id, "z")
	f.equal(f.content(id), "ab\x00\x00\x00z")
	f.truncate(id, 16<<40)
	f.overwrite(id, "far", 16<<40)
	f.reopen()
	f.equal(f.stat(id).Size, int64(16<<40+3))
	_, err := f.Write(id, []byte("x"), MaxSize)
	f.fails(err, ErrTooLarge)
}

func TestRequestedIDsAndLists(t *testing.T) {
	f := newFixture(t, 0)
	partition, err := f.CreatePartition(0x50000)
	f.ok(err)
	_, err = f.CreatePartition(0x50000)
	f.fails(err, ErrExists)
	_, err = f.Create(partition, 5)
	f.fails(err, ErrInvalid)
	_, err = f.Create(0x99999, 0)
	f.fails(err, ErrNotFound)

	// The device's own choice has to step over an ID that was requested.
	taken, err := f.Create(partition, 0x10004)
	f.ok(err)
	seen := map[uint64]bool{taken.Object: true}
	for range 9 {
		id, err := f.Create(partition, 0)
		f.ok(err)
		seen[id.Object] = true
	}
	f.equal(len(seen), 10)
	for next, pages := uint64(0), 0; pages == 0 || next != 0; pages++ {
		var ids []uint64
		ids, next, err = f.List(partition, next, 3)
		f.ok(err)
		for _, id := range ids {
			f.equal(seen[id], true)
			delete(seen, id)
		}
	}
	f.equal(len(seen), 0)
	partitions, _, err := f.List(0, 0, 10)
	f.ok(err)
	f.equal(fmt.Sprintf("%x", partitions), "[10000 50000]")

	f.add(taken, "old")
	f.ok(f.Remove(taken))
	again, err := f.Create(partition, taken.Object)
	f.ok(err)
	f.equal(f.content(again), "")
	f.fails(f.Remove(ID{Partition: partition}), ErrNotEmpty)
	f.fails(f.Remove(ID{Partition: DefaultPartition}), ErrNotPermitted)
}

func TestAppendsFromManyWritersStayWhole(t *testing.T) {
	f := newFixture(t, 0)
	id := f.object("")
	var writers sync.WaitGroup
	for w := range 4 {
		writers.Go(func() {
			for i := range 300 {
				if _, err := f.Append(id, []byte(strings.Repeat(fmt.Sprint(w), 9999)+"\n")); err != nil {
					t.Error(err)
				}
				if i%50 == 0 && f.Flush() != nil {
					t.Error("a flush failed")
				}
			}
		})
	}
	writers.Wait()
	f.reopen()
	lines := strings.Fields(f.content(id))
	f.equal(len(lines), 1200)
	for _, line := range lines {
		f.equal(line, strings.Repeat(line[:1], 9999))
	}
}

func TestAttributePages(t *testing.T) {
	f := newFixture(t, 0)
	id, mine, empty := f.object("12345"), AttributeID{0x10001, 7}, AttributeID{0x10001, 8}
	f.ok(f.SetAttributes(id, Attribute{mine, []byte("v")}, Attribute{empty, []byte{}}))
	f.ok(f.SetNamed(id, "user.a'; --\xff", []byte{0, 1}))
	for range 2 {
		f.equal(string(f.attribute(id, mine)), "v")
		f.equal(f.attribute(id, empty) != nil, true)
		f.equal(f.attribute(id, AttributeID{0x10001, 9}) == nil, true)
		f.equal(binary.BigEndian.Uint64(f.attribute(id, LengthAttribute)), uint64(5))
		f.equal(binary.BigEndian.Uint64(f.attribute(id, AttributeID{InformationPage, 2})), id.Object)
		f.equal(len(f.attribute(id, AttributeID{TimestampsPage, 1})), 6)
		f.equal(len(f.attribute(id, AttributeID{InformationPage, 0})), 40)
		list, err := f.ListAttributes(id)
		f.ok(err)
		f.equal(len(list), 3)
		f.equal(list[0].Name, "user.a'; --\xff")
		f.equal(string(f.attribute(id, list[0].AttributeID)), "\x00\x01")
		f.reopen()
	}
	f.equal(binary.BigEndian.Uint64(f.attribute(ID{Partition: DefaultPartition}, AttributeID{PartitionPages + InformationPage, 0x81})), uint64(5))

	f.fails(f.SetAttributes(id, Attribute{mine, []byte("w")}, Attribute{AttributeID{InformationPage, 2}, eightBytes(1)}), ErrNotPermitted)
	f.equal(string(f.attribute(id, mine)), "v")
	f.fails(f.SetAttributes(id, Attribute{LengthAttribute, []byte{2}}), ErrInvalid)
	f.ok(f.SetAttributes(id, Attribute{LengthAttribute, eightBytes(2)}, Attribute{mine, nil}))
	f.ok(f.SetNamed(id, "user.a'; --\xff", nil))
	f.fails(f.SetNamed(id, "user.a'; --\xff", nil), ErrNoAttribute)
	f.reopen()
	f.equal(f.content(id), "12")
	f.equal(f.attribute(id, mine) == nil, true)
}

func TestAttributeLimits(t *testing.T) {
	f := newFixture(t, 0)
	id := f.object("")
	f.ok(f.SetNamed(id, strings.Repeat("v", 255), make([]byte, MaxValue)))
	f.fails(f.SetNamed(id, "long", make([]byte, MaxValue+1)), ErrTooLarge)
	for i := range 255 {
		f.ok(f.SetNamed(id, fmt.Sprintf("%0255d", i), []byte{}))
	}
	f.fails(f.SetNamed(id, "x", []byte{}), ErrNoSpace)
}
