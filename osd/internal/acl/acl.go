// Package acl is POSIX access control lists, in the form that Linux gives their
// extended attributes: a version, then entries of tag, permissions and ID, all
// little-endian. The rules are those of acl(5).
package acl

import (
	"encoding/binary"
	"errors"
	"slices"
)

const (
	version                 = 2
	headerBytes, entryBytes = 4, 8
	noID                    = 0xFFFFFFFF
)

// The tags, in the order in which their entries stand.
const (
	ownerTag uint16 = 1 << iota
	userTag
	owningGroupTag
	groupTag
	maskTag
	othersTag
)

// ErrMalformed means that a value is no valid list.
var ErrMalformed = errors.New("not a valid ACL")

type entry struct {
	Tag, Permissions uint16
	ID               uint32
}

// List is a valid ACL. Its methods leave it as it is.
type List []entry

// Parse reads a list.
func Parse(value []byte) (List, error) {
	if len(value) < headerBytes || (len(value)-headerBytes)%entryBytes != 0 || binary.LittleEndian.Uint32(value) != version {
		return nil, ErrMalformed
	}
	list := make(List, (len(value)-headerBytes)/entryBytes)
	_, err := binary.Decode(value[headerBytes:], binary.LittleEndian, []entry(list))
	seen := uint16(0)
	for _, e := range list {
		known, repeats := e.Tag != 0 && e.Tag <= othersTag && e.Tag&(e.Tag-1) == 0, e.Tag == userTag || e.Tag == groupTag
		if !known || e.Permissions > 7 || seen >= e.Tag<<1 || seen&e.Tag != 0 && !repeats {
			return nil, ErrMalformed
		}
		seen |= e.Tag
	}
	const required = ownerTag | owningGroupTag | othersTag
	if err != nil || seen&required != required || seen&(userTag|groupTag) != 0 && seen&maskTag == 0 {
		return nil, ErrMalformed
	}
	return list, nil
}

// FromMode returns the list that says what permission bits do.
func FromMode(mode uint32) List {
	return List{{Tag: ownerTag, ID: noID}, {Tag: owningGroupTag, ID: noID}, {Tag: othersTag, ID: noID}}.WithMode(mode)
}

// Bytes is the list as an attribute's value.
func (l List) Bytes() []byte {
	value, _ := binary.Append(binary.LittleEndian.AppendUint32(nil, version), binary.LittleEndian, []entry(l)) // entries have a fixed size
	return value
}

// IsExtended says whether the list says more than its Mode.
func (l List) IsExtended() bool { return len(l) > 3 }

// shown returns the entries that the permission bits show: the owner's, the mask
// or else the owning group's, and the others'.
func (l List) shown() [3]*entry { return [3]*entry{&l[0], &l[len(l)-2], &l[len(l)-1]} }

// Mode returns the nine permission bits.
func (l List) Mode() (mode uint32) {
	for _, e := range l.shown() {
		mode = mode<<3 | uint32(e.Permissions)
	}
	return mode
}

// WithMode returns the list as chmod leaves it.
func (l List) WithMode(mode uint32) List {
	l = slices.Clone(l)
	for i, e := range l.shown() {
		e.Permissions = uint16(mode >> (6 - 3*i) & 7)
	}
	return l
}

// Permits says whether a user has all of the wanted permissions on a file with
// an owner and a group.
func (l List) Permits(wanted uint16, owner, group, uid uint32, inGroup func(gid uint32) bool) bool {
	has := func(permissions uint16) bool { return permissions&wanted == wanted }
	mask, others := l.shown()[1].Permissions, has(l.shown()[2].Permissions)
	switch {
	case uid == owner:
		return has(l[0].Permissions)
	case !l.IsExtended() && has(mask) == others:
		return others // and the groups need not be found out
	}
	for _, e := range l {
		switch {
		case e.Tag == userTag && e.ID == uid:
			return has(e.Permissions & mask)
		case e.Tag == owningGroupTag && inGroup(group), e.Tag == groupTag && inGroup(e.ID):
			if others = false; has(e.Permissions & mask) {
				return true
			}
		}
	}
	return others
}
