package osd

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd/internal/acl"
)

// The named attributes that hold POSIX ACLs, in Linux's form. The store keeps
// an access ACL and the permission bits in step, and passes a directory's
// default ACL on to what is made in it.
const (
	AccessACL  = "system.posix_acl_access"
	DefaultACL = "system.posix_acl_default"
)

// User is someone whose permissions are asked about. The store's commands check
// none: that is for whoever offers them to users.
type User struct {
	UID uint32
	// Groups, if it is set, returns all of the user's. It is called only if they matter.
	Groups func() []uint32
}

// InGroup says whether the user is in a group.
func (u User) InGroup(gid uint32) bool { return u.Groups != nil && slices.Contains(u.Groups(), gid) }

// Permits says whether an object's permission bits and ACL give a user all that
// is wanted of unix.R_OK, W_OK and X_OK. They give root anything.
func (s *Store) Permits(id ID, user User, wanted uint16) (bool, error) {
	s.mu.Lock()
	o, err := s.get(id)
	var g guard
	if err == nil {
		g, err = s.guardOf(o)
	}
	s.mu.Unlock()
	return err == nil && g.permits(user, wanted), err
}

// guard is an object's permissions, to be judged outside the lock: finding out a
// user's groups may take time.
type guard struct {
	list     acl.List
	uid, gid uint32
}

func (g guard) permits(user User, wanted uint16) bool {
	return user.UID == 0 || g.list.Permits(wanted, g.uid, g.gid, user.UID, user.InGroup)
}

func (s *Store) guardOf(o *object) (guard, error) {
	list, err := s.storedACL(o, AccessACL)
	if list == nil {
		list = acl.FromMode(o.Mode)
	}
	return guard{list, o.UID, o.GID}, err
}

// storedACL returns one of an object's ACLs, or nil.
func (s *Store) storedACL(o *object, name string) (acl.List, error) {
	value, err := s.namedValue(o, name)
	if value == nil {
		return nil, err
	}
	return acl.Parse(value)
}

// reguarded notes that an object's permissions or path may have changed. A directory's decide who
// finds the members of collections beneath it.
func (s *Store) reguarded(o *object) {
	if o.isDirectory() {
		s.membersVersion = s.tick()
	}
}

func isACL(name string) bool { return name == AccessACL || name == DefaultACL }

// setACL sets an ACL, or removes it if value is nil. An access ACL sets the
// permission bits, and is kept only if it says more than they do.
func (s *Store) setACL(o *object, name string, value []byte) error {
	if s.reguarded(o); value == nil {
		return s.storeNamed(o, name, nil)
	}
	list, err := acl.Parse(value)
	switch {
	case err != nil:
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	case name == DefaultACL && !o.isDirectory() || o.Mode&unix.S_IFMT == unix.S_IFLNK:
		return fmt.Errorf("%w: only a directory has a default ACL, and a symbolic link has none at all", ErrInvalid)
	case name == AccessACL && !list.IsExtended():
		value = nil
	}
	if err = s.storeNamed(o, name, value); err == nil && name == AccessACL {
		o.Mode = o.Mode&^0o777 | list.Mode()
	}
	return err
}

// chmod sets the low twelve bits of the mode. It does nothing if it fails.
func (s *Store) chmod(o *object, permissions uint32) error {
	list, err := s.storedACL(o, AccessACL)
	if list != nil {
		err = s.storeNamed(o, AccessACL, list.WithMode(permissions).Bytes())
	}
	if err == nil {
		o.Mode = o.Mode&unix.S_IFMT | permissions&0o7777
	}
	return err
}

// heritage is what a new object gets from its directory.
type heritage struct {
	Template
	acls []namedValue
}

type namedValue struct {
	id    AttributeID
	name  string
	value []byte
}

// inherit works out a heritage, so that bestow cannot fail.
func (s *Store) inherit(parent *object, template Template) (h heritage, err error) {
	kind := template.Mode & unix.S_IFMT
	if h.Template = template; parent.Mode&unix.S_ISGID != 0 {
		if h.GID = parent.GID; kind == unix.S_IFDIR {
			h.Mode |= unix.S_ISGID
		}
	}
	defaults, err := s.storedACL(parent, DefaultACL)
	if defaults == nil || kind == unix.S_IFLNK {
		h.Mode &^= template.Umask & 0o777
		return h, err
	}
	access := defaults.WithMode(defaults.Mode() & h.Mode)
	if h.Mode = h.Mode&^0o777 | access.Mode(); access.IsExtended() {
		h.acls = append(h.acls, namedValue{name: AccessACL, value: access.Bytes()})
	}
	if kind == unix.S_IFDIR {
		h.acls = append(h.acls, namedValue{name: DefaultACL, value: defaults.Bytes()})
	}
	for i := 0; i < len(h.acls) && err == nil; i++ {
		h.acls[i].id, err = s.number(h.acls[i].name)
	}
	return h, err
}

// bestow gives a heritage to an object whose attributes are loaded.
func (s *Store) bestow(o *object, h heritage) {
	o.Mode, o.GID = h.Mode, h.GID
	for _, a := range h.acls {
		s.store(o, a.id, a.name, a.value)
	}
}
