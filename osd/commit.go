package osd

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/osdfs/osdfs/osd/internal/extent"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

const (
	commitInterval = 500 * time.Millisecond
	// maxPendingBytes bounds the metadata that waits for a commit; each changed
	// row counts as rowBytes beyond its value.
	maxPendingBytes = 16 << 20
	rowBytes        = 512
)

// changes is what has changed since the last commit began.
//
// A command changes memory alone, under Store.mu, and notes here what it
// touched. A commit cuts all of that off in one hold of the lock, so it always
// takes a state that existed, and does its I/O without the lock: extents to the
// device, a sync, one transaction. Memory shadows the database until then.
type changes struct {
	objects []*object
	entries map[entryKey]struct{}
	names   map[string]uint32
	bytes   int
}

// touch notes that an object's row, spans or attributes have changed.
func (s *Store) touch(o *object) {
	if o.changedEpoch != s.epoch {
		o.changedEpoch = s.epoch
		s.pending.objects = append(s.pending.objects, o)
		s.pending.bytes += rowBytes
	}
}

// change runs a command that changes something, under the lock. If commits have
// fallen behind, it first waits for one.
func (s *Store) change(command func() error) (err error) {
	s.mu.Lock()
	if s.refusal == nil && (s.pending.bytes > maxPendingBytes || s.pool.Overfull()) {
		s.mu.Unlock()
		err = s.Flush()
		s.mu.Lock()
	}
	defer s.mu.Unlock()
	if err = cmp.Or(s.refusal, err); err != nil {
		return err
	}
	return command()
}

// changeOrReclaim is change for a command that can fail for lack of space or of
// an ID. Removed objects hold both until a commit, so it tries again after one.
func (s *Store) changeOrReclaim(lack error, command func() error) error {
	err := s.change(command)
	if errors.Is(err, lack) && s.Flush() == nil {
		return s.change(command)
	}
	return err
}

// Flush makes every change so far durable: the OSD FLUSH commands, of every
// scope. Callers that arrive together share one commit.
func (s *Store) Flush() error {
	s.mu.Lock()
	wanted := s.epoch
	s.mu.Unlock()

	s.committing.Lock()
	defer s.committing.Unlock()
	s.mu.Lock()
	closed, failure, done := s.closed, s.failure, s.durableEpoch >= wanted
	s.mu.Unlock()
	switch {
	case closed:
		return ErrClosed
	case done || s.readOnly:
		return nil
	case failure != nil:
		return failure
	}
	var err error
	if s.unfinished != nil {
		err = s.finishCommit()
	}
	if err == nil {
		s.purge()
		s.unfinished = s.cut()
		err = s.finishCommit()
	}
	if err == nil || errors.Is(err, ErrNoSpace) {
		return err
	}
	return s.fail(err)
}

// fail turns the store read-only: after a failed sync nobody can say what the
// disk holds, and trying again could report a success that is none.
func (s *Store) fail(err error) error {
	s.log.Error("a commit failed, so the store is now read-only", "error", err)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = fmt.Errorf("a commit failed: %w", err)
	if s.refusal == nil {
		s.refusal = fmt.Errorf("%w since a commit failed (%s)", ErrReadOnly, err.Error())
	}
	return s.failure
}

func (s *Store) commitRegularly() {
	wasFull := false
	s.every(commitInterval, func() {
		err := s.Flush() // fail logs any other error
		full := errors.Is(err, ErrNoSpace)
		if full && !wasFull {
			s.log.Warn("changes wait in memory until there is room for them", "error", err)
		}
		wasFull = full
		s.mu.Lock()
		defer s.mu.Unlock()
		s.evict()
	})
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

// commit is changes that have been cut off, on their way to the disk.
type commit struct {
	changes
	batch *meta.Batch
	// extents is nil if none has changed.
	extents *extent.Commit
}

// finishCommit writes the unfinished commit. One that finds the host full has
// harmed nothing, and stays to be tried again before any later one.
func (s *Store) finishCommit() error {
	c := s.unfinished
	if c.extents != nil {
		if err := c.extents.Prepare(c.batch); err != nil {
			return err
		}
	}
	idle := c.extents == nil && c.bytes == 0
	if !idle {
		if err := s.db.Apply(c.batch); err != nil {
			return err
		}
	}
	s.unfinished = nil
	s.settle(c.changes, idle)
	if c.extents != nil {
		c.extents.Finish()
	}
	return nil
}

func (s *Store) cut() *commit {
	s.mu.Lock()
	defer s.mu.Unlock()
	taken := s.pending
	batch := &meta.Batch{Counters: s.counters, Names: taken.names}
	for _, o := range taken.objects {
		if o.purged {
			batch.Purged = append(batch.Purged, o.Serial)
			continue
		}
		batch.Objects = append(batch.Objects, o.Object)
		if o.content != nil {
			o.content.Cut(batch, o.Serial)
		}
		for id, a := range o.attributes {
			if a.epoch == s.epoch {
				batch.Attributes = append(batch.Attributes, meta.Attribute{Object: o.Serial, Page: id.Page, Number: id.Number, Value: a.value})
			}
		}
	}
	for key := range taken.entries {
		entry, _ := s.entries.Get(entryChange{entryKey: key})
		batch.Entries = append(batch.Entries, meta.Entry{Parent: key.parent, Name: key.name, Child: entry.child})
	}
	s.pending = changes{}
	s.epoch++
	return &commit{changes: taken, batch: batch, extents: s.pool.Cut(batch)}
}

// settle stops shadowing what the database now has, unless it has changed again.
func (s *Store) settle(taken changes, idle bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.durableEpoch = s.epoch - 1
	if !idle {
		s.counts.commits++
		s.grown = true
	}
	for _, o := range taken.objects {
		if o.purged {
			s.forget(o)
		}
		o.settleAttributes(s.durableEpoch)
	}
	for key := range taken.entries {
		if _, again := s.pending.entries[key]; !again {
			s.entries.Delete(entryChange{entryKey: key})
		}
	}
	for name := range taken.names {
		delete(s.names, name)
	}
}

// purge empties the removed objects that nothing uses, for this commit to delete.
func (s *Store) purge() {
	var ready []*object
	s.mu.Lock()
	for o := range s.doomed {
		if o.pins == 0 {
			ready = append(ready, o)
			delete(s.doomed, o)
		}
	}
	s.mu.Unlock()
	for _, o := range ready {
		if err := s.loadContent(o); err != nil {
			s.log.Error("cannot free a removed object", "object", o.id(), "error", err)
			continue
		}
		s.mu.Lock()
		o.content.Truncate(0)
		o.purged = true
		s.touch(o)
		s.mu.Unlock()
	}
}
