package osd

import (
	"fmt"
	"io"
	"sync"

	"github.com/osdfs/osdfs/osd/internal/meta"
	"github.com/osdfs/osdfs/osd/internal/readahead"
	"github.com/osdfs/osdfs/osd/internal/table"
)

const allFields = "all"

var errSessionReadOnly = fmt.Errorf("%w: a session is read-only", ErrNotPermitted)

func brokenTable(view *table.View) error {
	// The cause as text only: this is not the refusal of a schema.
	return fmt.Errorf("%w: %s", ErrBrokenTable, view.Broken.Error())
}

// Session is some fields of a table, as the table was when the session was
// opened. Reading it reads only those fields from the device.
type Session interface {
	Reader
	// Close is the OSD CLOSE command.
	io.Closer
	Size() int64
	// IsText says whether the table is delimited text, not binary records.
	IsText() bool
	// Table is the table's standard attributes, as they were.
	Table() Stat
	// Version is that which SessionVersion returned at the time.
	Version() uint64
	// Clone opens the same bytes again, for a reader with a pace of its own.
	Clone() (Session, error)
}

type session struct {
	store      *Store
	object     *object
	projection *table.Projection
	stream     *readahead.Stream
	table      Stat
	version    uint64

	// mu keeps a read from starting on a projection that Close is releasing.
	mu     sync.RWMutex
	closed bool
}

// OpenSession opens a session on a table: the OSD OPEN command, with the
// session's field bitmap set. Fields is "all", a bitmap such as "1010", or names
// between commas. The ID of a named session opens that, and fields is ignored.
func (s *Store) OpenSession(id ID, fields string) (Session, error) {
	o, fields, settings, err := s.pinTarget(id, fields)
	if err != nil {
		return nil, err
	}
	opened, err := s.openSession(o, fields, settings)
	if err != nil {
		s.unpin(o)
		return nil, err
	}
	return opened, nil
}

// pinTarget pins the table that a table's or a named session's ID leads to. It
// returns the fields to read, and the version of a named session's settings.
func (s *Store) pinTarget(id ID, fields string) (o *object, _ string, settings uint64, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if o, err = s.get(id); err != nil {
		return nil, "", 0, err
	}
	if o.is(meta.Session) {
		stored, err := s.storedValue(o, FieldsAttribute)
		if err != nil {
			return nil, "", 0, err
		}
		if fields, settings = allFields, o.version; stored != nil {
			fields = string(stored)
		}
		if o, err = s.getSerial(o.Parent); err != nil {
			return nil, "", 0, err
		}
	}
	if !o.is(meta.Table) {
		return nil, "", 0, ErrNotTable
	}
	o.pins++
	return o, fields, settings, nil
}

func (s *Store) openSession(o *object, fields string, settings uint64) (*session, error) {
	if err := s.loadTable(o); err != nil {
		return nil, err
	}
	m, err := s.currentView(o)
	if err != nil {
		return nil, err
	}
	projection, err := project(m, fields)
	if err != nil {
		m.snapshot.Release()
		return nil, err
	}
	return &session{
		store: s, object: o, projection: projection, stream: s.readahead.NewStream(),
		table: m.stat, version: max(m.version, settings),
	}, nil
}

func project(m moment, fields string) (*table.Projection, error) {
	if m.view.Broken != nil {
		return nil, brokenTable(m.view)
	}
	selection, err := m.view.State.Schema().Select(fields)
	if err != nil {
		return nil, err
	}
	return m.view.Project(m.snapshot, selection)
}

// SessionVersion says whether OpenSession would know the fields, and returns a
// number that changes whenever the session's bytes may have. It is quick: it
// looks at the table's content only for fields that recent writes may have added.
func (s *Store) SessionVersion(id ID, fields string) (uint64, error) {
	o, fields, settings, err := s.pinTarget(id, fields)
	if err != nil {
		return 0, err
	}
	defer s.unpin(o)
	s.mu.Lock()
	t, err := s.work(o)
	if err == nil && t.state == nil {
		err = ErrNotTable
	}
	if err != nil {
		s.mu.Unlock()
		return 0, err
	}
	schema, stale, version := t.state.Schema(), o.is(meta.Unplaced), max(o.version, settings)
	s.mu.Unlock()
	if _, err = schema.Select(fields); err == nil || !stale {
		return version, err
	}
	if err := s.loadContent(o); err != nil {
		return 0, err
	}
	m, err := s.currentView(o)
	if err != nil {
		return 0, err
	}
	m.snapshot.Release()
	if m.view.Broken == nil { // else OpenSession has more to say
		_, err = m.view.State.Schema().Select(fields)
	}
	return max(m.version, settings), err
}

func (s *session) Size() int64     { return s.projection.Size() }
func (s *session) IsText() bool    { return s.projection.IsText() }
func (s *session) Table() Stat     { return s.table }
func (s *session) Version() uint64 { return s.version }

func (s *session) ReadAt(p []byte, offset int64) (int, error) { return readAt(s, p, offset) }

func (s *session) Lend(spare []byte, offset int64) ([][]byte, func(), error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.closed || s.store.closing.Err() != nil {
		return nil, nil, ErrClosed
	}
	if offset < 0 {
		return nil, nil, errNegative
	}
	return s.stream.Lend(s.projection, s.version, spare, offset)
}

func (s *session) Clone() (Session, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.closed {
		return nil, ErrClosed
	}
	s.projection.Retain()
	s.store.mu.Lock()
	defer s.store.mu.Unlock()
	s.object.pins++
	return &session{
		store: s.store, object: s.object, projection: s.projection, stream: s.store.readahead.NewStream(),
		table: s.table, version: s.version,
	}, nil
}

func (s *session) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return ErrClosed
	}
	s.closed = true
	s.stream.Drop()
	s.projection.Release()
	s.store.unpin(s.object)
	return nil
}
