package osd

import (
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
func (s *Store) change(command func() error) error {
	s.mu.Lock()
	if s.refusal == nil && (s.pending.bytes > maxPendingBytes || s.pool.Overfull()) {
		s.mu.Unlock()
		_ = s.Flush() // a failure becomes the refusal
		s.mu.Lock()
	}
	defer s.mu.Unlock()
	if s.refusal != nil {
		return s.refusal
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
	if err := s.commit(); err != nil {
		return s.fail(err)
	}
	return nil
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
	s.every(commitInterval, func() {
		_ = s.Flush() // fail has logged it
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

func (s *Store) commit() error {
	s.purge()
	batch, extents, taken := s.cut()
	if extents != nil {
		if err := extents.Prepare(batch); err != nil {
			return err
		}
	}
	idle := extents == nil && taken.bytes == 0
	if !idle {
		if err := s.db.Apply(batch); err != nil {
			return err
		}
	}
	s.settle(taken, idle)
	if extents != nil {
		extents.Finish()
	}
	return nil
}

func (s *Store) cut() (*meta.Batch, *extent.Commit, changes) {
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
	return batch, s.pool.Cut(batch), taken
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
