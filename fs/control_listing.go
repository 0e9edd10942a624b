package fs

import (
	"hash/maphash"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

// maxSeen bounds the names that a listing remembers. After those it marks them all.
const maxSeen = 1 << 20

// cursor is how far an open directory in .osd has been listed. Offsets are positions.
type cursor struct {
	// next returns more entries, and none at the end.
	next func() ([]fuse.DirEntry, error)
	// entries are those from the position base on.
	entries []fuse.DirEntry
	base    uint64
}

func (f *filesystem) listControl(in *fuse.ReadIn, n node, l *listing, add func(fuse.DirEntry, *osd.Stat) bool) error {
	at := max(in.Offset, dots) - dots
	if l.cursor == nil || in.Offset == 0 || at < l.cursor.base {
		l.cursor = &cursor{next: f.entriesOf(in.InHeader, n)}
	}
	for c := l.cursor; ; {
		if at < c.base+uint64(len(c.entries)) {
			for i, entry := range c.entries[at-c.base:] {
				if entry.Off = dots + at + uint64(i) + 1; !add(entry, nil) {
					break
				}
			}
			return nil
		}
		entries, err := c.next()
		if len(entries) == 0 || err != nil {
			return err
		}
		c.base, c.entries = c.base+uint64(len(c.entries)), entries
	}
}

// entriesOf takes a copy of the header, since a request's memory is used again.
func (f *filesystem) entriesOf(in fuse.InHeader, n node) func() ([]fuse.DirEntry, error) {
	switch n.control.kind {
	case topDirectory, queryDirectory:
		entries := fixedControlEntries(n)
		return func() (next []fuse.DirEntry, _ error) {
			next, entries = entries, nil
			return next, nil
		}
	case functionsDirectory:
		return f.functionEntries(n)
	case collectionsDirectory:
		after := ""
		return func() (entries []fuse.DirEntry, _ error) {
			collections, err := f.device.ReadCollections(n.container().Partition, after, maxListed)
			for _, c := range collections {
				entries, after = append(entries, fuse.DirEntry{Name: c.Name, Mode: c.Mode, Ino: c.Inode}), c.Name
			}
			return entries, err
		}
	}
	next, seen, seed := f.pager(n.request(&in, searchPage)), map[uint64]struct{}{}, maphash.MakeSeed()
	return func() ([]fuse.DirEntry, error) {
		matches, err := next()
		entries := make([]fuse.DirEntry, len(matches))
		for i := range matches {
			m, e := &matches[i], &entries[i]
			hash := maphash.String(seed, m.Name)
			switch _, isTaken := seen[hash]; {
			case n.is(objectsDirectory):
				e.Name = hexadecimal(m.ID)
			case isTaken || m.IsAside || len(seen) == maxSeen || needsMark(m.Name):
				e.Name = markedName(m)
			default:
				e.Name, seen[hash] = m.Name, struct{}{}
			}
			if e.Mode, e.Ino = unix.S_IFLNK, derivedInode(n.control.stat.Inode, e.Name); n.is(objectsDirectory) && m.Mode&unix.S_IFMT == unix.S_IFREG {
				e.Mode, e.Ino = m.Mode, m.Inode
			}
		}
		return entries, err
	}
}

func fixedControlEntries(n node) (entries []fuse.DirEntry) {
	for _, entry := range topEntries {
		mode := uint32(unix.S_IFDIR)
		if entry.kind == statsFile {
			mode = unix.S_IFREG
		}
		if n.is(topDirectory) && (n.id.Object == 0 || entry.kind == queryDirectory) {
			entries = append(entries, fuse.DirEntry{Name: entry.name, Mode: mode, Ino: derivedInode(n.control.stat.Inode, entry.name)})
		}
	}
	return entries
}
