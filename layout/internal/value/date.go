package value

import "bytes"

// Order is that of the year, the month and the day in a date.
type Order int

// The orders. A date that names its month is in no doubt, and counts as YMD.
const (
	YMD Order = iota
	DMY
	MDY
	Orders
)

// RuledOut is the trait of a value that is no date in this order.
func (o Order) RuledOut() Traits { return NotYMD << o }

// DayMicroseconds is the length of a day.
const DayMicroseconds = 86400 * 1_000_000

// MarchEpoch is the days from 1 March of the year 0 to 1970. Years that start in
// March end with their leap day, which keeps the sums simple.
const MarchEpoch = 719468

// ValidDate says whether the day exists in the Gregorian calendar.
func ValidDate(year, month, day int) bool {
	if year < 1 || month < 1 || month > 12 || day < 1 {
		return false
	}
	if month == 2 && day == 29 {
		return year%4 == 0 && (year%100 != 0 || year%400 == 0)
	}
	return day <= int("\x00\x1f\x1c\x1f\x1e\x1f\x1e\x1f\x1f\x1e\x1f\x1e\x1f"[month])
}

// Days returns a valid date as days since 1970.
func Days(year, month, day int) int64 {
	if month -= 3; month < 0 {
		year, month = year-1, month+12
	}
	return int64(year*365 + year/4 - year/100 + year/400 + (153*month+2)/5 + day - 1 - MarchEpoch)
}

// Date is a date, perhaps with a time, before its order is known.
type Date struct {
	Traits Traits
	// The day and the month change places under MDY.
	year, month, day int
	hour             int
	// clock is the microseconds after the hour, less the zone's offset.
	clock int64
	// separator, minutes and zone are the time's parts that keep their spelling.
	separator     byte
	minutes, zone []byte
}

// cursor reads a date from left to right. A failed step sets bad.
type cursor struct {
	s   []byte
	at  int
	bad bool
}

// number reads between one and four digits, and returns how many.
func (c *cursor) number() (n, digits int) {
	for ; c.at < len(c.s) && c.s[c.at]-'0' <= 9 && digits < 4; c.at, digits = c.at+1, digits+1 {
		n = n*10 + int(c.s[c.at]-'0')
	}
	c.bad = c.bad || digits == 0
	return n, digits
}

// pair reads two digits that make at most limit.
func (c *cursor) pair(limit int) int64 {
	n, digits := c.number()
	c.bad = c.bad || digits != 2 || n > limit
	return int64(n)
}

// take reads the first of some words that comes next, in any case.
func (c *cursor) take(words ...string) bool {
	for _, word := range words {
		if end := c.at + len(word); end <= len(c.s) && bytes.EqualFold(c.s[c.at:end], []byte(word)) {
			c.at = end
			return true
		}
	}
	return false
}

var monthNames = [...]string{"january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november", "december"}

// monthName reads a month's English name, whole or short, or else returns zero.
func (c *cursor) monthName() int {
	for i := 0; i < len(monthNames) && c.at < len(c.s); i++ {
		if name := monthNames[i]; c.s[c.at]|0x20 == name[0] && (c.take(name) || i == 8 && c.take("sept") || c.take(name[:3])) {
			c.take(".")
			return i + 1
		}
	}
	return 0
}

// year reads four digits, or two that fall in the hundred years from century on.
func (c *cursor) year(century int) int {
	year, digits := c.number()
	if digits == 2 && century > 0 {
		return century + (year-century%100+100)%100
	}
	c.bad = c.bad || digits != 4
	return year
}

// ParseDate reads s as a date. Its traits rule out the orders in which it is none.
// Century is zero if years of two digits are not to be read.
func ParseDate(s []byte, century int) Date {
	c := cursor{s: s}
	d := c.date(century)
	if c.at < len(s) && !c.bad {
		c.bad = !c.take("T", " ", ", ")
		c.time(&d)
	}
	if c.bad || c.at != len(s) {
		return Date{Traits: NotDate}
	}
	if !d.Traits.Any(Zoned) {
		d.Traits |= Unzoned
	}
	return d
}

