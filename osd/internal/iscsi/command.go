package iscsi

import (
	"encoding/binary"
	"slices"
)

// Command is one of SCSI's, with all of its data out.
type Command struct {
	LUN uint64
	CDB []byte
	Out []byte
	// InLength is the most that may come back.
	InLength int
}

// headerOf returns a command's header, without its numbers, and its additional segments.
func headerOf(c *Command, tag uint32) (h *header, additional []byte) {
	h = newHeader(scsiCommand, final|simpleTask, tag)
	binary.BigEndian.PutUint64(h[8:], c.LUN)
	if rest := c.CDB[copy(h[cdbAt:], c.CDB):]; len(rest) > 0 {
		additional = append(append(binary.BigEndian.AppendUint16(nil, uint16(len(rest)+1)), extendedCDB, 0), rest...)
		additional = append(additional, make([]byte, -len(rest)&3)...)
	}
	if c.InLength > 0 {
		h.set(expectedLength, uint32(c.InLength))[1] |= reads
	}
	if len(c.Out) > 0 {
		h.set(expectedLength, uint32(len(c.Out)))[1] |= writes
	}
	if c.InLength > 0 && len(c.Out) > 0 {
		additional = binary.BigEndian.AppendUint32(append(additional, 0, 5, bidiLength, 0), uint32(c.InLength))
	}
	return h, additional
}

// commandOf is the reverse. It returns the length of the data out, which is yet to come.
func commandOf(h *header, additional []byte) (c Command, outLength int, err error) {
	c = Command{LUN: binary.BigEndian.Uint64(h[8:]), CDB: h[cdbAt:]}
	if h[1]&writes != 0 {
		outLength = int(h.word(expectedLength))
	} else if h[1]&reads != 0 {
		c.InLength = int(h.word(expectedLength))
	}
	for len(additional) > 0 {
		length := int(binary.BigEndian.Uint16(additional))
		if length == 0 || 3+length > len(additional) {
			return c, 0, violation("an additional header segment has a wrong length")
		}
		switch body := additional[4 : 3+length]; {
		case additional[2] == extendedCDB:
			c.CDB = slices.Concat(h[cdbAt:], body)
		case additional[2] == bidiLength && len(body) == 4 && h[1]&reads != 0 && h[1]&writes != 0:
			c.InLength = int(binary.BigEndian.Uint32(body))
		default:
			return c, 0, violation("an additional header segment has the type %d", additional[2])
		}
		additional = additional[(3+length+3)&^3:]
	}
	if outLength > MaxTransfer || outLength < 0 || c.InLength < 0 || h.dataLength() > outLength {
		return c, 0, violation("a command has %d of %d bytes, and may have %d", h.dataLength(), outLength, MaxTransfer)
	}
	c.InLength = min(c.InLength, MaxTransfer)
	return c, outLength, nil
}
