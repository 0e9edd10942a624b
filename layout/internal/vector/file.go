package vector

import (
	"encoding/binary"
	"math"
	"slices"
)

// Piece is a part of a file in a columnar format: some bytes, or else so many
// that one field of one batch of rows will take.
type Piece struct {
	Bytes        []byte
	Size         int64
	Batch, Field int
}

// Fixed returns the piece that is some bytes.
func Fixed(bytes []byte) Piece { return Piece{Bytes: bytes, Size: int64(len(bytes))} }

// AppendFixed appends values of 1, 2, 4 or 8 bytes each, little-endian.
func AppendFixed(dst []byte, f *Field, values []int64, width int) []byte {
	start := len(dst)
	dst = slices.Grow(dst, width*len(values))[:start+width*len(values)]
	switch out := dst[start:]; {
	case width == 8:
		for i, v := range values {
			binary.LittleEndian.PutUint64(out[8*i:], uint64(v))
		}
	case f.Kind == Float:
		for i, v := range values {
			binary.LittleEndian.PutUint32(out[4*i:], math.Float32bits(float32(math.Float64frombits(uint64(v)))))
		}
	case width == 4:
		for i, v := range values {
			binary.LittleEndian.PutUint32(out[4*i:], uint32(v))
		}
	default:
		for i, v := range values {
			out[width*i+width-1] = byte(v >> 8)
			out[width*i] = byte(v)
		}
	}
	return dst
}

// Packer appends integers of up to 32 bits each, lowest bit first.
type Packer struct {
	Out           []byte
	Width, filled uint
	word          uint64
}

// Put appends values, each less a base.
func (p *Packer) Put(values []int64, base int64) {
	out, word, filled, width := p.Out, p.word, p.filled, p.Width
	for _, v := range values {
		word |= uint64(v-base) << (filled & 63)
		if filled += width; filled >= 32 {
			out, word, filled = binary.LittleEndian.AppendUint32(out, uint32(word)), word>>32, filled-32
		}
	}
	p.Out, p.word, p.filled = out, word, filled
}

// Finish returns Out, with its last byte filled up with zeros.
func (p *Packer) Finish() []byte {
	for ; p.filled > 0; p.filled -= min(8, p.filled) {
		p.Out, p.word = append(p.Out, byte(p.word)), p.word>>8
	}
	return p.Out
}