func (c *cursor) date(century int) (d Date) {
	d.Traits = NotDMY | NotMDY
	if d.month = c.monthName(); d.month > 0 { // Jan 25, 2024
		c.take(" ", "-")
		d.day, _ = c.number()
		c.bad = c.bad || !c.take(", ", " ", "-")
		d.year = c.year(century)
		c.bad = c.bad || !ValidDate(d.year, d.month, d.day)
		return d
	}
	first, digits := c.number()
	if c.bad = c.bad || digits == 3 || !c.take("-", "/", ". ", ".", " "); c.bad {
		return d
	}
	separator := string(c.s[digits:c.at])
	named := true
	if d.month = c.monthName(); d.month == 0 {
		var monthDigits int
		d.month, monthDigits = c.number()
		named, c.bad = false, c.bad || monthDigits > 2 || separator == " "
	}
	c.bad = c.bad || !c.take(separator) && (!named || !c.take(" "))
	if digits == 4 {
		d.year = first
		d.day, digits = c.number()
		c.bad = c.bad || digits > 2 || !ValidDate(d.year, d.month, d.day)
		return d
	}
	if d.day, d.year = first, c.year(century); named {
		c.bad = c.bad || !ValidDate(d.year, d.month, d.day)
		return d
	}
	if d.Traits = NotDate; ValidDate(d.year, d.month, d.day) {
		d.Traits &^= NotDMY
	}
	// Nobody writes the month first with dots.
	if ValidDate(d.year, d.day, d.month) && separator[0] != '.' {
		d.Traits &^= NotMDY
	}
	c.bad = c.bad || d.Traits == NotDate
	return d
}

func (c *cursor) time(d *Date) {
	if d.Traits, d.separator = d.Traits|Clock, ' '; c.s[c.at-1] == 'T' {
		d.separator = 'T'
	}
	var digits int
	d.hour, digits = c.number()
	start := c.at
	c.bad = c.bad || d.hour > 23 || digits > 2 || !c.take(":")
	if d.clock = c.pair(59) * 60e6; c.take(":") {
		if d.clock += c.pair(59) * 1e6; c.take(".") {
			end := digitsEnd(c.s, c.at)
			c.bad = c.bad || end == c.at
			for unit := int64(100_000); c.at < end; c.at, unit = c.at+1, unit/10 {
				if d.clock += unit * int64(c.s[c.at]-'0'); unit == 0 && c.s[c.at] != '0' {
					d.Traits |= SubMicrosecond
				}
			}
		}
	}
	d.minutes = c.s[start:c.at]
	if afternoon := c.take(" pm", "pm"); afternoon || c.take(" am", "am") {
		if c.bad, d.hour = c.bad || d.hour < 1 || d.hour > 12, d.hour%12; afternoon {
			d.hour += 12
		}
	}
	if c.take("Z", " UTC", " GMT") {
		d.Traits, d.zone = d.Traits|Zoned, []byte("Z")
	} else if c.take("+", "-", " +", " -") {
		c.offset(d)
	}
}

func (c *cursor) offset(d *Date) {
	start := c.at - 1
	number, digits := c.number()
	hours, minutes := int64(number), int64(0)
	if digits == 4 {
		hours, minutes = hours/100, hours%100
	} else if c.take(":") {
		minutes = c.pair(59)
	}
	c.bad = c.bad || digits%2 == 1 || hours > 23 || minutes > 59
	east := (hours*60 + minutes) * 60e6
	if c.s[start] == '-' {
		east = -east
	}
	d.Traits, d.clock, d.zone = d.Traits|Zoned, d.clock-east, c.s[start:c.at]
}

func (d *Date) monthAndDay(order Order) (month, day int) {
	if order == MDY {
		return d.day, d.month
	}
	return d.month, d.day
}

// Microseconds are those since 1970: in UTC if the date has a zone.
func (d *Date) Microseconds(order Order) int64 {
	month, day := d.monthAndDay(order)
	return Days(d.year, month, day)*DayMicroseconds + int64(d.hour)*3600e6 + d.clock
}

// AppendISO appends the date as ISO 8601 has it. If whole, it always has a T and a time
// with seconds. Its length is that in any order.
func (d *Date) AppendISO(dst []byte, order Order, whole bool) []byte {
	pair := func(n int) { dst = append(dst, '0'+byte(n/10), '0'+byte(n%10)) }
	month, day := d.monthAndDay(order)
	pair(d.year / 100)
	pair(d.year % 100)
	dst = append(dst, '-')
	pair(month)
	dst = append(dst, '-')
	const zeros = ":00:00"
	switch pair(day); {
	case whole:
		dst = append(dst, 'T')
		pair(d.hour)
		dst = append(append(dst, d.minutes...), zeros[min(len(d.minutes), len(zeros)):]...)
	case d.Traits.Any(Clock):
		dst = append(dst, d.separator)
		pair(d.hour)
		dst = append(dst, d.minutes...)
	}
	return append(dst, d.zone...)
}
