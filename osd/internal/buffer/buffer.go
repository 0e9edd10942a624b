// Package buffer recycles the large, block-aligned buffers of the data path, so
// that streaming neither faults in fresh memory nor feeds the collector.
package buffer

import (
	"math/bits"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/device"
)

// There are four sizes to each power of two, from one block up to 64 MiB.
const classes = 52

const hugePage = 2 << 20

var pools [classes]sync.Pool

// class returns the pool for n bytes, and the capacity of its buffers.
func class(n int) (index, capacity int) {
	last := max(n-1, 0) / device.BlockSize
	shift := max(bits.Len(uint(last))-3, 0)
	return 4*shift + last>>shift, (last>>shift + 1) << shift * device.BlockSize
}

// Capacity is the memory that Get takes for n bytes.
func Capacity(n int) int {
	_, capacity := class(n)
	return capacity
}

// Get returns n bytes of any content, with capacity to the end of a block.
func Get(n int) []byte {
	index, capacity := class(n)
	if index < classes {
		if b, ok := pools[index].Get().(*[]byte); ok {
			return (*b)[:n]
		}
	}
	b := device.Aligned(capacity)
	if capacity >= hugePage/16 {
		adviseHuge(b)
	}
	return b[:n]
}

// adviseHuge asks for huge pages around a new buffer. Direct I/O pins every page
// and makes a segment of each, and a fresh process has to fault them all in.
func adviseHuge(b []byte) {
	address := uintptr(unsafe.Pointer(unsafe.SliceData(b)))
	start, end := address&^(hugePage-1), (address+uintptr(len(b))+hugePage-1)&^(hugePage-1)
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_HUGEPAGE) // it is only advice
}

// Put takes back what Get returned. The caller must not touch it again.
func Put(b []byte) {
	if index, capacity := class(cap(b)); index < classes && capacity == cap(b) {
		pools[index].Put(&b)
	}
}
