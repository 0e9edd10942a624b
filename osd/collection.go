package osd

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/osdfs/osdfs/osd/internal/meta"
)

// A collection is an object of a partition, without data and of no file type. Its one name
// lies in its partition's register, apart from the names of files. It only counts its
// members: it is they that point to it.

func (o *object) checkIsCollection() error {
	if !o.is(meta.Collection) || o.is(meta.Removed) {
		return fmt.Errorf("%w: %v is no collection", ErrNotFound, o.id())
	}
	return nil
}

// register stands for the directory of a partition's collections.
func (o *object) register() *object { return &object{Object: meta.Object{Serial: -o.Serial}} }

func (s *Store) livePartition(partition uint64) (*object, error) {
	p, err := s.get(ID{Partition: partition})
	if err == nil && (partition == 0 || p.is(meta.Removed)) {
		return nil, fmt.Errorf("%w: partition %x", ErrNotFound, partition)
	}
	return p, err
}

// checkCollectionName keeps to names that can stand in a list between commas.
func (s *Store) checkCollectionName(p *object, name string) error {
	if strings.ContainsAny(name, ",\n") || name != strings.TrimSpace(name) {
		return fmt.Errorf("%w: a collection's name has no comma, line end or outer space", ErrInvalid)
	}
	return s.checkFree(p.register(), name)
}

// CreateCollection makes an empty collection: the OSD command of that name. It is named by
// its ID in hexadecimal until it is renamed.
func (s *Store) CreateCollection(partition, requested uint64) (ID, error) {
	stat, err := s.makeCollection(partition, requested, "", ownTemplate(0o755))
	return stat.ID, err
}

// MakeCollection makes an empty collection with a name. It takes its group and ACL from the
// partition as a directory would.
func (s *Store) MakeCollection(partition uint64, name string, template Template) (Stat, error) {
	if err := checkName(name); err != nil {
		return Stat{}, err
	}
	return s.makeCollection(partition, 0, name, template)
}

func (s *Store) makeCollection(partition, requested uint64, name string, template Template) (stat Stat, err error) {
	err = s.growWithID(func() error {
		p, err := s.livePartition(partition)
		if err != nil {
			return err
		}
		id, err := s.chooseID(p, requested)
		name := cmp.Or(name, strconv.FormatUint(id.Object, 16))
		if err = cmp.Or(err, s.checkCollectionName(p, name)); err != nil {
			return err
		}
		heritage, err := s.inherit(p, Template{Mode: template.Mode & 0o7777, UID: template.UID, GID: template.GID, Umask: template.Umask})
		if err != nil {
			return err
		}
		o, err := s.newMember(p, id.Object, heritage.Template)
		if err != nil {
			return err
		}
		o.Flags = meta.Collection
		s.bestow(o, heritage)
		s.attach(p.register(), name, o)
		stat = statOf(&o.Object)
		return nil
	})
	return stat, err
}

func (s *Store) collectionNamed(partition uint64, name string) (p, collection *object, err error) {
	if p, err = s.livePartition(partition); err == nil {
		collection, err = s.child(p.register(), name)
	}
	if collection == nil && err == nil {
		err = fmt.Errorf("%w: the partition has no collection %.80q", ErrNotFound, name)
	}
	return p, collection, err
}

// LookupCollection returns a partition's collection of some name.
func (s *Store) LookupCollection(partition uint64, name string) (Stat, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, o, err := s.collectionNamed(partition, name)
	if err != nil {
		return Stat{}, err
	}
	return statOf(&o.Object), nil
}

// ReadCollections is ReadDirectory for a partition's collections.
func (s *Store) ReadCollections(partition uint64, after string, limit int) ([]Entry, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, err := s.livePartition(partition)
	if err != nil {
		return nil, err
	}
	return s.children(p.register(), after+"\x00", max(limit, 0))
}

// RenameCollection gives a collection a name that is free.
func (s *Store) RenameCollection(partition uint64, from, to string) error {
	return s.change(func() error {
		p, o, err := s.collectionNamed(partition, from)
		if err == nil {
			err = s.checkCollectionName(p, to)
		}
		if err == nil {
			s.detach(p.register(), from, o)
			s.attach(p.register(), to, o)
		}
		return err
	})
}

// RemoveCollection removes a collection: the OSD command of that name. Unless forced, it
// must have no members. They survive.
func (s *Store) RemoveCollection(id ID, force bool) error {
	if force {
		return s.runSweep(id, order{Kind: disband}, User{})
	}
	return s.change(func() error {
		o, err := s.getSettled(id)
		if err != nil {
			return err
		}
		return s.removeCollection(o)
	})
}

func (s *Store) removeCollection(o *object) error {
	entries, err := s.entriesOf(o)
	if err = cmp.Or(o.checkIsCollection(), err); err == nil && o.Members > 0 {
		err = fmt.Errorf("the collection is %w", ErrNotEmpty)
	}
	if err == nil {
		err = s.doom(o)
	}
	for i := 0; i < len(entries) && err == nil; i++ {
		s.detach(o.partition.register(), entries[i].Name, o)
	}
	return err
}

// removeLastCollections removes a partition's collections if it has nothing else. They are
// in no listing, so a program that empties the directory cannot know of them.
func (s *Store) removeLastCollections(p *object) error {
	entries, err := s.children(p.register(), "", math.MaxInt32)
	if err != nil || int64(len(entries)) != p.Members || s.sweep != nil {
		return err
	}
	collections := make([]*object, len(entries))
	for i := 0; i < len(entries) && err == nil; i++ {
		collections[i], err = s.getSerial(int64(entries[i].Inode))
	}
	for i := 0; i < len(entries) && err == nil; i++ {
		err = s.removeCollection(collections[i])
	}
	return err
}
