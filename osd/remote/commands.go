package remote

import (
	"encoding/binary"
	"fmt"

	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/osd/internal/iscsi"
	"github.com/osdfs/osdfs/osd/internal/scsi"
)

// These go as standard OSD-2 commands, whose lists cannot tell an empty value from none.

// change sends one that has only a length, an address and some low bits.
func (c *Client) change(action scsi.Action, id osd.ID, low byte, offset, length int64) error {
	cdb := scsi.NewCDB(action, id.Partition, id.Object).SetLong(scsi.LengthAt, uint64(length)).SetLong(scsi.AddressAt, uint64(offset))
	cdb[scsi.OptionsAt] |= low
	_, err := c.do(&call{cdb: cdb, changes: true})
	return err
}

// changeAndGet returns a number from the Current Command page.
func (c *Client) changeAndGet(how call, action scsi.Action, data []byte, offset int64, number uint32) (uint64, error) {
	const room = 32
	how.cdb, how.inLength, how.changes = how.newCDB(action).SetLong(scsi.LengthAt, uint64(len(data))).SetLong(scsi.AddressAt, uint64(offset)), room, true
	how.out = how.cdb.SetParameters(data, scsi.Parameters{Get: []scsi.Name{{Page: currentCommandPage, Number: number}}, Room: room})
	in, err := c.do(&how)
	if err != nil {
		return 0, err
	}
	entries, err := scsi.ParseList(in)
	if err != nil || len(entries) != 1 || len(entries[0].Value) != 8 {
		return 0, fmt.Errorf("the target has not said what it did: %x", in)
	}
	return binary.BigEndian.Uint64(entries[0].Value), nil
}

func (c *Client) create(action scsi.Action, partition, requested uint64, data []byte, offset int64) (osd.ID, error) {
	object, err := c.changeAndGet(call{id: osd.ID{Partition: partition, Object: requested}}, action, data, offset, objectNumber)
	if err != nil {
		return osd.ID{}, err
	}
	return osd.ID{Partition: partition, Object: object}, nil
}

// Create is the store's.
func (c *Client) Create(partition, requested uint64) (osd.ID, error) {
	return c.create(scsi.Create, partition, requested, nil, 0)
}

// CreateAndWrite is the store's, for up to 64 MiB.
func (c *Client) CreateAndWrite(partition, requested uint64, p []byte, offset int64) (osd.ID, error) {
	return c.create(scsi.CreateAndWrite, partition, requested, p, offset)
}

// CreateCollection is the store's.
func (c *Client) CreateCollection(partition, requested uint64) (osd.ID, error) {
	return c.create(scsi.CreateCollection, partition, requested, nil, 0)
}

// CreatePartition is the store's.
func (c *Client) CreatePartition(requested uint64) (uint64, error) {
	return c.changeAndGet(call{id: osd.ID{Partition: requested}}, scsi.CreatePartition, nil, 0, partitionNumber)
}

// Remove is the store's.
func (c *Client) Remove(id osd.ID) error {
	if id.Object == 0 {
		return c.change(scsi.RemovePartition, id, 0, 0, 0)
	}
	return c.change(scsi.Remove, id, 0, 0, 0)
}

// RemoveCollection is the store's.
func (c *Client) RemoveCollection(id osd.ID, force bool) error {
	return c.change(scsi.RemoveCollection, id, map[bool]byte{true: 1}[force], 0, 0)
}

// RemoveMemberObjects is the store's.
func (c *Client) RemoveMemberObjects(collection osd.ID) error {
	return c.change(scsi.RemoveMemberObjects, collection, 0, 0, 0)
}

// Read is the store's.
func (c *Client) Read(id osd.ID, p []byte, offset int64) (int, error) {
	return c.read(call{id: id}, p, offset)
}

// Write is the store's.
func (c *Client) Write(id osd.ID, p []byte, offset int64) (int, error) {
	return c.write(call{id: id}, p, notAtEnd(offset))
}

// notAtEnd keeps an offset that is wrong from meaning osd.AtEnd.
func notAtEnd(offset int64) int64 {
	if offset == osd.AtEnd {
		return offset - 1
	}
	return offset
}

// Append is the store's, for up to 64 MiB.
func (c *Client) Append(id osd.ID, p []byte) (int64, error) { return c.append(call{id: id}, p) }

func (c *Client) append(how call, p []byte) (int64, error) {
	address, err := c.changeAndGet(how, scsi.Append, p, 0, appendedNumber)
	return int64(address), err
}

// Clear is the store's.
func (c *Client) Clear(id osd.ID, offset, length int64) error {
	return c.change(scsi.Clear, id, 0, offset, length)
}

// Punch is the store's.
func (c *Client) Punch(id osd.ID, offset, length int64) error {
	return c.change(scsi.Punch, id, 0, offset, length)
}

func (c *Client) getStandard(id osd.ID, wanted []osd.AttributeID) ([][]byte, error) {
	how := &call{cdb: scsi.NewCDB(scsi.GetAttributes, id.Partition, id.Object), inLength: maxRead}
	how.out = how.cdb.SetParameters(nil, scsi.Parameters{Get: namesOf(wanted), Room: maxRead})
	data, err := c.do(how)
	if err != nil {
		return nil, err
	}
	entries, err := scsi.ParseList(data)
	return listingOf([]scsi.Object{{Entries: entries}}, 0, wanted).Values[0], err
}

