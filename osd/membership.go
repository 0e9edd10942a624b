package osd

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/osdfs/osdfs/osd/internal/meta"
)

const (
	// MaxCollections is the most collections that one object is in.
	MaxCollections = 1024
	// firstAside and the numbers above it on CollectionsPage are of members that leave their
	// names to others.
	firstAside = 0xF0000000
	// lastPointer is the highest number on CollectionsPage.
	lastPointer = 0xFFFFFF00
)

// pointers is an object's collections, by their numbers on its CollectionsPage.
type pointers map[uint32]*object

func (s *Store) pointersOf(o *object) (pointers, error) {
	all := pointers{}
	if !o.is(meta.Member) {
		return all, nil
	}
	err := s.loadAttributes(o)
	for id, a := range o.attributes {
		if id.Page == CollectionsPage && a.exists() && err == nil {
			all[id.Number], err = s.pointedTo(o, id)
		}
	}
	return all, err
}

// pointedTo returns the collection of one pointer, or nil.
func (s *Store) pointedTo(o *object, id AttributeID) (*object, error) {
	value, err := s.storedValue(o, id)
	if value == nil {
		return nil, err
	}
	collection, err := s.getSerial(meta.PointedTo(value))
	if errors.Is(err, ErrNotFound) {
		err = fmt.Errorf("%w: a collection of %v is missing", ErrDamagedMetadata, o.id())
	}
	return collection, err
}

// prepareRepointing lets change work on an object's pointers. The function that it returns
// cannot fail, and makes them so.
func (s *Store) prepareRepointing(o *object, change func(pointers) error) (func(), error) {
	before, err := s.pointersOf(o)
	after := maps.Clone(before)
	if err = cmp.Or(err, s.loadAttributes(o)); err == nil {
		err = change(after)
	}
	if err == nil && len(after) > len(before) {
		err = s.checkJoins(o, len(after))
	}
	return func() {
		for number, collection := range before {
			if after[number] != collection {
				s.point(o, number, collection, -1)
			}
		}
		for number, collection := range after {
			if before[number] != collection {
				s.point(o, number, collection, 1)
			}
		}
	}, err
}

func (s *Store) checkJoins(o *object, count int) error {
	if o.ID == 0 || o.is(meta.Removed|meta.Session) || !o.isRegular() && !o.isDirectory() {
		return fmt.Errorf("%w: only a file or a directory within a partition joins a collection", ErrInvalid)
	}
	limits, err := s.limitsOf(o.partition)
	if err == nil && int64(count) > min(limits.collections, MaxCollections) {
		return fmt.Errorf("%w: a file may be in %d collections", ErrQuota, min(limits.collections, MaxCollections))
	}
	return err
}

// point adds one pointer, or with a count of -1 takes it away.
func (s *Store) point(o *object, number uint32, collection *object, count int64) {
	var value []byte
	if count > 0 {
		value = meta.Pointer(collection.Serial, o.ID)
	}
	s.store(o, AttributeID{CollectionsPage, number}, "", value)
	o.Flags, o.Changed = o.Flags|meta.Member, now()
	collection.Members, collection.Modified, collection.Changed = collection.Members+count, o.Changed, o.Changed
	s.touch(collection)
}

func (p pointers) has(collection *object) bool {
	return slices.Contains(slices.Collect(maps.Values(p)), collection)
}

func (p pointers) leave(collection *object) {
	maps.DeleteFunc(p, func(_ uint32, c *object) bool { return c == collection })
}

// collectionFor returns the collection with an ID in an object's partition.
func (s *Store) collectionFor(o *object, id uint64) (*object, error) {
	collection, err := s.get(ID{uint64(o.Partition), id})
	if errors.Is(err, ErrNotFound) || err == nil && collection.checkIsCollection() != nil {
		return nil, fmt.Errorf("%w: the partition has no collection %x", ErrInvalid, id)
	}
	return collection, err
}

// setPointers is a change of pointers by attributes of CollectionsPage.
func (s *Store) setPointers(o *object, all pointers, attributes []Attribute) error {
	for _, a := range attributes {
		if a.Number == 0 || a.Number > lastPointer {
			return readOnly(a.AttributeID)
		}
		delete(all, a.Number)
	}
	for _, a := range attributes {
		if len(a.Value) == 0 {
			continue
		}
		if len(a.Value) != 8 {
			return wrongLength(a.AttributeID, 8)
		}
		collection, err := s.collectionFor(o, binary.BigEndian.Uint64(a.Value))
		if err != nil {
			return err
		}
		if all.has(collection) {
			return fmt.Errorf("%w: the object is in that collection already, under another number", ErrInvalid)
		}
		all[a.Number] = collection
	}
	return nil
}

// Moves are the collections, by their IDs within an object's partition, that it leaves and
// then those that it joins. In one that it is still in, it stays as it was.
type Moves struct {
	Leave, Join []uint64
	// JoinAside joins under a number that sets Match.IsAside.
	JoinAside []uint64
}

// ChangeCollections makes an object's moves in one step. It chooses the numbers on the CollectionsPage.
func (s *Store) ChangeCollections(id ID, moves Moves) error {
	return s.changeAttributes(len(moves.Join)+len(moves.JoinAside) > 0, func() error {
		if err := s.awaitSweep(); err != nil {
			return err
		}
		o, err := s.get(id)
		if err != nil {
			return err
		}
		repoint, err := s.prepareRepointing(o, func(all pointers) error {
			maps.DeleteFunc(all, func(_ uint32, c *object) bool { return slices.Contains(moves.Leave, uint64(c.ID)) })
			return cmp.Or(s.join(o, all, moves.Join, 1), s.join(o, all, moves.JoinAside, firstAside))
		})
		if err == nil {
			repoint()
		}
		return err
	})
}

// join gives some collections the free numbers from one on.
func (s *Store) join(o *object, all pointers, collections []uint64, number uint32) error {
	for _, id := range collections {
		collection, err := s.collectionFor(o, id)
		if err != nil {
			return err
		}
		for all[number] != nil {
			number++
		}
		if !all.has(collection) {
			all[number] = collection
		}
	}
	return nil
}

// Collections returns those that an object is in, in order of name.
func (s *Store) Collections(id ID) (list []Entry, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	o, err := s.getSettled(id)
	if err != nil {
		return nil, err
	}
	all, err := s.pointersOf(o)
	if err != nil {
		return nil, err
	}
	for _, collection := range all {
		entries, err := s.entriesOf(collection)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			list = append(list, Entry{entry.Name, statOf(&collection.Object)})
		}
	}
	slices.SortFunc(list, func(x, y Entry) int { return cmp.Compare(x.Name, y.Name) })
	return list, nil
}
