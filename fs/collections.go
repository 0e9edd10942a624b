package fs

import (
	"fmt"
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

const membersPrefix = "members."

func collectionNode(parent node, stat osd.Stat) node {
	stat.ParentInode = parent.control.stat.Inode
	return node{id: stat.ID, control: &controlFile{kind: collectionDirectory, stat: stat}}
}

// makeControl is mkdir of a collection, or ln -s into one.
func (f *filesystem) makeControl(in *fuse.InHeader, parent node, name string, template osd.Template, out *fuse.EntryOut) error {
	var made node
	switch kind := template.Mode & unix.S_IFMT; {
	case parent.is(collectionsDirectory) && kind == unix.S_IFDIR:
		stat, err := f.device.MakeCollection(parent.container().Partition, name, template)
		if made = collectionNode(parent, stat); err != nil {
			return err
		}
	case parent.is(collectionDirectory) && kind == unix.S_IFLNK:
		var err error
		if made, err = f.linkInto(in, parent, name, template.Target); err != nil {
			return err
		}
	case parent.is(collectionDirectory):
		return fmt.Errorf("%w: a collection holds only links; a file joins it by ln -s", osd.ErrNotPermitted)
	default:
		return errReserved
	}
	return f.enterControl(made, out)
}

// removeControl is rmdir of a collection, rm in one, or rm of a function.
func (f *filesystem) removeControl(in *fuse.InHeader, parent node, name string, isDirectory bool) error {
	if parent.is(functionsDirectory) && !isAdministrator(in) {
		return errNotRegistrar
	} else if parent.is(functionsDirectory) {
		return f.device.CancelFunction(name)
	}
	if parent.is(collectionsDirectory) != isDirectory || !isDirectory && !parent.is(collectionDirectory) {
		return errReserved
	}
	n, err := f.controlChild(in, parent, name)
	switch {
	case err != nil:
		return err
	case isDirectory:
		return f.device.RemoveCollection(n.id, false)
	}
	return f.changeCollections(in, n.control.stat.ID, osd.Moves{Leave: []uint64{parent.id.Object}})
}

// renameControl renames a collection or a function, or moves a member from one to another.
func (f *filesystem) renameControl(in *fuse.InHeader, from node, fromName string, to node, toName string, mode osd.RenameMode) error {
	switch {
	case to.is(functionsDirectory) && !from.reserves(fromName):
		return osd.ErrCrossPartition // on which mv copies
	case mode == osd.Exchange || from.container().Partition != to.container().Partition:
	case from.is(functionsDirectory) && to.is(functionsDirectory) && isAdministrator(in):
		return f.device.RenameFunction(fromName, toName)
	case from.is(collectionsDirectory) && to.is(collectionsDirectory):
		return f.device.RenameCollection(from.container().Partition, fromName, toName)
	case from.is(collectionDirectory) && to.is(collectionDirectory):
		return f.moveLink(in, from, fromName, to, toName)
	}
	return errReserved
}

// forgetTimes tells the kernel that an object's time of change has moved without it.
func (f *filesystem) forgetTimes(id osd.ID) {
	if n, known := f.nodes.find(id); known {
		f.server.InodeNotify(n.number, -1, 0) // the attributes alone, which takes no lock
	}
}

// setOnMembers is user.osd.members.XATTR.
func (f *filesystem) setOnMembers(in *fuse.InHeader, n node, name string, value []byte) (err error) {
	own, isOwn := strings.CutPrefix(osd.FullName(name), ownPrefix)
	numbers, isPage := strings.CutPrefix(own, "page.")
	switch {
	case !n.is(collectionDirectory) || name == "":
		return fmt.Errorf("%w: %s%sXATTR is set on a collection, in .osd/collections", osd.ErrInvalid, ownPrefix, membersPrefix)
	case isOwn && isPage:
		var id osd.AttributeID
		if id, err = osd.ParseAttributeID(numbers); err == nil {
			err = f.device.SetMemberAttributes(n.id, user(in), osd.Attribute{AttributeID: id, Value: value})
		}
	case isOwn || strings.HasPrefix(name, "security.") || strings.HasPrefix(name, "system.") || strings.HasPrefix(name, "trusted.") && in.Uid != 0:
		return fmt.Errorf("%w: %.80q is set on one file at a time", osd.ErrNotPermitted, name)
	default:
		err = f.device.SetMemberNamed(n.id, user(in), osd.FullName(name), value)
	}
	if err != nil {
		return err
	}
	for list := (osd.Listing{Continuation: osd.FirstID}); list.Continuation != 0; {
		list, _ = f.device.ListCollection(n.id, list.Continuation, searchPage) // it is done, whatever comes of this
		for _, id := range list.IDs {
			f.forgetTimes(osd.ID{Partition: n.id.Partition, Object: id})
		}
	}
	return nil
}
