package layout

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/osdfs/osdfs/layout/internal/text"
)

func TestBothJoinsAgreeAndStayWithinTheirRoom(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 5000 {
		source, lines := make([]byte, 1+rng.IntN(3000)), 1+rng.IntN(20)
		for i := range source {
			source[i] = byte(rng.Uint32())
		}
		cells := make([]text.Cell, lines*(1+rng.IntN(5)))
		for i := range cells {
			start := rng.IntN(len(source))
			cells[i] = text.Cell{Start: uint32(start), Length: uint32(min(len(source)-start, rng.IntN(1<<rng.IntN(8))))}
		}
		room, endBytes := rng.IntN(2000), rng.IntN(3)
		got, want := make([]byte, room+64), make([]byte, room)
		line, done := joinRegular(got[:room], source, cells, lines, '|', 0x0a0d, endBytes)
		wantLine, wantDone := joinPortably(want, source, cells, lines, '|', 0x0a0d, endBytes)
		if line != wantLine || !bytes.Equal(got[:done], want[:wantDone]) || !bytes.Equal(got[room:], make([]byte, 64)) {
			t.Fatalf("got %d lines %q, want %d lines %q", line, got, wantLine, want[:wantDone])
		}
	}
}
