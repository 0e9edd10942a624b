// Package crowd fills a store with objects and times commands on them, through the
// library alone, as the attribute storage paper does with its emulator.
package crowd

import (
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/osdfs/osdfs/osd"
)

// Crowd is a store with one partition, and a collection in it.
type Crowd struct {
	*osd.Store
	Directory  string
	Collection osd.ID
	Objects    []osd.ID
}

// Partition is that of all the objects.
const Partition = osd.DefaultPartition

// New makes an empty store in the place of any other.
func New(directory string) (c *Crowd, err error) {
	c = &Crowd{Directory: directory}
	if err = osd.Format(directory, osd.FormatOptions{Force: true}); err == nil {
		c.Store, err = osd.Open(directory, osd.Options{})
	}
	if err == nil {
		c.Collection, err = c.CreateCollection(Partition, 0)
	}
	return c, err
}

// Destroy removes the store, and closes it first unless that has been done.
func (c *Crowd) Destroy() error {
	if err := c.Close(); err != nil && !errors.Is(err, osd.ErrClosed) {
		return err
	}
	return os.RemoveAll(c.Directory)
}

// Attribute returns the nth attribute that the experiments use.
func Attribute(n int) osd.AttributeID { return osd.AttributeID{Page: 0x10001, Number: uint32(1 + n)} }

// Value spells a number so that its bytes sort as it does.
func Value(n int) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

// Attributes returns the first so many attributes, all with one value.
func Attributes(count, value int) []osd.Attribute {
	attributes := make([]osd.Attribute, count)
	for i := range attributes {
		attributes[i] = osd.Attribute{AttributeID: Attribute(i), Value: Value(value)}
	}
	return attributes
}

// Grow adds members up to a number. Each has so many attributes, whose value is its position.
func (c *Crowd) Grow(members, attributes int) error {
	pointer := osd.Attribute{AttributeID: osd.AttributeID{Page: osd.CollectionsPage, Number: 1}, Value: Value(int(c.Collection.Object))}
	for len(c.Objects) < members {
		id, err := c.Create(Partition, 0)
		if err == nil {
			err = c.SetAttributes(id, append(Attributes(attributes, len(c.Objects)), pointer)...)
		}
		if c.Objects = append(c.Objects, id); err != nil {
			return err
		}
	}
	return c.Flush()
}

// Query intersects criteria that have just so many members in common, each with as many more.
func (c *Crowd) Query(criteria, matches int) error {
	from := (len(c.Objects) - matches) / 2
	list := make([]osd.Criterion, criteria)
	for i := range list {
		list[i] = osd.Criterion{AttributeID: Attribute(i), Minimum: Value(from), Maximum: Value(from + matches - 1)}
		if criteria > 1 && i%2 == 0 {
			list[i].Minimum = Value(max(0, from-matches))
		} else if criteria > 1 {
			list[i].Maximum = Value(from + 2*matches - 1)
		}
	}
	ids, err := c.Store.Query(c.Collection, osd.Intersection, list...)
	if err == nil && (len(ids) != matches || ids[0] != c.Objects[from].Object) {
		return errors.New("a query gave the wrong objects")
	}
	return err
}

// ListAll lists the partition, with so many attributes.
func (c *Crowd) ListAll(attributes int) (err error) {
	wanted := make([]osd.AttributeID, attributes)
	for i := range wanted {
		wanted[i] = Attribute(i)
	}
	count := 0
	for list := (osd.Listing{Continuation: osd.FirstID}); list.Continuation != 0 && err == nil; count += len(list.IDs) {
		list, err = c.List(Partition, list.Continuation, 1<<16, wanted...)
	}
	if err == nil && count != len(c.Objects) {
		return errors.New("a list gave the wrong number of objects")
	}
	return err
}

// Durably returns work that ends with its commit.
func (c *Crowd) Durably(work func() error) func() error {
	return func() error { return errors.Join(work(), c.Flush()) }
}

// Time returns how long some work takes.
func Time(work func() error) (time.Duration, error) {
	start := time.Now()
	err := work()
	return time.Since(start), err
}

// Median times work up to 21 times, but for no more than a few seconds.
func Median(work func() error) (time.Duration, error) {
	var all []time.Duration
	for start := time.Now(); len(all) < 21 && time.Since(start) < 3*time.Second; {
		took, err := Time(work)
		if all = append(all, took); err != nil {
			return 0, err
		}
	}
	slices.Sort(all)
	return all[len(all)/2], nil
}

// Primary are the times of one CREATE, SET ATTRIBUTES and GET ATTRIBUTES.
type Primary struct{ Create, Set, Get time.Duration }

// TimePrimary makes additional objects, sets an attribute on each, gets it, and removes them
// again. The first two include their share of a commit.
func (c *Crowd) TimePrimary() (p Primary, err error) {
	ids := make([]osd.ID, 1000)
	each := func(work func(i int) error) time.Duration {
		took, failure := Time(c.Durably(func() (err error) {
			for i := 0; i < len(ids) && err == nil; i++ {
				err = work(i)
			}
			return err
		}))
		err = errors.Join(err, failure)
		return took / time.Duration(len(ids))
	}
	p.Create = each(func(i int) (err error) {
		ids[i], err = c.Create(Partition, 0)
		return err
	})
	p.Set = each(func(i int) error { return c.SetAttributes(ids[i], Attributes(1, len(c.Objects)+i)...) })
	p.Get = each(func(i int) error {
		values, err := c.GetAttributes(ids[i], Attribute(0))
		if err == nil && !slices.Equal(values[0], Value(len(c.Objects)+i)) {
			return errors.New("an attribute has the wrong value")
		}
		return err
	})
	each(func(i int) error { return c.Remove(ids[i]) })
	return p, err
}
