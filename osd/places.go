package osd

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd/internal/acl"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

// maxPlaces bounds the directories that a search remembers.
const maxPlaces = 1 << 15

// places finds the paths of a census's directories, and whether they are open to a user.
type places struct {
	census *census
	user   User
	acl    AttributeID
	known  map[int64]place
	homes  map[int64]int64
}

type place struct {
	path string
	// within is the length of the container's path, or negative outside the container.
	within int
	// isOpen says that the user gets there, and within the container may list it: a name
	// that only those can use who know it is not to be given away.
	isOpen bool
}

// learn finds the directories of some objects. One without a name gets an entry without one,
// in its partition.
func (p *places) learn(subjects []subject) error {
	if len(p.known) > maxPlaces || p.known == nil {
		p.known, p.homes = map[int64]place{}, map[int64]int64{DefaultPartition: meta.RootSerial}
	}
	var parents []int64
	for i := range subjects {
		s := &subjects[i]
		if len(s.entries) == 0 {
			home, err := p.homeOf(s.Partition)
			if err != nil {
				return err
			}
			s.entries = []meta.Entry{{Parent: home}}
		}
		for _, entry := range s.entries {
			parents = append(parents, entry.Parent)
		}
	}
	return p.find(parents)
}

// homeOf returns the serial of a partition's directory.
func (p *places) homeOf(partition int64) (int64, error) {
	if serial, ok := p.homes[partition]; ok {
		return serial, nil
	}
	found, err := p.census.list(partitionList, partition, 1)
	if len(found) == 0 {
		return 0, err
	}
	p.homes[partition] = found[0].Serial
	return found[0].Serial, err
}

// find learns some directories, with one batch for each level above them.
func (p *places) find(serials []int64) error {
	waiting, needed := map[int64]*subject{}, withEntries
	if p.user.UID != 0 {
		needed |= withRow
	}
	for level := serials; len(level) > 0; {
		level = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(level))), func(serial int64) bool {
			_, isKnown := p.known[serial]
			return isKnown || waiting[serial] != nil
		})
		directories, err := p.census.load(level, []AttributeID{p.acl}, needed)
		if level = nil; err != nil {
			return err
		}
		for i, d := range directories {
			if waiting[d.Serial] = &directories[i]; len(d.entries) > 0 {
				level = append(level, d.entries[0].Parent)
			}
		}
	}
	for serial := range waiting {
		p.settle(serial, waiting)
	}
	return nil
}

func (p *places) settle(serial int64, waiting map[int64]*subject) place {
	d := waiting[serial]
	if d == nil {
		return p.known[serial]
	}
	delete(waiting, serial) // so that a loop in damaged metadata ends, as a place that is closed
	own := place{within: -1, isOpen: serial == meta.RootSerial}
	if len(d.entries) > 0 {
		own = p.settle(d.entries[0].Parent, waiting)
		own.path += "/" + d.entries[0].Name
	}
	if serial == p.census.top {
		own.within = len(own.path)
	}
	right := uint16(unix.X_OK)
	if own.within >= 0 {
		right |= unix.R_OK
	}
	own.isOpen = own.isOpen && p.permits(d, d.values[0], right)
	p.known[serial] = own
	return own
}

func (p *places) permits(s *subject, storedACL []byte, right uint16) bool {
	if p.user.UID == 0 {
		return true
	}
	if right == unix.W_OK && s.Mode&(unix.S_IFMT|unix.S_ISVTX) == unix.S_IFDIR|unix.S_ISVTX && s.UID != p.user.UID {
		return false // as Linux has it for the attributes of a sticky directory
	}
	list, err := acl.FromMode(s.Mode), error(nil)
	if storedACL != nil {
		list, err = acl.Parse(storedACL)
	}
	return err == nil && guard{list, s.UID, s.GID}.permits(p.user, right)
}
