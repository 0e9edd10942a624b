package value

import (
	"bytes"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Charset says what a text's bytes beyond ASCII mean.
type Charset int

// The charsets.
const (
	// Mixed is UTF-8, in which a stray byte is one of Windows-1252.
	Mixed Charset = iota
	Windows
	Latin
	// Narrowed is UTF-16 that has been made UTF-8, half surrogate pairs included.
	Narrowed
)

func windowsRune(b byte) rune {
	if r := charmap.Windows1252.DecodeByte(b); r != utf8.RuneError {
		return r
	}
	return rune(b) // the five that it leaves out are controls, as Windows has them
}

// AppendUTF8 appends s as valid UTF-8.
func (c Charset) AppendUTF8(dst, s []byte) []byte {
	if (c == Mixed || c == Narrowed) && utf8.Valid(s) {
		return append(dst, s...)
	}
	for len(s) > 0 {
		r, n := rune(s[0]), 1
		switch {
		case r < utf8.RuneSelf || c == Latin:
		case c == Windows:
			r = windowsRune(s[0])
		default:
			if r, n = utf8.DecodeRune(s); n == 1 && c == Mixed {
				r = windowsRune(s[0])
			} else if n == 1 {
				n = min(3, len(s)) // as long as the replacement character
			}
		}
		dst, s = utf8.AppendRune(dst, r), s[n:]
	}
	return dst
}

// Kinds of byte that some format cannot take as they are.
const (
	isComma = 1 << iota
	isTab
	isQuoteOrBreak
	isEscaped
	isHigh
)

var specials = func() (kinds [256]uint8) {
	for b := range kinds {
		if b < ' ' || b == '"' || b == '\\' {
			kinds[b] = isEscaped
		} else if b >= utf8.RuneSelf {
			kinds[b] = isHigh
		}
	}
	kinds[','] |= isComma
	kinds['\t'] |= isTab
	for _, b := range "\"\r\n" {
		kinds[b] |= isQuoteOrBreak
	}
	return kinds
}()

func specialsIn(s []byte) (kinds uint8) {
	for _, b := range s {
		kinds |= specials[b]
	}
	return kinds
}

// IsFormula says whether a spreadsheet might run a text as one.
func IsFormula(s []byte) bool {
	for len(s) > 0 && s[0] == ' ' {
		s = s[1:]
	}
	return len(s) > 0 && (s[0] == '=' || s[0] == '+' || s[0] == '-' || s[0] == '@' || s[0] == '\t' || s[0] == '\r')
}

// AppendDelimited appends a text between commas or tabs, quoted only if it must
// be. An empty one must, for no bytes at all are a null. With guard set, an
// apostrophe goes before a formula.
func AppendDelimited(dst, s []byte, delimiter byte, guard bool) []byte {
	quoted := len(s) == 0 || specialsIn(s)&(isQuoteOrBreak|specials[delimiter]&(isComma|isTab)) != 0
	if quoted {
		dst = append(dst, '"')
	}
	if guard && IsFormula(s) {
		dst = append(dst, '\'')
	}
	if !quoted {
		return append(dst, s...)
	}
	for at := bytes.IndexByte(s, '"'); at >= 0; at = bytes.IndexByte(s, '"') {
		dst, s = append(append(dst, s[:at+1]...), '"'), s[at+1:]
	}
	return append(append(dst, s...), '"')
}

// AppendJSONString appends a text as a JSON string. It escapes nothing beyond
// ASCII, so that it grows by the same in any charset.
func AppendJSONString(dst, s []byte) []byte {
	dst = append(dst, '"')
	if specialsIn(s)&isEscaped == 0 {
		return append(append(dst, s...), '"')
	}
	for _, b := range s {
		switch short := bytes.IndexByte([]byte("\"\\\n\r\t"), b); {
		case specials[b]&isEscaped == 0:
			dst = append(dst, b)
		case short >= 0:
			dst = append(dst, '\\', `"\nrt`[short])
		default:
			dst = append(dst, '\\', 'u', '0', '0', '0'+b>>4, "0123456789abcdef"[b&15])
		}
	}
	return append(dst, '"')
}
