package meta

import (
	"encoding/binary"
	"errors"

	"github.com/osdfs/osdfs/device"
)

// ErrDamaged means that a stored value fails its checksum, or is missing.
var ErrDamaged = errors.New("damaged metadata")

// Counters are the next numbers to hand out.
type Counters struct {
	Serial, Extent, Name int64
	// HighestRequested is the highest ID that a caller chose.
	HighestRequested int64
}

// Flags say what kind of object a row is, and what work it has left.
type Flags int64

// The flags. The first two are named in the index of unfinished objects.
const (
	// Removed is an object that lives on only while it is open.
	Removed Flags = 1 << iota
	// Unplaced is a table that was written to since it was placed.
	Unplaced
	Table
	Session
	// Configured is a session that has had an attribute set.
	Configured
)

// Object is a row of objects.
type Object struct {
	Serial, Partition, ID int64
	Flags                 Flags
	// Parent is the serial of a directory's directory, or a session's table.
	Parent                      int64
	Mode, UID, GID, Rdev, Links uint32
	// Used is the bytes outside holes. A partition's is that of its Members.
	Size, Used, Members                  int64
	Created, Accessed, Modified, Changed int64
}

func (o *Object) columns() []any {
	return []any{
		&o.Serial, &o.Partition, &o.ID, (*int64)(&o.Flags), &o.Parent, &o.Mode, &o.UID, &o.GID, &o.Rdev, &o.Links,
		&o.Size, &o.Used, &o.Members, &o.Created, &o.Accessed, &o.Modified, &o.Changed,
	}
}

// Entry is a name in a directory. In a batch, a Child of zero deletes it.
type Entry struct {
	Parent int64
	Name   string
	Child  int64
}

// Child is an entry with its object.
type Child struct {
	Name string
	Object
}

// Attribute is a row of attributes. In a batch, a nil Value deletes it.
type Attribute struct {
	Object       int64
	Page, Number uint32
	// Name is set for an attribute that the dictionary names.
	Name  string
	Value []byte
}

// Span is a row of spans. In a batch, a Length of zero deletes it.
type Span struct {
	Object, Start, Length, Extent, Skip int64
}

// Extent is a row of extents.
type Extent struct {
	ID, Refs, Size, Spelled int64
	Runs                    []device.Run
}

// Part is one of the values that an extent keeps beside its row.
type Part uint8

// The parts.
const (
	Checksums Part = iota
	InlineData
	Descriptor
	Parts
)

var partTables = [Parts]string{"checksums", "inline_data", "descriptors"}

const runBytes = 16

func encodeRuns(runs []device.Run) []byte {
	stored := make([]byte, 0, len(runs)*runBytes)
	for _, run := range runs {
		stored = binary.LittleEndian.AppendUint64(stored, uint64(run.Offset))
		stored = binary.LittleEndian.AppendUint64(stored, uint64(run.Length))
	}
	return stored
}

func decodeRuns(stored []byte) []device.Run {
	var runs []device.Run
	for ; len(stored) >= runBytes; stored = stored[runBytes:] {
		runs = append(runs, device.Run{
			Offset: int64(binary.LittleEndian.Uint64(stored)), Length: int64(binary.LittleEndian.Uint64(stored[8:])),
		})
	}
	return runs
}

// seal adds a checksum, because SQLite has none of its own.
func seal(value []byte) []byte {
	return binary.LittleEndian.AppendUint32(append(make([]byte, 0, len(value)+4), value...), device.Checksum(value))
}

func unseal(stored []byte) ([]byte, bool) {
	n := len(stored) - 4
	if n < 0 || binary.LittleEndian.Uint32(stored[n:]) != device.Checksum(stored[:n]) {
		return nil, false
	}
	return stored[:n], true
}

// blob binds bytes as a BLOB even when there are none, which nil would not.
func blob[T string | []byte](value T) []byte { return append([]byte{}, value...) }
