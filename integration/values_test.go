package integration

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// The tests of formats start from values, and write files of them. So they know the
// right answers without reading those files.

// family is how the values of some types are spelled and ordered.
type family string

const null = "\x00null"

// normal returns a value's one spelling, given any plain one.
func (f family) normal(s string) string {
	switch {
	case s == null:
	case f == "number":
		if n, ok := new(big.Rat).SetString(s); ok {
			return n.RatString()
		}
	case f == "float32" || f == "float64":
		bits, _ := strconv.Atoi(string(f[5:]))
		if n, err := strconv.ParseFloat(s, bits); err == nil {
			return strconv.FormatFloat(n, 'e', -1, bits)
		}
	case f == "bool":
		return strings.ToLower(s)
	case f == "time":
		for _, layout := range []string{time.DateOnly, "2006-01-02T15:04", "2006-01-02T15:04:05", time.RFC3339, "2006-01-02T15:04:05Z07"} {
			if instant, err := time.Parse(layout, strings.Replace(s, " ", "T", 1)); err == nil {
				return instant.UTC().Format("2006-01-02T15:04:05.000000")
			}
		}
	}
	return s
}

// compare orders normal values, with NaN above all.
func (f family) compare(x, y string) int {
	switch f {
	case "number":
		a, _ := new(big.Rat).SetString(x)
		b, _ := new(big.Rat).SetString(y)
		return a.Cmp(b)
	case "float32", "float64":
		a, _ := strconv.ParseFloat(x, 64)
		b, _ := strconv.ParseFloat(y, 64)
		return cmp.Compare(-b, -a)
	}
	return strings.Compare(x, y)
}

// literal spells a plain value for a condition.
func (f family) literal(plain string) string {
	if _, isNumber := new(big.Rat).SetString(plain); f == "bool" || isNumber && (f == "number" || f[0] == 'f') {
		return plain
	}
	return "'" + strings.ReplaceAll(plain, "'", "''") + "'"
}

// source is a column: its type, and a maker of values, plain and as a binary field.
type source struct {
	name, typ string
	family
	next func() (plain string, field []byte)
}

func littleEndian(n uint64, size int) []byte { return binary.LittleEndian.AppendUint64(nil, n)[:size] }

func withLength(s string) []byte { return append(littleEndian(uint64(len(s)), 4), s...) }

// walk returns integers of up to so many bits: few, or rising, or any.
func walk(rng *rand.Rand, bits int) func() int64 {
	last, style := int64(0), rng.IntN(3)
	return func() int64 {
		last = [...]int64{rng.Int64N(40) - 9, last + rng.Int64N(3), int64(rng.Uint64()) >> (64 - bits + rng.IntN(bits)*rng.IntN(2))}[style]
		return last << (64 - bits) >> (64 - bits)
	}
}

func randomSource(rng *rand.Rand, isText bool) source {
	size := pick(rng, 1, 2, 4, 8, 8)
	switch rng.IntN(8) {
	case 0:
		n := walk(rng, 8*size)
		return source{typ: fmt.Sprint("int", 8*size), family: "number", next: func() (string, []byte) {
			v := n()
			return fmt.Sprint(v), littleEndian(uint64(v), size)
		}}
	case 1:
		n := walk(rng, 8*size)
		return source{typ: fmt.Sprint("uint", 8*size), family: "number", next: func() (string, []byte) {
			v := uint64(n()) & (math.MaxUint64 >> (64 - 8*size))
			return fmt.Sprint(v), littleEndian(v, size)
		}}
	case 2:
		return decimalSource(rng, isText)
	case 3:
		return floatSource(rng, isText)
	case 4:
		return source{typ: "bool", family: "bool", next: func() (string, []byte) {
			v := rng.Uint64N(2)
			return strconv.FormatBool(v == 1), littleEndian(v, 1)
		}}
	case 5:
		return timeSource(rng, isText)
	}
	return wordSource(rng, isText)
}

func decimalSource(rng *rand.Rand, isText bool) source {
	precision, scale, factor := pick(rng, 9, 18), pick(rng, 1, 2, 4), int64(1)
	n := walk(rng, precision*3)
	if isText && rng.IntN(3) == 0 {
		precision, factor = 38, 999_999_999_999_999_989
	}
	return source{typ: fmt.Sprintf("decimal(%d,%d)", precision, scale), family: "number", next: func() (string, []byte) {
		v := n()
		exact := big.NewRat(v, int64(math.Pow10(scale)))
		return exact.Mul(exact, big.NewRat(factor, 1)).FloatString(scale), littleEndian(uint64(v), 8)
	}}
}

func floatSource(rng *rand.Rand, isText bool) source {
	bits, rarity := pick(rng, 32, 64), pick(rng, 4, 30_000)
	if isText {
		bits = 64
	}
	name := fmt.Sprint("float", bits)
	return source{typ: name, family: family(name), next: func() (string, []byte) {
		v := rng.NormFloat64() * math.Pow10(rng.IntN(60)-30)
		if rng.IntN(rarity) == 0 {
			v = pick(rng, math.NaN(), math.Inf(1), math.Inf(-1), 0, math.Copysign(0, -1), 7.5)
		}
		field := littleEndian(math.Float64bits(v), 8)
		if bits == 32 {
			field = littleEndian(uint64(math.Float32bits(float32(v))), 4)
		}
		return strings.TrimPrefix(strconv.FormatFloat(v, 'e', -1, bits), "+"), field
	}}
}

