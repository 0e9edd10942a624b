// Package device is the block layer: somewhere to put bytes, a label that ties
// it to one store and tells its [Geometry], and an allocator for its free space. A device is an
// image, a disk, a model of a rotating disk, or a volume of those. It knows nothing of objects
// or tables.
package device

import (
	"errors"
	"unsafe"
)

// BlockSize is the unit of allocation and of every transfer.
const BlockSize = 4096

var (
	// ErrNoSpace means that an allocation is larger than the free space.
	ErrNoSpace = errors.New("no space left on the device")
	// ErrNotEmpty means that formatting would overwrite data.
	ErrNotEmpty = errors.New("holds data")
	// ErrNewerFormat means that a later release wrote the device or its store.
	ErrNewerFormat = errors.New("written in a newer format")
)

// Device is an array of blocks, safe for concurrent use. Offsets and lengths
// are multiples of BlockSize, and buffers come from Aligned.
type Device interface {
	Read(p []byte, offset int64) error
	Write(p []byte, offset int64) error
	// Sync makes every write that has returned durable.
	Sync() error
	// Discard says that a run's content is no longer needed.
	Discard(run Run) error
	// Room is how many more bytes the storage beneath can take. A sparse
	// image can run out of it long before its capacity is reached.
	Room() (int64, error)
	// Reserve is the part of the Room that is set aside for writes to come.
	Reserve() Reserver
	Label() Label
	Close() error
}

// Run is a range of bytes on a device.
type Run struct {
	Offset, Length int64
}

// End is the offset of the first byte after the run.
func (r Run) End() int64 { return r.Offset + r.Length }

// RoundUp returns the least multiple of BlockSize that holds n bytes.
func RoundUp(n int64) int64 { return (n + BlockSize - 1) &^ (BlockSize - 1) }

// Aligned returns n zero bytes that start on a block boundary in memory, as
// direct I/O requires.
func Aligned(n int) []byte {
	if b := make([]byte, n); misalignment(b) == 0 {
		return b
	}
	b := make([]byte, n+BlockSize)
	skip := (BlockSize - misalignment(b)) % BlockSize
	return b[skip : skip+n : skip+n]
}

// IsAligned says whether b starts on a block boundary in memory.
func IsAligned(b []byte) bool { return misalignment(b) == 0 }

func misalignment(b []byte) int {
	return int(uintptr(unsafe.Pointer(unsafe.SliceData(b))) % BlockSize)
}
