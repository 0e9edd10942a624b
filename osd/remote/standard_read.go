package remote

import (
	"encoding/binary"
	"io"
	"slices"

	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/osd/internal/buffer"
	"github.com/osdfs/osdfs/osd/internal/scsi"
)

const (
	// maxRead is the longest READ or list, and the room for all of a client's reads.
	maxRead = 16 << 20
	// A read of up to smallRead does not wait for room behind a scan.
	smallRead = 64 << 10
	// listPage is how many objects are listed at a time, with attributes.
	listPage = 256
)

func (x *exchange) read() (err error) {
	if x.length < 0 || x.length > maxRead || x.address < 0 {
		return scsi.BadField(scsi.LengthAt, "a READ is of at most 16 MiB, from below 2^63")
	}
	o := x.session()
	switch {
	case x.cdb.Low() == scsi.FromClient:
		return x.readFromClient()
	case x.cdb.Low() != 0:
		o, err = x.openResult()
	case o.object == nil && o.session == nil && o.live == nil:
		o, err = x.openForOnce()
	}
	if err != nil {
		return err
	}
	reader, length := x.readable(o)
	caller := x.caller()
	if err := x.store.Await(caller, o.subject, length); err != nil {
		return err
	}
	if caller.HasWaited = true; length > smallRead {
		if err := x.readRoom.Acquire(x.ctx, length); err != nil {
			return err
		}
		x.later(func() { x.readRoom.Release(length) })
	}
	spare := buffer.Get(int(length))
	x.later(func() { buffer.Put(spare) })
	parts, done, err := reader.Lend(caller, spare, x.address)
	if err != nil {
		return err
	}
	x.later(done)
	return x.give(parts)
}

// readable returns what is read, and how much of it at most.
func (x *exchange) readable(o *opened) (osd.Reader, int64) {
	var reader osd.Reader
	size := int64(osd.MaxSize)
	switch {
	case o.session != nil:
		reader, size = o.session, o.session.Size()
	case o.live != nil:
		reader = o.live
	default:
		reader = o.object
		if stat, err := x.store.Stat(x.id); err == nil {
			size = stat.Size
		}
	}
	return reader, max(0, min(x.length, size-x.address))
}

// give makes some parts the data of a READ, which must say so if they are too few.
func (x *exchange) give(parts [][]byte) error {
	if x.in = parts; int64(lengthOf(parts)) == x.length {
		return nil
	}
	fault := faultOf(io.EOF)
	fault.Done, fault.Text = uint64(lengthOf(parts)), ""
	return fault
}

func lengthOf(parts [][]byte) (bytes int) {
	for _, part := range parts {
		bytes += len(part)
	}
	return bytes
}

func (x *exchange) list() error {
	kind, list := byte(scsi.UserType), func(initial uint64, limit int, wanted ...osd.AttributeID) (osd.Listing, error) {
		return x.store.ListCollection(x.id, initial, limit, wanted...)
	}
	switch {
	case x.cdb.Action() == scsi.List:
		list = func(initial uint64, limit int, wanted ...osd.AttributeID) (osd.Listing, error) {
			return x.store.List(x.id.Partition, initial, limit, wanted...)
		}
		if x.id.Partition == 0 {
			kind = scsi.PartitionType
		}
	case x.id.Object == 0:
		kind = scsi.CollectionType
	}
	room, hasBlocks := int(min(uint64(x.length), maxRead))-scsi.ListingHeader, x.cdb[scsi.OptionsAt]&scsi.ListsAttributes != 0
	var wanted []scsi.Name
	limit := max(1, room/8)
	if hasBlocks {
		wanted, limit = x.takeWantedOf(kind), listPage
	}
	l, err := list(uint64(x.address), limit, idsOf(wanted)...)
	var body []byte
	for i := 0; i < len(l.IDs) && err == nil; i++ {
		before := len(body)
		if hasBlocks {
			body, err = scsi.AppendBlock(body, kind, objectIn(l, i, wanted))
		} else {
			body = binary.BigEndian.AppendUint64(body, l.IDs[i])
		}
		if len(body) > room {
			body, l.Continuation = body[:before], l.IDs[i]
			break
		}
	}
	x.in = [][]byte{cut(scsi.Listing(kind, hasBlocks, l.Continuation, body), room+scsi.ListingHeader)}
	return err
}

func cut(data []byte, room int) []byte { return data[:min(len(data), room)] }

// takeWantedOf takes from the attributes to get those that are of listed objects, not of their container.
func (x *exchange) takeWantedOf(kind byte) (wanted []scsi.Name) {
	_, own := x.typeOf(x.id)
	if x.Get = slices.DeleteFunc(x.Get, func(n scsi.Name) bool {
		isOwn := n.Page == currentCommandPage || n.Page-n.Page%osd.PartitionPages == own && (kind != scsi.UserType || own != 0)
		if !isOwn {
			wanted = append(wanted, n)
		}
		return !isOwn
	}); len(x.Get) == 0 {
		x.Get = nil
	}
	return wanted
}

func idsOf(names []scsi.Name) (ids []osd.AttributeID) {
	for _, n := range names {
		ids = append(ids, osd.AttributeID(n))
	}
	return ids
}

func objectIn(l osd.Listing, index int, wanted []scsi.Name) scsi.Object {
	o := scsi.Object{ID: l.IDs[index]}
	for i, name := range wanted {
		o.Entries = append(o.Entries, scsi.Entry{Name: name, Value: l.Values[index][i]})
	}
	return o
}

func (x *exchange) query() error {
	list, err := x.cdb.Query(x.out)
	if err != nil {
		return err
	} else if x.address != 0 {
		return scsi.BadField(scsi.AddressAt, "matches are returned, and put in no collection")
	}
	queryType, criteria := osd.Union, make([]osd.Criterion, len(list.Criteria))
	if list.MatchesAll {
		queryType = osd.Intersection
	}
	for i, c := range list.Criteria {
		criteria[i] = osd.Criterion{AttributeID: osd.AttributeID(c.Name), Minimum: c.Minimum, Maximum: c.Maximum}
	}
	ids, err := x.store.Query(x.id, queryType, criteria...)
	x.in = [][]byte{cut(scsi.Matches(ids), int(min(uint64(x.length), uint64(x.inLength))))}
	return err
}

// getMemberAttributes goes a page at a time, and stops once it has more than there is room for.
func (x *exchange) getMemberAttributes() (err error) {
	var blocks []byte
	room := min(x.Room, maxRead)
	for l := (osd.Listing{Continuation: osd.FirstID}); l.Continuation != 0 && len(blocks) < room && err == nil; {
		if x.id.Object == 0 {
			return scsi.BadField(scsi.ObjectAt, "it is no collection")
		}
		l, err = x.store.ListCollection(x.id, l.Continuation, listPage, idsOf(x.Get)...)
		for i := 0; i < len(l.IDs) && err == nil; i++ {
			blocks, err = scsi.AppendBlock(blocks, scsi.UserType, objectIn(l, i, x.Get))
		}
	}
	if x.Get = nil; err != nil {
		return err
	}
	return x.retrieve(scsi.BlockList(blocks))
}

func (x *exchange) setMemberAttributes() error {
	settings := x.settings()
	x.Set = nil
	return x.store.SetMemberAttributes(x.id, osd.User{}, settings...)
}
