package column

import (
	"cmp"

	"github.com/osdfs/osdfs/layout/internal/text"
)

// Values is a typed block's integers, for a reader that has no use for their spelling.
type Values struct {
	Notation Notation
	// Ints has the values of the cells that are not empty.
	Ints []int64
	// Forms has one for each cell, zero if it is empty; or is nil if all have Form,
	// which is otherwise the greatest.
	Forms []int64
	Form  int64
}

// Values decodes a block of so many cells, if all of them are typed or empty.
// The result is valid until the decoder is used again.
func (d *Decoder) Values(block []byte, cells int) (Values, bool) {
	v, list, filled, ok := d.locate(block, cells)
	if ok {
		v.Ints = d.values[:filled]
		list.unpack(v.Ints)
	}
	return v, ok
}

// IsAllIn says whether each of a block's cells is empty or spelled in a notation.
func (d *Decoder) IsAllIn(notation Notation, block []byte, cells int) bool {
	v, _, _, ok := d.locate(block, cells)
	return ok && v.Notation == notation
}

// locate is Values without unpacking the integers, of which there are filled.
func (d *Decoder) locate(block []byte, cells int) (v Values, list packed, filled int, ok bool) {
	r := NewReader(block)
	if r.Byte() != typedBlock {
		return v, list, 0, false
	}
	v.Notation, filled = Notation(r.Byte()), cells
	forms := r.packed(cells)
	if v.Form = forms.base; !forms.constant() || v.Form == exceptionForm {
		v.Forms, v.Form = d.forms[:cells], 0
		forms.unpack(v.Forms)
		for _, form := range v.Forms {
			if v.Form = max(v.Form, form); form == exceptionForm {
				filled--
			}
		}
	}
	list = r.packed(filled)
	return v, list, filled, r.Finished() && v.Form > exceptionForm && v.Form <= maxDigits
}

// class is the typed cells that have one form and sign.
type class struct {
	count, bytes    int64
	least, greatest int
}

// Digest tells of the cells that Append has just encoded, in as few calls as it
// can: each call of visit is a cell and how often it stands. Of typed cells it
// gives only the least and the greatest of each form and sign, with the count
// of all those; it then returns what their bytes differ by, and true.
func (e *Encoder) Digest(data []byte, cells []text.Cell, visit func(cell []byte, count int64)) (bytes int64, classed bool) {
	switch e.chosen {
	case dictionaryBlock:
		counts := e.values[:len(e.entries)]
		clear(counts)
		for _, code := range e.codes[:len(cells)] {
			counts[code]++
		}
		for i, entry := range e.entries {
			visit(entry.In(data), counts[i])
		}
	case typedBlock:
		return e.digestTyped(data, cells, visit), true
	default:
		for _, c := range cells {
			visit(c.In(data), 1)
		}
	}
	return 0, false
}

func (e *Encoder) digestTyped(data []byte, cells []text.Cell, visit func([]byte, int64)) (bytes int64) {
	var classes [3 * (maxDigits + 2)]class
	for i, form := range e.forms[:len(cells)] {
		if form == exceptionForm {
			visit(cells[i].In(data), 1)
			continue
		}
		v := e.parsed[i]
		c := &classes[3*int(form)+cmp.Compare(v, 0)]
		switch {
		case c.count == 0:
			c.least, c.greatest = i, i
		case v < e.parsed[c.least]:
			c.least = i
		case v > e.parsed[c.greatest]:
			c.greatest = i
		}
		c.count, c.bytes = c.count+1, c.bytes+int64(cells[i].Length)
	}
	for _, c := range classes {
		if c.count > 0 {
			visit(cells[c.least].In(data), c.count)
			visit(cells[c.greatest].In(data), 0)
			bytes += c.bytes - c.count*int64(cells[c.least].Length)
		}
	}
	return bytes
}
