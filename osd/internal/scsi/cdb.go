// Package scsi spells the commands of T10 OSD-2: their CDBs, lists and sense data. It does no I/O.
// docs/protocol.md has what osdfs adds to them.
package scsi

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// Action is a service action.
type Action uint16

// The standard actions that osdfs serves.
const (
	Create              Action = 0x8882
	List                Action = 0x8883
	Punch               Action = 0x8884
	Read                Action = 0x8885
	Write               Action = 0x8886
	Append              Action = 0x8887
	Flush               Action = 0x8888
	Clear               Action = 0x8889
	Remove              Action = 0x888A
	CreatePartition     Action = 0x888B
	RemovePartition     Action = 0x888C
	GetAttributes       Action = 0x888E
	SetAttributes       Action = 0x888F
	CreateAndWrite      Action = 0x8892
	CreateCollection    Action = 0x8895
	RemoveCollection    Action = 0x8896
	ListCollection      Action = 0x8897
	FlushCollection     Action = 0x889A
	FlushPartition      Action = 0x889B
	FlushOSD            Action = 0x889C
	Query               Action = 0x88A0
	RemoveMemberObjects Action = 0x88A1
	GetMemberAttributes Action = 0x88A2
	SetMemberAttributes Action = 0x88A3
)

// Offsets in a CDB. SessionAt is ours, in bytes that the standard reserves.
const (
	SessionAt                        = 3
	ActionAt                         = 8
	OptionsAt                        = 11
	PartitionAt                      = 16
	ObjectAt                         = 24
	LengthAt                         = 32
	AddressAt                        = 40
	ContinuationAt                   = 48
	ParametersAt                     = 52
	PermissionsAt                    = 129
	auditAt, auditBytes, integrityAt = 90, 20, 228
)

// Bits of the byte at OptionsAt.
const (
	ListsAttributes = 0x40
	formMask        = 0x30
	oneValueForm    = 0x10
	pageForm        = 0x20
	listForm        = 0x30
)

// Variable is the operation code of all OSD commands.
const Variable = 0x7F

// CDB is an OSD-2 command.
type CDB [236]byte

// NewCDB returns one that gets and sets no attribute, and has no capability.
func NewCDB(action Action, partition, object uint64) *CDB {
	c := &CDB{0: Variable, 7: byte(len(CDB{}) - 8), OptionsAt: listForm}
	binary.BigEndian.PutUint16(c[ActionAt:], uint16(action))
	for _, at := range []int{getListAt, retrievedAt, setListAt, integrityAt, integrityAt + 4} {
		c.SetWord(at, noOffset)
	}
	return c.SetLong(PartitionAt, partition).SetLong(ObjectAt, object)
}

// ParseCDB checks only what all commands have in common.
func ParseCDB(b []byte) (*CDB, error) {
	if len(b) != len(CDB{}) || b[0] != Variable || int(b[7]) != len(b)-8 {
		return nil, &Fault{Key: IllegalRequest, Code: InvalidOperation, Text: "it is no OSD-2 command"}
	}
	return (*CDB)(b), nil
}

// Action is its service action.
func (c *CDB) Action() Action { return Action(binary.BigEndian.Uint16(c[ActionAt:])) }

// Word is the four bytes at an offset.
func (c *CDB) Word(at int) uint32 { return binary.BigEndian.Uint32(c[at:]) }

// Long is the eight bytes at an offset.
func (c *CDB) Long(at int) uint64 { return binary.BigEndian.Uint64(c[at:]) }

// SetWord sets four bytes.
func (c *CDB) SetWord(at int, value uint32) *CDB {
	binary.BigEndian.PutUint32(c[at:], value)
	return c
}

// SetLong sets eight bytes.
func (c *CDB) SetLong(at int, value uint64) *CDB {
	binary.BigEndian.PutUint64(c[at:], value)
	return c
}

// Low is the low four bits of the options: a scope, a flag, or Oasa's active storage control.
func (c *CDB) Low() byte { return c[OptionsAt] & 0x0F }

// SetCaller puts a user and a program in the capability's audit field.
func (c *CDB) SetCaller(uid uint32, program string) *CDB {
	copy(c[auditAt+4:auditAt+auditBytes], program)
	return c.SetWord(auditAt, uid)
}

// Caller is the reverse.
func (c *CDB) Caller() (uid uint32, program string) {
	return c.Word(auditAt), string(bytes.TrimRight(c[auditAt+4:auditAt+auditBytes], "\x00"))
}

// BadField is the fault of a CDB's field at an offset.
func BadField(at int, format string, arguments ...any) *Fault {
	return &Fault{Key: IllegalRequest, Code: InvalidField, Field: at, Text: fmt.Sprintf(format, arguments...)}
}
