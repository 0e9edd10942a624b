package scsi

import "encoding/binary"

// The types of objects.
const (
	RootType       = 0x01
	PartitionType  = 0x02
	CollectionType = 0x40
	UserType       = 0x80
)

// The lengths of what comes before the objects in the data of LIST and of QUERY.
const (
	ListingHeader, matchesHeader = 24, 12
)

// Object is one in a list, with the attributes that were asked for.
type Object struct {
	ID      uint64
	Entries []Entry
}

// AppendBlock adds an object with its attributes, as a block of type Eh. It fails if they are
// more than that can count.
func AppendBlock(b []byte, kind byte, o Object) ([]byte, error) {
	entries := appendEntries(nil, o.Entries)
	if len(entries) > 0xFFFF {
		return b, &Fault{Key: IllegalRequest, Code: InvalidParameter, Text: "one object's attributes take at most 64 KiB in a list"}
	}
	return append(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, o.ID), uint64(kind)<<56|uint64(len(entries))), entries...), nil
}

// BlockList is a list of type Eh.
func BlockList(blocks []byte) []byte { return listOf(objectList, blocks) }

// ParseBlockList is the reverse.
func ParseBlockList(list []byte) ([]Object, error) {
	body, err := bodyOf(list, objectList)
	if err != nil {
		return nil, err
	}
	return parseBlocks(body)
}

func parseBlocks(body []byte) (objects []Object, err error) {
	for len(body) > 0 {
		if len(body) < entryHeader || len(body) < entryHeader+int(binary.BigEndian.Uint16(body[14:])) {
			return nil, errList
		}
		end := entryHeader + int(binary.BigEndian.Uint16(body[14:]))
		entries, err := parseEntries(body[entryHeader:end])
		if err != nil {
			return nil, err
		}
		objects, body = append(objects, Object{binary.BigEndian.Uint64(body), entries}), body[end:]
	}
	return objects, nil
}

// Listing is the data of LIST or LIST COLLECTION, whose body is IDs or blocks.
func Listing(kind byte, hasBlocks bool, continuation uint64, body []byte) []byte {
	format := map[byte]uint64{PartitionType: 0x01, CollectionType: 0x11, UserType: 0x21}[kind]
	if hasBlocks {
		format++
	}
	b := binary.BigEndian.AppendUint64(nil, uint64(ListingHeader-8+len(body)))
	return append(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, continuation), format<<2), body...)
}

// ParseListing is the reverse.
func ParseListing(data []byte) (objects []Object, continuation uint64, err error) {
	if len(data) < ListingHeader {
		return nil, 0, errList
	}
	if continuation = binary.BigEndian.Uint64(data[8:]); data[23]>>2&3 == 2 {
		objects, err = parseBlocks(data[ListingHeader:])
		return objects, continuation, err
	}
	for _, id := range parseIDs(data[ListingHeader:]) {
		objects = append(objects, Object{ID: id})
	}
	return objects, continuation, nil
}

func parseIDs(b []byte) (ids []uint64) {
	for ; len(b) >= 8; b = b[8:] {
		ids = append(ids, binary.BigEndian.Uint64(b))
	}
	return ids
}

// Matches is the data of QUERY.
func Matches(ids []uint64) []byte {
	b := append(binary.BigEndian.AppendUint64(nil, uint64(matchesHeader-8+8*len(ids))), 0, 0, 0, 0x21<<2)
	for _, id := range ids {
		b = binary.BigEndian.AppendUint64(b, id)
	}
	return b
}

// ParseMatches is the reverse. It fails if the data has been cut.
func ParseMatches(data []byte) ([]uint64, error) {
	if len(data) < matchesHeader || binary.BigEndian.Uint64(data) != uint64(len(data)-8) {
		return nil, errList
	}
	return parseIDs(data[matchesHeader:]), nil
}
