package layout

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/layout/internal/text"
)

var commas = &Framing{dialect: text.Dialect{Delimiter: ',', Quote: '"'}}

func TestPlanTouchesOnlyTheChosenChunks(t *testing.T) {
	var data, want []byte
	for i := range 20000 {
		data = fmt.Appendf(data, "%d,%x,%d\n", i%7, i*i*i*7919, i%3)
		want = fmt.Appendf(want, "%d,%d\n", i%3, i%7)
	}
	g, payload, misfit := new(Encoder).Encode(commas, data, device.Flash)
	if misfit != nil {
		t.Fatal(misfit)
	}
	fields := Selection{2, 0}
	needed, planned := make([]byte, len(payload)), 0
	for _, part := range g.Plan(fields, 0, g.Blocks()) {
		planned += copy(needed[part.Offset:], payload[part.Offset:part.Offset+part.Length])
	}
	got := make([]byte, g.Size(fields))
	if err := g.Render(got, fields, 0, g.Blocks(), Slice(needed, g.Plan(fields, 0, g.Blocks()))); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("the projection differs: %v", err)
	}
	if planned > len(payload)/4 {
		t.Errorf("two narrow columns need %d of %d bytes", planned, len(payload))
	}
}

func TestVerifyCatchesAChangedPayload(t *testing.T) {
	var e Encoder
	data := []byte("one,1\ntwo,2\n")
	g, payload, _ := e.Encode(commas, data, device.Flash)
	if err := e.Verify(g.Descriptor(), payload, data); err != nil {
		t.Fatal(err)
	}
	payload[bytes.Index(payload, []byte("two"))] = 'T'
	if err := e.Verify(g.Descriptor(), payload, data); !errors.Is(err, ErrCorrupt) {
		t.Fatalf("got %v", err)
	}
}

func FuzzGroupsGiveBackTheirBytes(f *testing.F) {
	f.Add([]byte("a,\"b\n\"\"\",c\r\n\n1\n,,,\r\r\n2,3"), uint8(0))
	f.Add([]byte("a\x00,\x00\x00\xd8\n\x00\x3d\xd8\x00\xde\r\x00"), uint8(1))
	f.Add([]byte("1,2\r3\r\r\n"), uint8(3))
	f.Add([]byte(strings.Repeat("1\n", 300)+strings.Repeat(",", 4000)+"\n"+strings.Repeat("2\n", 9000)), uint8(0))
	f.Add([]byte("ab\x01\x00\x00\x00xcd\x00\x00\x00\x00"), uint8(6))
	var e Encoder
	f.Fuzz(func(t *testing.T, data []byte, kind uint8) {
		framing := &Framing{dialect: commas.dialect, units: text.Units(kind % 3)}
		framing.dialect.BareCR = kind/3%2 == 1
		if kind/6%2 == 1 {
			framing = binaryFraming([]fieldType{{base: int16Type}, {base: textType}})
		}
		whole := framing.Cut(data)
		for data = data[:whole+framing.Remainder(data[whole:]).Row]; len(data) > 0; {
			g, payload, misfit := e.Encode(framing, data, device.Flash)
			if misfit != nil {
				return
			}
			if err := e.Verify(g.Descriptor(), payload, data[:g.Size(nil)]); err != nil {
				t.Fatal(err)
			}
			project := func() []byte {
				fields := Selection{1, 0}
				got := make([]byte, g.Size(fields))
				if err := g.Render(got, fields, 0, g.Blocks(), Slice(payload, g.Plan(fields, 0, g.Blocks()))); err != nil {
					t.Fatal(err)
				}
				return got
			}
			want := project()
			for _, arrangement := range []Arrangement{DSM, NSM} {
				if payload = e.Arrange(arrangement, data, device.Flash); !bytes.Equal(project(), want) {
					t.Fatalf("%v gives other fields", arrangement)
				}
			}
			data = data[g.Size(nil):]
		}
	})
}
