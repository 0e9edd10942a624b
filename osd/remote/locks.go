package remote

import (
	"fmt"
	"math"

	"github.com/osdfs/osdfs/osd"
)

// A lock ends with its connection, and another may have had it since. So it is never taken again
// behind its owner's back: the file fails until the owner lets go.

var errLockLost = fmt.Errorf("a lock on the file was %w: close it, and open it again", ErrLost)

type lockOwner struct {
	owner, part uint64
	isFlock     bool
}

// lockAs makes a lock the client's, and shows it its own as those of the zero Client.
func (r *request) lockAs(lock osd.Lock, do func(osd.ID, osd.Lock) (osd.LockResult, error)) (osd.LockResult, error) {
	lock.Client = r.client
	result, err := do(r.id, lock)
	if c := result.Conflict; c != nil {
		c.Owner, c.Client = 0, min(1, c.Client^r.client)
	}
	return result, err
}

var (
	setLock = define(0x8FE0, 0, func(r *request, lock osd.Lock) (osd.LockResult, error) {
		if err := r.allow(r.id, changes); err != nil && lock.Type == osd.WriteLock {
			return osd.LockResult{}, err
		}
		return r.lockAs(lock, r.store.SetLock)
	})
	testLock = define(0x8FE1, 0, func(r *request, lock osd.Lock) (osd.LockResult, error) { return r.lockAs(lock, r.store.TestLock) })
)

// TestLock is the store's.
func (c *Client) TestLock(id osd.ID, lock osd.Lock) (osd.LockResult, error) {
	return testLock.ask(c, id, lock)
}

// SetLock is the store's. After a break, reads and writes of a file fail with ErrLost until each
// owner who had a lock in it has unlocked all of it.
func (c *Client) SetLock(id osd.ID, lock osd.Lock) (result osd.LockResult, err error) {
	owner := lockOwner{lock.Owner, lock.Part, lock.IsFlock}
	var held, used *link
	c.mu.Lock()
	held = c.locks[id][owner]
	c.mu.Unlock()
	how := call{id: id, link: held, answered: func(l *link, _ uint64) { used = l }}
	if result, err = setLock.askWith(c, how, lock); held != nil && used == nil {
		if lock.Type != osd.Unlocked {
			return result, errLockLost
		}
		result.Holds, used, err = lock.First != 0 || lock.Last < math.MaxInt64, held, nil
	}
	if err != nil {
		return result, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.locks[id] == nil {
		c.locks[id] = map[lockOwner]*link{}
	}
	if c.locks[id][owner] = used; !result.Holds {
		delete(c.locks[id], owner)
	}
	if len(c.locks[id]) == 0 {
		delete(c.locks, id)
	}
	return result, nil
}

func (c *Client) hasLostLock(id osd.ID, current *link) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for owner, l := range c.locks[id] {
		if l != current && owner.part == 0 {
			return true
		}
	}
	return false
}
