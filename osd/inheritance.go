package osd

import (
	"bytes"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

// A file that is made in or moved beneath a directory with a schema, or renamed
// over a table, becomes an heir: it has states to try, in legacyAttribute. Once
// it has bytes it is owed a placement, in which it takes the first that fits. So
// no request waits for that, and a crash does not forget it.
//
// A directory that is moved beneath a schema is an heir until its entries are.

const (
	// quickBytes is as much work as a lookup or a listing waits for.
	quickBytes = 8 << 20
	heirPage   = 256
)

// tableExtensions are those of the files that inherit auto.
var tableExtensions = []string{".csv", ".tsv", ".tbl", ".psv"}

// bequeather returns the nearest directory with a schema, from one up, or nil.
// It also says whether one on the way has yet to pass that on.
func (s *Store) bequeather(directory *object) (_ *object, pending bool, err error) {
	for ; err == nil; directory, err = s.getSerial(directory.Parent) {
		if directory.is(meta.Bequeaths) {
			return directory, pending, nil
		}
		if pending = pending || directory.is(meta.Heir); directory.Serial == meta.RootSerial {
			break
		}
	}
	return nil, false, err
}

// vacancy is a name that a table has just left for that of a backup, as it does when vim
// or sed -i.bak saves. The next file to have the name is its heir.
type vacancy struct {
	name           string
	legacy, layout []byte
	until          time.Time
}

const vacancyTime = 5 * time.Second

// prepareVacancy returns what a rename within a directory leaves there, or nil.
func (s *Store) prepareVacancy(o *object, fromName, toName string) (*vacancy, error) {
	if !o.is(meta.Table|meta.Heir) || !strings.HasPrefix(toName, fromName) {
		return nil, nil
	}
	legacy, err := s.legacyOf(o)
	value, layoutErr := s.storedValue(o, LayoutAttribute)
	return &vacancy{fromName, legacy, value, time.Now().Add(vacancyTime)}, errors.Join(err, layoutErr)
}

func (v *vacancy) isFor(name string) bool {
	return v != nil && v.name == name && time.Now().Before(v.until)
}

// layoutLeft returns the layout of the table whose place a file takes, if any.
func (s *Store) layoutLeft(directory *object, name string, replaced *object) ([]byte, error) {
	switch {
	case replaced != nil && replaced.is(meta.Table|meta.Heir):
		return s.storedValue(replaced, LayoutAttribute)
	case directory.vacancy.isFor(name):
		return directory.vacancy.layout, nil
	}
	return nil, nil
}

// legacyIn returns the states for a file with a name in a directory to try.
func (s *Store) legacyIn(directory *object, name string) ([]byte, error) {
	legacy, err := s.bequestIn(directory, name)
	if v := directory.vacancy; v.isFor(name) {
		return joinLegacies(v.legacy, legacy), err
	}
	return legacy, err
}

func joinLegacies(first, second []byte) []byte {
	if bytes.HasSuffix(first, second) {
		return first
	}
	return slices.Concat(first, second)
}

func (s *Store) bequestIn(directory *object, name string) ([]byte, error) {
	above, _, err := s.bequeather(directory)
	if above == nil {
		return nil, err
	}
	if above.bequest == nil {
		text, err := s.storedValue(above, SchemaAttribute)
		if text == nil {
			return nil, err
		}
		if above.bequest, err = layout.Parse(string(text)); err != nil {
			return nil, err
		}
	}
	if above.bequest.IsFound() && !slices.Contains(tableExtensions, strings.ToLower(path.Ext(name))) {
		return nil, nil
	}
	return layout.Declare(above.bequest).Bytes(), nil
}

// legacyOf returns the states that a file leaves to one that takes its place.
func (s *Store) legacyOf(o *object) ([]byte, error) {
	switch {
	case o == nil || !o.isRegular():
		return nil, nil
	case o.is(meta.Table):
		return s.storedValue(o, stateAttribute)
	}
	return s.storedValue(o, legacyAttribute)
}

// prepareLegacy works out what an object inherits by getting a name, perhaps in
// the place of another. The function that it returns cannot fail, and bestows that.
func (s *Store) prepareLegacy(o, from, to *object, name string, replaced *object) (func(), error) {
	nothing := func() {}
	if o.isDirectory() {
		before, _, err := s.bequeather(from)
		after, _, afterErr := s.bequeather(to)
		if after == nil || after == before && !from.is(meta.Heir) || o.is(meta.Bequeaths) {
			return nothing, errors.Join(err, afterErr)
		}
		return func() { s.makeHeir(o, nil) }, err
	}
	if !o.isRegular() || o.is(meta.Table) {
		return nothing, nil
	}
	first, err := s.legacyOf(replaced)
	second, secondErr := s.legacyIn(to, name)
	value, layoutErr := s.layoutLeft(to, name, replaced)
	if err = errors.Join(err, secondErr, layoutErr, s.loadAttributes(o)); err != nil || first == nil && second == nil {
		return nothing, err
	}
	return func() {
		if s.makeHeir(o, joinLegacies(first, second)); !o.attributes[LayoutAttribute].exists() {
			s.setLayout(o, value)
		}
	}, nil
}

func (s *Store) makeHeir(o *object, legacy []byte) {
	if o.Flags |= meta.Heir; legacy != nil {
		s.store(o, legacyAttribute, "", legacy)
	}
	if o.isDirectory() {
		s.heirDirectories[o] = struct{}{}
	}
	if o.isDirectory() || o.Size > 0 {
		s.owePlacement(o, o.Size)
	}
	s.touch(o)
}

// disinherit ends an object's being an heir. Its attributes are loaded.
func (s *Store) disinherit(o *object) {
	if !o.is(meta.Heir) {
		return
	}
	if o.Flags &^= meta.Heir | meta.Unplaced; !o.isDirectory() {
		s.store(o, legacyAttribute, "", nil)
	}
	delete(s.placing.owed, o)
	delete(s.heirDirectories, o)
	s.touch(o)
}

// hurryLegacy makes a file an heir now, if a directory above it has yet to.
func (s *Store) hurryLegacy(directory *object, name string, o *object) error {
	isWritable := s.refusal == nil
	if len(s.heirDirectories) == 0 || !isWritable || !o.isRegular() || o.is(meta.Table|meta.Heir) || o.unfit != "" {
		return nil
	}
	_, pending, err := s.bequeather(directory)
	if !pending {
		return err
	}
	bestow, err := s.prepareLegacy(o, directory, directory, name, nil)
	bestow()
	return err
}

// passOn makes heirs of a pinned directory's entries.
func (s *Store) passOn(directory *object) error {
	before, _ := s.debtOf(&s.placing, directory)
	for from, more := "", true; more; {
		err := s.grow(nil, func() error {
			entries, err := s.children(directory, from, heirPage)
			for i := 0; i < len(entries) && err == nil; i++ {
				var o *object
				if o, err = s.getSerial(int64(entries[i].Inode)); err == nil && o.isDirectory() && !o.is(meta.Bequeaths) {
					s.makeHeir(o, nil)
				} else if err == nil {
					err = s.hurryLegacy(directory, entries[i].Name, o)
				}
			}
			if more = len(entries) == heirPage; more {
				from = entries[heirPage-1].Name + "\x00"
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return s.change(func() error {
		if !s.placing.pay(directory, before) {
			s.disinherit(directory)
		}
		return nil
	})
}

// inheritSchema gives a pinned heir the first of its states that fits. If none
// does it stays plain, but an heir for as long as it is open.
func (s *Store) inheritSchema(o *object) error {
	if err := s.loadTable(o); err != nil {
		return err
	}
	defer s.lockSchema(o)()
	s.mu.Lock()
	legacy, err := s.storedValue(o, legacyAttribute)
	s.mu.Unlock()
	if legacy == nil || !s.isWritable() {
		return err
	}
	states, err := layout.ParseStates(legacy)
	for _, state := range states {
		if err = s.makeTable(s.closing, o, arranging{state: &state, checked: true, isInherited: true}); !errors.Is(err, layout.ErrMisfit) {
			break
		}
	}
	if !errors.Is(err, layout.ErrMisfit) {
		return err
	}
	return s.change(func() error {
		if o.unfit = err.Error(); o.handles == 0 {
			s.disinherit(o)
		}
		return nil
	})
}

// settleHeir makes a pinned file a table now, if it is to become one.
func (s *Store) settleHeir(o *object) error {
	s.mu.Lock()
	isHeir := o.is(meta.Heir) && o.isRegular()
	s.mu.Unlock()
	if !isHeir {
		return nil
	}
	return s.inheritSchema(o)
}

// settleIf is settleHeir for an object that meets a condition. It is quick for any other.
func (s *Store) settleIf(id ID, condition func(*object) bool) error {
	s.mu.Lock()
	o, err := s.get(id)
	wanted := err == nil && o.is(meta.Heir) && condition(o)
	if wanted {
		o.pins++
	}
	s.mu.Unlock()
	if !wanted {
		return err
	}
	defer s.unpin(o)
	return s.settleHeir(o)
}

// notTable says why an object has no sessions.
func (o *object) notTable() error {
	if o.unfit != "" {
		return fmt.Errorf("%w; it did not take the one that it was to inherit: %s", ErrNotTable, o.unfit)
	}
	return ErrNotTable
}
