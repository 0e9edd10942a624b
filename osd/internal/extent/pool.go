// Package extent keeps objects' bytes.
//
// An [Extent] is immutable bytes: raw, or a row group. A [Map] says which part of
// which extent each range of an object is, and a [Snapshot] is a Map frozen. The
// [Pool] sees extents through their life:
//
//	buffered  in memory; the newest one of an object still grows
//	flushed   written to free space on the device, unless small enough to go inline
//	recorded  named by a commit, which first synced the device
//	retired   in no Map, but perhaps in a Snapshot
//	dropped   deleted by a commit; only then can its space be used again
//
// Pool.mu guards the pool, every Map, and the counts of extents and snapshots.
// No I/O happens under it.
package extent

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd/internal/cache"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

const (
	// MaxRaw is the size of the largest raw extent.
	MaxRaw = 4 << 20
	// maxInline is the size up to which an extent rides in the transaction.
	maxInline = 16 << 10
	// maxBuffered bounds the written bytes that are only in memory.
	maxBuffered = 64 << 20
	// hostReserve is left free on the host, for the metadata to commit in.
	hostReserve = 8 << 20

	concurrentFlushes = 4
	concurrentRenders = 8
)

// ErrDamaged means that bytes read from the device fail their checksum.
var ErrDamaged = errors.New("damaged data")

var errHostFull = fmt.Errorf("%w: the filesystem that holds it is full", device.ErrNoSpace)

// Pool owns a device's space and the extents in it.
type Pool struct {
	dev    device.Device
	db     *meta.DB
	bytes  *cache.Cache[bytesKey, []byte]
	groups *cache.Cache[int64, *layout.Group]

	flushSlots, renderSlots chan struct{}
	flushing                sync.WaitGroup
	read, written           atomic.Int64
	lastTransient           atomic.Int64

	mu        sync.Mutex
	allocator *device.Allocator
	nextID    int64
	// promised is the space that buffered extents will need: a write is
	// refused when it is made, not when it is flushed.
	promised int64
	// room is what the host can still take, as of the last look.
	room     int64
	buffered int64
	// dirty extents are those that the next commit has to deal with.
	dirty map[*Extent]struct{}
}

// NewPool returns the pool of a store. It queues the extents that the last mount
// left unused to be dropped.
func NewPool(dev device.Device, db *meta.DB, store *meta.Store, cacheBytes int64) *Pool {
	p := &Pool{
		dev: dev, db: db,
		bytes: cache.New[bytesKey, []byte](cacheBytes - cacheBytes/4), groups: cache.New[int64, *layout.Group](cacheBytes / 4),
		flushSlots: make(chan struct{}, concurrentFlushes), renderSlots: make(chan struct{}, concurrentRenders),
		allocator: device.NewAllocator(store.Free), nextID: store.Counters.Extent, dirty: map[*Extent]struct{}{},
	}
	for _, row := range store.Unused {
		p.dirty[recordedExtent(row)] = struct{}{}
	}
	return p
}

// Wait returns once no flush is running.
func (p *Pool) Wait() { p.flushing.Wait() }

// Geometry is the device's.
func (p *Pool) Geometry() device.Geometry { return p.dev.Geometry() }

// Overfull says whether writers should wait for a commit before they go on.
func (p *Pool) Overfull() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.buffered > maxBuffered
}

// promise sets space aside. The caller holds p.mu.
func (p *Pool) promise(bytes int64) error {
	if bytes > p.allocator.Free()-p.promised {
		return device.ErrNoSpace
	}
	if bytes > p.room {
		// The one system call under the lock, about once for each commit.
		room, err := p.dev.Room()
		if err != nil {
			return err
		}
		if p.room = room - hostReserve - p.promised - p.buffered; bytes > p.room {
			return errHostFull
		}
	}
	p.promised += bytes
	p.room -= bytes
	return nil
}

// Space returns the usable and the available bytes.
func (p *Pool) Space() (total, available int64, err error) {
	room, err := p.dev.Room()
	p.mu.Lock()
	defer p.mu.Unlock()
	used := p.dev.Label().Usable().Length - p.allocator.Free() + p.promised
	available = max(0, min(p.allocator.Free(), room-hostReserve)-p.promised)
	return used + available, available, err
}

// Counts are running totals and levels, in bytes unless named otherwise.
type Counts struct {
	Read, Written, Buffered, Cached int64
	CacheHits, CacheMisses          int64
}

// Counts returns the pool's counts.
func (p *Pool) Counts() Counts {
	bytes, hits, misses := p.bytes.Counts()
	groupBytes, groupHits, groupMisses := p.groups.Counts()
	p.mu.Lock()
	defer p.mu.Unlock()
	return Counts{
		Read: p.read.Load(), Written: p.written.Load(), Buffered: p.buffered,
		Cached: bytes + groupBytes, CacheHits: hits + groupHits, CacheMisses: misses + groupMisses,
	}
}
