package osd

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd/internal/extent"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

const (
	// A result is kept for keepTime after its last use, unless there are more than maxKept.
	keepTime, maxKept = 5 * time.Minute, 64
	reviewInterval    = time.Second
)

// resultKey is the same for two runs only if their outputs are: a function has nothing but its
// arguments and its input to go by.
type resultKey struct {
	Call
	from, function ID
	code, input    uint64
	// reader is set for a collection, whose members depend on who asks.
	reader uint32
}

func (b *binding) key() resultKey {
	key := resultKey{Call: b.Call, from: b.From, function: b.function, code: b.code, input: b.input}
	if b.isCollection {
		key.reader = b.User.UID
	}
	return key
}

// result is a function's output. Spool and err are set when made closes.
type result struct {
	resultKey
	made    chan struct{}
	spool   *extent.Spool
	err     error
	lastUse time.Time
}

// results are those that are kept or being made, oldest first. The list is a holder of their spools.
type results struct {
	mu   sync.Mutex
	kept []*result
}

// ResultVersion says whether OpenResult has a function and an input to run it on, and returns a
// number that changes whenever the result may have. It is quick.
func (s *Store) ResultVersion(id ID, call Call, user User) (uint64, error) {
	b, err := s.bind(Run{Call: call, From: id, User: user})
	return s.resultVersion(&b), err
}

func (s *Store) resultVersion(b *binding) uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return max(b.code, b.input, s.callsVersion)
}

// OpenResult runs a function on a file, a collection or a named session, unless the output is
// kept from before, and opens that.
func (s *Store) OpenResult(ctx context.Context, id ID, call Call, user User) (Session, error) {
	b, err := s.bind(Run{Call: call, From: id, User: user})
	if err == nil && b.Session.Fields != "" {
		// Opening a session can place its table, and so change its version.
		var input Session
		if input, err = s.OpenSessionFor(b.caller(ctx), b.From, b.Session); err == nil {
			b.input, err = input.Version(), input.Close()
		}
	}
	if err != nil {
		return nil, err
	}
	version := s.resultVersion(&b)
	o, err := s.pin(b.From)
	if err != nil {
		return nil, err
	}
	spool, err := s.spoolFor(ctx, b)
	if err != nil {
		s.unpin(o)
		return nil, err
	}
	opened := &session{store: s, object: o, source: spool, format: layout.CSV, table: b.stat, version: version}
	opened.startStream()
	return opened, nil
}

// spoolFor returns a result with a holder for the caller. Those who ask at once share one run.
func (s *Store) spoolFor(ctx context.Context, b binding) (*extent.Spool, error) {
	all := &s.results
	for {
		all.mu.Lock()
		i := slices.IndexFunc(all.kept, func(r *result) bool { return r.resultKey == b.key() })
		if i < 0 {
			r := &result{resultKey: b.key(), made: make(chan struct{})}
			all.kept = append(all.kept, r)
			all.mu.Unlock()
			return s.makeResult(ctx, b, r)
		}
		r := all.kept[i]
		if r.lastUse = time.Now(); r.spool != nil {
			defer all.mu.Unlock()
			all.kept = append(slices.Delete(all.kept, i, i+1), r)
			r.spool.Retain()
			return r.spool, nil
		}
		all.mu.Unlock()
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-r.made:
			if r.err != nil && !errors.Is(r.err, context.Canceled) {
				return nil, r.err
			}
		}
	}
}

// spooler makes room for a spool as for any write.
type spooler struct {
	*extent.Spool
	store *Store
}

func (w spooler) retry(write func() error) error {
	err := write()
	if errors.Is(err, ErrNoSpace) {
		if w.store.dropResults(); w.store.Flush() == nil {
			err = write()
		}
	}
	if errors.Is(err, extent.ErrSpoolFull) {
		return fmt.Errorf("%w: a read-only store keeps a result of up to 32 MiB; osdfs run gives one of any size", ErrTooLarge)
	}
	return err
}

func (w spooler) Write(p []byte) (written int, err error) {
	err = w.retry(func() error {
		n, err := w.Spool.Write(p[written:])
		written += n
		return err
	})
	return written, err
}

func (s *Store) makeResult(ctx context.Context, b binding, r *result) (*extent.Spool, error) {
	w, all := spooler{s.pool.For(s.flowAt(b.caller(ctx), b.From)).NewSpool(!s.isWritable()), s}, &s.results
	err := s.execute(ctx, b, w)
	if err == nil {
		err = w.retry(w.Finish)
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	defer close(r.made)
	if r.err = err; err != nil {
		all.kept = slices.DeleteFunc(all.kept, func(other *result) bool { return other == r })
		w.Release()
		return nil, err
	}
	r.spool, r.lastUse = w.Spool, time.Now()
	w.Retain()
	count, memory := len(all.kept), int64(0)
	for _, each := range all.kept {
		if each.spool != nil {
			memory += each.spool.Memory()
		}
	}
	all.drop(func(old *result) bool {
		isOver := old != r && (count > maxKept || memory > extent.MaxSpoolMemory)
		count, memory = count-1, memory-old.spool.Memory()
		return isOver
	})
	return w.Spool, nil
}

// drop lets go of some that are made. The caller holds the lock.
func (all *results) drop(doomed func(*result) bool) {
	all.kept = slices.DeleteFunc(all.kept, func(r *result) bool {
		if r.spool == nil || !doomed(r) {
			return false
		}
		r.spool.Release()
		return true
	})
}

func (s *Store) dropResults() {
	s.results.mu.Lock()
	defer s.results.mu.Unlock()
	s.results.drop(func(*result) bool { return true })
}

// reviewResults frees those that nobody will ask for again. It is their keys that keep them from
// being given out meanwhile.
func (s *Store) reviewResults() {
	s.results.mu.Lock()
	defer s.results.mu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.results.drop(func(r *result) bool {
		input, function := s.byID[r.from], s.byID[r.function]
		if input == nil || function == nil || input.is(meta.Removed) || function.is(meta.Removed) || time.Since(r.lastUse) > keepTime {
			return true
		}
		if input.is(meta.Collection) {
			return s.membersVersion > r.input
		}
		return input.version > r.input || function.version != r.code
	})
}

// runsFunction says whether an ID is that of a named session that gives a function's output.
func (s *Store) runsFunction(id ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	o, err := s.get(id)
	if err != nil || !o.is(meta.Session) {
		return false
	}
	t, err := s.settingsOf(o, nil)
	return err == nil && t.runs
}
