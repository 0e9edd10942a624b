// Package column stores a block of one column's cells in few bytes, without
// loss. It needs no schema: each block takes the encoding that suits what it
// holds, and decodes alone.
//
// A block of empty cells is no bytes at all. Any other starts with a byte that
// names its encoding:
//
//	plain       the lengths; the size of the cells joined; those bytes, as zstd if fewer
//	dictionary  the number of entries; the entries, plain; a code for each cell
//	typed       the notation; a form for each cell; the values; the exceptions, as a block
//
// A typed block holds numbers, dates or times as integers. A cell's form is one
// more than its count of decimals, or zero for an exception: a cell that the
// notation would not spell as it was spelled.
package column

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/osdfs/osdfs/layout/internal/text"
)

const (
	// MaxCells is the most cells in a block.
	MaxCells = 4096
	// MaxBytes is the most bytes in a block's cells.
	MaxBytes = 64 << 20

	// minCompressed is the size under which a zstd frame cannot pay for itself.
	minCompressed = 64
	// trialCells is how far a dictionary is tried on cells that hardly repeat.
	trialCells = 512
)

const (
	plainBlock byte = iota
	dictionaryBlock
	typedBlock
)

// The engine checksums all that it stores, so the frames need not.
var compressor = sync.OnceValue(func() *zstd.Encoder {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderCRC(false), zstd.WithWindowSize(1<<20), zstd.WithEncoderConcurrency(4))
	if err != nil {
		panic(err) // only invalid options fail
	}
	return encoder
})

var hashSeed = maphash.MakeSeed()

// Encoder holds the working memory for encoding. The zero value is ready.
type Encoder struct {
	// chosen is the last block's encoding, and parsed its cells' values if it was typed.
	chosen                       byte
	forms, values, parsed, codes [MaxCells]int64
	exceptions, entries          []text.Cell
	// slots is an open-addressed set of one more than an entry's index.
	slots          [2 * MaxCells]uint16
	joined, packed []byte
}

// Append appends the encoding of cells, which lie in data.
func (e *Encoder) Append(dst, data []byte, cells []text.Cell) []byte {
	if e.chosen = plainBlock; allEmpty(cells) {
		return dst
	}
	notation, ok := chooseNotation(data, cells)
	if !ok {
		return e.appendUntyped(dst, data, cells)
	}
	typed, ok := e.appendTyped(dst, data, cells, notation)
	if !ok {
		return e.appendUntyped(dst, data, cells)
	}
	e.chosen = typedBlock
	// A few values far apart take more bits than their codes would.
	if len(typed)-len(dst) > len(cells) && e.gather(data, cells, len(cells)/16) {
		if both := e.appendDictionary(typed, data, len(cells)); len(both)-len(typed) < len(typed)-len(dst) {
			return append(both[:len(dst)], both[len(typed):]...)
		}
	}
	return typed
}

func allEmpty(cells []text.Cell) bool {
	for _, c := range cells {
		if c.Length > 0 {
			return false
		}
	}
	return true
}

func (e *Encoder) appendTyped(dst, data []byte, cells []text.Cell, notation Notation) ([]byte, bool) {
	forms, values, misspelled := e.forms[:len(cells)], e.values[:0], 0
	e.exceptions = e.exceptions[:0]
	for i, c := range cells {
		value, form := notation.parse(c.In(data))
		forms[i], e.parsed[i] = form, value
		if form != exceptionForm {
			values = append(values, value)
			continue
		}
		e.exceptions = append(e.exceptions, c)
		if c.Length > 0 {
			if misspelled++; misspelled > len(cells)/3 {
				return dst, false
			}
		}
	}
	dst = AppendIntegers(AppendIntegers(append(dst, typedBlock, byte(notation)), forms), values)
	if misspelled == 0 {
		return dst, true
	}
	return e.appendUntyped(dst, data, e.exceptions), true
}

func (e *Encoder) appendUntyped(dst, data []byte, cells []text.Cell) []byte {
	if e.gather(data, cells, len(cells)/2) {
		e.chosen = dictionaryBlock
		return e.appendDictionary(dst, data, len(cells))
	}
	return e.appendPlain(append(dst, plainBlock), data, cells)
}

// gather fills entries and codes, unless more than limit cells differ.
func (e *Encoder) gather(data []byte, cells []text.Cell, limit int) bool {
	slots := e.slots[:2*len(cells)]
	clear(slots)
	e.entries = e.entries[:0]
	for i, c := range cells {
		cell := c.In(data)
		slot := maphash.Bytes(hashSeed, cell) >> 32 * uint64(len(slots)) >> 32
		for slots[slot] != 0 && !bytes.Equal(e.entries[slots[slot]-1].In(data), cell) {
			if slot++; slot == uint64(len(slots)) {
				slot = 0
			}
		}
		if slots[slot] == 0 {
			if len(e.entries) >= limit {
				return false
			}
			e.entries = append(e.entries, c)
			slots[slot] = uint16(len(e.entries))
		}
		e.codes[i] = int64(slots[slot] - 1)
		if i == trialCells && len(e.entries) > trialCells*15/16 {
			return false
		}
	}
	return true
}

func (e *Encoder) appendDictionary(dst, data []byte, cells int) []byte {
	dst = binary.AppendUvarint(append(dst, dictionaryBlock), uint64(len(e.entries)))
	return AppendIntegers(e.appendPlain(dst, data, e.entries), e.codes[:cells])
}

// AppendVerbatim is Append for a block that is not to be kept: quick, and no smaller.
func (e *Encoder) AppendVerbatim(dst, data []byte, cells []text.Cell) []byte {
	if allEmpty(cells) {
		return dst
	}
	dst = e.appendLengths(append(dst, plainBlock), data, cells)
	return AppendSection(dst, e.joined)
}

// appendLengths also joins the cells.
func (e *Encoder) appendLengths(dst, data []byte, cells []text.Cell) []byte {
	lengths := e.values[:len(cells)]
	e.joined = e.joined[:0]
	for i, c := range cells {
		lengths[i] = int64(c.Length)
		e.joined = append(e.joined, c.In(data)...)
	}
	return binary.AppendUvarint(AppendIntegers(dst, lengths), uint64(len(e.joined)))
}

func (e *Encoder) appendPlain(dst, data []byte, cells []text.Cell) []byte {
	if dst = e.appendLengths(dst, data, cells); len(e.joined) >= minCompressed {
		if e.packed = compressor().EncodeAll(e.joined, e.packed[:0]); len(e.packed) < len(e.joined) {
			return AppendSection(dst, e.packed)
		}
	}
	return AppendSection(dst, e.joined)
}
