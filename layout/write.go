package layout

import (
	"math"
	"sort"

	"github.com/osdfs/osdfs/layout/internal/column"
	"github.com/osdfs/osdfs/layout/internal/text"
	"github.com/osdfs/osdfs/layout/internal/value"
)

// window takes the bytes of a text that fall in a range, and counts them all.
type window struct {
	dst []byte
	// at is where the next bytes go in dst, which may be outside it.
	at int64
}

func (w *window) put(text []byte) {
	if w.at < int64(len(w.dst)) && w.at+int64(len(text)) > 0 {
		copy(w.dst[max(w.at, 0):], text[max(-w.at, 0):])
	}
	w.at += int64(len(text))
}

// flushBytes of rows are gathered before they are put in a window.
const flushBytes = 32 << 10

// write fills dst with a share's text from an offset in it on, and returns how
// far it came. With no dst it comes to the end. A row group can spell gigabytes
// of JSON, so no more than a few rows are ever held.
func (q *Query) write(w *worker, p *Part, s *share, dst []byte, offset int64) (int64, error) {
	lines, err := q.linesOf(w, p, s)
	if err != nil {
		return 0, err
	}
	end := int64(math.MaxInt64)
	if dst != nil {
		end = offset + int64(len(dst))
	}
	// Where the blocks end is learnt as they are first spelled.
	var ends []int64
	if known := s.ends.Load(); known != nil {
		ends = *known
	}
	first := sort.Search(len(ends), func(i int) bool { return ends[i] > offset })
	from, to := occupied(lines)
	if last := sort.Search(len(ends), func(i int) bool { return ends[i] >= end }); last < len(ends) {
		to = min(to, last+1)
	}
	out, learnt := window{dst: dst, at: -offset}, append([]int64(nil), ends[:first]...)
	if first > 0 {
		out.at += ends[first-1]
	}
	from = min(max(from, first), to)
	err = p.lend(q.selection, from, to, func(stored storedBlocks) (err error) {
		for block := first; block < to && out.at+offset < end && err == nil; block++ {
			if lines[block] != (lineSet{}) {
				err = q.writeBlock(w, p.Group, block, stored, &lines[block], &out)
			}
			learnt = append(learnt, out.at+offset)
		}
		return err
	})
	if err == nil && len(learnt) > len(ends) {
		s.ends.Store(&learnt)
	}
	return out.at + offset, err
}

func (q *Query) writeBlock(w *worker, g *Group, block int, stored storedBlocks, lines *lineSet, out *window) error {
	parts := make([][]byte, len(g.chunks(q.selection)))
	for i := range parts {
		parts[i] = stored(i, block)
	}
	if !w.renderer.decode(g, q.selection, g.blocks[block], parts) {
		return corruptBlock(block)
	}
	source, rows := w.decoder.Text(), w.row[:0]
	verbatim := q.verbatim(w, g, g.blocks[block].lines, parts)
	for line := range lines.all {
		if q.Format == Own {
			rows = q.appendOwnRow(w, rows, g.framing, source, line)
		} else {
			rows = q.appendRow(w, rows, g.framing, source, line, verbatim)
		}
		if len(rows) >= flushBytes {
			out.put(rows)
			rows = rows[:0]
		}
	}
	out.put(rows)
	w.row = rows
	return nil
}

// verbatim says of each column whether its block's cells are already as the
// format has them, unless they are empty.
func (q *Query) verbatim(w *worker, g *Group, lines int, stored [][]byte) []bool {
	same := make([]bool, len(q.columns))
	for i := 0; i < len(same) && g.framing.isText() && !g.framing.rules.HasNull; i++ {
		switch r := &q.columns[i]; {
		case r.isNumber() && r.locale == value.Point:
			same[i] = w.decoder.IsAllIn(column.PointNumber, stored[i], lines)
		case r.isTime() && q.Format != JSONLines:
			same[i] = w.decoder.IsAllIn(column.ISODate, stored[i], lines)
		}
	}
	return same
}

func (q *Query) appendRow(w *worker, dst []byte, f *Framing, source []byte, line int, verbatim []bool) []byte {
	for i, cells := range w.columns {
		r, cell := &q.columns[i], cells[line].In(source)
		switch dst = append(dst, q.prefixes[i]...); {
		case verbatim[i] && len(cell) > 0:
			dst = append(dst, cell...)
		case f.isText():
			dst = w.appendCell(dst, r, f, cell, q.spelling)
		default:
			dst = r.appendValue(dst, r.binaryValue(cell), q.spelling)
		}
	}
	return append(dst, q.end...)
}

// appendOwnRow appends a row as the file spells it. With every field chosen, it
// keeps its own number of cells.
func (q *Query) appendOwnRow(w *worker, dst []byte, f *Framing, source []byte, line int) []byte {
	s, columns := shape(w.shapes[line]), w.columns
	if f.isText() && q.selection == nil {
		columns = columns[:min(s.cells(), len(columns))]
	}
	row := w.scratch[:0]
	for i, cells := range columns {
		if i > 0 && f.isText() {
			row = append(row, f.dialect.Delimiter)
		}
		row = append(row, cells[line].In(source)...)
	}
	ending := s.ending()
	// An empty last cell with no line end would leave no trace of its row.
	if f.isText() && ending == text.Unterminated && len(row) == 0 {
		ending = f.lineEnd()
	}
	row = append(row, ending.Spelling()...)
	w.scratch = row
	return f.units.Widen(dst, row)
}
