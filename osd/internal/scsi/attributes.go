package scsi

import (
	"encoding/binary"
	"slices"
)

const (
	// Any stands for all pages or numbers in a request.
	Any = 0xFFFFFFFF
	// MaxValue is the longest that a list can carry.
	MaxValue = 0xFFFE
	// MaxEntries bounds a list that is parsed.
	MaxEntries = 8192

	noOffset = 0xFFFFFFFF
	// The words of the list form.
	getLengthAt, getListAt, allocationAt, retrievedAt, setLengthAt, setListAt = 52, 56, 60, 64, 68, 72

	requestList, valueList, objectList = 0x1, 0x9, 0xE
	listHeader, entryHeader            = 8, 16
)

// Name names an attribute.
type Name struct{ Page, Number uint32 }

// Entry is an attribute. One of no length is not defined.
type Entry struct {
	Name
	Value []byte
}

// Parameters are the attributes that a command gets and sets beside its own work.
type Parameters struct {
	Set []Entry
	// It gets a list, or else a Page in page form, or nothing.
	Get  []Name
	Page uint32
	// They go at an offset of the data in, and take up to Room.
	At, Room int
}

func decodeOffset(word uint32) (int, bool) {
	exponent := int32(word) >> 28
	offset := int64(word&0x0FFFFFFF) << (exponent + 8)
	return int(offset), word != noOffset && exponent > -6 && offset < 1<<31
}

func encodeOffset(offset int) uint32 { return 0xB0000000 | uint32(offset/8) }

func pad(b []byte) []byte { return append(b, make([]byte, -len(b)&7)...) }

var errList = &Fault{Key: IllegalRequest, Code: BadListLength, Text: "a list is malformed, too long, or not within the data"}

func (c *CDB) part(out []byte, lengthAt, offsetAt int) ([]byte, error) {
	length := int64(c.Word(lengthAt))
	offset, ok := decodeOffset(c.Word(offsetAt))
	if length == 0 {
		return nil, nil
	} else if !ok || int64(offset)+length > int64(len(out)) {
		return nil, errList
	}
	return out[offset:][:length], nil
}

// Parameters reads them from a CDB and its data out, in any of the three forms.
func (c *CDB) Parameters(out []byte) (p Parameters, err error) {
	var value []byte
	placeAt := 0
	switch c[OptionsAt] & formMask {
	case oneValueForm:
		length := int(binary.BigEndian.Uint16(c[60:]))
		if length > 18 {
			return p, BadField(60, "a value in the CDB has at most 18 bytes")
		}
		if c.Word(52) != 0 {
			p.Set = []Entry{{Name{c.Word(52), c.Word(56)}, c[62:][:length]}}
		}
	case pageForm:
		if p.Page, p.Room, placeAt = c.Word(52), int(c.Word(56)), 60; c.Word(64) != 0 {
			value, err = c.part(out, 72, 76)
			p.Set = []Entry{{Name{c.Word(64), c.Word(68)}, value}}
		}
	case listForm:
		p.Room, placeAt = int(c.Word(allocationAt)), retrievedAt
		if value, err = c.part(out, setLengthAt, setListAt); value != nil {
			p.Set, err = ParseList(value)
		}
		if err == nil {
			value, err = c.part(out, getLengthAt, getListAt)
		}
		if err == nil && value != nil {
			p.Get, err = parseRequests(value)
		}
	default:
		return p, BadField(OptionsAt, "the form of the attributes is not valid")
	}
	if err == nil && p.Room != 0 && (p.Page != 0 || p.Get != nil) {
		var ok bool
		if p.At, ok = decodeOffset(c.Word(placeAt)); !ok || p.Room < 0 {
			return p, BadField(placeAt, "the offset of the retrieved attributes is not valid")
		}
	}
	return p, err
}

// SetParameters puts lists after a command's data out, and returns all of it. At is a multiple of 8.
func (c *CDB) SetParameters(out []byte, p Parameters) []byte {
	add := func(lengthAt, offsetAt int, list []byte) {
		out = pad(slices.Clip(out))
		c.SetWord(lengthAt, uint32(len(list))).SetWord(offsetAt, encodeOffset(len(out)))
		out = append(out, list...)
	}
	if p.Set != nil {
		add(setLengthAt, setListAt, ValueList(p.Set))
	}
	if p.Get != nil {
		var names []byte
		for _, name := range p.Get {
			names = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(names, name.Page), name.Number)
		}
		add(getLengthAt, getListAt, listOf(requestList, names))
		c.SetWord(allocationAt, uint32(p.Room)).SetWord(retrievedAt, encodeOffset(p.At))
	}
	return out
}

func listOf(kind byte, body []byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{kind, 0, 0, 0}, uint32(len(body))), body...)
}

func nameAt(b []byte) Name { return Name{binary.BigEndian.Uint32(b), binary.BigEndian.Uint32(b[4:])} }

// bodyOf goes by the list's length, for initiators leave that in its header zero.
func bodyOf(list []byte, kind byte) ([]byte, error) {
	if len(list) < listHeader {
		return nil, errList
	} else if list[0]&0x0F != kind {
		return nil, &Fault{Key: IllegalRequest, Code: InvalidParameter, Text: "a list is of the wrong type"}
	}
	return list[listHeader:], nil
}

func parseRequests(list []byte) ([]Name, error) {
	body, err := bodyOf(list, requestList)
	if err == nil && (len(body)%8 != 0 || len(body)/8 > MaxEntries) {
		err = errList
	}
	names := []Name{}
	for ; err == nil && len(body) > 0; body = body[8:] {
		names = append(names, nameAt(body))
	}
	return names, err
}

// ValueList is a list of type 9. A value that is too long for it is cut.
func ValueList(entries []Entry) []byte { return listOf(valueList, appendEntries(nil, entries)) }

func appendEntries(b []byte, entries []Entry) []byte {
	for _, e := range entries {
		value := e.Value[:min(len(e.Value), MaxValue)]
		b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, e.Page), e.Number)
		b = pad(append(binary.BigEndian.AppendUint64(b, uint64(len(value))), value...))
	}
	return b
}

// ParseList reads a ValueList. Its values lie in it.
func ParseList(list []byte) ([]Entry, error) {
	body, err := bodyOf(list, valueList)
	if err != nil {
		return nil, err
	}
	return parseEntries(body)
}

func parseEntries(body []byte) (entries []Entry, err error) {
	for len(body) > 0 {
		if len(body) < entryHeader || len(entries) == MaxEntries {
			return nil, errList
		}
		end := entryHeader + int(binary.BigEndian.Uint16(body[14:]))
		if end > len(body) {
			return nil, errList
		}
		entries, body = append(entries, Entry{nameAt(body), body[entryHeader:end]}), body[min(len(body), (end+7)&^7):]
	}
	return entries, nil
}
