package integration

import (
	"bytes"
	"encoding/binary"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// The reference projections follow the manual one character at a time, and
// share no code with the engine. They report false for a table that is broken.

const variable = -1

func projectBinary(data []byte, lengths, fields []int) (out []byte, rows int, sound bool) {
	cells := make([][]byte, len(lengths))
	for ; ; rows++ {
		record := 0
		for i, n := range lengths {
			if n == variable {
				if len(data) < 4 {
					return out, rows, true
				}
				n = 4 + int(binary.LittleEndian.Uint32(data))
			}
			if record += n; record > 16<<20+4 {
				return nil, 0, false
			}
			if len(data) < n {
				return out, rows, true
			}
			cells[i], data = data[:n], data[n:]
		}
		for _, field := range fields {
			out = append(out, cells[field]...)
		}
	}
}

// dialect is what a resolved schema says of a text file.
type dialect struct {
	delimiter, quote int
	bareCR, header   bool
	skipsBare        bool
	skip, units      int
	// order is nil unless the file is UTF-16.
	order interface {
		binary.ByteOrder
		binary.AppendByteOrder
	}
}

func dialectOf(schema string) dialect {
	option := func(name string) string {
		if match := regexp.MustCompile(`^\w+\((?:[^)]*,)?` + name + `=([\w-]+)`).FindStringSubmatch(schema); match != nil {
			return match[1]
		}
		return ""
	}
	characters := map[string]int{"comma": ',', "semicolon": ';', "tab": '\t', "pipe": '|', "double": '"', "single": '\'', "none": -1}
	d := dialect{delimiter: characters[option("delimiter")], quote: characters[option("quote")], bareCR: option("newline") == "cr", header: option("header") == "yes"}
	d.skip, _ = strconv.Atoi(option("skip"))
	d.units, _ = strconv.Atoi(option("units"))
	d.skipsBare = option("blank") == "skip"
	switch option("encoding") {
	case "utf-16le":
		d.order = binary.LittleEndian
	case "utf-16be":
		d.order = binary.BigEndian
	}
	return d
}

func (d dialect) decode(data []byte) (units []int) {
	for ; d.order != nil && len(data) >= 2; data = data[2:] {
		units = append(units, int(d.order.Uint16(data)))
	}
	for i := 0; d.order == nil && i < len(data); i++ {
		units = append(units, int(data[i]))
	}
	return units
}

func (d dialect) encode(out []byte, units ...int) []byte {
	for _, unit := range units {
		if d.order != nil {
			out = d.order.AppendUint16(out, uint16(unit))
		} else {
			out = append(out, byte(unit))
		}
	}
	return out
}

func (d dialect) endsLine(unit int) bool { return unit == '\n' || unit == '\r' && d.bareCR }

type line struct {
	cells  [][]int
	ending []int
}

func (l line) isEmpty() bool { return len(l.cells) == 1 && len(l.cells[0]) == 0 }

// isNoRow is for a table of several columns.
func (d dialect) isNoRow(l line) bool {
	if len(l.cells) == 1 {
		return !slices.ContainsFunc(l.cells[0], func(unit int) bool { return unit != ' ' })
	}
	return d.skipsBare && len(slices.Concat(l.cells...)) == 0
}

func (d dialect) split(units []int) (lines []line, sound bool) {
	var current line
	for at := 0; at < len(units) || current.cells != nil; {
		start := at
		for at < len(units) && units[at] == d.quote { // a doubled quote closes and opens again
			closing := slices.Index(units[at+1:], d.quote)
			if closing < 0 {
				return lines, !slices.ContainsFunc(units[start:], d.endsLine)
			}
			at += closing + 2
		}
		if at < len(units) && !slices.Contains([]int{d.delimiter, '\n', '\r', ' '}, units[at]) && slices.ContainsFunc(units[start:at], d.endsLine) {
			return nil, false
		}
		for at < len(units) && units[at] != d.delimiter && !d.endsLine(units[at]) {
			at++
		}
		end := at
		if at < len(units) && units[at] == '\n' && at > start && units[at-1] == '\r' {
			end--
		}
		current.cells = append(current.cells, units[start:end])
		if at++; at > len(units) || units[at-1] != d.delimiter {
			current.ending = units[end:min(at, len(units))]
			lines, current = append(lines, current), line{}
		}
	}
	return lines, true
}

// projectText returns the session of fields among width, and the table's rows.
func projectText(data []byte, schema string, width int, fields []int) (out []byte, rows int, sound bool) {
	d := dialectOf(schema)
	mark := []byte("\xef\xbb\xbf")
	if d.order != nil {
		mark = d.encode(nil, 0xfeff)
	}
	body, marked := bytes.CutPrefix(data, mark)
	if marked {
		out = mark
	}
	units := d.decode(body)
	for range d.skip {
		units = units[slices.IndexFunc(units, d.endsLine)+1:]
	}
	lines, sound := d.split(units)
	for d.header && len(lines) > 0 && lines[0].isEmpty() {
		lines = lines[1:]
	}
	for i, l := range lines {
		if i > 0 && i <= d.units || width > 1 && d.isNoRow(l) && (i > 0 || !d.header) {
			continue
		}
		before := len(out)
		for i, field := range fields {
			if i > 0 {
				out = d.encode(out, d.delimiter)
			}
			if field < len(l.cells) {
				out = d.encode(out, l.cells[field]...)
			}
		}
		if out, rows = d.encode(out, l.ending...), rows+1; len(out) == before {
			out = d.encode(out, map[bool]int{false: '\n', true: '\r'}[d.bareCR])
		}
	}
	if d.header {
		rows--
	}
	if len(fields) == width && slices.IsSorted(fields) {
		out = data
	}
	return out, rows, sound
}

func isText(schema string) bool {
	return strings.HasPrefix(schema, "auto") || strings.HasPrefix(schema, "csv")
}
