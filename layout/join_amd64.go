//go:build !purego

package layout

import "github.com/osdfs/osdfs/layout/internal/text"

// joinRegular is joinPortably in pieces of 32 bytes, with the vectors that every such processor has.
//
//go:noescape
func joinRegular(dst, source []byte, cells []text.Cell, lines int, delimiter byte, end uint16, endBytes int) (line, done int)
