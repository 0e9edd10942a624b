package osd

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd/internal/meta"
)

// Template describes an object to be made.
type Template struct {
	// Mode has the type and permission bits of stat(2).
	Mode, UID, GID, Rdev uint32
	// Target is a symbolic link's content.
	Target string
	// Umask is taken out of the mode, unless the directory has a default ACL.
	Umask uint32
}

func ownTemplate(mode uint32) Template {
	return Template{Mode: mode, UID: uint32(os.Getuid()), GID: uint32(os.Getgid())}
}

// growWithID is grow for a command that may ask for an ID. A removed object keeps
// its own until a commit.
func (s *Store) growWithID(command func() error) error {
	err := s.grow(nil, command)
	if errors.Is(err, ErrExists) && s.Flush() == nil {
		return s.grow(nil, command)
	}
	return err
}

// Create makes an empty user object without a name: the OSD CREATE command. A
// requested ID of zero lets the device choose.
func (s *Store) Create(partition, requested uint64) (id ID, err error) {
	err = s.growWithID(func() error {
		p, err := s.get(ID{Partition: partition})
		if err != nil {
			return err
		}
		if partition == 0 || p.is(meta.Removed) {
			return fmt.Errorf("%w: partition %x", ErrNotFound, partition)
		}
		o, err := s.newMember(p, requested, ownTemplate(unix.S_IFREG|0o600))
		if err == nil {
			id = o.id()
		}
		return err
	})
	return id, err
}

// CreatePartition makes a partition: the OSD command of that name. It is a
// directory of the root, named by its ID in hexadecimal until it is renamed.
func (s *Store) CreatePartition(requested uint64) (partition uint64, err error) {
	err = s.growWithID(func() error {
		root, err := s.get(Root)
		if err != nil {
			return err
		}
		id, err := s.chooseID(root, requested)
		if err != nil {
			return err
		}
		partition = id.Partition
		_, err = s.make(root, strconv.FormatUint(partition, 16), partition, ownTemplate(unix.S_IFDIR|0o755))
		return err
	})
	return partition, err
}

// chooseID returns a free ID in the root, for a partition, or in a partition.
func (s *Store) chooseID(container *object, requested uint64) (ID, error) {
	if requested != 0 && (requested < FirstID || requested > LastID) {
		return ID{}, fmt.Errorf("%w: an ID is from %x to %x", ErrInvalid, FirstID, uint64(LastID))
	}
	for number := cmp.Or(requested, uint64(s.counters.Serial)); ; number++ {
		id := ID{Partition: uint64(container.Partition), Object: number}
		if container.Partition == 0 {
			id = ID{Partition: number}
		}
		// Until a caller chooses so high an ID, the next serial is known to be free.
		if requested == 0 && number > uint64(s.counters.HighestRequested) {
			return id, nil
		}
		switch taken, err := s.find(id); {
		case err != nil || taken == nil || taken.purged:
			return id, err
		case requested != 0:
			return ID{}, fmt.Errorf("%v %w", id, ErrExists)
		}
	}
}

// newObject makes an object that its container does not count yet.
func (s *Store) newObject(container *object, requested uint64, template Template) (*object, error) {
	id, err := s.chooseID(container, requested)
	if err != nil {
		return nil, err
	}
	t := now()
	o := &object{
		Object: meta.Object{
			Serial: s.counters.Serial, Partition: int64(id.Partition), ID: int64(id.Object),
			Mode: template.Mode, UID: template.UID, GID: template.GID, Rdev: template.Rdev,
			Created: t, Accessed: t, Modified: t, Changed: t,
		},
		content: s.pool.NewMap(0), attributes: map[AttributeID]*attribute{}, version: s.tick(), lastUse: s.clock,
	}
	if template.Target != "" {
		if _, err := o.content.Write([]byte(template.Target), 0); err != nil {
			return nil, err
		}
		o.Size, o.Used, _ = o.content.Sizes()
	}
	s.counters.Serial++
	if number := cmp.Or(o.ID, o.Partition); number > o.Serial {
		s.counters.HighestRequested = max(s.counters.HighestRequested, number)
	}
	s.byID[id], s.bySerial[o.Serial] = o, o
	s.touch(o)
	return o, nil
}

// newMember makes an object in the root or in a partition.
func (s *Store) newMember(container *object, requested uint64, template Template) (*object, error) {
	if err := s.checkQuota(container, Amount{int64(len(template.Target)), 1}); err != nil {
		return nil, err
	}
	o, err := s.newObject(container, requested, template)
	if err == nil {
		s.enrol(o, container)
	}
	return o, err
}

// enrol counts an object in its container.
func (s *Store) enrol(o, container *object) {
	if o.ID == 0 {
		container.Members++
		s.touch(container)
		return
	}
	o.partition = container
	s.charge(o, Amount{o.Used, 1})
}

// List returns, in order, up to limit IDs of a partition's user objects from an
// initial one on, or those of the partitions if partition is zero: the OSD LIST
// command. The continuation is the next initial ID, or zero at the end.
func (s *Store) List(partition, initial uint64, limit int) (ids []uint64, continuation uint64, err error) {
	if limit < 1 || initial > LastID {
		return nil, 0, fmt.Errorf("%w: a list of %d from %x", ErrInvalid, limit, initial)
	}
	limit = min(limit, math.MaxInt32)
	if _, err := s.Stat(ID{Partition: partition}); err != nil {
		return nil, 0, err
	}
	// The database can answer alone once it has every change that has returned.
	if err := s.Flush(); err != nil {
		return nil, 0, err
	}
	var numbers []int64
	if partition == 0 {
		numbers, err = s.db.Partitions(int64(initial), limit+1)
	} else {
		numbers, err = s.db.Members(int64(partition), int64(initial), limit+1)
	}
	for i, number := range numbers {
		if i == limit {
			return ids, uint64(number), err
		}
		ids = append(ids, uint64(number))
	}
	return ids, 0, err
}
