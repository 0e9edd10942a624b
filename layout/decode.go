package layout

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"sync"

	"github.com/osdfs/osdfs/layout/internal/column"
	"github.com/osdfs/osdfs/layout/internal/text"
	"github.com/osdfs/osdfs/layout/internal/value"
	"github.com/osdfs/osdfs/layout/internal/vector"
)

// worker is the memory for turning blocks into values, and values into text.
type worker struct {
	renderer
	cellsOfOne [column.MaxCells]text.Cell
	// values is for a whole chunk or one side of a condition, and others for the other.
	values, others vector.Vector
	scratch, row   []byte
}

var workers = sync.Pool{New: func() any { return new(worker) }}

// decode appends to a vector the values of some lines of a block. It says
// whether the block was sound.
func (w *worker) decode(v *vector.Vector, r *reading, f *Framing, stored []byte, lines int, wanted *lineSet) bool {
	if !f.isText() && r.length != Variable {
		if len(stored) != lines*int(r.length) {
			return false
		}
		for line := range wanted.all {
			r.appendBinary(v, stored[line*int(r.length):][:r.length])
		}
		return true
	}
	if f.isText() && !f.rules.HasNull && r.Kind != vector.Bool && !r.HasBytes() {
		if typed, ok := w.decoder.Values(stored, lines); ok && r.appendTyped(v, typed, lines, wanted) {
			return true
		}
	}
	w.decoder.Reset()
	cells := w.cellsOfOne[:lines]
	if !w.decoder.Decode(cells, stored) {
		return false
	}
	source := w.decoder.Text()
	for line := range wanted.all {
		if f.isText() {
			w.appendParsed(v, r, f, cells[line].In(source))
		} else {
			r.appendBinary(v, cells[line].In(source))
		}
	}
	return true
}

func (r *reading) appendBinary(v *vector.Vector, field []byte) {
	if !r.HasBytes() {
		v.Ints = append(v.Ints, r.binaryValue(field).Int)
		return
	}
	v.Data = append(v.Data, r.binaryValue(field).Bytes...)
	v.EndBytes()
}

// binaryValue returns the value of a field of a binary record.
func (r *reading) binaryValue(field []byte) vector.Value {
	switch {
	case r.length == Variable:
		return vector.Value{Bytes: field[min(prefixBytes, len(field)):]}
	case r.padded:
		return vector.Value{Bytes: bytes.TrimRight(field, "\x00")}
	case r.HasBytes():
		return vector.Value{Bytes: field}
	case len(field) == 8:
		return vector.Value{Int: int64(binary.LittleEndian.Uint64(field))}
	}
	var padded [4]byte
	unused := 32 - 8*copy(padded[:], field)
	n := binary.LittleEndian.Uint32(padded[:])
	switch r.Kind {
	case vector.Float:
		return vector.Value{Int: int64(math.Float64bits(float64(math.Float32frombits(n))))}
	case vector.Bool:
		return vector.Value{Int: int64(min(n, 1))}
	case vector.Uint:
		return vector.Value{Int: int64(n)}
	}
	return vector.Value{Int: int64(int32(n<<unused) >> unused)}
}

func (w *worker) appendParsed(v *vector.Vector, r *reading, f *Framing, cell []byte) {
	content, ok := f.content(r, cell)
	switch {
	case !ok:
		v.AppendNull()
	case r.Kind == vector.Text:
		v.Data = r.charset.AppendUTF8(v.Data, content)
		v.EndBytes()
	case r.isTime():
		date := value.ParseDate(content, f.rules.Century)
		v.Ints = append(v.Ints, r.timeValue(date.Microseconds(r.order)))
	case r.Kind == vector.Bool:
		if v.Ints = append(v.Ints, 0); value.IsTrue(content) {
			v.Ints[len(v.Ints)-1] = 1
		}
	default:
		w.scratch, _ = value.Plain(w.scratch[:0], content, r.locale)
		if number := r.numberValue(v.Data, w.scratch); r.IsWide() {
			v.Data = number.Bytes
			v.EndBytes()
		} else {
			v.Ints = append(v.Ints, number.Int)
		}
	}
}

// appendTyped takes the integers of a typed block without spelling them, if the
// block's notation means by them what the reading does.
func (r *reading) appendTyped(v *vector.Vector, typed column.Values, lines int, wanted *lineSet) bool {
	if !r.convert(typed) {
		return false
	}
	if len(typed.Ints) == lines && wanted.count() == lines {
		v.Ints = append(v.Ints, typed.Ints...)
		return true
	}
	if len(typed.Ints) == lines {
		for line := range wanted.all {
			v.Ints = append(v.Ints, typed.Ints[line])
		}
		return true
	}
	next, passed := 0, 0
	for line := range wanted.all {
		for ; passed < line; passed++ {
			next += int(min(typed.Forms[passed], 1))
		}
		if typed.Forms[line] == 0 {
			v.AppendNull()
		} else {
			v.Ints = append(v.Ints, typed.Ints[next])
		}
	}
	return true
}

// convert turns a typed block's integers into the reading's, in place.
func (r *reading) convert(typed column.Values) bool {
	factor := int64(1)
	switch isNumber := typed.Notation <= column.CommaNumber; {
	case r.isTime() == isNumber:
		return false
	case isNumber:
		ownMark := value.Locale(typed.Notation) == r.locale
		return (typed.Form == 1 || ownMark) && r.convertNumbers(typed)
	case typed.Notation != column.ISODate:
		factor = 1e6
	case r.Kind == vector.Timestamp:
		factor = value.DayMicroseconds
	}
	multiply(typed.Ints, factor)
	return true
}

func multiply(values []int64, factor int64) {
	for i := 0; factor != 1 && i < len(values); i++ {
		values[i] *= factor
	}
}

func (r *reading) convertNumbers(typed column.Values) bool {
	// A quotient of two exact float64s is rounded once, as parsing would round.
	inexact := func(n int64) bool { return max(n, -n) >= 1<<53 }
	isFloat := r.Kind == vector.Float
	if isFloat && (r.Bits == 32 || slices.ContainsFunc(typed.Ints, inexact)) || !isFloat && int(typed.Form)-1 > r.Scale {
		return false
	}
	if typed.Forms == nil && !isFloat {
		multiply(typed.Ints, powersOfTen[r.Scale+1-int(typed.Form)])
		return true
	}
	line := 0
	for i, n := range typed.Ints {
		for formAt(typed, line) == 0 {
			line++
		}
		form := formAt(typed, line)
		if line++; isFloat {
			typed.Ints[i] = int64(math.Float64bits(float64(n) / float64(powersOfTen[form-1])))
		} else {
			typed.Ints[i] = n * powersOfTen[r.Scale+1-int(form)]
		}
	}
	return true
}

func formAt(typed column.Values, line int) int64 {
	if typed.Forms == nil {
		return typed.Form
	}
	return typed.Forms[line]
}
