package osd

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd/internal/meta"
	"github.com/osdfs/osdfs/osd/internal/qos"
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
	err = s.create(partition, requested, func(o *object) error {
		id = o.id()
		return nil
	})
	return id, err
}

func (s *Store) create(partition, requested uint64, made func(*object) error) error {
	return s.growWithID(func() error {
		p, err := s.livePartition(partition)
		if err != nil {
			return err
		}
		o, err := s.newMember(p, requested, ownTemplate(unix.S_IFREG|0o600))
		if err != nil {
			return err
		}
		return made(o)
	})
}

// createUnborn opens a new object that counts as removed until it is revived, and so would end
// with a crash.
func (s *Store) createUnborn(partition, requested uint64) (*handle, error) {
	h := &handle{store: s}
	return h, s.create(partition, requested, func(o *object) error {
		h.object, o.isUnborn = o, true
		s.addHandles(o, 1)
		return s.doom(o) // which cannot fail for a new object
	})
}

// CreateAndWrite is Create and Write, wholly or not at all: the OSD CREATE AND WRITE command.
func (s *Store) CreateAndWrite(partition, requested uint64, p []byte, offset int64) (ID, error) {
	h, err := s.createUnborn(partition, requested)
	if err != nil {
		return ID{}, err
	}
	defer h.release()
	if _, err = h.WriteAt(p, offset); err == nil {
		err = s.change(func() error {
			_, err := s.livePartition(partition)
			if h.object.isUnborn = err != nil; err == nil {
				s.revive(h.object)
			}
			return err
		})
	}
	if err != nil {
		return ID{}, err
	}
	return h.object.id(), nil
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
		if _, err := o.content.Write(qos.Flow{}, []byte(template.Target), 0); err != nil {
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
