package osd

import (
	"errors"
	"path/filepath"

	"github.com/osdfs/osdfs/osd/internal/intent"
	"github.com/osdfs/osdfs/osd/internal/meta"
	"github.com/osdfs/osdfs/osd/internal/qos"
)

// While nothing but small writes has happened since the last commit, a sync puts those in the log
// of intents and leaves them to the next regular commit. A crash still leaves a state that existed.
//
// A commit is known by the number of the next extent, which rises with any that takes a write.

const maxUnloggedBytes = 128 << 10

// intents is the part of pending changes that the log can stand for.
type intents struct {
	// unlogged are encoded writes, and hasLogged says that others have gone before.
	unlogged  []byte
	hasLogged bool
	// others counts the touches that no write here accounts for.
	others int
}

// noteWrite follows a write, before which the count of others was that given.
func (s *Store) noteWrite(o *object, data []byte, offset int64, others int) {
	if i := &s.pending.intents; others == 0 && s.intents != nil && len(i.unlogged)+len(data) <= maxUnloggedBytes {
		i.unlogged, i.others = intent.Write{Object: o.Serial, Offset: offset, Time: o.Modified, Data: data}.AppendTo(i.unlogged), 0
	}
}

// logWrites says whether it has made every change so far durable.
func (s *Store) logWrites() bool {
	s.committing.Lock()
	defer s.committing.Unlock()
	s.mu.Lock()
	i, writes := &s.pending.intents, s.pending.unlogged
	suffices := i.others == 0 && (writes != nil || i.hasLogged) && s.unfinished == nil && s.refusal == nil
	if suffices {
		i.unlogged, i.hasLogged = nil, true
	}
	if s.mu.Unlock(); !suffices || writes == nil || s.intents.Append(s.db.Counters().Extent, writes) == nil {
		return suffices
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	i.others++ // a commit does without the log, and reports what is wrong with the disk
	return false
}

// intentsOf is nil on Ceph.
func intentsOf(at site, stored meta.Store) *intent.Log {
	if directory, ok := at.(*directorySite); ok {
		return intent.At(filepath.Join(directory.path, intentsFile), stored.ID)
	}
	return nil
}

// replayWrites does again, in memory, those that were synced after the last commit. Without a log it takes the given ones.
func (s *Store) replayWrites(stored meta.Store, writes []intent.Write) (err error) {
	if s.intents = intentsOf(s.site, stored); s.intents != nil {
		if writes, err = s.intents.Read(stored.Counters.Extent); err == nil && writes == nil && !s.readOnly {
			return s.intents.Discard()
		}
	}
	defer s.pool.Overdraw()() // they have been accepted
	for i := 0; i < len(writes) && err == nil; i++ {
		err = s.replayWrite(writes[i])
	}
	return err
}

func (s *Store) replayWrite(w intent.Write) error {
	o, err := s.getSerial(w.Object)
	if errors.Is(err, ErrNotFound) || err == nil && o.is(meta.Removed) {
		return nil
	}
	if err == nil {
		err = s.loadContent(o)
	}
	if s.readOnly {
		s.replayed = w.AppendTo(s.replayed)
	}
	for len(w.Data) > 0 && err == nil {
		var n int
		n, err = o.content.Write(qos.Flow{}, w.Data, w.Offset)
		w.Data, w.Offset = w.Data[n:], w.Offset+int64(n)
		s.wrote(o, int64(n))
		o.Modified, o.Changed = w.Time, w.Time
	}
	return err
}
