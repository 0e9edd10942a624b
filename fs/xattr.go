package fs

import (
	"errors"
	"fmt"
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

// ownPrefix starts the names that the filesystem interprets. Others are opaque.
const ownPrefix = "user.osd."

// isForeign says whether a name is one that another kind of filesystem acts on,
// such as an NFSv4 ACL. Storing it would pass for enforcing it, so it is refused.
func isForeign(name string) bool {
	return strings.HasPrefix(name, "system.") && name != osd.AccessACL && name != osd.DefaultACL
}

func (f *filesystem) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, name string, dest []byte) (uint32, fuse.Status) {
	if isForeign(name) {
		return 0, fuse.ENOTSUP
	}
	n := f.nodes.get(in.NodeId)
	value, err := f.getXAttr(n, in, name)
	if errors.Is(err, osd.ErrUnlabelled) {
		return 0, fuse.ENOTSUP // after which ls -l asks no more, and takes half the time
	}
	if err == nil && len(value) > osd.MaxValue {
		err = fmt.Errorf("%s is %w", name, errValueTooLong)
	}
	if err != nil {
		return 0, f.refuse(n, in, err)
	}
	if len(dest) == 0 && isChanging(name) {
		return osd.MaxValue, fuse.ERANGE // getfattr fails if a value outgrows the size that it was told
	}
	return answer(dest, value)
}

// answer copies a value out. For a size probe go-fuse turns ERANGE into success.
func answer(dest, value []byte) (uint32, fuse.Status) {
	if copy(dest, value) < len(value) {
		return uint32(len(value)), fuse.ERANGE
	}
	return uint32(len(value)), fuse.OK
}

func (f *filesystem) getXAttr(n node, in *fuse.InHeader, name string) ([]byte, error) {
	own, isOwn := strings.CutPrefix(name, ownPrefix)
	switch {
	case n.session != nil && n.session.blind && name != osd.AccessACL && own != "error":
		return nil, errDenied
	case n.session != nil && !n.session.named && name == osd.AccessACL:
		// Opening a session needs the same permission on its table.
		return f.sessionACL(n.session)
	case n.is(collectionsDirectory) && name == osd.AccessACL:
		return f.device.Named(n.id, name)
	case n.is(functionFile) && own == "id" && isOwn:
		stat, err := f.device.LookupFunction(n.control.text)
		return []byte(stat.ID.String()), err
	case isOwn && (!n.isMadeUp() || own == "error"):
		value, err := f.getOwn(n, in, own)
		if err == nil && value == nil {
			err = osd.ErrNoAttribute
		}
		return value, err
	case n.isOrdinary() || n.is(collectionDirectory) || n.session != nil && n.session.named:
		return f.device.Named(n.id, name)
	}
	return nil, osd.ErrNoAttribute
}

func (f *filesystem) SetXAttr(interrupted <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	if value == nil {
		value = []byte{}
	}
	status := f.changeXAttr(interrupted, &in.InHeader, name, value, in.Flags)
	if name != osd.AccessACL || !status.Ok() {
		return status
	}
	// As for chmod, one who is not in a file's group cannot keep it setgid.
	n := f.nodes.get(in.NodeId)
	stat, err := f.device.Stat(n.id)
	if stat.Mode&unix.S_ISGID != 0 && in.Uid != 0 && !user(&in.InHeader).InGroup(stat.GID) {
		err = f.chmod(n, stat.Mode&^unix.S_ISGID)
	}
	return f.status(n.id, err)
}

// sessionACL is a table's ACL. A table that has gone has none, and its session
// must still answer fstat.
func (f *filesystem) sessionACL(s *sessionFile) ([]byte, error) {
	value, err := f.device.Named(s.table, osd.AccessACL)
	if errors.Is(err, osd.ErrNotFound) {
		return nil, osd.ErrNoAttribute
	}
	return value, err
}

func (f *filesystem) RemoveXAttr(interrupted <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	if name == osd.AccessACL || name == osd.DefaultACL {
		return f.changeXAttr(interrupted, in, name, nil, 0) // which is how the kernel sets none
	}
	return f.changeXAttr(interrupted, in, name, nil, unix.XATTR_REPLACE)
}

// changeXAttr sets an attribute, or removes it if value is nil. The kernel holds
// the inode's lock throughout, so the flags can be checked apart.
func (f *filesystem) changeXAttr(interrupted <-chan struct{}, in *fuse.InHeader, name string, value []byte, flags uint32) fuse.Status {
	if isForeign(name) {
		return fuse.ENOTSUP
	}
	n := f.nodes.get(in.NodeId)
	own, isOwn := strings.CutPrefix(name, ownPrefix)
	err := f.checkFlags(n, in, name, flags)
	switch {
	case err != nil:
	case n.is(functionFile):
		err = osd.ErrUnsupported // on which cp -p does without
	case n.isMadeUp():
		err = errReserved
	case n.session != nil && n.session.blind:
		err = errDenied
	case n.session != nil && !n.session.named:
		err = fmt.Errorf("%w: a session by name takes no attributes; touch TABLE.NAME.session opens one that does", osd.ErrNotPermitted)
	case isOwn:
		ctx, done := untilKilled(interrupted, in.Pid)
		defer done()
		err = f.setOwn(ctx, n, in, own, value)
	default:
		err = f.device.SetNamed(n.id, name, value)
	}
	return f.refuse(n, in, err)
}

func (f *filesystem) checkFlags(n node, in *fuse.InHeader, name string, flags uint32) error {
	if flags&(unix.XATTR_CREATE|unix.XATTR_REPLACE) == 0 || strings.HasPrefix(name, ownPrefix+membersPrefix) {
		return nil
	}
	_, err := f.getXAttr(n, in, name)
	switch missing := errors.Is(err, osd.ErrNoAttribute); {
	case missing && flags&unix.XATTR_REPLACE != 0:
		return err
	case err == nil && flags&unix.XATTR_CREATE != 0:
		return fmt.Errorf("%q %w", name, osd.ErrExists)
	}
	return nil // a value that cannot be read can still be replaced
}

// ListXAttr shows only what is safe to replay on a copy.
func (f *filesystem) ListXAttr(_ <-chan struct{}, in *fuse.InHeader, dest []byte) (uint32, fuse.Status) {
	n := f.nodes.get(in.NodeId)
	if !n.isOrdinary() && !n.is(collectionDirectory) {
		return 0, fuse.OK
	}
	attributes, err := f.device.ListAttributes(n.id)
	if err != nil {
		return 0, f.status(n.id, err)
	}
	var names, own []byte
	for _, a := range attributes {
		switch name, isOwn := ownName(a.AttributeID); {
		case isAdministrative(a.AttributeID) && !isAdministrator(in):
		case isOwn:
			own = append(own, ownPrefix+name+"\x00"...)
		case a.Name == "":
			names = append(names, ownPrefix+"page."+a.String()+"\x00"...)
		case in.Uid == 0 || !strings.HasPrefix(a.Name, "trusted."):
			names = append(names, a.Name+"\x00"...)
		}
	}
	if len(names)+len(own) <= osd.MaxNameList { // the kernel fails a longer list whole
		names = append(names, own...)
	}
	return answer(dest, names)
}
