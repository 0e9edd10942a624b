package layout

import (
	"encoding/binary"

	"github.com/osdfs/osdfs/layout/internal/column"
	"github.com/osdfs/osdfs/layout/internal/text"
)

// joinPortably is the inner loop of every text read: lines of one shape, from cells that lie column
// after column. Each ends with the first endBytes of end, lowest first. It stops before a line that might
// not have room for its excess, and returns how many lines and bytes it wrote.
func joinPortably(dst, source []byte, cells []text.Cell, lines int, delimiter byte, end uint16, endBytes int) (line, done int) {
	for ; line < lines; line++ {
		at := done
		for i := line; i < len(cells); i += lines {
			start, length := int(cells[i].Start), int(cells[i].Length)
			if at+length+2*column.Slack+1 > len(dst) || start+length+2*column.Slack > len(source) {
				return line, done
			}
			if length <= column.Slack {
				*(*[column.Slack]byte)(dst[at : at+column.Slack]) = *(*[column.Slack]byte)(source[start : start+column.Slack])
			} else {
				copy(dst[at:at+length], source[start:start+length])
			}
			at += length + 1
			dst[at-1] = delimiter
		}
		binary.LittleEndian.PutUint16(dst[at-1:], end)
		done = at - 1 + endBytes
	}
	return line, done
}
