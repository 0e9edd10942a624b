package osd

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

const csmLayout = "csm"

// GetAttributes returns the values of attributes, nil for each that is not
// defined: the OSD GET ATTRIBUTES command.
func (s *Store) GetAttributes(id ID, wanted ...AttributeID) ([][]byte, error) {
	values := make([][]byte, len(wanted))
	for i, a := range wanted {
		var err error
		if a.Page == RelationPage || a.Page == TablePage && a != LayoutAttribute {
			values[i], err = s.tableAttribute(id, a)
		} else {
			values[i], err = s.objectAttribute(id, a)
		}
		if err != nil {
			return nil, err
		}
	}
	return values, nil
}

func (s *Store) objectAttribute(id ID, a AttributeID) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	o, err := s.get(id)
	if err != nil {
		return nil, err
	}
	value, err := s.storedValue(o, a)
	switch {
	case err != nil || value != nil:
		return value, err
	case a == LayoutAttribute && o.is(meta.Table):
		return []byte(csmLayout), nil
	case sessionDefaults[a] != "" && o.is(meta.Session):
		return []byte(sessionDefaults[a]), nil
	}
	return s.standardAttribute(o, a)
}

// setList is a list of attributes to set, sorted by what setting them takes.
type setList struct {
	stored   []Attribute
	relation []Attribute
	schema   *Attribute
	length   *int64
}

// SetAttributes sets attributes, and removes those whose value is nil: the OSD
// SET ATTRIBUTES command. If one of them is not allowed, none is set. A schema
// is set first, then the length, then all the others in one step.
//
// Setting SchemaAttribute, or lengths on RelationPage, returns once the object
// is checked and placed. Its readers go on meanwhile, and its writers wait.
func (s *Store) SetAttributes(id ID, attributes ...Attribute) error {
	return s.SetAttributesContext(context.Background(), id, attributes...)
}

// SetAttributesContext is SetAttributes, but ending ctx gives up a placement that
// is not finished, and leaves the object as it was.
func (s *Store) SetAttributesContext(ctx context.Context, id ID, attributes ...Attribute) error {
	if err := s.checkSettings(id, attributes); err != nil {
		return err
	}
	var list setList
	adds := slices.ContainsFunc(attributes, func(a Attribute) bool { return a.Value != nil && a.AttributeID != LengthAttribute })
	err := s.changeAttributes(adds, func() error {
		o, err := s.withAttributes(id)
		if err != nil {
			return err
		}
		if list, err = sortAttributes(o, attributes); err != nil || list.schema != nil || list.relation != nil || list.length != nil {
			return err
		}
		s.storeAll(o, list.stored)
		list.stored = nil
		return nil
	})
	if err == nil && (list.schema != nil || list.relation != nil) {
		err = s.changeSchema(ctx, id, list.nextSchema)
	}
	if err == nil && list.length != nil {
		_, err = s.SetStat(id, StatChange{Size: list.length})
	}
	if err != nil || list.stored == nil {
		return err
	}
	return s.change(func() error {
		o, err := s.withAttributes(id)
		if err == nil {
			s.storeAll(o, list.stored)
		}
		return err
	})
}

func (s *Store) storeAll(o *object, attributes []Attribute) {
	for _, a := range attributes {
		s.store(o, a.AttributeID, "", a.Value)
		switch o.Changed = now(); {
		case a.Page == SessionPage:
			o.Flags, o.version = o.Flags|meta.Configured, s.tick()
		case a.AttributeID == SchemaAttribute && a.Value != nil: // a directory's
			o.Flags |= meta.Bequeaths
		case a.AttributeID == SchemaAttribute:
			o.Flags &^= meta.Bequeaths
		}
	}
}

func sortAttributes(o *object, attributes []Attribute) (list setList, err error) {
	added := 0
	for _, a := range attributes {
		switch {
		case a.AttributeID == SchemaAttribute && o.isDirectory():
			a.Value, err = directorySchema(a.Value)
			list.stored = append(list.stored, a)
		case a.AttributeID == SchemaAttribute:
			list.schema, err = &a, o.checkTakesSchema()
		case a.Page == RelationPage && a.Number != 0:
			list.relation, err = append(list.relation, a), o.checkTakesSchema()
		case a.AttributeID == LengthAttribute && o.ID != 0:
			if len(a.Value) != 8 {
				return list, fmt.Errorf("%w: attribute %v is 8 bytes, big-endian", ErrInvalid, a.AttributeID)
			}
			list.length = new(int64(binary.BigEndian.Uint64(a.Value)))
			if err = o.checkHasData(); err == nil {
				err = checkSize(*list.length, 0)
			}
		default:
			list.stored, err = append(list.stored, a), o.checkStorable(a)
			if a.Value != nil && IsApplicationPage(a.Page) && !o.attributes[a.AttributeID].exists() {
				added += listedBytes("")
			}
		}
		if err != nil {
			return list, err
		}
	}
	if list.schema != nil && list.relation != nil {
		return list, fmt.Errorf("%w: set the schema or page 8003h, not both", ErrInvalid)
	}
	if added > 0 {
		err = o.checkRoom(added)
	}
	return list, err
}

