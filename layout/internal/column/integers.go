package column

import (
	"encoding/binary"
	"math/bits"
)

// A packed list of integers starts with a byte: the bit width, with deltaFlag
// if it holds differences. Then come the first value (differences only) and the
// base as varints, then each value less the base, lowest bit first. The length
// of the list is known from elsewhere. Magnitudes stay below 2^61.
const (
	deltaFlag = 0x80
	// maxShiftedWidth is the widest value that one unaligned load can fetch.
	maxShiftedWidth = 56
)

func widthOf(low, high int64) int {
	width := bits.Len64(uint64(high - low))
	if width > maxShiftedWidth {
		return 64
	}
	return width
}

// AppendIntegers packs values, as differences where that is smaller.
func AppendIntegers(dst []byte, values []int64) []byte {
	if len(values) == 0 {
		return dst
	}
	low, high := values[0], values[0]
	var lowStep, highStep int64
	if len(values) > 1 {
		lowStep, highStep = values[1]-values[0], values[1]-values[0]
	}
	for i, v := range values[1:] {
		step := v - values[i]
		low, high = min(low, v), max(high, v)
		lowStep, highStep = min(lowStep, step), max(highStep, step)
	}
	width, stepWidth := widthOf(low, high), widthOf(lowStep, highStep)
	packer := packer{width: uint(min(width, stepWidth))}
	if stepWidth < width {
		packer.out = binary.AppendVarint(binary.AppendVarint(append(dst, byte(stepWidth)|deltaFlag), values[0]), lowStep)
		for i, v := range values[1:] {
			packer.put(uint64(v - values[i] - lowStep))
		}
	} else {
		packer.out = binary.AppendVarint(append(dst, byte(width)), low)
		for _, v := range values {
			packer.put(uint64(v - low))
		}
	}
	return packer.finish()
}

type packer struct {
	out           []byte
	word          uint64
	width, filled uint
}

func (p *packer) put(v uint64) {
	p.word |= v << p.filled
	if p.filled += p.width; p.filled >= 64 {
		p.out = binary.LittleEndian.AppendUint64(p.out, p.word)
		p.filled -= 64
		p.word = v >> (p.width - p.filled)
	}
}

func (p *packer) finish() []byte {
	return binary.LittleEndian.AppendUint64(p.out, p.word)[:len(p.out)+int(p.filled+7)/8]
}

// packed is a list of integers that has been located but not unpacked.
type packed struct {
	data        []byte
	width       uint
	delta       bool
	first, base int64
}

// packed locates a list of count integers.
func (r *Reader) packed(count int) packed {
	if count == 0 {
		return packed{}
	}
	head := r.Byte()
	p := packed{width: uint(head &^ deltaFlag), delta: head&deltaFlag != 0}
	if p.delta {
		p.first = r.Varint()
		count--
	}
	p.base = r.Varint()
	p.data = r.Bytes((count*int(p.width) + 7) / 8)
	if r.failed || p.width > maxShiftedWidth && p.width != 64 {
		r.failed = true
		return packed{}
	}
	return p
}

func (p packed) constant() bool { return p.width == 0 && !p.delta }

// Integers fills values from a packed list of as many.
func (r *Reader) Integers(values []int64) { r.packed(len(values)).unpack(values) }

func (p packed) unpack(values []int64) {
	if !p.delta {
		p.unpackBits(values)
		return
	}
	p.unpackBits(values[1:])
	values[0] = p.first
	for i := range values[1:] {
		values[i+1] += values[i]
	}
}

func (p packed) unpackBits(values []int64) {
	mask, bit, i := uint64(1)<<p.width-1, uint(0), 0
	data, width, base := p.data, p.width, p.base
	// Narrow values come four to a load.
	for ; width <= maxShiftedWidth/4 && i+4 <= len(values) && bit/8+8 <= uint(len(data)); i, bit = i+4, bit+4*width {
		word, four := binary.LittleEndian.Uint64(data[bit/8:bit/8+8])>>(bit%8), (*[4]int64)(values[i:i+4])
		four[0], four[1] = base+int64(word&mask), base+int64(word>>(width&63)&mask)
		four[2], four[3] = base+int64(word>>(2*width&63)&mask), base+int64(word>>(3*width&63)&mask)
	}
	for ; i < len(values) && bit/8+8 <= uint(len(data)); i, bit = i+1, bit+width {
		values[i] = base + int64(binary.LittleEndian.Uint64(data[bit/8:bit/8+8])>>(bit%8)&mask)
	}
	// What is left is shorter than one load.
	var last [8]byte
	copy(last[:], p.data[min(int(bit/8), len(p.data)):])
	word := binary.LittleEndian.Uint64(last[:]) >> (bit % 8)
	for ; i < len(values); i, word = i+1, word>>p.width {
		values[i] = p.base + int64(word&mask)
	}
}
