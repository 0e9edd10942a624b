package fs

import (
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

// A change of a file's bytes or owner takes away its setuid and setgid bits and
// its capabilities. We offer to see to that, since otherwise the kernel would ask
// for security.capability before every write. It still removes the capabilities
// itself, unless the change goes past its cache.

const capabilityName = "security.capability"

// withoutPrivileges returns the permissions that a caller's change leaves, or nil
// if they stay. Setgid on a file that its group cannot run is a mere mark, which
// a member of the group keeps.
func withoutPrivileges(stat *osd.Stat, caller *fuse.InHeader) *uint32 {
	permissions := stat.Mode & 0o7777 &^ unix.S_ISUID
	if stat.Mode&unix.S_ISGID != 0 && (stat.Mode&unix.S_IXGRP != 0 || caller.Uid != 0 && !user(caller).InGroup(stat.GID)) {
		permissions &^= unix.S_ISGID
	}
	if permissions == stat.Mode&0o7777 || stat.Mode&unix.S_IFMT == unix.S_IFDIR {
		return nil
	}
	return &permissions
}

// dropPrivileges comes before a change of a file's bytes by a caller who may not
// keep them.
func (f *filesystem) dropPrivileges(n node, caller *fuse.InHeader) error {
	stat, err := f.device.Stat(n.id)
	if permissions := withoutPrivileges(&stat, caller); permissions != nil {
		return f.chmod(n, *permissions)
	}
	return err
}

// chmod changes permissions in a request whose answer cannot say so.
func (f *filesystem) chmod(n node, permissions uint32) error {
	_, err := f.device.SetStat(n.id, osd.StatChange{Permissions: &permissions})
	f.server.InodeNotify(n.number, -1, 0) // the attributes alone, which takes no lock
	return err
}

func (f *filesystem) dropCapabilities(n node) error {
	if err := f.device.SetNamed(n.id, capabilityName, nil); !errors.Is(err, osd.ErrNoAttribute) {
		return err
	}
	return nil
}

// addPrivilegeDrop adds to a change of attributes the bits that it takes away.
func (f *filesystem) addPrivilegeDrop(n node, in *fuse.SetAttrIn, change *osd.StatChange) error {
	// A request that changes nothing is what is left of chown(-1, -1), or of the
	// kernel's own try before a write. It has checked no permission for either, and
	// sends the second even for root, who keeps the bits, if there are capabilities.
	bare := in.Valid&^(fuse.FATTR_FH|fuse.FATTR_CTIME) == 0
	if change.Permissions != nil || in.Valid&fuse.FATTR_KILL_SUIDGID == 0 && !bare {
		return nil
	}
	stat, err := f.device.Stat(n.id)
	if !bare || in.Uid != 0 && in.Uid == stat.UID {
		change.Permissions = withoutPrivileges(&stat, &in.InHeader)
	}
	return err
}
