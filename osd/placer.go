package osd

import (
	"context"
	"errors"
	"time"

	"github.com/osdfs/osdfs/osd/internal/meta"
	"github.com/osdfs/osdfs/osd/internal/table"
)

const (
	placerInterval = 250 * time.Millisecond
	// A table is placed again once its writer pauses for quietTime; or, if it
	// never does, after longestWait or once eagerBytes have been written.
	quietTime   = time.Second
	longestWait = 15 * time.Second
	eagerBytes  = 64 << 20
	// A session that finds more than transientBytes unplaced places them first,
	// rather than encode them once for its size and again for its bytes.
	transientBytes = 8 << 20
	// retryTime follows a placement that failed, mostly for lack of space.
	retryTime = time.Minute
)

// placementDebt is what has been written to a table since it was placed.
type placementDebt struct {
	bytes              int64
	first, last, retry time.Time
}

func (d *placementDebt) due(t time.Time) bool {
	return t.After(d.retry) && (d.bytes >= eagerBytes || t.Sub(d.last) >= quietTime || t.Sub(d.first) >= longestWait)
}

func (s *Store) owePlacement(o *object, bytes int64) {
	debt, t := s.unplaced[o], time.Now()
	if debt == nil {
		debt = &placementDebt{first: t}
		s.unplaced[o] = debt
	}
	debt.bytes, debt.last = debt.bytes+bytes, t
	o.Flags |= meta.Unplaced
}

func (s *Store) placeRegularly() {
	s.every(placerInterval, func() {
		for _, o := range s.pinDue() {
			if s.closing.Err() == nil {
				s.placeAgain(o)
			}
			s.unpin(o)
		}
	})
}

func (s *Store) pinDue() (due []*object) {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := time.Now()
	for o, debt := range s.unplaced {
		if s.refusal == nil && debt.due(t) {
			o.pins++
			due = append(due, o)
		}
	}
	return due
}

func (s *Store) placeIfBehind(o *object) {
	s.mu.Lock()
	debt := s.unplaced[o]
	behind := s.refusal == nil && debt != nil && debt.bytes > transientBytes && time.Now().After(debt.retry)
	s.mu.Unlock()
	if behind {
		s.placeAgain(o)
	}
}

// placeAgain places what has been written to a pinned table. Writers go on
// meanwhile; a range that they change keeps their bytes, and stays owed.
func (s *Store) placeAgain(o *object) {
	err := s.loadTable(o)
	if err == nil {
		err = s.place(o)
	}
	if err == nil || errors.Is(err, context.Canceled) || errors.Is(err, ErrClosed) {
		return
	}
	s.log.Warn("a table stays unplaced for now", "object", o.id(), "error", err)
	s.mu.Lock()
	defer s.mu.Unlock()
	if debt := s.unplaced[o]; debt != nil {
		debt.retry = time.Now().Add(retryTime)
	}
}

func (s *Store) place(o *object) error {
	t := o.table
	t.placing.Lock()
	defer t.placing.Unlock()
	defer t.progress.Store(0)
	s.mu.Lock()
	debt := s.unplaced[o]
	if debt == nil {
		s.mu.Unlock()
		return nil
	}
	owed := debt.bytes
	s.mu.Unlock()
	m := s.moment(o)
	defer m.snapshot.Release()
	view, placement, err := table.Place(s.closing, m.snapshot, *m.state, &t.progress)
	if err != nil {
		return err
	}
	err = s.change(func() error {
		o.content.Replace(m.snapshot, placement.Spans)
		if o.version == m.version || t.state == m.state { // else a session has seen a later version
			s.setState(o, &view.State)
		}
		if debt.bytes, debt.first = debt.bytes-owed, time.Now(); o.version == m.version {
			o.Flags &^= meta.Unplaced
			delete(s.unplaced, o)
		}
		s.counts.placements++
		s.touch(o)
		return nil
	})
	if err != nil {
		placement.Abandon()
	}
	return err
}
