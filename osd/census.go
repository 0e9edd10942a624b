package osd

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tidwall/btree"

	"github.com/osdfs/osdfs/osd/internal/meta"
)

// census is all metadata as it was at one moment: a view of the database, and over it
// what memory had newer. So a command on many objects is atomic and has every change that
// has returned, and yet it neither waits for a commit nor holds the store's lock.
type census struct {
	*overlay
	view      *meta.View
	container meta.Object
	// top is the serial of the directory that the container is, or lies in.
	top int64
	// objects is how many there have ever been, and loaded how many have been looked at.
	objects, loaded int64
}

// overlay is a copy of what is not yet committed. It is immutable.
type overlay struct {
	changed map[int64]*changedObject
	// serials are the keys of changed, in order.
	serials []int64
	entries *btree.BTreeG[entryChange]
}

type changedObject struct {
	row        meta.Object
	attributes []Attribute
	entries    []meta.Entry
}

func (s *Store) currentOverlay() *overlay {
	if s.overlay != nil {
		return s.overlay
	}
	changed := make(map[int64]*changedObject, len(s.unwritten)+len(s.pending.objects))
	for _, o := range slices.Concat(s.unwritten, s.pending.objects) {
		c := &changedObject{row: o.Object}
		for id, a := range o.attributes {
			if a.epoch != 0 {
				c.attributes = append(c.attributes, Attribute{id, a.value})
			}
		}
		changed[o.Serial] = c
	}
	s.entries.Scan(func(e entryChange) bool {
		if c := changed[e.child]; c != nil {
			c.entries = append(c.entries, meta.Entry{Parent: e.parent, Name: e.name, Child: e.child})
		}
		return true
	})
	s.overlay = &overlay{changed, slices.Sorted(maps.Keys(changed)), s.entries.Copy()}
	return s.overlay
}

// takeCensus runs work on a census of a container. Prepare, if there is one, runs under the
// lock at the same moment. A sweep is waited for, unless it is the caller's own.
func (s *Store) takeCensus(container ID, own *sweep, prepare func(*object) error, work func(*census) error) error {
	for {
		view, err := s.db.View()
		if err != nil {
			return cmp.Or(s.closedError(), err)
		}
		s.mu.Lock()
		if s.sweep != own {
			view.Close() // the sweep needs views too
			err = s.awaitSweep()
			if s.mu.Unlock(); err != nil {
				return err
			}
			continue
		}
		c, err := s.beginCensus(view, container, prepare)
		if s.mu.Unlock(); err == nil {
			err = work(c)
			s.examined.Add(c.loaded)
			s.indexed.Add(view.Read)
		}
		view.Close()
		return err
	}
}

func (s *Store) closedError() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return ErrClosed
	}
	return nil
}

func (s *Store) beginCensus(view *meta.View, container ID, prepare func(*object) error) (*census, error) {
	o, err := s.get(container)
	if err == nil && prepare != nil {
		err = prepare(o)
	}
	if err != nil {
		return nil, err
	}
	c := &census{overlay: s.currentOverlay(), view: view, container: o.Object, top: o.Serial, objects: s.counters.Serial - FirstID}
	if o.is(meta.Collection) && o.partition != nil {
		c.top = o.partition.Serial
	}
	if c.top == DefaultPartition {
		c.top = meta.RootSerial
	}
	return c, view.Fix()
}

// subject is an object in a census.
type subject struct {
	meta.Object
	// values are those of the attributes asked for, nil for each that is not stored.
	values  [][]byte
	entries []meta.Entry
	// pointer is the number under which it is in the container, if that is a collection; or zero.
	pointer uint32
}

// parts says what is to be known of a subject beside its values.
type parts uint8

const (
	withRow parts = 1 << iota
	withEntries
)

