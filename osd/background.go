package osd

import (
	"context"
	"errors"
	"log/slog"
	"time"
)

const (
	choreInterval = 250 * time.Millisecond
	// An object is dealt with once its writer pauses for quietTime; or, if it
	// never does, after longestWait or once enough has been written.
	quietTime   = time.Second
	longestWait = 15 * time.Second
	// retryTime follows work that failed, mostly for lack of space.
	retryTime = time.Minute
)

// debt is what has been written to an object since a chore was last done on it.
type debt struct {
	bytes, changes     int64
	first, last, retry time.Time
}

// chore is work that is done on objects in the background. Store.mu guards it.
type chore struct {
	owed map[*object]*debt
	// begun and ended count its runs, and done what they have achieved.
	begun, ended, done int64
}

func (c *chore) owe(o *object, bytes int64) {
	d, t := c.owed[o], time.Now()
	if d == nil {
		d = &debt{first: t}
		c.owed[o] = d
	}
	d.bytes, d.last = d.bytes+bytes, t
	d.changes++
}

// pay takes off an object's debt what it was when the chore began, and says
// whether it has been written to since. Then it stays owed.
func (c *chore) pay(o *object, before debt) (again bool) {
	d := c.owed[o]
	if d == nil || d.changes == before.changes {
		delete(c.owed, o)
		return false
	}
	*d = debt{bytes: d.bytes - before.bytes, changes: d.changes, first: time.Now(), last: d.last}
	return true
}

// debtOf returns what is owed on an object, if anything is.
func (s *Store) debtOf(c *chore, o *object) (debt, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if d := c.owed[o]; d != nil {
		return *d, true
	}
	return debt{}, false
}

// doRegularly does a chore on each pinned object for which it is due. Enough is
// how many bytes of debt are worth it though the writer goes on.
func (s *Store) doRegularly(c *chore, enough func(*object) int64, work func(*object)) {
	round := func() {
		t := time.Now()
		s.forEachOwed(c, work, func(o *object, d *debt) bool {
			return t.After(d.retry) && (d.bytes >= enough(o) || t.Sub(d.last) >= quietTime || t.Sub(d.first) >= longestWait)
		})
	}
	round() // what the last mount left
	s.every(choreInterval, round)
}

func (s *Store) forEachOwed(c *chore, work func(*object), due func(*object, *debt) bool) {
	var pinned []*object
	s.mu.Lock()
	for o, d := range c.owed {
		if s.refusal == nil && due(o, d) {
			o.pins++
			pinned = append(pinned, o)
		}
	}
	s.mu.Unlock()
	for _, o := range pinned {
		if s.closing.Err() == nil {
			work(o)
		}
		s.unpin(o)
	}
}

// begin counts a chore as running until the function that it returns is called.
func (s *Store) begin(c *chore) (end func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c.begun++
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		c.ended++
		s.choreEnded.Broadcast()
	}
}

// await returns once as many runs of a chore have ended as have begun by now.
func (s *Store) await(c *chore) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for begun := c.begun; c.ended < begun; {
		s.choreEnded.Wait()
	}
}

// postpone puts off a chore that has failed. It logs only the first time.
func (s *Store) postpone(c *chore, o *object, level slog.Level, message string, err error) {
	if err == nil || errors.Is(err, context.Canceled) || errors.Is(err, ErrClosed) {
		return
	}
	s.mu.Lock()
	d := c.owed[o]
	first := d != nil && d.retry.IsZero()
	if d != nil {
		d.retry = time.Now().Add(retryTime)
	}
	s.mu.Unlock()
	if first {
		s.log.Log(s.closing, level, message, s.logged(o), "error", err)
	}
}

// hasten lets chores that were put off be tried again, now that space is free.
func (s *Store) hasten() {
	soon := time.Now().Add(quietTime)
	for _, c := range []*chore{&s.placing, &s.compacting} {
		for _, d := range c.owed {
			if d.retry.After(soon) {
				d.retry = soon
			}
		}
	}
}

func (s *Store) every(interval time.Duration, work func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-s.closing.Done():
			return
		case <-ticker.C:
			work()
		}
	}
}
