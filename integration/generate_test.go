package integration

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"
	"unicode/utf16"
)

// kind is a random schema, with a maker of rows that fit it.
type kind struct {
	schema string
	// lengths are those of a binary table's fields.
	lengths []int
	head    []byte
	rows    func(count int) []byte
}

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func randomBytes(rng *rand.Rand, n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(rng.Uint32())
	}
	return data
}

func binaryKind(rng *rand.Rand) kind {
	type choice struct {
		name   string
		length int
	}
	var k kind
	var spelled []string
	typed, fixed := rng.IntN(2) == 0, rng.IntN(2) == 0
	for i := range 1 + rng.IntN(7) {
		c := pick(rng, choice{"int8", 1}, choice{"uint16", 2}, choice{"date", 4}, choice{"float64", 8}, choice{"decimal(9,2)", 8},
			choice{"char(3)", 3}, choice{"bytes(21)", 21}, choice{"text", variable}, choice{"blob", variable})
		if fixed && c.length == variable {
			c = choice{"timestamp", 8}
		}
		k.lengths = append(k.lengths, c.length)
		if typed {
			spelled = append(spelled, fmt.Sprintf("c%d:%s", i, c.name))
		} else {
			spelled = append(spelled, strings.Replace(fmt.Sprint(c.length), "-1", "var", 1))
		}
	}
	k.schema = strings.Join(spelled, ",")
	k.rows = func(count int) (data []byte) {
		for range count {
			for _, n := range k.lengths {
				if n == variable {
					n = pick(rng, 0, 1, rng.IntN(30))
					data = binary.LittleEndian.AppendUint32(data, uint32(n))
				}
				data = append(data, randomBytes(rng, n)...)
			}
		}
		return data
	}
	return k
}

func randomColumn(rng *rand.Rand, delimiter, quote string) func() string {
	day := func() time.Time { return time.Unix(rng.Int64N(4e9)-1e9, 0).UTC() }
	serial := 0
	makers := []func() string{
		func() string { return fmt.Sprint(rng.IntN(50)) },
		func() string { serial += rng.IntN(3); return fmt.Sprint(serial) },
		func() string { return fmt.Sprint(int64(rng.Uint64()) >> rng.IntN(64)) },
		func() string { return fmt.Sprintf("%.2f", rng.NormFloat64()*1000) },
		func() string { return fmt.Sprint(rng.NormFloat64()) },
		func() string { return day().Format(time.DateOnly) },
		func() string { return day().Format(time.DateTime) },
		func() string { return pick(rng, "north", "south", "ünï 😀", "", "NA", "007", "-0", `5" x`) },
		func() string { return fmt.Sprintf("w%x", randomBytes(rng, rng.IntN(20))) },
		func() string {
			if quote == "" {
				return `"bare`
			}
			return quote + pick(rng, "", "12", "a"+delimiter+"b", "two\nlines", "cr\r\nlf", quote+quote) + quote
		},
	}
	usual, odd, rarity := pick(rng, makers...), pick(rng, makers...), pick(rng, 2, 10, 5000, 1<<30)
	return func() string {
		if rng.IntN(rarity) == 0 {
			return odd()
		}
		return usual()
	}
}

func textKind(rng *rand.Rand) kind {
	delimiterName, quoteName := pick(rng, "comma", "semicolon", "tab", "pipe"), pick(rng, "double", "single", "none")
	found, width := rng.IntN(2) == 0, 1+rng.IntN(6)
	if found {
		quoteName = "double"
	}
	if found && width == 1 {
		delimiterName = "comma" // one column shows no delimiter, and its long rows would need it
	}
	delimiter := map[string]string{"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|"}[delimiterName]
	quote := map[string]string{"double": `"`, "single": "'"}[quoteName]
	ending, encoding := pick(rng, "\n", "\n", "\r\n", "\r"), pick(rng, "utf-8", "utf-8", "utf-8", "utf-16le", "utf-16be")
	encode := func(s string) (data []byte) {
		if encoding == "utf-8" {
			return []byte(s)
		}
		for _, unit := range utf16.Encode([]rune(s)) {
			data = map[string]binary.AppendByteOrder{"utf-16le": binary.LittleEndian, "utf-16be": binary.BigEndian}[encoding].AppendUint16(data, unit)
		}
		return data
	}
	columns, names := make([]func() string, width), []string{}
	for i := range columns {
		columns[i], names = randomColumn(rng, delimiter, quote), append(names, fmt.Sprint("c", i))
	}
	header, skip := rng.IntN(2) == 0, pick(rng, 0, 0, 2)
	k := kind{schema: "auto"}
	if !found {
		k.schema = fmt.Sprintf("csv(delimiter=%s,quote=%s,header=%v,skip=%d,encoding=%s,newline=%s)",
			delimiterName, quoteName, header, skip, encoding, map[bool]string{false: "lf", true: "cr"}[ending == "\r"])
	}
	k.head = encode(pick(rng, "", "\ufeff") + strings.Repeat("A title"+ending, skip))
	if header || found {
		k.head = append(k.head, encode(strings.Join(names, delimiter)+ending)...)
	}
	oddity, trailer := pick(rng, 5, 3000, 1<<30), pick(rng, "", "", delimiter)
	k.rows = func(count int) []byte {
		var text strings.Builder
		for range count {
			width, end := len(columns), trailer+ending
			if rng.IntN(oddity) == 0 {
				width, end = rng.IntN(len(columns)+3), pick(rng, ending, "\r\n")
			}
			for i := range width {
				if i > 0 {
					text.WriteString(delimiter)
				}
				text.WriteString(columns[i%len(columns)]())
			}
			text.WriteString(end)
		}
		return encode(text.String())
	}
	return k
}
