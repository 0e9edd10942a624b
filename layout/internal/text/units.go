package text

import (
	"bytes"
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"
)

// Units is the width and order of a file's code units. The values are stored.
//
// All splitting and encoding works on narrow text. UTF-16 is narrowed to UTF-8
// that also spells unpaired surrogates (WTF-8), which a library decoder would
// replace: widening it again must give back any bytes at all.
type Units uint8

// The kinds of code unit.
const (
	Bytes Units = iota
	UTF16LE
	UTF16BE
)

// Mark returns the byte-order mark that starts data, if any, and its units.
func Mark(data []byte) (string, Units) {
	for units, mark := range [...]string{Bytes: "\xef\xbb\xbf", UTF16LE: "\xff\xfe", UTF16BE: "\xfe\xff"} {
		if bytes.HasPrefix(data, []byte(mark)) {
			return mark, Units(units)
		}
	}
	return "", Bytes
}

// GuessUnits tells unmarked UTF-16 by the zero half of its ASCII characters. A
// few other characters have a zero in the other half.
func GuessUnits(sample []byte) Units {
	var zeros [2]int
	for i, c := range sample {
		if c == 0 {
			zeros[i%2]++
		}
	}
	switch pairs := len(sample) / 2; {
	case zeros[1] > pairs/2 && zeros[0] <= zeros[1]/4:
		return UTF16LE
	case zeros[0] > pairs/2 && zeros[1] <= zeros[0]/4:
		return UTF16BE
	}
	return Bytes
}

func (u Units) unit(data []byte) rune {
	if u == UTF16BE {
		return rune(binary.BigEndian.Uint16(data))
	}
	return rune(binary.LittleEndian.Uint16(data))
}

func (u Units) appendUnit(dst []byte, r rune) []byte {
	if u == UTF16BE {
		return append(dst, byte(r>>8), byte(r))
	}
	return append(dst, byte(r), byte(r>>8))
}

// Narrow returns data as narrow text, less a final half of a code unit. For
// Bytes that is data itself.
func (u Units) Narrow(data []byte) []byte {
	if u == Bytes {
		return data
	}
	narrow := make([]byte, 0, len(data)/2+len(data)/16)
	for ; len(data) >= 2; data = data[2:] {
		r := u.unit(data)
		if utf16.IsSurrogate(r) && len(data) >= 4 {
			if pair := utf16.DecodeRune(r, u.unit(data[2:])); pair != utf8.RuneError {
				r, data = pair, data[2:]
			}
		}
		if utf16.IsSurrogate(r) {
			narrow = append(narrow, 0xe0|byte(r>>12), 0x80|byte(r>>6)&0x3f, 0x80|byte(r)&0x3f)
		} else {
			narrow = utf8.AppendRune(narrow, r)
		}
	}
	return narrow
}

// Widen appends to dst the bytes that Narrow made narrow from.
func (u Units) Widen(dst, narrow []byte) []byte {
	if u == Bytes {
		return append(dst, narrow...)
	}
	for len(narrow) > 0 {
		r, n := utf8.DecodeRune(narrow)
		if n == 1 && narrow[0] == 0xed && len(narrow) >= 3 {
			r, n = 0xd000|rune(narrow[1]&0x3f)<<6|rune(narrow[2]&0x3f), 3
		}
		if r > 0xffff {
			var high rune
			high, r = utf16.EncodeRune(r)
			dst = u.appendUnit(dst, high)
		}
		dst, narrow = u.appendUnit(dst, r), narrow[n:]
	}
	return dst
}

// Width is the size in bytes of an ASCII character.
func (u Units) Width() int {
	if u == Bytes {
		return 1
	}
	return 2
}

// Size is the length of narrow once widened.
func (u Units) Size(narrow []byte) int {
	if u == Bytes {
		return len(narrow)
	}
	size := 0
	for _, c := range narrow {
		if c >= 0xf0 {
			size += 4
		} else if utf8.RuneStart(c) {
			size += 2
		}
	}
	return size
}
