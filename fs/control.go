package fs

import (
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

const (
	controlName = ".osd"
	statsName   = "stats"
)

// controlFile is .osd or a file in it. A file's text is made when it is looked
// up, so that its size is true.
type controlFile struct {
	stat osd.Stat
	text []byte
}

func (c *controlFile) isDirectory() bool { return c.stat.Mode&unix.S_IFMT == unix.S_IFDIR }

// Lend reads a file's text.
func (c *controlFile) Lend(spare []byte, offset int64) (parts [][]byte, done func(), err error) {
	if rest := c.text[min(offset, int64(len(c.text))):]; len(rest) > 0 {
		parts = append(parts, rest[:min(len(rest), len(spare))])
	}
	return parts, func() {}, nil
}

// reserves says whether a name in a directory belongs to the filesystem.
func (n *node) reserves(name string) bool {
	return n.control != nil || name == controlName && n.id.Object == 0
}

// derivedInode is the lasting inode number of a virtual file, from its name and
// that of the object that it comes with.
func derivedInode(owner uint64, name string) uint64 {
	h := fnv.New64a()
	h.Write(append(binary.LittleEndian.AppendUint64(nil, owner), name...))
	return virtualInode | h.Sum64()%virtualInode
}

func (f *filesystem) lookupControl(parent node, name string, out *fuse.EntryOut) error {
	owner, err := f.device.Stat(parent.id)
	if err != nil {
		return err
	}
	t := time.Now()
	c := &controlFile{stat: osd.Stat{
		Inode: derivedInode(owner.Inode, name), Mode: unix.S_IFDIR | 0o555, Links: 2,
		UID: owner.UID, GID: owner.GID, Accessed: t, Modified: t, Changed: t,
	}}
	if parent.control != nil {
		if name != statsName {
			return osd.ErrNotFound
		}
		if c.text, err = f.statsText(); err != nil {
			return err
		}
		c.stat.Mode, c.stat.Links, c.stat.Size = unix.S_IFREG|0o444, 1, int64(len(c.text))
	}
	out.NodeId = f.nodes.control(parent.id, c)
	fillAttr(&out.Attr, &c.stat)
	return nil
}

// statsText is the device's counts in Prometheus text form. It is written here
// because the Prometheus library spells a million as 1e+06, which a shell
// cannot subtract.
func (f *filesystem) statsText() ([]byte, error) {
	u, err := f.device.Usage()
	var text []byte
	for _, m := range []struct {
		name, kind, help string
		value            int64
	}{
		{"device_read_bytes_total", "counter", "Bytes read from the device.", u.DeviceReadBytes},
		{"device_written_bytes_total", "counter", "Bytes written to the device.", u.DeviceWrittenBytes},
		{"device_used_bytes", "gauge", "Bytes of the device in use.", u.UsedBytes},
		{"device_available_bytes", "gauge", "Bytes that the device can still take.", u.AvailableBytes},
		{"buffered_bytes", "gauge", "Memory that holds writes not yet on the device.", u.BufferedBytes},
		{"cache_bytes", "gauge", "Memory that the cache holds.", u.CachedBytes},
		{"cache_hits_total", "counter", "Lookups that the cache answered.", u.CacheHits},
		{"cache_misses_total", "counter", "Lookups that the cache had to load.", u.CacheMisses},
		{"commits_total", "counter", "Transactions committed.", u.Commits},
		{"placements_total", "counter", "Times that a table was placed.", u.Placements},
		{"running_placements", "gauge", "Tables that are being placed.", u.RunningPlacements},
		{"unplaced_tables", "gauge", "Tables that wait to be placed again.", u.UnplacedTables},
		{"compactions_total", "counter", "Extents that compaction has made.", u.Compactions},
		{"running_compactions", "gauge", "Files that are being compacted.", u.RunningCompactions},
		{"fragmented_files", "gauge", "Files that wait for compaction to look at them.", u.FragmentedFiles},
	} {
		text = fmt.Appendf(text, "# HELP osdfs_%[1]s %[2]s\n# TYPE osdfs_%[1]s %[3]s\nosdfs_%[1]s %[4]d\n", m.name, m.help, m.kind, m.value)
	}
	return text, err
}
