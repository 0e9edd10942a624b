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

// An alias is the name that a thread gave the last link that it made in a collection. That thread alone can
// go on using it, as ln -f and rsync do to rename a new link over an old one.
type alias struct {
	member osd.ID
	name   string
}

func (f *filesystem) aliasOf(in *fuse.InHeader, parent node, name string) (osd.ID, bool) {
	a, _ := f.aliases.get(parent.id, in.Pid)
	return a.member, parent.is(collectionDirectory) && a.name == name
}

// linkInto is ln -s into a collection.
func (f *filesystem) linkInto(in *fuse.InHeader, collection node, name, target string) (node, error) {
	match, err := f.locate(in, collection, target)
	if err != nil {
		return node{}, err
	}
	var moves osd.Moves
	f.addJoin(in, &moves, collection.id, &match, name)
	link, err := f.linkTo(in, collection, name, &match)
	if err == nil {
		err = f.changeCollections(in, match.ID, moves)
	}
	if err == nil && name != match.Name && name != markedName(&match) {
		f.aliases.put(collection.id, in.Pid, alias{match.ID, name})
	}
	return link, err
}

// addJoin has a file join without taking a name from a member, or from one that a copy has yet to bring.
func (f *filesystem) addJoin(in *fuse.InHeader, moves *osd.Moves, collection osd.ID, m *osd.Match, name string) {
	holder, err := f.searchOne(osd.SearchRequest{Container: collection, Name: m.Name, User: user(in), Limit: 1})
	if err == nil && holder.ID != m.ID || name == markedName(m) {
		moves.JoinAside = append(moves.JoinAside, collection.Object)
	} else {
		moves.Join = append(moves.Join, collection.Object)
	}
}

// moveLink takes a member to another collection, where it displaces none; or within one, over another.
func (f *filesystem) moveLink(in *fuse.InHeader, from node, fromName string, to node, toName string) error {
	match, err := f.matchNamed(in, from, fromName)
	if err != nil {
		return err
	}
	moves := osd.Moves{Leave: []uint64{from.id.Object}}
	if from.id == to.id {
		if _, isAlias := f.aliasOf(in, from, fromName); !isAlias && toName != match.Name && toName != markedName(&match) {
			return fmt.Errorf("%w: a link is named after its file", osd.ErrNotPermitted)
		}
		if displaced, absent := f.matchNamed(in, to, toName); absent == nil && displaced.ID != match.ID {
			if err = f.changeCollections(in, displaced.ID, moves); err != nil {
				return err
			}
		}
		f.aliases.put(to.id, in.Pid, alias{match.ID, toName})
	}
	f.addJoin(in, &moves, to.id, &match, toName)
	return f.changeCollections(in, match.ID, moves)
}

func (f *filesystem) changeCollections(in *fuse.InHeader, id osd.ID, moves osd.Moves) error {
	err := f.guardMoves(in, id, moves)
	if err == nil {
		err = f.device.ChangeCollections(id, moves)
		f.forgetTimes(id)
	}
	return err
}

// guardMoves asks for the same rights, whether a file moves by a link or by an attribute.
func (f *filesystem) guardMoves(in *fuse.InHeader, id osd.ID, moves osd.Moves) error {
	stat, err := f.device.Stat(id)
	if err != nil || in.Uid == 0 {
		return err
	}
	join := slices.Concat(moves.Join, moves.JoinAside)
	if len(join) > 0 {
		if _, err := f.findable(in, id); err != nil || stat.UID != in.Uid && f.checkPermission(in, id, unix.W_OK) != nil {
			return fmt.Errorf("%w: a file joins a collection for those who can find it, and own or may write it", osd.ErrDenied)
		}
	}
	for i, object := range slices.Concat(join, moves.Leave) {
		collection, err := f.device.Stat(osd.ID{Partition: id.Partition, Object: object})
		switch {
		case err != nil: // the device says better what is wrong
		case f.checkPermission(in, collection.ID, unix.W_OK) != nil:
			return fmt.Errorf("%w: joining and leaving take the right to write the collection", osd.ErrDenied)
		case i >= len(join) && collection.Mode&unix.S_ISVTX != 0 && in.Uid != collection.UID && in.Uid != stat.UID:
			return fmt.Errorf("%w: a file leaves a sticky collection for its owner, or the collection's", osd.ErrNotPermitted)
		}
	}
	return nil
}

func (f *filesystem) findable(in *fuse.InHeader, id osd.ID) (osd.Match, error) {
	return f.searchOne(osd.SearchRequest{Container: osd.ID{Partition: id.Partition}, Object: id.Object, User: user(in), Limit: 1})
}

// guardPointer is that check for an attribute of the collections page.
func (f *filesystem) guardPointer(in *fuse.InHeader, id osd.ID, a osd.AttributeID, value []byte) error {
	var moves osd.Moves
	if len(value) == 8 {
		moves.Join = []uint64{binary.BigEndian.Uint64(value)}
	}
	if present, _ := f.device.GetAttributes(id, a); len(present) == 1 && len(present[0]) == 8 {
		moves.Leave = []uint64{binary.BigEndian.Uint64(present[0])}
	}
	return f.guardMoves(in, id, moves)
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
	var moves osd.Moves
	for _, c := range present {
		moves.Leave = append(moves.Leave, c.ID.Object)
	}
	match, _ := f.findable(in, id) // what cannot be found is refused below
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
		moves.Leave = slices.DeleteFunc(moves.Leave, func(id uint64) bool { return id == c.ID.Object })
		if !slices.ContainsFunc(present, func(e osd.Entry) bool { return e.ID == c.ID }) {
			f.addJoin(in, &moves, c.ID, &match, match.Name)
		}
	}
	return f.changeCollections(in, id, moves)
}
