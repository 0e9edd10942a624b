package osd

import (
	"fmt"
	"slices"

	"github.com/osdfs/osdfs/osd/internal/meta"
)

type entryKey struct {
	parent int64
	name   string
}

// entryChange is an entry that the database may not have yet. A child of zero
// is one that it may still have.
type entryChange struct {
	entryKey
	child int64
}

func (e entryChange) less(other entryChange) bool {
	return e.parent < other.parent || e.parent == other.parent && e.name < other.name
}

func (s *Store) setEntry(parent *object, name string, child int64) {
	key := entryKey{parent.Serial, name}
	s.entries.Set(entryChange{key, child})
	parent.absence.add(name)
	if s.pending.entries == nil {
		s.pending.entries = map[entryKey]struct{}{}
	}
	s.pending.entries[key] = struct{}{}
	s.pending.bytes += rowBytes
}

// child returns the object that an entry names, or nil.
func (s *Store) child(parent *object, name string) (*object, error) {
	if change, ok := s.entries.Get(entryChange{entryKey: entryKey{parent.Serial, name}}); ok {
		if change.child == 0 {
			return nil, nil
		}
		return s.getSerial(change.child)
	}
	if parent.absence.lacks(name) {
		return nil, nil
	}
	row, err := s.db.ByName(parent.Serial, name)
	if err != nil {
		return nil, err
	} else if row == nil {
		parent.noteMiss(name)
	}
	return s.adopt(row)
}

// Entry is a name in a directory, with its object.
type Entry struct {
	Name string
	Stat
}

// children returns up to limit entries in order of name, from a name on.
func (s *Store) children(parent *object, from string, limit int) ([]Entry, error) {
	// Deleted entries can hide whole pages, so pages are never very short.
	const leastPage = 128
	var entries []Entry
	for page := max(limit, leastPage); len(entries) < limit; {
		stored, err := s.db.Children(parent.Serial, from, page)
		if err != nil {
			return nil, err
		}
		if entries, err = s.mergeChildren(entries, parent, from, stored, len(stored) < page, limit); err != nil || len(stored) < page {
			return entries[:min(limit, len(entries))], err
		}
		from = stored[page-1].Name + "\x00"
	}
	return entries[:limit], nil
}

// mergeChildren appends a page of stored entries, with the changes among them,
// and after the last page those beyond them too.
func (s *Store) mergeChildren(entries []Entry, parent *object, from string, stored []meta.Child, last bool, limit int) ([]Entry, error) {
	var err error
	appendStored := func(child *meta.Child) {
		row := &child.Object
		if o := s.bySerial[row.Serial]; o != nil {
			row = &o.Object
		}
		entries = append(entries, Entry{child.Name, statOf(row)})
	}
	s.entries.Ascend(entryChange{entryKey: entryKey{parent.Serial, from}}, func(change entryChange) bool {
		for ; change.parent == parent.Serial && len(stored) > 0 && stored[0].Name < change.name; stored = stored[1:] {
			appendStored(&stored[0])
		}
		if change.parent != parent.Serial || len(stored) == 0 && !last || len(entries) >= limit {
			return false
		}
		if len(stored) > 0 && stored[0].Name == change.name {
			stored = stored[1:]
		}
		if change.child != 0 {
			var o *object
			if o, err = s.getSerial(change.child); err == nil {
				entries = append(entries, Entry{change.name, statOf(&o.Object)})
			}
		}
		return err == nil
	})
	for i := range stored {
		appendStored(&stored[i])
	}
	return entries, err
}

// entriesOf returns the entries that name an object.
func (s *Store) entriesOf(o *object) ([]meta.Entry, error) {
	entries, err := s.db.EntriesOf(o.Serial)
	entries = slices.DeleteFunc(entries, func(e meta.Entry) bool {
		_, changed := s.entries.Get(entryChange{entryKey: entryKey{e.Parent, e.Name}})
		return changed
	})
	if len(entries) < int(o.Links) {
		s.entries.Scan(func(change entryChange) bool {
			if change.child == o.Serial {
				entries = append(entries, meta.Entry{Parent: change.parent, Name: change.name, Child: o.Serial})
			}
			return true
		})
	}
	return entries, err
}

// directory returns a directory that has not been removed.
func (s *Store) directory(id ID) (*object, error) {
	o, err := s.get(id)
	switch {
	case err != nil:
		return nil, err
	case !o.isDirectory():
		return nil, ErrNotDirectory
	case o.is(meta.Removed) || id == ID{Partition: DefaultPartition}:
		return nil, fmt.Errorf("%w: directory %v", ErrNotFound, id)
	}
	return o, nil
}

// entry returns a directory, and what a name in it leads to or nil.
func (s *Store) entry(directory ID, name string) (parent, child *object, err error) {
	if len(name) > MaxName {
		return nil, nil, ErrNameTooLong
	}
	if parent, err = s.directory(directory); err != nil {
		return nil, nil, err
	}
	child, err = s.child(parent, name)
	return parent, child, err
}

// existing is entry for a name that must exist.
func (s *Store) existing(directory ID, name string) (parent, child *object, err error) {
	if parent, child, err = s.entry(directory, name); err == nil && child == nil {
		err = ErrNotFound
	}
	return parent, child, err
}

// Lookup returns the object that has a name in a directory.
func (s *Store) Lookup(directory ID, name string) (Stat, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.awaitRemoval()
	parent, o, err := s.existing(directory, name)
	if err == nil {
		err = s.hurryLegacy(parent, name, o)
	}
	if err != nil {
		return Stat{}, err
	}
	if o.lastUse = s.tick(); o.Links == 1 {
		o.home = parent.Serial
	}
	return statOf(&o.Object), nil
}

// ReadDirectory returns up to limit entries whose names sort after a name. A
// listing that goes on from the last name seen misses no entry that stays.
func (s *Store) ReadDirectory(directory ID, after string, limit int) ([]Entry, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.awaitRemoval()
	o, err := s.directory(directory)
	if err != nil {
		return nil, err
	}
	return s.children(o, after+"\x00", max(limit, 0))
}
