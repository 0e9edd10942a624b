package fs

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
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
		match, err := f.locate(in, parent, template.Target)
		if err == nil {
			made, err = f.linkTo(in, parent, name, &match)
		}
		if err == nil {
			err = f.changeCollections(in, match.ID, nil, []uint64{parent.id.Object})
		}
		if err != nil {
			return err
		}
	case parent.is(collectionDirectory):
		return fmt.Errorf("%w: a collection holds only links; a file joins it by ln -s", osd.ErrNotPermitted)
	default:
		return errReserved
	}
	return f.enterControl(made, out)
}

// removeControl is rmdir of a collection, or rm in one.
func (f *filesystem) removeControl(in *fuse.InHeader, parent node, name string, isDirectory bool) error {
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
	return f.changeCollections(in, n.control.stat.ID, []uint64{parent.id.Object}, nil)
}

// renameControl renames a collection, or moves a member from one to another.
func (f *filesystem) renameControl(in *fuse.InHeader, from node, fromName string, to node, toName string, mode osd.RenameMode) error {
	switch {
	case mode == osd.Exchange || from.container().Partition != to.container().Partition:
	case from.is(collectionsDirectory) && to.is(collectionsDirectory):
		return f.device.RenameCollection(from.container().Partition, fromName, toName)
	case from.is(collectionDirectory) && to.is(collectionDirectory) && from.id != to.id:
		match, err := f.matchNamed(in, from, fromName)
		if err != nil {
			return err
		}
		return f.changeCollections(in, match.ID, []uint64{from.id.Object}, []uint64{to.id.Object})
	}
	return errReserved
}

// changeCollections asks for the rights that the kernel may not have: to join, those to write
// both the collection and the file, or to own the file.
func (f *filesystem) changeCollections(in *fuse.InHeader, id osd.ID, leave, join []uint64) error {
	stat, err := f.device.Stat(id)
	if err == nil && len(join) > 0 && stat.UID != in.Uid {
		err = f.checkJoiner(in, id)
	}
	for i := 0; i < len(join) && err == nil; i++ {
		err = f.checkJoiner(in, osd.ID{Partition: id.Partition, Object: join[i]})
	}
	if err == nil {
		err = f.device.ChangeCollections(id, leave, join)
		f.forgetTimes(id)
	}
	return err
}

func (f *filesystem) checkJoiner(in *fuse.InHeader, id osd.ID) error {
	err := f.checkPermission(in, id, unix.W_OK)
	if errors.Is(err, osd.ErrDenied) {
		return fmt.Errorf("%w: joining takes the right to write the collection, and to write or own the file", osd.ErrDenied)
	}
	return err
}

// guardPointer is that check for an attribute of the collections page.
func (f *filesystem) guardPointer(in *fuse.InHeader, id osd.ID, value []byte) error {
	if len(value) != 8 {
		return nil
	}
	if err := f.checkJoiner(in, osd.ID{Partition: id.Partition, Object: binary.BigEndian.Uint64(value)}); !errors.Is(err, osd.ErrNotFound) {
		return err
	}
	return nil // the device says better what is wrong
}

// forgetTimes tells the kernel that an object's time of change has moved without it.
func (f *filesystem) forgetTimes(id osd.ID) {
	if n, known := f.nodes.find(id); known {
		f.server.InodeNotify(n.number, -1, 0) // the attributes alone, which takes no lock
	}
}

// collectionNames is user.osd.collections.
func (f *filesystem) collectionNames(id osd.ID) ([]byte, error) {
	collections, err := f.device.Collections(id)
	names := make([]string, len(collections))
	for i, c := range collections {
		names[i] = c.Name
	}
	return append([]byte{}, strings.Join(names, ",")...), err
}

func (f *filesystem) setCollections(in *fuse.InHeader, id osd.ID, names []byte) error {
	present, err := f.device.Collections(id)
	if err != nil {
		return err
	}
	var leave, join []uint64
	for _, c := range present {
		leave = append(leave, c.ID.Object)
	}
	for name := range strings.SplitSeq(string(trimEnd(names)), ",") {
		if name = strings.TrimSpace(name); name == "" {
			continue
		}
		c, err := f.device.LookupCollection(id.Partition, name)
		if errors.Is(err, osd.ErrNotFound) { // ENOENT would seem to speak of the file
			return fmt.Errorf("%w: this partition has no collection %.80q; mkdir makes one in .osd/collections", osd.ErrInvalid, name)
		} else if err != nil {
			return err
		}
		if leave = slices.DeleteFunc(leave, func(id uint64) bool { return id == c.ID.Object }); !slices.ContainsFunc(present, func(e osd.Entry) bool { return e.ID == c.ID }) {
			join = append(join, c.ID.Object)
		}
	}
	return f.changeCollections(in, id, leave, join)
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
