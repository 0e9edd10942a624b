package osd

import (
	"encoding/binary"
	"fmt"
	"time"
)

// AttributeID names an attribute of an object.
type AttributeID struct {
	Page, Number uint32
}

// String is PAGE.NUMBER, in hexadecimal.
func (a AttributeID) String() string { return fmt.Sprintf("%x.%x", a.Page, a.Number) }

// Attribute is an attribute with its value. A nil value is one that is not
// defined, and setting it removes the attribute; an empty one is a value.
type Attribute struct {
	AttributeID
	Value []byte
}

// Pages. A partition's and the root's standard pages are those of a user object
// plus PartitionPages and RootPages.
const (
	InformationPage = 0x1
	TimestampsPage  = 0x3
	// RelationPage gives each field's length in four bytes, from number 1 on.
	RelationPage = 0x8003
	TablePage    = 0xF000
	SessionPage  = 0xF001
	// NamedPage holds the attributes that have names. It is the first of the
	// application pages, which the device stores and never interprets.
	NamedPage = 0x10000

	PartitionPages = 0x30000000
	RootPages      = 0x90000000
	// QuotasPage is a partition's.
	QuotasPage = PartitionPages + 0x2

	lastApplicationPage = 0x1FFFFFFF
	// firstNamedNumber starts the dictionary's numbers on NamedPage. Those
	// below it are free for applications, as on their other pages.
	firstNamedNumber = 0x80000000
	// anyNumber stands for all attributes in a request, and so names none.
	anyNumber = 0xFFFFFFFF
)

// Attributes that the device interprets.
var (
	// LengthAttribute is the logical length, in eight bytes.
	LengthAttribute = AttributeID{InformationPage, 0x82}

	// ByteQuotaAttribute and ObjectQuotaAttribute bound a partition's bytes outside
	// holes and its user objects, in eight bytes each.
	ByteQuotaAttribute   = AttributeID{QuotasPage, 0x10001}
	ObjectQuotaAttribute = AttributeID{QuotasPage, 0x10002}

	// SchemaAttribute makes an object a table, and reads as its resolved schema.
	// On a directory, it is for the files that come to lie beneath it.
	SchemaAttribute = AttributeID{TablePage, 1}
	// LayoutAttribute is "csm".
	LayoutAttribute = AttributeID{TablePage, 2}
	// RowsAttribute is a table's number of rows, in eight bytes.
	RowsAttribute = AttributeID{TablePage, 3}
	// ColumnsAttribute is a table's field names, one a line.
	ColumnsAttribute = AttributeID{TablePage, 4}
	// DescriptionAttribute is a Description, as JSON.
	DescriptionAttribute = AttributeID{TablePage, 5}
	// ProgressAttribute is how many bytes a running placement has done, in eight.
	ProgressAttribute = AttributeID{TablePage, 6}

	// FieldsAttribute is a named session's field bitmap, or its fields by name.
	FieldsAttribute = AttributeID{SessionPage, 1}
	// WhereAttribute is its condition, and FormatAttribute an extension such as "csv".
	WhereAttribute  = AttributeID{SessionPage, 2}
	FormatAttribute = AttributeID{SessionPage, 3}
	// WritableAttribute is "1" for a LiveSession, or "0".
	WritableAttribute = AttributeID{SessionPage, 4}

	// stateAttribute is a table's layout.State.
	stateAttribute = AttributeID{TablePage, 0x100}
	// legacyAttribute is the states that an heir is to try.
	legacyAttribute = AttributeID{TablePage, 0x101}
)

// Numbers on the information pages.
const (
	partitionIDNumber   = 0x1
	objectIDNumber      = 0x2
	usernameNumber      = 0x9
	totalCapacityNumber = 0x80
	usedCapacityNumber  = 0x81
	partitionsNumber    = 0xC0
	objectsNumber       = 0xC1
	clockNumber         = 0x100
)

// IsApplicationPage says whether a page is the applications' own, in the range
// of any kind of object. Any object takes any of them, so that attributes
// survive a copy that makes a partition an ordinary directory.
func IsApplicationPage(page uint32) bool {
	return page < RootPages+PartitionPages && page%PartitionPages >= NamedPage && page%PartitionPages <= lastApplicationPage
}

// pages returns where an object's standard pages start, and its kind's name.
func (o *object) pages() (uint32, string) {
	switch {
	case o.Partition == 0:
		return RootPages, "Root"
	case o.ID == 0:
		return PartitionPages, "Partition"
	}
	return 0, "User Object"
}

// isUsername says whether an attribute is the object's name on its information page.
func (o *object) isUsername(a AttributeID) bool {
	base, _ := o.pages()
	return a == AttributeID{base + InformationPage, usernameNumber}
}

func eightBytes(n int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

// timestamp is six bytes of milliseconds since 1970.
func timestamp(nanoseconds int64) []byte {
	return eightBytes(max(0, nanoseconds/int64(time.Millisecond)))[2:]
}

// pageName is attribute 0 of every page.
func pageName(vendor, text string) []byte { return fmt.Appendf(nil, "%-8s%-32s", vendor, text) }

// standardAttribute returns an attribute that follows from an object's row, or nil.
func (s *Store) standardAttribute(o *object, a AttributeID) ([]byte, error) {
	base, kind := o.pages()
	switch {
	case a == AttributeID{base + InformationPage, 0}:
		return pageName("INCITS", "T10 "+kind+" Information"), nil
	case a == AttributeID{base + TimestampsPage, 0}:
		return pageName("INCITS", "T10 "+kind+" Timestamps"), nil
	case a == AttributeID{QuotasPage, 0} && base == PartitionPages:
		return pageName("INCITS", "T10 Partition Quotas"), nil
	case a.Page == base+TimestampsPage:
		// Reading changes no time, so attributes count as accessed when changed.
		if times := [...]int64{1: o.Created, 2: o.Changed, 3: o.Changed, 4: o.Accessed, 5: o.Modified}; a.Number < uint32(len(times)) {
			return timestamp(times[a.Number]), nil
		}
	case a.Page == base+InformationPage && base == RootPages:
		return s.rootInformation(o, a.Number)
	case a.Page == base+InformationPage:
		values := map[uint32]int64{partitionIDNumber: o.Partition, usedCapacityNumber: o.Used, objectsNumber: o.Members}
		if base == 0 {
			values[objectIDNumber], values[LengthAttribute.Number] = o.ID, o.Size
			delete(values, objectsNumber)
		}
		if value, ok := values[a.Number]; ok {
			return eightBytes(value), nil
		}
	}
	return nil, nil
}

func (s *Store) rootInformation(root *object, number uint32) ([]byte, error) {
	switch number {
	case totalCapacityNumber, usedCapacityNumber:
		space, err := s.pool.Space()
		if number == usedCapacityNumber {
			return eightBytes(space.Used), err
		}
		return eightBytes(space.Total), err
	case partitionsNumber:
		return eightBytes(root.Members), nil
	case clockNumber:
		return timestamp(now()), nil
	}
	return nil, nil
}
