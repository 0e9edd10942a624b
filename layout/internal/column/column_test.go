package column

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/osdfs/osdfs/layout/internal/text"
)

func roundTrip(t *testing.T, values []string) []byte {
	t.Helper()
	var data []byte
	cells := make([]text.Cell, len(values))
	for i, v := range values {
		cells[i] = text.Cell{Start: uint32(len(data)), Length: uint32(len(v))}
		data = append(data, v...)
	}
	block := new(Encoder).Append(nil, data, cells)
	// A first block in the decoder shows whether the second scribbles on it.
	d, first := new(Decoder), make([]text.Cell, len(cells))
	if !d.Decode(first, block) || !d.Decode(cells, block) {
		t.Fatalf("cannot decode %.200q", values)
	}
	for i, want := range values {
		if a, b := string(first[i].In(d.Text())), string(cells[i].In(d.Text())); a != want || b != want {
			t.Fatalf("cell %d is %q and %q, want %q", i, a, b, want)
		}
	}
	return block
}

func generate(n int, value func(i int) string) []string {
	values := make([]string, n)
	for i := range values {
		values[i] = value(i)
	}
	return values
}

func TestIntegersOfEveryWidth(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for width := range 62 {
		for _, n := range []int{1, 2, 3, 7, 8, 9, 65, 1000} {
			values, got := make([]int64, n), make([]int64, n)
			for i := range values {
				if values[i] = rng.Int64N(1<<width) - 1<<width/2; n%2 == 1 && i > 0 && width < 50 {
					values[i] += values[i-1]
				}
			}
			r := NewReader(AppendIntegers(nil, values))
			if r.Integers(got); !r.Finished() || !slices.Equal(got, values) {
				t.Fatalf("%d values of %d bits differ", n, width)
			}
		}
	}
}

func TestOddSpellingsAreKept(t *testing.T) {
	odd := []string{
		"", "-0", "-0.0", "00501", "+1", "1.", ".5", "1.10", "0.000", "-0.01", "1e5", " 1", "1,5", `"7"`, "NA", "-", "1.2.3",
		"999999999999999999", "-999999999999999999", "9223372036854775808", "0.0000000000000001", "99999999.9", "100000000",
		"2023-02-29", "2024-02-29", "0000-01-01", "0001-01-01", "9999-12-31", "2024-1-05", "1969-12-31 23:59:59", "2024-01-01T24:00:00",
	}
	for _, usual := range []string{"12", "1.25", "3,5", "2020-01-31", "2020-01-31 10:00:59", "2020-01-31T10:00:59", "word"} {
		roundTrip(t, append(generate(200, func(int) string { return usual }), odd...))
	}
	for _, v := range odd {
		roundTrip(t, []string{v})
		roundTrip(t, generate(100, func(int) string { return v }))
	}
}

func TestRandomNumbers(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for range 200 {
		digits, scale := 1+rng.IntN(19), rng.IntN(12)
		roundTrip(t, generate(1+rng.IntN(MaxCells), func(int) string {
			s := fmt.Sprint(rng.Uint64())
			s = s[:min(len(s), 1+rng.IntN(digits))]
			if n := max(scale-rng.IntN(2), 0); n > 0 {
				s = strings.Repeat("0", max(0, n+1-len(s))) + s
				s = s[:len(s)-n] + "." + s[len(s)-n:]
			}
			return []string{"", "-"}[rng.IntN(2)] + s
		}))
	}
}

func TestEveryDayIsStoredAsANumber(t *testing.T) {
	for day := time.Date(1, 1, 1, 0, 0, 0, 0, time.UTC); day.Year() < 9988; day = day.AddDate(0, 0, MaxCells) {
		block := roundTrip(t, generate(MaxCells, func(i int) string { return day.AddDate(0, 0, i).Format(time.DateOnly) }))
		if len(block) > 16 {
			t.Fatalf("consecutive days from %v take %d bytes", day, len(block))
		}
	}
}

func TestEncodingsAreCompact(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	for name, c := range map[string]struct {
		bits  int
		value func(int) string
	}{
		"small numbers":    {7, func(int) string { return fmt.Sprint(1 + rng.IntN(50)) }},
		"prices":           {15, func(int) string { return fmt.Sprintf("%d.%02d", rng.IntN(100), rng.IntN(100)) }},
		"few words":        {3, func(int) string { return []string{"AIR", "RAIL", "SHIP", "TRUCK"}[rng.IntN(4)] }},
		"few far numbers":  {2, func(int) string { return []string{"0", "123456789012"}[rng.IntN(2)] }},
		"numbers and gaps": {6, func(i int) string { return []string{"", fmt.Sprint(rng.IntN(100))}[i%2] }},
		"times":            {1, func(i int) string { return time.Unix(int64(i)*60, 0).UTC().Format(time.DateTime) }},
		"sentences":        {64, func(i int) string { return fmt.Sprintf("the parcel number %d is on its way", i) }},
	} {
		if block := roundTrip(t, generate(MaxCells, c.value)); len(block)*8 > c.bits*MaxCells {
			t.Errorf("%s take %d bits each, want at most %d", name, len(block)*8/MaxCells, c.bits)
		}
	}
}

func FuzzDecodeStaysInBounds(f *testing.F) {
	f.Add([]byte{typedBlock, 0, 0, 2, 3, 0, 1, 2, 3}, 8)
	f.Add([]byte{dictionaryBlock, 1, 0, 2, 1, 1, 'a', 0, 0}, 100)
	f.Add([]byte{plainBlock, 0, 2, 3, 3, 'a', 'b', 'c'}, 3)
	f.Add([]byte{typedBlock, 48, 0, 0}, 8)
	f.Fuzz(func(_ *testing.T, block []byte, n int) {
		d, cells := new(Decoder), make([]text.Cell, 1+uint(n)%MaxCells)
		if d.Decode(cells, block) {
			for _, c := range cells {
				_, _ = c.In(d.Text()), d.Text()[c.Start+Slack-1]
			}
		}
	})
}