// load returns those of some objects that exist. Their serials are in order.
func (c *census) load(serials []int64, wanted []AttributeID, needed parts) (_ []subject, err error) {
	subjects, values := make([]subject, len(serials)), make([][]byte, len(serials)*len(wanted))
	at := func(serial int64) *subject {
		i, _ := slices.BinarySearch(serials, serial)
		return &subjects[i]
	}
	for i := range subjects {
		subjects[i].values = values[i*len(wanted):][:len(wanted):len(wanted)]
	}
	c.loaded += int64(len(serials))
	if needed&withRow != 0 {
		unchanged := slices.DeleteFunc(slices.Clone(serials), func(serial int64) bool { return c.changed[serial] != nil })
		err = c.view.Objects(unchanged, func(row meta.Object) { at(row.Serial).Object = row })
	}
	for i := 0; i < len(wanted) && err == nil; i++ {
		if wanted[i].Number != anyNumber {
			err = c.view.Values(serials, wanted[i].Page, wanted[i].Number, func(a meta.Attribute) { at(a.Object).values[i] = a.Value })
		}
	}
	if err == nil && needed&withEntries != 0 {
		err = c.view.Entries(serials, func(e meta.Entry) {
			if _, changed := c.entries.Get(entryChange{entryKey: entryKey{e.Parent, e.Name}}); !changed {
				at(e.Child).entries = append(at(e.Child).entries, e)
			}
		})
	}
	if err == nil && needed&withRow != 0 && c.container.Flags&meta.Collection != 0 {
		err = c.view.Pointers(serials, c.container.Serial, func(a meta.Attribute) {
			changed := c.changed[a.Object]
			if changed == nil || !slices.ContainsFunc(changed.attributes, func(b Attribute) bool { return b.AttributeID == AttributeID{a.Page, a.Number} }) {
				at(a.Object).pointer = a.Number
			}
		})
	}
	for i, serial := range serials {
		if changed := c.changed[serial]; changed != nil {
			subjects[i].update(changed, wanted, c.container.Serial)
		} else if needed&withRow == 0 {
			subjects[i].Serial = serial
		}
	}
	return slices.DeleteFunc(subjects, func(s subject) bool { return s.Serial == 0 || s.Flags&(meta.Removed|meta.Session) != 0 }), err
}

func (s *subject) update(changed *changedObject, wanted []AttributeID, collection int64) {
	s.Object, s.entries = changed.row, append(s.entries, changed.entries...)
	for _, a := range changed.attributes {
		for i := range wanted {
			if wanted[i] == a.AttributeID {
				s.values[i] = a.Value
			}
		}
		if a.Page == CollectionsPage && meta.PointedTo(a.Value) == collection {
			s.pointer = a.Number
		}
	}
}

// contains says whether the container holds an object. For a directory that takes its path.
func (c *census) contains(s *subject) bool {
	switch container := &c.container; {
	case s.Flags&meta.Collection != 0 || s.Serial == meta.RootSerial || s.Serial == DefaultPartition:
		return false
	case container.Flags&meta.Collection != 0:
		return s.pointer != 0
	}
	return c.container.Partition == 0 || s.Partition == c.container.Partition && s.ID != 0
}

// eachPage calls visit with serials in order, a few at first and then more, until it returns
// false: with the candidates and all that has changed, or else with every object.
func (c *census) eachPage(candidates []int64, narrowed bool, after int64, visit func(serials []int64) (bool, error)) (err error) {
	const firstPage, lastPage = 32, 1024
	beyond := func(serials []int64) []int64 {
		i, _ := slices.BinarySearch(serials, after+1)
		return serials[i:]
	}
	for size, more := firstPage, true; more && err == nil; size = min(4*size, lastPage) {
		if !narrowed {
			if candidates, err = c.view.After(after, c.container.Partition, size); err != nil {
				return err
			}
		}
		stored, changed := beyond(candidates), beyond(c.serials)
		page := slices.Concat(stored[:min(size, len(stored))], changed[:min(size, len(changed))])
		slices.Sort(page)
		if page = slices.Compact(page); len(page) == 0 {
			break
		}
		page = page[:min(size, len(page))]
		after = page[len(page)-1]
		more, err = visit(page)
	}
	return err
}