// directorySchema returns a directory's schema as it is kept, or nil for none.
func directorySchema(value []byte) ([]byte, error) {
	if value == nil {
		return nil, nil
	}
	schema, err := layout.Parse(string(value))
	if err != nil {
		return nil, err
	}
	value = []byte(schema.String())
	return value, checkValue(value)
}

func (o *object) checkTakesSchema() error {
	if !o.isRegular() || o.is(meta.Session) {
		return fmt.Errorf("%w: only a regular file takes this; a directory takes a schema and a layout", ErrUnsupported)
	}
	return nil
}

func (o *object) checkStorable(a Attribute) error {
	switch {
	case a.AttributeID == LayoutAttribute:
		switch value := string(a.Value); {
		case value == "nsm" || value == "dsm":
			return fmt.Errorf("the layout %s is %w: this version has only csm", value, ErrUnsupported)
		case value != csmLayout && a.Value != nil:
			return fmt.Errorf("%w: %.40q is no layout; there is csm", ErrInvalid, value)
		}
		if !o.isDirectory() {
			return o.checkTakesSchema()
		}
	case a.Page == SessionPage && a.Number >= FieldsAttribute.Number && a.Number <= WritableAttribute.Number:
		if !o.is(meta.Session) {
			return errNoSession
		}
	case a.AttributeID == ByteQuotaAttribute || a.AttributeID == ObjectQuotaAttribute:
		return o.checkTakesQuota(a.Value)
	case o.attributes[a.AttributeID].exists() && isACL(o.attributes[a.AttributeID].name):
		return fmt.Errorf("%w: an ACL is set by its name", ErrNotPermitted)
	case a.Page == NamedPage && a.Number >= firstNamedNumber && !o.attributes[a.AttributeID].exists():
		return fmt.Errorf("%w: numbers from %x on this page belong to named attributes", ErrNotPermitted, uint32(firstNamedNumber))
	case a.Number == anyNumber:
		return fmt.Errorf("%w: the number %x stands for a whole page", ErrInvalid, a.Number)
	case !IsApplicationPage(a.Page) && !o.isUsername(a.AttributeID):
		return fmt.Errorf("%w: attribute %v is read-only; pages from 10000 on are free for applications", ErrNotPermitted, a.AttributeID)
	}
	return checkValue(a.Value)
}

// nextSchema returns the schema that the list makes of the present one. Either
// is nil for a plain object.
func (l *setList) nextSchema(present *layout.Schema) (*layout.Schema, error) {
	if l.schema != nil {
		if l.schema.Value == nil {
			return nil, nil
		}
		return layout.Parse(string(l.schema.Value))
	}
	var lengths []uint32
	if present != nil {
		if !present.IsLengths() {
			return nil, fmt.Errorf("%w: page 8003h is read-only on a table with names or types; set or remove its schema", ErrNotPermitted)
		}
		lengths = present.Lengths()
	}
	for _, a := range l.relation {
		switch field := int(a.Number); {
		case a.Value == nil && field > len(lengths):
		case a.Value == nil && field == len(lengths):
			lengths = lengths[:field-1]
		case a.Value == nil || field > len(lengths)+1:
			return nil, fmt.Errorf("%w: page 8003h has %d fields, and changing field %d so would leave a gap", ErrInvalid, len(lengths), field)
		case len(a.Value) != 4:
			return nil, fmt.Errorf("%w: a field's length is 4 bytes, big-endian, as in 0x00000008", ErrInvalid)
		case field > len(lengths):
			lengths = append(lengths, binary.BigEndian.Uint32(a.Value))
		default:
			lengths[field-1] = binary.BigEndian.Uint32(a.Value)
		}
	}
	if len(lengths) == 0 {
		return nil, nil
	}
	return layout.FromLengths(lengths)
}
