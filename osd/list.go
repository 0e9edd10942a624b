package osd

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/osdfs/osdfs/layout/expr"
	"github.com/osdfs/osdfs/osd/internal/meta"
	"github.com/osdfs/osdfs/osd/internal/search"
)

// Listing is some objects in order of ID, as they were at one moment.
type Listing struct {
	IDs []uint64
	// Values has the attributes that were asked for of each, nil for those not defined.
	Values [][][]byte
	// Continuation is the initial ID with which to go on, or zero at the end.
	Continuation uint64
}

type listKind int

const (
	partitionList listKind = iota
	objectList
	collectionList
	memberList
)

// List returns up to limit of a partition's user objects from an initial ID on, or of the
// partitions if partition is zero: the OSD LIST command. What is wanted of them is stored
// attributes, or those of the information and timestamps pages.
func (s *Store) List(partition, initial uint64, limit int, wanted ...AttributeID) (Listing, error) {
	if partition == 0 {
		return s.list(Root, partitionList, initial, limit, wanted)
	}
	return s.list(ID{Partition: partition}, objectList, initial, limit, wanted)
}

// ListCollection is List for a collection's members, or given a partition for its
// collections: the OSD LIST COLLECTION command.
func (s *Store) ListCollection(collection ID, initial uint64, limit int, wanted ...AttributeID) (Listing, error) {
	if collection.Object == 0 {
		return s.list(collection, collectionList, initial, limit, wanted)
	}
	return s.list(collection, memberList, initial, limit, wanted)
}

// GetMemberAttributes lists all of a collection's members: the OSD command of that name.
func (s *Store) GetMemberAttributes(collection ID, wanted ...AttributeID) (Listing, error) {
	return s.list(collection, memberList, 0, math.MaxInt, wanted)
}

// checkListable refuses the attributes that a census has not, or not in their own form.
func checkListable(a AttributeID) error {
	if a.Number == anyNumber || a.Page%PartitionPages == DirectoryPage || slices.Contains([]uint32{CollectionsPage, RelationPage, TablePage, collectionPage}, a.Page) {
		return fmt.Errorf("%w: attribute %v is read from one object at a time", ErrUnsupported, a)
	}
	return nil
}

func (s *Store) list(container ID, kind listKind, initial uint64, limit int, wanted []AttributeID) (l Listing, err error) {
	if limit < 1 || initial > LastID {
		return l, fmt.Errorf("%w: a list of %d from %x", ErrInvalid, limit, initial)
	}
	for _, a := range wanted {
		if err := checkListable(a); err != nil {
			return l, err
		}
	}
	var check func(*object) error
	if limit = min(limit, math.MaxInt32); kind == memberList {
		check = (*object).checkIsCollection
	}
	err = s.takeCensus(container, nil, check, func(c *census) error {
		found, err := c.list(kind, int64(initial), limit+1)
		if len(found) > limit {
			found, l.Continuation = found[:limit], uint64(found[limit].ID)
		}
		l.IDs = make([]uint64, len(found))
		for i := range found {
			l.IDs[i] = uint64(found[i].ID)
		}
		if err == nil && len(wanted) > 0 {
			l.Values, err = c.valuesOf(found, wanted)
		}
		return err
	})
	return l, err
}

// list returns up to so many objects of a kind, in order of ID from one on.
func (c *census) list(kind listKind, from int64, limit int) (found []meta.Identity, err error) {
	// Any of those that have changed may be gone.
	switch most := limit + len(c.serials); kind {
	case partitionList:
		found, err = c.view.Partitions(from, most)
	case objectList:
		found, err = c.view.UserObjects(c.container.Partition, from, most)
	case collectionList:
		found, err = c.view.Collections(c.container.Serial, from, most)
	case memberList:
		found, err = c.view.Members(c.container.Serial, from, most)
	}
	if err != nil || len(c.serials) == 0 {
		return found, err
	}
	found = slices.DeleteFunc(found, func(i meta.Identity) bool { return c.changed[i.Serial] != nil })
	changed, err := c.load(c.serials, nil, withRow)
	for _, s := range changed {
		belongs := [...]bool{
			partitionList: s.ID == 0 && s.Partition != 0, objectList: c.contains(&s), memberList: s.pointer != 0,
			collectionList: s.Flags&meta.Collection != 0 && s.Partition == c.container.Partition,
		}
		if id := cmp.Or(s.ID, s.Partition); belongs[kind] && id >= from {
			found = append(found, meta.Identity{ID: id, Serial: s.Serial})
		}
	}
	slices.SortFunc(found, func(x, y meta.Identity) int { return cmp.Compare(x.ID, y.ID) })
	return found[:min(limit, len(found))], err
}

