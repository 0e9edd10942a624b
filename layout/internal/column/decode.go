package column

import (
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/osdfs/osdfs/layout/internal/text"
)

// Slack is how many bytes past a cell's start can always be read from Text.
const Slack = 16

var decompressor = sync.OnceValue(func() *zstd.Decoder {
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecoderMaxMemory(MaxBytes))
	if err != nil {
		panic(err) // only invalid options fail
	}
	return decoder
})

// Decoder decodes blocks into cells of one buffer. The zero value is ready.
type Decoder struct {
	spelled                     []byte
	forms, values, numbers      [MaxCells]int64
	entries, exceptions, parsed [MaxCells]text.Cell
	dates                       dateCache
}

// Reset forgets the cells decoded so far.
func (d *Decoder) Reset() { d.spelled = d.spelled[:0] }

// Text returns the buffer in which the cells decoded since Reset lie, with twice the Slack after them.
func (d *Decoder) Text() []byte {
	d.spelled = slices.Grow(d.spelled, 2*Slack)
	return d.spelled[:len(d.spelled)+2*Slack]
}

// Fixed takes block as cells of one width, stored as they are.
func (d *Decoder) Fixed(cells []text.Cell, block []byte, width int) bool {
	for i := range cells {
		cells[i] = text.Cell{Start: uint32(len(d.spelled) + i*width), Length: uint32(width)}
	}
	d.spelled = append(d.spelled, block...)
	return len(block) == len(cells)*width
}

// Decode fills cells from a block of as many, and says whether it was sound.
func (d *Decoder) Decode(cells []text.Cell, block []byte) bool {
	r := NewReader(block)
	if len(block) > 0 && block[0] == typedBlock {
		r.Byte()
		d.typed(r, cells)
	} else {
		d.untyped(r, cells)
	}
	return r.Finished()
}

func (d *Decoder) untyped(r *Reader, cells []text.Cell) {
	if len(r.rest) == 0 {
		clear(cells)
		return
	}
	switch r.Byte() {
	case plainBlock:
		d.plain(r, cells)
	case dictionaryBlock:
		entries := d.entries[:r.Count(len(cells))]
		d.plain(r, entries)
		d.lookUp(r, cells, r.packed(len(cells)), entries)
	default:
		r.failed = true
	}
}

func (d *Decoder) lookUp(r *Reader, cells []text.Cell, list packed, entries []text.Cell) {
	codes := d.numbers[:len(cells)]
	list.unpack(codes)
	for i, code := range codes {
		if uint64(code) >= uint64(len(entries)) {
			r.failed = true
			return
		}
		cells[i] = entries[code]
	}
}

func (d *Decoder) plain(r *Reader, cells []text.Cell) {
	lengths := d.numbers[:len(cells)]
	r.Integers(lengths)
	size, stored := r.Count(MaxBytes), r.Section()
	at, end := len(d.spelled), len(d.spelled)+size
	if len(stored) == size {
		d.spelled = append(d.spelled, stored...)
	} else if spelled, err := decompressor().DecodeAll(stored, slices.Grow(d.spelled, size+2*Slack)); err == nil {
		d.spelled = spelled
	}
	for i, length := range lengths {
		if uint64(length) > uint64(end-at) {
			r.failed = true
			return
		}
		cells[i] = text.Cell{Start: uint32(at), Length: uint32(length)}
		at += int(length)
	}
	r.failed = r.failed || at != end || len(d.spelled) != end
}

func (d *Decoder) typed(r *Reader, cells []text.Cell) {
	notation, formList := Notation(r.Byte()), r.packed(len(cells))
	if formList.constant() && formList.base != exceptionForm {
		d.uniform(r, cells, notation, formList.base)
		return
	}
	forms, spelledForms := d.forms[:len(cells)], d.numbers[:0]
	formList.unpack(forms)
	for _, form := range forms {
		if form != exceptionForm {
			spelledForms = append(spelledForms, form)
		}
	}
	values, parsed := d.values[:len(spelledForms)], d.parsed[:len(spelledForms)]
	r.Integers(values)
	d.spell(r, parsed, notation, values, spelledForms)
	exceptions := d.exceptions[:len(cells)-len(parsed)]
	d.untyped(r, exceptions)
	for i, form := range forms {
		if form == exceptionForm {
			cells[i], exceptions = exceptions[0], exceptions[1:]
		} else {
			cells[i], parsed = parsed[0], parsed[1:]
		}
	}
}

// uniform decodes values of one form. Where the range is much smaller than the
// block, it spells each possible value once.
func (d *Decoder) uniform(r *Reader, cells []text.Cell, notation Notation, form int64) {
	list := r.packed(len(cells))
	if list.delta || list.width > 11 || 2<<list.width > len(cells) {
		values := d.values[:len(cells)]
		list.unpack(values)
		d.spell(r, cells, notation, values, []int64{form})
		return
	}
	values, entries := d.values[:1<<list.width], d.entries[:1<<list.width]
	for i := range values {
		values[i] = list.base + int64(i)
	}
	d.spell(r, entries, notation, values, []int64{form})
	list.base = 0
	d.lookUp(r, cells, list, entries)
}

// spell writes values out; forms has one for each, or one for all.
func (d *Decoder) spell(r *Reader, cells []text.Cell, notation Notation, values, forms []int64) {
	for _, form := range forms {
		r.failed = r.failed || form < 1 || form > maxDigits
	}
	if r.failed = r.failed || notation >= notations; r.failed {
		return
	}
	start, size := len(d.spelled), len(values)*notation.longest(values, forms)+Slack
	d.spelled = slices.Grow(d.spelled, size)[:start+size]
	switch notation {
	case PointNumber, CommaNumber:
		spellNumbers(d.spelled, cells, values, forms, notation.mark())
	case ISODate:
		d.spelled = d.dates.spell(d.spelled, start, cells, values)
	default:
		d.spelled = spellTimes(d.spelled, start, cells, values, notation.mark())
	}
}
