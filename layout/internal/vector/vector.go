// Package vector is a column's values with their type, as filters and the
// columnar formats want them.
package vector

import (
	"bytes"
	"cmp"
	"math"
)

// Kind is a family of types.
type Kind uint8

// The kinds.
const (
	Bool Kind = iota
	Int
	Uint
	Float
	// Date is days since 1970, and Timestamp microseconds.
	Date
	Timestamp
	Decimal
	Text
	Bytes
)

// NarrowPrecision is the most digits of a decimal that 64 bits hold.
const NarrowPrecision = 18

// WideBytes is the length of a wider decimal: two's complement, big-endian.
const WideBytes = 16

// Field is a column's name and type.
type Field struct {
	Name string
	Kind Kind
	// Bits is the size of an Int, a Uint or a Float.
	Bits, Precision, Scale int
	// Zoned says that a Timestamp is in UTC.
	Zoned, Nullable bool
}

// IsWide says whether the field is a decimal of more than 64 bits.
func (f *Field) IsWide() bool { return f.Kind == Decimal && f.Precision > NarrowPrecision }

// HasBytes says whether the values are bytes rather than integers.
func (f *Field) HasBytes() bool { return f.Kind >= Text || f.IsWide() }

// NaNKey is the Key of NaN, which as in SQL equals itself and is above all else.
const NaNKey = math.MaxInt64

// Key returns an integer that sorts as a value does.
func (f *Field) Key(value int64) int64 {
	switch {
	case f.Kind == Uint:
		return value ^ math.MinInt64
	case f.Kind != Float:
		return value
	case math.IsNaN(math.Float64frombits(uint64(value))):
		return NaNKey
	case value < 0:
		return math.MinInt64 - value
	}
	return value
}

// Value is one value. A Float is the bits of a float64, and a Uint its own.
type Value struct {
	Int   int64
	Bytes []byte
}

// Compare orders two values.
func (f *Field) Compare(x, y Value) int {
	switch {
	case f.IsWide():
		return cmp.Or(cmp.Compare(int8(x.Bytes[0]), int8(y.Bytes[0])), bytes.Compare(x.Bytes, y.Bytes))
	case f.HasBytes():
		return bytes.Compare(x.Bytes, y.Bytes)
	}
	return cmp.Compare(f.Key(x.Int), f.Key(y.Int))
}

// Vector is a run of one field's values. A null is zero, or no bytes.
type Vector struct {
	// Ints has the values; or for bytes, where each of them ends in Data.
	Ints []int64
	Data []byte
	// Nulls are the indexes of the nulls, in order.
	Nulls []int32
}

// Reset empties the vector, and keeps its memory.
func (v *Vector) Reset() { v.Ints, v.Data, v.Nulls = v.Ints[:0], v.Data[:0], v.Nulls[:0] }

// EndBytes ends a value whose bytes have been appended to Data.
func (v *Vector) EndBytes() { v.Ints = append(v.Ints, int64(len(v.Data))) }

// AppendNull appends a null.
func (v *Vector) AppendNull() {
	v.Nulls = append(v.Nulls, int32(len(v.Ints)))
	v.EndBytes()
}

// BytesAt returns a value that is bytes.
func (v *Vector) BytesAt(i int) []byte {
	if i == 0 {
		return v.Data[:v.Ints[0]]
	}
	return v.Data[v.Ints[i-1]:v.Ints[i]]
}

// At returns a value.
func (v *Vector) At(f *Field, i int) Value {
	if f.HasBytes() {
		return Value{Bytes: v.BytesAt(i)}
	}
	return Value{Int: v.Ints[i]}
}

// Runs yields the ranges of indexes that have no null.
func (v *Vector) Runs(yield func(from, to int) bool) {
	from := 0
	for _, null := range v.Nulls {
		if int(null) > from && !yield(from, int(null)) {
			return
		}
		from = int(null) + 1
	}
	if from < len(v.Ints) {
		yield(from, len(v.Ints))
	}
}

// AppendValidity appends a bit for each value, lowest first, that is set unless
// it is null.
func (v *Vector) AppendValidity(dst []byte) []byte {
	start := len(dst)
	for left := len(v.Ints); left > 0; left -= 8 {
		dst = append(dst, 0xFF>>max(0, 8-left))
	}
	for _, null := range v.Nulls {
		dst[start+int(null)/8] &^= 1 << (null % 8)
	}
	return dst
}

// Stats sum up a vector, and settle its size in every columnar format.
type Stats struct {
	// Bytes is the length of all values that are bytes.
	Rows, Nulls, Bytes int64
	// Least and Greatest are values that occur, and enclose the others but NaN.
	// They are known if Bounded, which integers always are unless all are null.
	Least, Greatest Value
	Bounded, HasNaN bool
}

// Stats returns the vector's stats. Their bytes lie in its own.
func (v *Vector) Stats(f *Field) Stats {
	s := Stats{Rows: int64(len(v.Ints)), Nulls: int64(len(v.Nulls)), Bytes: int64(len(v.Data))}
	for from, to := range v.Runs {
		if f.HasBytes() || f.Kind == Uint || f.Kind == Float {
			for i := from; i < to; i++ {
				s.Widen(f, v.At(f, i))
			}
			continue
		}
		least, greatest := v.Ints[from], v.Ints[from]
		for _, value := range v.Ints[from:to] {
			least, greatest = min(least, value), max(greatest, value)
		}
		s.Widen(f, Value{Int: least})
		s.Widen(f, Value{Int: greatest})
	}
	return s
}

// Widen makes the bounds enclose a value.
func (s *Stats) Widen(f *Field, value Value) {
	switch {
	case f.Kind == Float && f.Key(value.Int) == NaNKey:
		s.HasNaN = true
	case !s.Bounded:
		s.Least, s.Greatest, s.Bounded = value, value, true
	case f.Compare(value, s.Least) < 0:
		s.Least = value
	case f.Compare(value, s.Greatest) > 0:
		s.Greatest = value
	}
}
