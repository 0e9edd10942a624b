package parquet

import (
	"encoding/binary"
	"math/bits"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/osdfs/osdfs/layout/internal/vector"
)

// A dictionary has at most maxEntries, and one for every valuesPerEntry.
const maxEntries, valuesPerEntry = 1 << 16, 8

// chunk is the shape of a column chunk: one page of data, not compressed, and
// perhaps a dictionary before it. All of it follows from the values' stats.
//
// The dictionary is every integer from the least value to the greatest, so it
// needs no look at them. It makes dates and small numbers a few bits each.
type chunk struct {
	field *vector.Field
	stats vector.Stats
	// entries is zero without a dictionary.
	entries int64
}

func chunkOf(f *vector.Field, stats vector.Stats) chunk {
	c := chunk{field: f, stats: stats}
	if stats.Bounded && !f.HasBytes() && f.Kind != vector.Bool && f.Kind != vector.Float {
		if span := uint64(stats.Greatest.Int - stats.Least.Int); span < uint64(min(maxEntries, c.values()/valuesPerEntry)) {
			c.entries = int64(span) + 1
		}
	}
	return c
}

func (c *chunk) values() int64 { return c.stats.Rows - c.stats.Nulls }

// codeBits is the width of an index into the dictionary.
func (c *chunk) codeBits() int64 { return int64(max(1, bits.Len64(uint64(c.entries-1)))) }

// Runs of the hybrid encoding start with their length and a bit for their kind.
func appendRepeat(dst []byte, count int64) []byte { return binary.AppendUvarint(dst, uint64(count)<<1) }
func appendPacked(dst []byte, count int64) []byte {
	return binary.AppendUvarint(dst, uint64(eights(count))<<1|1)
}

func eights(count int64) int64 { return (count + 7) / 8 }

// levels returns the start of the page's definition levels, and their whole length.
func (c *chunk) levels() (start []byte, size int64) {
	if !c.field.Nullable {
		return nil, 0
	}
	run, rest := append(appendRepeat(nil, c.stats.Rows), 1), int64(0)
	if c.stats.Nulls > 0 {
		run, rest = appendPacked(nil, c.stats.Rows), eights(c.stats.Rows)
	}
	start = append(binary.LittleEndian.AppendUint32(nil, uint32(int64(len(run))+rest)), run...)
	return start, int64(len(start)) + rest
}

func (c *chunk) encoding() format.Encoding {
	if c.entries > 0 {
		return format.RLEDictionary
	}
	return format.Plain
}

// dataPage returns the header of the page of data, and the length of what follows.
func (c *chunk) dataPage() (header []byte, size int64) {
	_, size = c.levels()
	switch physical, width := physicalOf(c.field); {
	case c.entries > 0:
		size += 1 + int64(len(appendPacked(nil, c.values()))) + eights(c.values())*c.codeBits()
	case physical == format.Boolean:
		size += eights(c.values())
	case physical == format.ByteArray:
		size += int64(width)*c.values() + c.stats.Bytes
	default:
		size += int64(width) * c.values()
	}
	return marshal(&format.PageHeader{
		Type: format.DataPage, UncompressedPageSize: int32(size), CompressedPageSize: int32(size),
		DataPageHeader: thrift.New(format.DataPageHeader{
			NumValues: int32(c.stats.Rows), Encoding: c.encoding(), DefinitionLevelEncoding: format.RLE, RepetitionLevelEncoding: format.RLE,
			Statistics: format.Statistics{NullCount: c.stats.Nulls},
		}),
	}), size
}

func (c *chunk) dictionaryPage() (header []byte, size int64) {
	if c.entries == 0 {
		return nil, 0
	}
	_, width := physicalOf(c.field)
	size = c.entries * int64(width)
	return marshal(&format.PageHeader{
		Type: format.DictionaryPage, UncompressedPageSize: int32(size), CompressedPageSize: int32(size),
		DictionaryPageHeader: thrift.New(format.DictionaryPageHeader{NumValues: int32(c.entries), Encoding: format.Plain}),
	}), size
}

// AppendChunk appends the column chunk of a field's values in one row group.
func AppendChunk(dst []byte, f *vector.Field, v *vector.Vector) []byte {
	stats := vector.Stats{Rows: int64(len(v.Ints)), Nulls: int64(len(v.Nulls)), Bytes: int64(len(v.Data))}
	if !f.HasBytes() && f.Kind != vector.Float {
		stats = v.Stats(f)
	}
	c := chunkOf(f, stats)
	physical, width := physicalOf(f)
	header, _ := c.dictionaryPage()
	dst = append(dst, header...)
	for entry := range c.entries {
		dst = vector.AppendFixed(dst, f, []int64{stats.Least.Int + entry}, width)
	}
	header, size := c.dataPage()
	levels, _ := c.levels()
	end := len(dst) + len(header) + int(size)
	if dst = append(append(dst, header...), levels...); stats.Nulls > 0 {
		dst = v.AppendValidity(dst)
	}
	switch {
	case c.entries > 0:
		dst = appendBits(appendPacked(append(dst, byte(c.codeBits())), c.values()), v, uint(c.codeBits()), stats.Least.Int)
		return append(dst, make([]byte, end-len(dst))...) // a run is whole eights
	case physical == format.Boolean:
		return appendBits(dst, v, 1, 0)
	case f.IsWide():
		return append(dst, v.Data...)
	}
	for from, to := range v.Runs {
		if physical != format.ByteArray {
			dst = vector.AppendFixed(dst, f, v.Ints[from:to], width)
			continue
		}
		for i := from; i < to; i++ {
			value := v.BytesAt(i)
			dst = append(binary.LittleEndian.AppendUint32(dst, uint32(len(value))), value...)
		}
	}
	return dst
}

func appendBits(dst []byte, v *vector.Vector, width uint, base int64) []byte {
	packer := vector.Packer{Out: dst, Width: width}
	for from, to := range v.Runs {
		packer.Put(v.Ints[from:to], base)
	}
	return packer.Finish()
}
