package column

import (
	"github.com/osdfs/osdfs/layout/internal/text"
	"github.com/osdfs/osdfs/layout/internal/value"
)

// A Notation is one exact way to spell integers. The values are stored.
type Notation byte

// The notations.
const (
	PointNumber Notation = iota // -12.50, as -1250
	CommaNumber                 // -12,50
	ISODate                     // 2006-01-02, as days since 1970
	SpacedTime                  // 2006-01-02 15:04:05, as seconds since 1970
	ISOTime                     // 2006-01-02T15:04:05
	notations
)

const (
	exceptionForm = 0
	maxDigits     = 18
	daySeconds    = 86400
	eraDays       = 146097
)

// chooseNotation picks the notation that spells most of a few cells.
func chooseNotation(data []byte, cells []text.Cell) (Notation, bool) {
	var votes [notations]int
	best, tried := PointNumber, 0
	for i := 0; i < len(cells) && tried < 16; i++ {
		if cells[i].Length == 0 {
			continue
		}
		tried++
		for n := range notations {
			if _, form := n.parse(cells[i].In(data)); form != exceptionForm {
				if votes[n]++; votes[n] > votes[best] {
					best = n
				}
			}
		}
	}
	return best, votes[best] > 0
}

// mark is the character between a number's parts, or a date and its time.
func (n Notation) mark() byte { return ".,  T"[n] }

// parse returns the value and form that spell s exactly, or exceptionForm.
func (n Notation) parse(s []byte) (v, form int64) {
	switch {
	case n <= CommaNumber:
		return parseNumber(s, n.mark())
	case n == ISODate && len(s) == 10:
		return parseDate(s)
	case n != ISODate && len(s) == 19 && s[10] == n.mark() && s[13] == ':' && s[16] == ':':
		days, form := parseDate(s)
		hour, minute, second := pair(s[11:]), pair(s[14:]), pair(s[17:])
		if hour < 24 && minute < 60 && second < 60 {
			return days*daySeconds + int64(hour*3600+minute*60+second), form
		}
	}
	return 0, exceptionForm
}

func parseNumber(s []byte, mark byte) (v, form int64) {
	negative := len(s) > 0 && s[0] == '-'
	if negative {
		s = s[1:]
	}
	if len(s) == 0 || len(s) > maxDigits || len(s) > 1 && s[0] == '0' && s[1] != mark {
		return 0, exceptionForm
	}
	form = 1
	for i, c := range s {
		switch {
		case c-'0' <= 9:
			v = v*10 + int64(c-'0')
		case c == mark && form == 1 && i > 0 && i < len(s)-1:
			form = int64(len(s) - i)
		default:
			return 0, exceptionForm
		}
	}
	if !negative {
		return v, form
	}
	if v == 0 {
		return 0, exceptionForm
	}
	return -v, form
}

// pair reads two digits; anything else gives a number too large for any use.
func pair(s []byte) int {
	if s[0]-'0' > 9 || s[1]-'0' > 9 {
		return 10000
	}
	return int(s[0]-'0')*10 + int(s[1]-'0')
}

func parseDate(s []byte) (days, form int64) {
	year, month, day := pair(s)*100+pair(s[2:]), pair(s[5:]), pair(s[8:])
	if s[4] != '-' || s[7] != '-' || year > 9999 || !value.ValidDate(year, month, day) {
		return 0, exceptionForm
	}
	return value.Days(year, month, day), 1
}
