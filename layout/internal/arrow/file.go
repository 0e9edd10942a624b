// Package arrow lays out an Arrow IPC file from the stats of its values alone, so
// that its size and its metadata need no data, and any column of a record batch
// can be made by itself. A library's writer can do neither.
package arrow

import (
	"encoding/binary"

	"github.com/osdfs/osdfs/layout/internal/vector"
)

const (
	magic = "ARROW1"
	// alignment suits the widest value, so that a mapped file needs no copy.
	alignment    = 16
	continuation = 0xFFFFFFFF
)

func aligned(size int64) int64 { return (size + alignment - 1) &^ (alignment - 1) }

// pad fills dst up to the alignment, counting from an offset in it.
func pad(dst []byte, from int) []byte {
	size := int64(len(dst) - from)
	return append(dst, make([]byte, aligned(size)-size)...)
}

// widthOf returns the bytes of a value that has a fixed number of them.
func widthOf(f *vector.Field) int {
	switch f.Kind {
	case vector.Decimal:
		return vector.WideBytes
	case vector.Date:
		return 4
	case vector.Timestamp:
		return 8
	}
	return f.Bits / 8
}

// buffersOf returns the lengths of a column's buffers. Its validity comes first.
func buffersOf(f *vector.Field, s vector.Stats) []int64 {
	bitmap := (s.Rows + 7) / 8
	validity := bitmap * min(s.Nulls, 1)
	switch f.Kind {
	case vector.Bool:
		return []int64{validity, bitmap}
	case vector.Text, vector.Bytes:
		return []int64{validity, 4 * (s.Rows + 1), s.Bytes}
	}
	return []int64{validity, s.Rows * int64(widthOf(f))}
}

// AppendColumn appends the buffers of a field's values in one record batch.
func AppendColumn(dst []byte, f *vector.Field, v *vector.Vector) []byte {
	start := len(dst)
	if len(v.Nulls) > 0 {
		dst = pad(v.AppendValidity(dst), start)
	}
	switch f.Kind {
	case vector.Bool:
		packer := vector.Packer{Out: dst, Width: 1}
		packer.Put(v.Ints, 0)
		dst = packer.Finish()
	case vector.Text, vector.Bytes:
		dst = append(pad(vector.AppendFixed(append(dst, 0, 0, 0, 0), f, v.Ints, 4), start), v.Data...)
	case vector.Decimal:
		for i, low := range v.Ints {
			high := uint64(low >> 63)
			if f.IsWide() {
				if low, high = 0, 0; len(v.BytesAt(i)) > 0 {
					high, low = binary.BigEndian.Uint64(v.BytesAt(i)), int64(binary.BigEndian.Uint64(v.BytesAt(i)[8:]))
				}
			}
			dst = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(dst, uint64(low)), high)
		}
	default:
		dst = vector.AppendFixed(dst, f, v.Ints, widthOf(f))
	}
	return pad(dst, start)
}

// appendMessage appends a message's metadata, padded so that its body is aligned.
func appendMessage(dst, metadata []byte) []byte {
	start := len(dst) + 8
	dst = binary.LittleEndian.AppendUint32(dst, continuation)
	dst = pad(append(append(dst, 0, 0, 0, 0), metadata...), 0)
	binary.LittleEndian.PutUint32(dst[start-4:], uint32(len(dst)-start))
	return dst
}

// Layout returns the pieces of a file, in order. AppendColumn makes those that
// have no bytes. Stats returns those of each field in a record batch.
func Layout(fields []vector.Field, batches int, stats func(batch int) ([]vector.Stats, error)) ([]vector.Piece, error) {
	pieces := []vector.Piece{vector.Fixed(appendMessage([]byte(magic+"\x00\x00"), schemaMessage(fields)))}
	offset := pieces[0].Size
	var blocks [][]int64
	for batch := range batches {
		all, err := stats(batch)
		if err != nil {
			return nil, err
		}
		var nodes, buffers [][]int64
		header, body := len(pieces), int64(0)
		pieces = append(pieces, vector.Piece{})
		for i := range fields {
			start := body
			for _, length := range buffersOf(&fields[i], all[i]) {
				buffers, body = append(buffers, []int64{body, length}), body+aligned(length)
			}
			nodes = append(nodes, []int64{all[i].Rows, all[i].Nulls})
			pieces = append(pieces, vector.Piece{Size: body - start, Batch: batch, Field: i})
		}
		pieces[header] = vector.Fixed(appendMessage(nil, batchMessage(all[0].Rows, nodes, buffers, body)))
		blocks = append(blocks, []int64{offset, pieces[header].Size, body})
		offset += pieces[header].Size + body
	}
	footer := footerOf(fields, blocks)
	end := append(binary.LittleEndian.AppendUint64(nil, continuation), footer...) // which ends the stream
	return append(pieces, vector.Fixed(append(binary.LittleEndian.AppendUint32(end, uint32(len(footer))), magic...))), nil
}
