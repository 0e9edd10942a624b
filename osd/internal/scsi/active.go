package scsi

import "encoding/binary"

// Values of Oasa's active storage control, the Low of four commands. The paper gives those of
// CREATE and REMOVE; those of READ and WRITE are ours.
const (
	OfFunction   = 1
	OfObject     = 3
	OfCollection = 4
	// FromDisk runs a function on an object; the other runs it on the Data.
	FromDisk   = 1
	FromClient = 2
)

const activeHeader = 40

// Active is the data out of a command with an active storage control: Oasa's fields F1 to F4.
type Active struct {
	// Function is an ID, or zero if Parameters start with a name. Input is for WRITE FromDisk.
	Function, Input [2]uint64
	// Parameters are arguments between commas, or the name to register.
	Parameters string
	// Data is code, or a function's input.
	Data []byte
}

// Bytes spells it.
func (a *Active) Bytes() []byte {
	var b []byte
	for _, n := range []uint64{a.Function[0], a.Function[1], a.Input[0], a.Input[1], uint64(len(a.Data))<<32 | uint64(len(a.Parameters))} {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	return append(append(b, a.Data...), a.Parameters...)
}

// ParseActive is the reverse. No data at all is the zero Active.
func ParseActive(out []byte) (a Active, err error) {
	if len(out) == 0 {
		return a, nil
	} else if len(out) < activeHeader {
		return a, errList
	}
	ids := parseIDs(out[:activeHeader])
	data, parameters := ids[4]>>32, ids[4]&0xFFFFFFFF
	if activeHeader+data+parameters > uint64(len(out)) {
		return a, errList
	}
	body := out[activeHeader:]
	return Active{[2]uint64(ids[:2]), [2]uint64(ids[2:4]), string(body[data:][:parameters]), body[:data]}, nil
}
