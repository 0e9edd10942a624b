package column

import (
	"encoding/binary"
	"math/bits"

	"github.com/osdfs/osdfs/layout/internal/text"
	"github.com/osdfs/osdfs/layout/internal/value"
)

const (
	dateBytes = len("2006-01-02")
	timeBytes = len("2006-01-02 15:04:05")
)

// longest bounds the length of the values' spellings. A wide table decodes
// thousands of blocks at once, so a loose bound would waste much memory.
func (n Notation) longest(values, forms []int64) int {
	if n > CommaNumber {
		return timeBytes
	}
	var magnitudes, digits int64
	for _, v := range values {
		magnitudes |= v ^ v>>63
	}
	for _, form := range forms {
		digits = max(digits, form)
	}
	const signAndMark, digitsPer100Bits = 2, 31
	return max(int(digits), bits.Len64(uint64(magnitudes))*digitsPer100Bits/100+1) + signAndMark
}

// spellNumbers writes numbers into the end of out. Digits come lowest first, so
// it works backwards, and may scribble on the Slack bytes before what it wrote.
func spellNumbers(out []byte, cells []text.Cell, values, forms []int64, mark byte) {
	end := len(out)
	for i := len(values) - 1; i >= 0; i-- {
		v, decimals := values[i], int(forms[min(i, len(forms)-1)]-1)
		u := uint64(max(v, -v))
		var start int
		if u < 1e8 && decimals < 8 {
			digits := eightDigits(u)
			start = end - max(8-bits.TrailingZeros64(digits)/8, decimals+1)
			digits |= 0x3030303030303030
			room := (*[16]byte)(out[end-16 : end])
			binary.LittleEndian.PutUint64(room[8:], digits)
			if decimals &= 7; decimals > 0 {
				binary.LittleEndian.PutUint64(room[7-decimals:], digits<<(8*decimals))
				room[15-decimals] = mark
				start--
			}
		} else {
			start = spellLong(out, end, u, decimals, mark)
		}
		out[start-1] = '-'
		start += int(v >> 63)
		cells[i] = text.Cell{Start: uint32(start), Length: uint32(end - start)}
		end = start
	}
}

// eightDigits returns a number below 1e8 as a digit in each byte, the first
// lowest. It halves the digits three times, dividing all lanes by one multiply.
func eightDigits(u uint64) uint64 {
	fours := u/10000 | u%10000<<32
	high := fours * 10486 >> 20 & 0x0000007f0000007f
	twos := high | (fours-high*100)<<16
	high = twos * 103 >> 10 & 0x000f000f000f000f
	return high | (twos-high*10)<<8
}

func spellLong(out []byte, at int, u uint64, decimals int, mark byte) int {
	for written := 0; u > 0 || written <= decimals; written++ {
		if written == decimals && decimals > 0 {
			at--
			out[at] = mark
		}
		at--
		out[at], u = '0'+byte(u%10), u/10
	}
	return at
}

// dateCache remembers the spellings of eleven years of days on end. An entry is
// the spelling, and in its last four bytes the day.
type dateCache [4096][16]byte

// spell writes dates from out[at] on, and returns out up to their end.
func (c *dateCache) spell(out []byte, at int, cells []text.Cell, values []int64) []byte {
	for i, v := range values {
		days := uint32(v + value.MarchEpoch) // never zero, as in an unused entry
		entry := &c[days%uint32(len(c))]
		if binary.LittleEndian.Uint32(entry[12:]) != days {
			spellDate(entry[:], days)
			binary.LittleEndian.PutUint32(entry[12:], days)
		}
		*(*[16]byte)(out[at:]) = *entry
		cells[i] = text.Cell{Start: uint32(at), Length: uint32(dateBytes)}
		at += dateBytes
	}
	return out[:at]
}

func spellTimes(out []byte, at int, cells []text.Cell, values []int64, mark byte) []byte {
	for i, v := range values {
		s, seconds := out[at:at+timeBytes], uint64(v+value.MarchEpoch*daySeconds)
		spellDate(s, uint32(seconds/daySeconds))
		clock := uint32(seconds % daySeconds)
		s[10], s[13], s[16] = mark, ':', ':'
		putPair(s[11:], clock/3600)
		putPair(s[14:], clock/60%60)
		putPair(s[17:], clock%60)
		cells[i] = text.Cell{Start: uint32(at), Length: uint32(timeBytes)}
		at += timeBytes
	}
	return out[:at]
}

func putPair(s []byte, n uint32) { s[0], s[1] = '0'+byte(n/10), '0'+byte(n%10) }

// spellDate takes days since 1 March of the year 0.
func spellDate(s []byte, days uint32) {
	century, rest := (4*days+3)/eraDays, (4*days+3)%eraDays|3
	year, dayOfYear := century*100+rest/1461, rest%1461/4
	month := (5*dayOfYear + 2) / 153
	day := dayOfYear - (153*month+2)/5 + 1
	if month += 3; month > 12 {
		year, month = year+1, month-12
	}
	s[4], s[7] = '-', '-'
	putPair(s, year/100%100)
	putPair(s[2:], year%100)
	putPair(s[5:], month)
	putPair(s[8:], day)
}
