package main

import (
	"os"
	"runtime"
	"runtime/debug"

	"golang.org/x/sys/unix"
)

const (
	// heapBeyondCache is what the collector aims to stay within. The rest of the
	// 384 MiB that the daemon may use beyond its cache is for SQLite, for the
	// unused parts of huge pages, and for bursts.
	heapBeyondCache = 224 << 20
	// A fresh heap is so small that taking the first read's buffers would start
	// five collections. The ballast is never touched, and so takes no memory.
	ballastBytes = 32 << 20
	// hugeHeapBytes is about what the heap grows by until its first collection.
	hugeHeapBytes = 48 << 20
	// With just one thread for each core, one that returns from the kernel with
	// a request would wait for a decoder to finish.
	spareThreads = 4
)

// tuneRuntime suits Go's runtime to a daemon, where the environment does not
// say otherwise. The caller keeps the ballast alive.
func tuneRuntime(cacheBytes int64) (ballast []byte) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(cacheBytes + heapBeyondCache + ballastBytes)
	}
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + spareThreads)
	}
	ballast = make([]byte, ballastBytes)
	adviseHugeHeap()
	return ballast
}

// adviseHugeHeap has the first of the heap come in huge pages, so that a fresh daemon does
// not fault in thousands of small ones for its first request. Go has no setting for that,
// but the advice stays on memory that it has taken back.
func adviseHugeHeap() {
	_ = unix.Madvise(make([]byte, hugeHeapBytes), unix.MADV_HUGEPAGE) // it is only advice
	runtime.GC()
}
