package cache

import "github.com/osdfs/osdfs/osd/internal/qos"

// Limit is the cache's size.
func (c *Cache[K, V]) Limit() int64 { return c.limit }

// SetShare gives a flow entries of its own from now on, of which others cannot push so many bytes out.
func (c *Cache[K, V]) SetShare(flow qos.Flow, bytes int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.owners[flow] == nil {
		c.owners[flow] = newOwner[K, V]()
	}
	c.owners[flow].share = bytes
}

// Review returns a flow's bytes, and its hits and misses since the last.
func (c *Cache[K, V]) Review(flow qos.Flow) (bytes, hits, misses int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if o := c.owners[flow]; o != nil {
		bytes, hits, misses, o.hits, o.misses = o.used, o.hits, o.misses, 0, 0
	}
	return bytes, hits, misses
}

// Forget leaves a flow's entries to nobody, in the order of their use.
func (c *Cache[K, V]) Forget(flow qos.Flow) {
	c.mu.Lock()
	defer c.mu.Unlock()
	o, newer := c.owners[flow], &c.nobody.ring
	for delete(c.owners, flow); o != nil && o.used > 0; newer = newer.next {
		if e := o.ring.next; newer.next.lastUse < e.lastUse { // the ring's own is zero
			c.unlink(e)
			c.linkAfter(c.nobody, newer, e)
		}
	}
}
