package osd

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/layout/expr"
	"github.com/osdfs/osdfs/osd/internal/meta"
	"github.com/osdfs/osdfs/osd/internal/search"
)

// SearchRequest asks for the objects that meet a condition.
type SearchRequest struct {
	// Container is the root, a partition, a directory or a collection. It is no match itself.
	Container ID
	// Where is in the language of package expr; an empty one is met by all. Its names are
	// size, mtime, uid, name, and those of attributes as FullName takes them.
	Where string
	// Show names the values to return with each match.
	Show []string
	// User finds only what they may read, by a path through directories that they may
	// enter; and from the container down, also list.
	User User
	// Name, or else Object within the container's partition, is the only one wanted.
	Name   string
	Object uint64
	// After is a Match's Inode to go on from. Limit is the most matches; there are fewer
	// also once their values pass 8 MiB.
	After uint64
	Limit int
}

// Match is an object that a search has found.
type Match struct {
	ID       ID
	Inode    uint64
	Mode     uint32
	UID, GID uint32
	// IsAside says that a member leaves its name to others: a request by Name passes it over.
	IsAside bool
	// Directory is a path from the root, which is empty for that, and Name the object's in it.
	// Of several names it is the first that will do. An object without any has its partition's path.
	Directory, Name string
	// Within is how much of Directory is the container's path, or its partition's.
	Within int
	// Values has nil for each that is not defined.
	Values [][]byte
}

// FullName returns the name of an attribute whose "user." may have been left off.
func FullName(name string) string {
	if namespace, _, dotted := strings.Cut(name, "."); dotted && slices.Contains([]string{"user", "trusted", "security"}, namespace) {
		return name
	}
	return "user." + name
}

const maxShownBytes = 8 << 20

// Search returns matches in order of Inode, as they were at one moment, and whether there may be more.
func (s *Store) Search(r SearchRequest) (matches []Match, more bool, err error) {
	f, shown := &finder{request: r, right: unix.R_OK, condition: search.Always}, 0
	err = s.runFinder(f, nil, func(m Match) bool {
		for _, value := range m.Values {
			shown += 24 + len(value)
		}
		matches = append(matches, m)
		more = len(matches) == r.Limit || shown > maxShownBytes
		return !more
	})
	return matches, more, err
}

// finder is one search.
type finder struct {
	*census
	request   SearchRequest
	right     uint16
	condition *search.Condition
	fields    search.Fields
	// shown are indexes into fields, and so is acl, which root does without.
	shown []int
	acl   int
	// only is the serial of the one object that is wanted, or negative if there is no such.
	only   int64
	places places
	// door is the container's permissions.
	door guard
	// denied counts the objects that the user may not have, whether they match or not.
	denied int
}

func (s *Store) runFinder(f *finder, own *sweep, yield func(Match) bool) (err error) {
	var node *expr.Node
	if f.request.Where != "" {
		if node, err = expr.Parse(f.request.Where); err != nil {
			return fmt.Errorf("%w: %w", ErrInvalid, err)
		}
	}
	if f.request.Limit < 1 {
		return fmt.Errorf("%w: a search needs a limit", ErrInvalid)
	}
	return s.takeCensus(f.request.Container, own, func(container *object) error { return s.prepareFinder(f, container, node) }, func(c *census) error {
		if c.container.Flags&meta.Collection != 0 && !f.door.permits(f.request.User, f.right) {
			return ErrDenied
		}
		f.census, f.places = c, places{census: c, user: f.request.User, acl: f.stored()[f.acl]}
		return f.run(yield)
	})
}

