package table

import (
	"sort"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd/internal/extent"
)

// runBytes is about how much of a table of records of one length is taken at a time.
const runBytes = 1 << 20

// Index says where a binary table's records lie. It stays true while fields of a
// fixed length are written in place, and records are added through Append.
type Index struct {
	// starts has the first row and the offset of each run of records of any length,
	// and last those of the rest, which all have one.
	starts []start
	stride int64
	rows   int64
}

type start struct{ row, offset int64 }

// FixedIndex returns the index of a table of some size whose records have one length.
func FixedIndex(records *layout.Records, size int64) *Index {
	return &Index{starts: []start{{}}, stride: int64(records.Stride), rows: size / int64(records.Stride)}
}

// Index returns the index of a binary table that is not Broken.
func (v *View) Index(pool *extent.Pool, records *layout.Records) (*Index, error) {
	x := &Index{stride: int64(records.NewBytes)}
	for _, s := range v.segments {
		rows, err := s.rows(pool)
		if err != nil {
			return nil, err
		}
		if len(x.starts)+int(s.copies) > layout.MaxPieces {
			return nil, layout.ErrTooLarge
		}
		for offset := s.start; offset < s.start+s.copies*s.length; {
			for block := range rows.Blocks() {
				x.starts = append(x.starts, start{x.rows, offset})
				x.rows, offset = x.rows+int64(rows.BlockLines(block)), offset+rows.SizeOf(nil, block, block+1)
			}
		}
	}
	x.starts = append(x.starts, start{x.rows, v.end})
	return x, nil
}

// Rows is the number of records.
func (x *Index) Rows() int64 { return x.rows }

// End is the offset after the last of them.
func (x *Index) End() int64 {
	last := x.starts[len(x.starts)-1]
	return last.offset + (x.rows-last.row)*x.stride
}

// Append notes so many more records of the length that new ones have.
func (x *Index) Append(rows int64) { x.rows += rows }

// Locate returns a range of whole records that has one row and perhaps more, up
// to another; and the row with which that range starts.
func (x *Index) Locate(row, last int64) (first, from, to int64) {
	next := sort.Search(len(x.starts), func(i int) bool { return x.starts[i].row > row })
	run := x.starts[next-1]
	if next < len(x.starts) {
		return run.row, run.offset, x.starts[next].offset
	}
	from = run.offset + (row-run.row)*x.stride
	return row, from, from + min(last+1-row, x.rows-row, 1+runBytes/x.stride)*x.stride
}
