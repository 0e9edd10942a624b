// Package cache is a least-recently-used cache that is bounded in bytes and
// loads each missing value once, however many callers want it.
package cache

import "sync"

// entryBytes is what an entry costs beyond its value.
const entryBytes = 256

// Cache holds immutable values. It is safe for concurrent use.
type Cache[K comparable, V any] struct {
	mu          sync.Mutex
	entries     map[K]*entry[K, V]
	ring        entry[K, V] // ring.next is the newest loaded entry, ring.previous the oldest
	used, limit int64
	hits, loads int64
}

type entry[K comparable, V any] struct {
	key            K
	value          V
	err            error
	size           int64
	loading        sync.WaitGroup
	previous, next *entry[K, V]
}

// New returns a cache of at most limit bytes.
func New[K comparable, V any](limit int64) *Cache[K, V] {
	c := &Cache[K, V]{entries: map[K]*entry[K, V]{}, limit: limit}
	c.ring.previous, c.ring.next = &c.ring, &c.ring
	return c
}

// Get returns the value for key, calling load for it and its size if it is
// missing. Errors are not kept.
func (c *Cache[K, V]) Get(key K, load func() (V, int, error)) (V, error) {
	c.mu.Lock()
	e, found := c.entries[key]
	if found {
		if c.hits++; e.next != nil {
			c.unlink(e)
			c.link(e)
		}
		c.mu.Unlock()
		e.loading.Wait()
		return e.value, e.err
	}
	e = &entry[K, V]{key: key}
	e.loading.Add(1)
	defer e.loading.Done()
	c.entries[key] = e
	c.loads++
	c.mu.Unlock()

	value, size, err := load()

	c.mu.Lock()
	defer c.mu.Unlock()
	e.value, e.size, e.err = value, int64(size)+entryBytes, err
	if err != nil || e.size > c.limit {
		delete(c.entries, key)
		return value, err
	}
	for c.link(e); c.used > c.limit; {
		delete(c.entries, c.ring.previous.key)
		c.unlink(c.ring.previous)
	}
	return value, nil
}

func (c *Cache[K, V]) link(e *entry[K, V]) {
	e.previous, e.next = &c.ring, c.ring.next
	e.previous.next, e.next.previous = e, e
	c.used += e.size
}

func (c *Cache[K, V]) unlink(e *entry[K, V]) {
	e.previous.next, e.next.previous = e.next, e.previous
	e.previous, e.next = nil, nil
	c.used -= e.size
}

// Counts returns the bytes held, and how many calls of Get hit and missed.
func (c *Cache[K, V]) Counts() (bytes, hits, misses int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.used, c.hits, c.loads
}