func timeSource(rng *rand.Rand, isText bool) source {
	if rng.IntN(2) == 0 {
		n := walk(rng, 16)
		return source{typ: "date", family: "time", next: func() (string, []byte) {
			v := n() + 24
			return time.Unix(v*86400, 0).UTC().Format(time.DateOnly), littleEndian(uint64(v), 4)
		}}
	}
	n, unit, zone := walk(rng, 32), pick[int64](rng, 1e6, 999_983), time.UTC
	layout := "2006-01-02 15:04:05.999999"
	if isText && rng.IntN(2) == 0 {
		layout, zone = layout+"Z07:00", time.FixedZone("", pick(rng, 0, 19800, -3600))
	}
	return source{typ: "timestamp", family: "time", next: func() (string, []byte) {
		v := (n() + 24*86400) * unit
		return time.UnixMicro(v).In(zone).Format(layout), littleEndian(uint64(v), 8)
	}}
}

func wordSource(rng *rand.Rand, isText bool) source {
	words := []string{"north", "südwest", "", "NA", "007", `5" x`, "a,b;c|d", "tab\there", "two\nlines", "it's", `back\slash`, "=1+1", "5 €", "50%", strings.Repeat("long ", 20)}
	word, serial := func() string { return pick(rng, words...) }, 0
	if rng.IntN(2) == 0 {
		word = func() string { serial++; return fmt.Sprintf("w%06d-%x", serial, randomBytes(rng, rng.IntN(6))) }
	}
	switch style := rng.IntN(4); {
	case isText || style == 0:
		return source{typ: "text", family: "text", next: func() (string, []byte) { s := word(); return s, withLength(s) }}
	case style == 1:
		return source{typ: "char(100)", family: "text", next: func() (string, []byte) { s := word(); return s, append([]byte(s), make([]byte, 100-len(s))...) }}
	case style == 2:
		return source{typ: "blob", family: "bytes", next: func() (string, []byte) { s := word(); return hex.EncodeToString([]byte(s)), withLength(s) }}
	}
	return source{typ: "bytes(3)", family: "bytes", next: func() (string, []byte) { b := randomBytes(rng, 3); return hex.EncodeToString(b), b }}
}

// condition is an expression, and what it comes to for a row of normal values: true,
// false or, as in SQL, neither.
type condition struct {
	text string
	test func(row []string) int
}

const (
	no = iota
	unknown
	yes
)

func truth(holds bool) int { return map[bool]int{true: yes}[holds] }

// randomCondition takes its values from rows of plain ones.
func randomCondition(rng *rand.Rand, sources []source, rows [][]string, depth int) condition {
	if depth == 0 {
		return randomLeaf(rng, sources, rows)
	}
	a, b := randomCondition(rng, sources, rows, rng.IntN(depth)), randomCondition(rng, sources, rows, rng.IntN(depth))
	return pick(rng,
		condition{"not (" + a.text + ")", func(row []string) int { return yes - a.test(row) }},
		condition{"(" + a.text + " and " + b.text + ")", func(row []string) int { return min(a.test(row), b.test(row)) }},
		condition{"(" + a.text + " OR " + b.text + ")", func(row []string) int { return max(a.test(row), b.test(row)) }},
	)
}

func randomLeaf(rng *rand.Rand, sources []source, rows [][]string) condition {
	i := rng.IntN(len(sources))
	s, x, y := sources[i], pick(rng, rows...)[i], pick(rng, rows...)[i]
	if x == null || y == null || rng.IntN(10) == 0 {
		return condition{s.name + " is not null", func(row []string) int { return truth(row[i] != null) }}
	}
	if s.family == "number" && rng.IntN(4) == 0 {
		x += map[bool]string{false: ".5", true: "5"}[strings.Contains(x, ".")] // between two of the type's values
	}
	leaf := func(text string, test func(value string) bool) condition {
		return condition{text, func(row []string) int {
			if row[i] == null {
				return unknown
			}
			return truth(test(row[i]))
		}}
	}
	a, b, normalX, normalY := s.literal(x), s.literal(y), s.normal(x), s.normal(y)
	if runes := []rune(x); s.family == "text" && len(runes) > 3 && rng.IntN(3) == 0 && !strings.ContainsAny(x, `%\`) {
		pattern := regexp.MustCompile(`(?s)^.` + regexp.QuoteMeta(string(runes[1:3])) + `.*$`)
		return leaf(s.name+" like "+s.literal("_"+string(runes[1:3])+"%"), pattern.MatchString)
	}
	return pick(rng,
		leaf(s.name+"="+a, func(v string) bool { return s.compare(v, normalX) == 0 }),
		leaf(s.name+" != "+a, func(v string) bool { return s.compare(v, normalX) != 0 }),
		leaf(s.name+"<"+a, func(v string) bool { return s.compare(v, normalX) < 0 }),
		leaf(a+" < "+s.name, func(v string) bool { return s.compare(v, normalX) > 0 }),
		leaf(s.name+" >= "+a, func(v string) bool { return s.compare(v, normalX) >= 0 }),
		leaf(s.name+" between "+a+" and "+b, func(v string) bool { return s.compare(v, normalX) >= 0 && s.compare(v, normalY) <= 0 }),
		leaf(s.name+" not in ("+a+","+b+")", func(v string) bool { return s.compare(v, normalX) != 0 && s.compare(v, normalY) != 0 }),
	)
}

// doubleOf returns a normal value as it is once its number has been a float64.
func doubleOf(f family, value string) string {
	if exact, ok := new(big.Rat).SetString(value); ok && f == "number" {
		double, _ := exact.Float64()
		return strconv.FormatFloat(double, 'e', -1, 64)
	}
	return value
}