func (c *census) valuesOf(objects []meta.Identity, wanted []AttributeID) (values [][][]byte, err error) {
	for page := range slices.Chunk(objects, 1024) {
		serials := make([]int64, len(page))
		for i := range page {
			serials[i] = page[i].Serial
		}
		slices.Sort(serials)
		subjects, err := c.load(serials, wanted, withRow)
		if err != nil || len(subjects) != len(page) {
			return nil, cmp.Or(err, fmt.Errorf("%w: an index has an object that is missing", ErrDamagedMetadata))
		}
		for _, object := range page {
			i, _ := slices.BinarySearch(serials, object.Serial)
			values = append(values, subjects[i].complete(wanted))
		}
	}
	return values, nil
}

// complete returns a copy of the values, with those that follow from the row.
func (s *subject) complete(wanted []AttributeID) [][]byte {
	for i, a := range wanted {
		if s.values[i] = slices.Clone(s.values[i]); s.values[i] == nil {
			s.values[i] = standardAttribute(&s.Object, a)
		}
	}
	return s.values
}

// Criterion is a range of one attribute's values, which compare byte by byte. The bounds
// are part of it, and an empty one is open.
type Criterion struct {
	AttributeID
	Minimum, Maximum []byte
}

// QueryType says how many of its criteria an object must meet.
type QueryType int

// The types.
const (
	Union QueryType = iota
	Intersection
)

// Query returns in order the IDs of a collection's members that meet criteria, or given a
// partition those of its user objects: the OSD QUERY command. It takes the attributes that
// List does.
func (s *Store) Query(collection ID, queryType QueryType, criteria ...Criterion) (ids []uint64, err error) {
	condition, fields, err := compileCriteria(queryType, criteria)
	if err != nil {
		return nil, err
	}
	wanted := make([]AttributeID, len(fields))
	for i, field := range fields {
		wanted[i] = AttributeID{field.Page, field.Number}
	}
	check := func(o *object) error {
		if o.ID == 0 && o.Partition != 0 {
			return nil
		}
		return o.checkIsCollection()
	}
	err = s.takeCensus(collection, nil, check, func(c *census) error {
		candidates, narrowed, err := c.candidates(condition.Plan(fields, c.objects))
		if err != nil {
			return err
		}
		return c.eachPage(candidates, narrowed, 0, func(serials []int64) (bool, error) {
			subjects, err := c.load(serials, wanted, withRow)
			for i := range subjects {
				if s := &subjects[i]; c.contains(s) && condition.Holds(s.complete(wanted)) {
					ids = append(ids, uint64(s.ID))
				}
			}
			return true, err
		})
	})
	slices.Sort(ids)
	return ids, err
}

func compileCriteria(queryType QueryType, criteria []Criterion) (_ *search.Condition, fields search.Fields, _ error) {
	query := &expr.Node{Op: expr.And}
	if queryType == Union {
		query.Op = expr.Or
	}
	for i, c := range criteria {
		bound := func(op expr.Op, value []byte) *expr.Node {
			return &expr.Node{Op: op, Operands: []expr.Operand{{Kind: expr.Name, Value: strconv.Itoa(i)}, {Kind: expr.Bytes, Value: string(value)}}}
		}
		within := &expr.Node{Op: expr.And, Children: []*expr.Node{bound(expr.GreaterOrEqual, c.Minimum)}}
		if query.Children = append(query.Children, within); len(c.Maximum) > 0 {
			within.Children = append(within.Children, bound(expr.LessOrEqual, c.Maximum))
		}
	}
	condition, err := fields.Compile(query, func(name string, _ bool) (search.Field, error) {
		i, _ := strconv.Atoi(name) // as it was spelled above
		field := storedField(criteria[i].AttributeID)
		if !IsApplicationPage(field.Page) {
			field.Index = meta.Unindexed
		}
		return field, checkListable(criteria[i].AttributeID)
	})
	return condition, fields, err
}
