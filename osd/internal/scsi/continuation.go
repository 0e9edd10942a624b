package scsi

import "encoding/binary"

const (
	continuationHeader, descriptorHeader = 40, 8
	endDescriptor, queryDescriptor       = 0x0000, 0x0002
	// MaxCriteria bounds a query.
	MaxCriteria = 256
)

// Criterion is a range of an attribute's values. An empty bound is open.
type Criterion struct {
	Name
	Minimum, Maximum []byte
}

// QueryList is what QUERY asks.
type QueryList struct {
	MatchesAll bool
	Criteria   []Criterion
}

// SetQuery returns a QUERY's data out: a continuation segment with its list.
func (c *CDB) SetQuery(q QueryList) []byte {
	body := make([]byte, 4)
	if q.MatchesAll {
		body[0] = 1
	}
	for _, each := range q.Criteria {
		body = binary.BigEndian.AppendUint32(body, uint32(12+len(each.Minimum)+len(each.Maximum)))
		body = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(body, each.Page), each.Number)
		for _, bound := range [][]byte{each.Minimum, each.Maximum} {
			body = append(binary.BigEndian.AppendUint16(body, uint16(len(bound))), bound...)
		}
	}
	out := make([]byte, continuationHeader)
	out[0], out[2], out[3] = 1, c[ActionAt], c[ActionAt+1]
	out = pad(append(binary.BigEndian.AppendUint32(append(out, 0, queryDescriptor, 0, byte(-len(body)&7)), uint32(len(body))), body...))
	c.SetWord(ContinuationAt, uint32(len(out)))
	return out
}

// Query is the reverse.
func (c *CDB) Query(out []byte) (q QueryList, err error) {
	length := int64(c.Word(ContinuationAt))
	if length < continuationHeader+descriptorHeader || length > int64(len(out)) || out[0] != 1 || Action(binary.BigEndian.Uint16(out[2:])) != c.Action() {
		return q, BadField(ContinuationAt, "a query comes in a continuation segment")
	}
	descriptor := out[continuationHeader:length]
	bodyLength := int64(binary.BigEndian.Uint32(descriptor[4:]))
	if binary.BigEndian.Uint16(descriptor) != queryDescriptor || bodyLength < 4 || descriptorHeader+bodyLength > int64(len(descriptor)) || descriptor[descriptorHeader]&0x0F > 1 {
		return q, errList
	}
	q.MatchesAll = descriptor[descriptorHeader]&0x0F == 1
	for rest := descriptor[descriptorHeader+4 : descriptorHeader+bodyLength]; len(rest) >= 4 && binary.BigEndian.Uint16(rest[2:]) != endDescriptor; {
		entry, after, ok := counted(rest[2:])
		if !ok || len(entry) < 8 || len(q.Criteria) == MaxCriteria {
			return q, errList
		}
		minimum, bounds, hasMinimum := counted(entry[8:])
		maximum, _, hasMaximum := counted(bounds)
		if !hasMinimum || !hasMaximum {
			return q, errList
		}
		q.Criteria, rest = append(q.Criteria, Criterion{nameAt(entry), minimum, maximum}), after
	}
	return q, nil
}

// counted cuts off a value that follows its length in two bytes.
func counted(b []byte) (value, rest []byte, ok bool) {
	if len(b) < 2 || len(b) < 2+int(binary.BigEndian.Uint16(b)) {
		return nil, nil, false
	}
	end := 2 + int(binary.BigEndian.Uint16(b))
	return b[2:end], b[end:], true
}
