package layout

import (
	"encoding/binary"
	"fmt"
)

// tileBytes of records are filled at a time, so that they stay in the
// processor's first cache while each column passes over them.
const tileBytes = 16 << 10

// gather interleaves columns of fixed-width values into records.
func gather(dst []byte, columns [][]byte, widths []int) error {
	stride := 0
	for _, width := range widths {
		stride += width
	}
	rows := len(dst) / max(stride, 1)
	for i, width := range widths {
		if len(columns[i]) != rows*width || rows*stride != len(dst) {
			return fmt.Errorf("%w: columns of unequal length", ErrCorrupt)
		}
	}
	tile := max(8, tileBytes/max(stride, 1))
	for row := 0; row < rows; row += tile {
		at := row * stride
		for i, width := range widths {
			copyStrided(dst[at:], stride, columns[i][row*width:], width, width, min(tile, rows-row))
			at += width
		}
	}
	return nil
}

// pick takes some fields out of records of one length, and those that are neighbours in one piece.
func (f *Framing) pick(dst, records []byte, fields Selection) {
	type piece struct{ from, to, width int }
	var pieces []piece
	stride := 0
	for i, field := range fields {
		if i == 0 || field != fields[i-1]+1 {
			pieces = append(pieces, piece{from: f.offsetOf(field), to: stride})
		}
		pieces[len(pieces)-1].width += int(f.lengths[field])
		stride += int(f.lengths[field])
	}
	rows, tile := len(records)/f.stride, max(8, tileBytes/f.stride)
	for row := 0; row < rows; row += tile {
		for _, p := range pieces {
			copyStrided(dst[row*stride+p.to:], stride, records[row*f.stride+p.from:], f.stride, p.width, min(tile, rows-row))
		}
	}
}

// copyStrided copies count values of one width, each side stepping by its stride.
func copyStrided(dst []byte, dstStride int, src []byte, srcStride, width, count int) {
	d, s := 0, 0
	switch width {
	case 8:
		for ; count > 0; count, d, s = count-1, d+dstStride, s+srcStride {
			binary.LittleEndian.PutUint64(dst[d:d+8:d+8], binary.LittleEndian.Uint64(src[s:s+8:s+8]))
		}
	case 4:
		for ; count > 0; count, d, s = count-1, d+dstStride, s+srcStride {
			binary.LittleEndian.PutUint32(dst[d:d+4:d+4], binary.LittleEndian.Uint32(src[s:s+4:s+4]))
		}
	case 1:
		for ; count > 0; count, d, s = count-1, d+dstStride, s+srcStride {
			dst[d] = src[s]
		}
	default:
		for ; count > 0; count, d, s = count-1, d+dstStride, s+srcStride {
			copy(dst[d:d+width], src[s:])
		}
	}
}
