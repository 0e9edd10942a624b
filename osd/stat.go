package osd

import "time"

// Stat returns an object's standard attributes.
func (s *Store) Stat(id ID) (Stat, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.awaitRemoval()
	o, err := s.get(id)
	if err != nil {
		return Stat{}, err
	}
	stat := statOf(&o.Object)
	stat.Temporary = o.temporary
	return stat, nil
}

// StatChange is a change of standard attributes. What is nil stays as it is.
type StatChange struct {
	// Permissions are the low twelve bits of the mode.
	Permissions, UID, GID *uint32
	Size                  *int64
	Accessed, Modified    *time.Time
}

// SetStat changes an object's standard attributes, in one step.
func (s *Store) SetStat(id ID, c StatChange) (stat Stat, err error) {
	if c.Size != nil {
		if err := checkSize(*c.Size, 0); err != nil {
			return Stat{}, err
		}
		h, err := s.openObject(id)
		if err != nil {
			return Stat{}, err
		}
		defer h.release()
		h.object.writing.Lock()
		defer h.object.writing.Unlock()
	}
	err = s.change(func() error {
		o, err := s.get(id)
		if err != nil {
			return err
		}
		if c.Size != nil {
			if err := s.checkLength(o, *c.Size); err != nil {
				return err
			}
		}
		if c.Permissions != nil {
			if err := s.chmod(o, *c.Permissions); err != nil {
				return err
			}
		}
		if c.Size != nil {
			o.content.Truncate(*c.Size)
			s.wrote(o, 0)
		}
		c.apply(o)
		s.reguarded(o)
		s.touch(o)
		stat = statOf(&o.Object)
		return nil
	})
	return stat, err
}

func (c *StatChange) apply(o *object) {
	if c.UID != nil {
		o.UID = *c.UID
	}
	if c.GID != nil {
		o.GID = *c.GID
	}
	if c.Accessed != nil {
		o.Accessed = nanoseconds(*c.Accessed)
	}
	if c.Modified != nil {
		o.Modified = nanoseconds(*c.Modified)
	}
	o.Changed = now()
}
