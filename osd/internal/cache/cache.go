// Package cache is a cache that is bounded in bytes and loads each missing value once, however
// many callers want it.
//
// An entry belongs to the flow that used it last. The one to go is the least recently used among
// the flows that have more than their share. So a share is kept from nobody while its flow has no
// use for it, and without shares this is plain LRU.
package cache

import (
	"sync"

	"github.com/osdfs/osdfs/osd/internal/qos"
)

// EntryBytes is what an entry costs beyond its value.
const EntryBytes = 256

// Cache holds immutable values. It is safe for concurrent use.
type Cache[K comparable, V any] struct {
	mu      sync.Mutex
	entries map[K]*entry[K, V]
	// owners has the flows from SetShare to Forget, and nobody stands for all others.
	owners      map[qos.Flow]*owner[K, V]
	nobody      *owner[K, V]
	used, limit int64
	hits, loads int64
	clock       uint64
}

type owner[K comparable, V any] struct {
	ring         entry[K, V] // ring.next is the newest loaded entry, ring.previous the oldest
	used, share  int64
	hits, misses int64
}

type entry[K comparable, V any] struct {
	key     K
	value   V
	err     error
	size    int64
	loading sync.WaitGroup
	// owner is nil unless it is loaded and kept.
	owner          *owner[K, V]
	lastUse        uint64
	previous, next *entry[K, V]
}

// New returns a cache of at most limit bytes.
func New[K comparable, V any](limit int64) *Cache[K, V] {
	return &Cache[K, V]{entries: map[K]*entry[K, V]{}, owners: map[qos.Flow]*owner[K, V]{}, nobody: newOwner[K, V](), limit: limit}
}

func newOwner[K comparable, V any]() *owner[K, V] {
	o := &owner[K, V]{}
	o.ring.previous, o.ring.next = &o.ring, &o.ring
	return o
}

func (c *Cache[K, V]) ownerOf(flow qos.Flow) *owner[K, V] {
	if o := c.owners[flow]; o != nil {
		return o
	}
	return c.nobody
}

// Get returns the value for key, calling load for it and its size if it is
// missing. Errors are not kept.
func (c *Cache[K, V]) Get(flow qos.Flow, key K, load func() (V, int, error)) (V, error) {
	return c.get(flow, key, load, 1)
}

// Consult is Get for what comes with any read of the device, and so must not count in a flow's
// hit ratio.
func (c *Cache[K, V]) Consult(flow qos.Flow, key K, load func() (V, int, error)) (V, error) {
	return c.get(flow, key, load, 0)
}

func (c *Cache[K, V]) get(flow qos.Flow, key K, load func() (V, int, error), count int64) (V, error) {
	c.mu.Lock()
	if e := c.use(flow, key, count); e != nil {
		c.mu.Unlock()
		e.loading.Wait()
		return e.value, e.err
	}
	e := &entry[K, V]{key: key}
	e.loading.Add(1)
	defer e.loading.Done()
	c.entries[key] = e
	c.mu.Unlock()

	value, size, err := load()

	c.mu.Lock()
	defer c.mu.Unlock()
	e.value, e.err = value, err
	c.keep(flow, e, size)
	return value, err
}

// Find returns a value if it is at hand.
func (c *Cache[K, V]) Find(flow qos.Flow, key K) (value V, found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.use(flow, key, 1); e != nil && e.owner != nil {
		return e.value, true
	}
	return value, false
}

// Put adds a value, unless its key has one.
func (c *Cache[K, V]) Put(flow qos.Flow, key K, value V, size int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries[key] == nil {
		c.entries[key] = &entry[K, V]{key: key, value: value}
		c.keep(flow, c.entries[key], size)
	}
}

func (c *Cache[K, V]) use(flow qos.Flow, key K, count int64) *entry[K, V] {
	e, o := c.entries[key], c.ownerOf(flow)
	if e == nil {
		c.loads++
		o.misses += count
		return nil
	}
	c.hits++
	if o.hits += count; e.owner != nil {
		c.unlink(e)
		c.link(o, e)
	}
	return e
}

func (c *Cache[K, V]) keep(flow qos.Flow, e *entry[K, V], size int) {
	if e.size = int64(size) + EntryBytes; e.err != nil || e.size > c.limit {
		delete(c.entries, e.key)
		return
	}
	for c.link(c.ownerOf(flow), e); c.used > c.limit; {
		victim := c.victim()
		delete(c.entries, victim.key)
		c.unlink(victim)
	}
}

func (c *Cache[K, V]) victim() (oldest *entry[K, V]) {
	isOver := false
	consider := func(o *owner[K, V]) {
		// While shares are being moved, none may be over.
		if over := o.used > o.share; o.used > 0 && (oldest == nil || over && !isOver || over == isOver && o.ring.previous.lastUse < oldest.lastUse) {
			oldest, isOver = o.ring.previous, over
		}
	}
	consider(c.nobody)
	for _, o := range c.owners {
		consider(o)
	}
	return oldest
}

func (c *Cache[K, V]) link(o *owner[K, V], e *entry[K, V]) {
	c.clock++
	e.lastUse = c.clock
	c.linkAfter(o, &o.ring, e)
}

func (c *Cache[K, V]) linkAfter(o *owner[K, V], newer, e *entry[K, V]) {
	e.owner, e.previous, e.next = o, newer, newer.next
	e.previous.next, e.next.previous = e, e
	c.used, o.used = c.used+e.size, o.used+e.size
}

func (c *Cache[K, V]) unlink(e *entry[K, V]) {
	e.previous.next, e.next.previous = e.next, e.previous
	c.used, e.owner.used = c.used-e.size, e.owner.used-e.size
	e.owner, e.previous, e.next = nil, nil, nil
}

// Counts returns the bytes held, and how many lookups hit and missed.
func (c *Cache[K, V]) Counts() (bytes, hits, misses int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.used, c.hits, c.loads
}