func (s *Store) prepareFinder(f *finder, container *object, node *expr.Node) (err error) {
	if !container.isDirectory() && !container.is(meta.Collection) {
		return ErrNotDirectory
	}
	if f.door, err = s.guardOf(container); err != nil {
		return err
	}
	var failure error // of the store, as opposed to the request
	resolve := func(name string, compared bool) (search.Field, error) {
		field, err := s.fieldNamed(name, f.request.User)
		if !errors.Is(err, ErrInvalid) {
			failure = cmp.Or(failure, err)
		}
		if err == nil && compared && field.Number == anyNumber {
			err = fmt.Errorf("no attribute is named %.40q; text goes in single quotes", name)
		}
		return field, err
	}
	if node != nil {
		f.condition, err = f.fields.Compile(node, resolve)
	}
	for i := 0; i < len(f.request.Show) && err == nil; i++ {
		var field search.Field
		field, err = resolve(f.request.Show[i], false)
		f.shown = append(f.shown, f.fields.Add(field))
	}
	if err != nil && failure == nil && !errors.Is(err, ErrInvalid) {
		err = fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	acl := AttributeID{NamedPage, anyNumber}
	if f.request.User.UID != 0 && err == nil {
		acl, err = s.knownNumber(AccessACL)
	}
	if f.acl = f.fields.Add(storedField(acl)); f.request.Object != 0 && err == nil {
		var o *object
		if o, err = s.find(ID{uint64(container.Partition), f.request.Object}); o != nil {
			f.only = o.Serial
		} else {
			f.only = -1
		}
	}
	return err
}

var builtInFields = map[string]meta.Index{"size": meta.BySize, "mtime": meta.ByModified, "uid": meta.ByOwner, "name": meta.ByName}

func storedField(a AttributeID) search.Field {
	return search.Field{Index: meta.ByValue, Page: a.Page, Number: a.Number}
}

// fieldNamed gives the number anyNumber for an attribute that no object has.
func (s *Store) fieldNamed(name string, user User) (search.Field, error) {
	if index, ok := builtInFields[name]; ok {
		return search.Field{Index: index}, nil
	}
	own, isOwn := strings.CutPrefix(FullName(name), "user.osd.")
	if !isOwn {
		if strings.HasPrefix(name, "trusted.") && user.UID != 0 {
			return storedField(AttributeID{NamedPage, anyNumber}), nil
		}
		id, err := s.knownNumber(FullName(name))
		return storedField(id), err
	}
	id, err := ParseAttributeID(strings.TrimPrefix(own, "page."))
	if err != nil || !strings.HasPrefix(own, "page.") || !IsApplicationPage(id.Page) || id.Page == NamedPage && id.Number >= firstNamedNumber {
		return search.Field{}, fmt.Errorf("%w: of the names under user.osd., only application pages can be searched, as in osd.page.10001.a", ErrInvalid)
	}
	return storedField(id), nil
}

// stored returns the attribute of each field, or one that no object has.
func (f *finder) stored() []AttributeID {
	ids := make([]AttributeID, len(f.fields))
	for i, field := range f.fields {
		if ids[i] = (AttributeID{field.Page, field.Number}); field.Index != meta.ByValue {
			ids[i].Number = anyNumber
		}
	}
	return ids
}

// maxCandidates bounds a search's memory. Beyond it, it tests every object.
const maxCandidates = 1 << 21

// candidates returns the objects worth testing by the indexes, or false for all.
func (c *census) candidates(plans ...*search.Plan) ([]int64, bool, error) {
	switch container := &c.container; {
	case container.Flags&meta.Collection != 0:
		plans = append(plans, search.Within(meta.Range{Index: meta.ByCollection, Least: container.Serial}, container.Members))
	case container.ID != 0:
		// What has changed may have been moved beneath it, with all that it holds.
		seeds := slices.DeleteFunc(slices.Clone(c.serials), func(serial int64) bool {
			return c.changed[serial].entries == nil || c.changed[serial].row.Mode&unix.S_IFMT != unix.S_IFDIR
		})
		plans = append(plans, search.Within(meta.Range{Index: meta.ByAncestor, Ancestors: append(seeds, container.Serial)}, 0))
	case container.Partition != 0:
		plans = append(plans, search.Within(meta.Range{Index: meta.ByPartition, Least: container.Partition}, container.Members))
	}
	return search.Intersect(plans...).Candidates(c.view.Serials, int(min(max(c.objects/4, 1<<16), maxCandidates)))
}

func (f *finder) run(yield func(Match) bool) (err error) {
	wanted := f.stored()
	visit := func(serials []int64) (bool, error) {
		subjects, err := f.load(serials, wanted, withRow|withEntries)
		subjects = slices.DeleteFunc(subjects, func(s subject) bool { return !f.contains(&s) })
		if err == nil {
			err = f.places.learn(subjects)
		}
		for i := 0; i < len(subjects) && err == nil; i++ {
			if m, ok := f.match(&subjects[i]); ok && (f.request.Name == "" || m.Name == f.request.Name && !m.IsAside) && !yield(m) {
				return false, nil
			}
		}
		return true, err
	}
	few, ok, err := f.fewCandidates()
	if ok {
		_, err = visit(slices.DeleteFunc(few, func(serial int64) bool { return serial <= int64(f.request.After) }))
	}
	if ok || err != nil {
		return err
	}
	plans := []*search.Plan{f.condition.Plan(f.fields, f.objects)}
	if f.request.Name != "" {
		plans = append(plans, search.Within(f.nameRange(), 0))
	}
	candidates, narrowed, err := f.candidates(plans...)
	if err != nil {
		return err
	}
	return f.eachPage(candidates, narrowed, int64(f.request.After), visit)
}

func (f *finder) nameRange() meta.Range {
	return meta.Range{Index: meta.ByName, Low: f.request.Name, High: f.request.Name}
}

// fewCandidates spares the lookup of one name or ID a look at all that has changed.
func (f *finder) fewCandidates() (serials []int64, ok bool, err error) {
	const few = 32
	if f.only != 0 || f.request.Name == "" {
		return []int64{f.only}, f.only != 0, nil
	}
	serials, ok, err = f.view.Serials(new(f.nameRange()), few)
	f.entries.Scan(func(e entryChange) bool {
		if e.name == f.request.Name && e.child != 0 {
			serials = append(serials, e.child)
		}
		return true
	})
	slices.Sort(serials)
	return slices.Compact(serials), ok, err
}

// match tries each of an object's names.
func (f *finder) match(s *subject) (m Match, ok bool) {
	isAllowed := f.places.permits(s, s.values[f.acl], f.right)
	slices.SortFunc(s.entries, func(x, y meta.Entry) int { return cmp.Or(cmp.Compare(x.Parent, y.Parent), cmp.Compare(x.Name, y.Name)) })
	isReached := false
	for _, entry := range s.entries {
		place := f.places.known[entry.Parent]
		if !isAllowed || !place.isOpen || place.within < 0 {
			continue
		}
		if isReached = true; f.holds(s, entry.Name) {
			m = Match{
				ID: idOf(&s.Object), Inode: uint64(s.Serial), Mode: s.Mode, UID: s.UID, GID: s.GID, IsAside: s.pointer >= firstAside,
				Directory: place.path, Name: entry.Name, Within: place.within,
			}
			for _, i := range f.shown {
				m.Values = append(m.Values, slices.Clone(s.values[i]))
			}
			return m, true
		}
	}
	if !isReached {
		f.denied++
	}
	return m, false
}

func (f *finder) holds(s *subject, name string) bool {
	for i, field := range f.fields {
		switch field.Index {
		case meta.BySize:
			s.values[i] = strconv.AppendInt(nil, s.Size, 10)
		case meta.ByOwner:
			s.values[i] = strconv.AppendUint(nil, uint64(s.UID), 10)
		case meta.ByModified:
			s.values[i] = search.Seconds(s.Modified, 9)
		case meta.ByName:
			s.values[i] = append([]byte(nil), name...)
		}
	}
	return f.condition.Holds(s.values)
}
