package osd

import (
	"fmt"
	"math"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd/internal/meta"
)

// Limits.
const (
	// FirstID and LastID bound the IDs of partitions and of user objects.
	FirstID = 0x10000
	LastID  = math.MaxInt64
	// DefaultPartition holds the files of the root directory, and always exists.
	DefaultPartition = FirstID

	// MaxName is the length in bytes of the longest name in a directory.
	MaxName = 255
	// MaxSize is the length in bytes of the longest object.
	MaxSize = 1 << 50
)

// ID names an object. A partition's Object is zero, and the root is the zero ID.
type ID struct {
	Partition, Object uint64
}

// Root is the root object, and the root of the tree of names.
var Root = ID{}

// String is PARTITION/OBJECT, in hexadecimal.
func (id ID) String() string { return fmt.Sprintf("%x/%x", id.Partition, id.Object) }

func idOf(row *meta.Object) ID { return ID{uint64(row.Partition), uint64(row.ID)} }

// Stat is an object's standard attributes.
type Stat struct {
	ID ID
	// Inode is unique in the store, never changes and is never used again.
	Inode uint64
	// ParentInode is set for a directory and for a named session.
	ParentInode uint64
	// Mode has the type and permission bits of stat(2).
	Mode, UID, GID, Rdev, Links uint32
	// Used is the bytes of Size that are outside holes.
	Size, Used                           int64
	Created, Accessed, Modified, Changed time.Time
	// Table says that the object is a file with a schema, and Heir that it is to
	// take one if that fits.
	Table, Heir bool
	// Session says that the object is a named session, and Configured that an
	// attribute of the session has been set.
	Session, Configured bool
	// Temporary, which only Stat sets, says that MakeTemporary has made it and it has no name yet.
	Temporary bool
	// Collection says that the object is one. Its Mode is a directory's.
	Collection bool
}

func statOf(row *meta.Object) Stat {
	stat := Stat{
		ID: idOf(row), Inode: uint64(row.Serial), ParentInode: uint64(row.Parent),
		Mode: row.Mode, UID: row.UID, GID: row.GID, Rdev: row.Rdev, Links: row.Links, Size: row.Size,
		Created: time.Unix(0, row.Created), Accessed: time.Unix(0, row.Accessed),
		Modified: time.Unix(0, row.Modified), Changed: time.Unix(0, row.Changed),
		Table: row.Flags&meta.Table != 0, Heir: row.Flags&meta.Heir != 0,
		Session: row.Flags&meta.Session != 0, Configured: row.Flags&meta.Configured != 0,
	}
	if row.ID != 0 {
		stat.Used = row.Used
	}
	if stat.Collection = row.Flags&meta.Collection != 0; stat.Collection {
		stat.Mode, stat.Links = stat.Mode|unix.S_IFDIR, 2*min(stat.Links, 1)
	}
	return stat
}

// nanoseconds clamps a time to the years 1678 to 2262, which 64 bits hold.
func nanoseconds(t time.Time) int64 {
	return int64(t.Sub(time.Unix(0, 0)))
}

func now() int64 { return time.Now().UnixNano() }
