package fs

import (
	"errors"
	"slices"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

const (
	// dots counts "." and "..", which take a listing's first offsets.
	dots = 2
	// The least that an entry takes in a reply, without and with its attributes.
	direntBytes, direntPlusBytes = 32, 160
	maxListed                    = 1024
	// maxRemembered bounds the offsets that an open directory can return to exactly.
	maxRemembered = 1 << 15
)

// listing is an open directory. The kernel goes on from an offset and the device
// from a name, so it gives each name that it lists an offset of its own. While
// nothing changes, that is the name's position.
type listing struct {
	mu sync.Mutex
	// names[i] is the name after which offset base+i goes on; offsets is the reverse.
	base    uint64
	names   []string
	offsets map[string]uint64
	// cursor stands in for those in .osd, and inquiry is a Search.
	cursor  *cursor
	inquiry *inquiry
	run     runSlot
}

func (f *filesystem) OpenDir(_ <-chan struct{}, _ *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	out.Fh = f.directories.add(&listing{})
	return fuse.OK
}

func (f *filesystem) ReleaseDir(in *fuse.ReleaseIn) { f.directories.remove(in.Fh).run.end() }

func (f *filesystem) FsyncDir(_ <-chan struct{}, _ *fuse.FsyncIn) fuse.Status {
	return f.status(osd.Root, f.device.Flush())
}

func (f *filesystem) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return f.status(f.nodes.get(in.NodeId).id, f.list(in, int(in.Size/direntBytes), func(entry fuse.DirEntry, _ *osd.Stat) bool {
		return out.AddDirEntry(entry)
	}))
}

func (f *filesystem) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return f.status(f.nodes.get(in.NodeId).id, f.list(in, int(in.Size/direntPlusBytes), func(entry fuse.DirEntry, stat *osd.Stat) bool {
		lookup := out.AddDirLookupEntry(entry)
		if lookup != nil && stat != nil {
			f.enter(lookup, stat)
		}
		return lookup != nil
	}))
}

// list calls add for the entries from the request's offset on, until it returns
// false. Only ordinary objects come with their attributes.
func (f *filesystem) list(in *fuse.ReadIn, limit int, add func(fuse.DirEntry, *osd.Stat) bool) error {
	n, l := f.nodes.get(in.NodeId), f.directories.get(in.Fh)
	if in.Offset < dots {
		fixed, err := f.fixedEntries(n)
		if err != nil {
			return err
		}
		for _, entry := range fixed[min(in.Offset, uint64(len(fixed))):] {
			if !add(entry, nil) {
				return nil
			}
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if n.control != nil {
		return f.listControl(in, n, l, add)
	}
	after, err := l.seek(f.device, n.id, in.Offset)
	var entries []osd.Entry
	if err == nil {
		entries, err = f.device.ReadDirectory(n.id, after, min(limit, maxListed))
	}
	for i := range entries {
		if e := &entries[i]; !add(fuse.DirEntry{Name: e.Name, Mode: e.Mode, Ino: e.Inode, Off: l.offsetAfter(e.Name)}, &e.Stat) {
			break
		}
	}
	if errors.Is(err, osd.ErrNotFound) {
		return nil // removed while it was being listed
	}
	return err
}

func (f *filesystem) fixedEntries(n node) ([]fuse.DirEntry, error) {
	stat, err := f.device.Stat(n.id)
	if n.control != nil {
		stat = n.control.stat
	}
	return []fuse.DirEntry{{Name: ".", Mode: unix.S_IFDIR, Ino: stat.Inode}, {Name: "..", Mode: unix.S_IFDIR, Ino: stat.ParentInode}}, err
}

func (l *listing) restart(offset uint64, name string) {
	l.base, l.names, l.offsets = offset, []string{name}, map[string]uint64{}
}

func (l *listing) offsetAfter(name string) uint64 {
	if offset, ok := l.offsets[name]; ok {
		return offset
	}
	if len(l.names) == maxRemembered {
		for _, old := range l.names[:maxRemembered/2] {
			delete(l.offsets, old)
		}
		l.base, l.names = l.base+maxRemembered/2, slices.Delete(l.names, 0, maxRemembered/2)
	}
	l.offsets[name], l.names = l.base+uint64(len(l.names)), append(l.names, name)
	return l.offsets[name]
}

// seek returns the name after which an offset goes on. For one that it does not
// remember it has to count from the start.
func (l *listing) seek(device Tree, directory osd.ID, offset uint64) (string, error) {
	if l.names == nil || offset == 0 || max(offset, dots) < l.base {
		l.restart(dots, "")
	}
	if index := max(offset, dots) - l.base; index < uint64(len(l.names)) {
		return l.names[index], nil
	}
	name := ""
	for at := uint64(dots); at < offset; {
		entries, err := device.ReadDirectory(directory, name, int(min(offset-at, maxListed)))
		if err != nil || len(entries) == 0 {
			return name, err
		}
		at, name = at+uint64(len(entries)), entries[len(entries)-1].Name
	}
	l.restart(offset, name)
	return name, nil
}