func (c *Client) setStandard(id osd.ID, a osd.Attribute) error {
	how := &call{cdb: scsi.NewCDB(scsi.SetAttributes, id.Partition, id.Object), changes: true}
	how.out = how.cdb.SetParameters(nil, scsi.Parameters{Set: []scsi.Entry{{Name: scsi.Name(a.AttributeID), Value: a.Value}}})
	_, err := c.do(how)
	return err
}

// List is the store's, but may return fewer than the limit before its end.
func (c *Client) List(partition, initial uint64, limit int, wanted ...osd.AttributeID) (osd.Listing, error) {
	return c.list(scsi.List, osd.ID{Partition: partition}, initial, limit, wanted)
}

// ListCollection is the store's, likewise.
func (c *Client) ListCollection(collection osd.ID, initial uint64, limit int, wanted ...osd.AttributeID) (osd.Listing, error) {
	return c.list(scsi.ListCollection, collection, initial, limit, wanted)
}

func namesOf(ids []osd.AttributeID) []scsi.Name {
	names := make([]scsi.Name, len(ids))
	for i, id := range ids {
		names[i] = scsi.Name(id)
	}
	return names
}

func (c *Client) list(action scsi.Action, id osd.ID, initial uint64, limit int, wanted []osd.AttributeID) (osd.Listing, error) {
	if limit < 1 {
		return osd.Listing{}, fmt.Errorf("%w: a list of %d", osd.ErrInvalid, limit)
	}
	how := &call{cdb: scsi.NewCDB(action, id.Partition, id.Object).SetLong(scsi.AddressAt, initial), inLength: scsi.ListingHeader + 8*min(limit, maxRead/16)}
	if len(wanted) > 0 {
		how.out, how.inLength = how.cdb.SetParameters(nil, scsi.Parameters{Get: namesOf(wanted)}), maxRead
		how.cdb[scsi.OptionsAt] |= scsi.ListsAttributes
	}
	how.cdb.SetLong(scsi.LengthAt, uint64(how.inLength))
	data, err := c.do(how)
	if err != nil {
		return osd.Listing{}, err
	}
	objects, continuation, err := scsi.ParseListing(data)
	if len(objects) > limit {
		objects, continuation = objects[:limit], objects[limit].ID
	}
	return listingOf(objects, continuation, wanted), err
}

func listingOf(objects []scsi.Object, continuation uint64, wanted []osd.AttributeID) osd.Listing {
	l := osd.Listing{IDs: []uint64{}, Continuation: continuation}
	for _, o := range objects {
		values := make([][]byte, len(wanted))
		for _, e := range o.Entries {
			for i, a := range wanted {
				if scsi.Name(a) == e.Name && len(e.Value) > 0 {
					values[i] = e.Value
				}
			}
		}
		if l.IDs = append(l.IDs, o.ID); len(wanted) > 0 {
			l.Values = append(l.Values, values)
		}
	}
	return l
}

// GetMemberAttributes is the store's, for up to 16 MiB of them, and not of one moment.
func (c *Client) GetMemberAttributes(collection osd.ID, wanted ...osd.AttributeID) (osd.Listing, error) {
	how := &call{cdb: scsi.NewCDB(scsi.GetMemberAttributes, collection.Partition, collection.Object), inLength: maxRead}
	how.out = how.cdb.SetParameters(nil, scsi.Parameters{Get: namesOf(wanted), Room: maxRead})
	data, err := c.do(how)
	if err != nil {
		return osd.Listing{}, err
	} else if len(data) == maxRead {
		return osd.Listing{}, fmt.Errorf("%w: ListCollection gets them a part at a time", osd.ErrTooLarge)
	}
	objects, err := scsi.ParseBlockList(data)
	return listingOf(objects, 0, wanted), err
}

// Query is the store's, for up to eight million matches.
func (c *Client) Query(collection osd.ID, queryType osd.QueryType, criteria ...osd.Criterion) ([]uint64, error) {
	list := scsi.QueryList{MatchesAll: queryType == osd.Intersection}
	for _, each := range criteria {
		if len(each.Minimum)+len(each.Maximum) > scsi.MaxValue-12 {
			return nil, fmt.Errorf("%w: a criterion's bounds take less than 64 KiB", osd.ErrTooLarge)
		}
		list.Criteria = append(list.Criteria, scsi.Criterion{Name: scsi.Name(each.AttributeID), Minimum: each.Minimum, Maximum: each.Maximum})
	}
	how := &call{cdb: scsi.NewCDB(scsi.Query, collection.Partition, collection.Object).SetLong(scsi.LengthAt, iscsi.MaxTransfer), inLength: iscsi.MaxTransfer}
	how.out = how.cdb.SetQuery(list)
	data, err := c.do(how)
	if err != nil {
		return nil, err
	}
	return scsi.ParseMatches(data)
}
