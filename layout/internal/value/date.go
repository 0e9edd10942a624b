package value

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
func (c *cursor) pair(limit int) {
	n, digits := c.number()
	c.bad = c.bad || digits != 2 || n > limit
}

func (c *cursor) take(b byte) bool {
	if c.at < len(c.s) && c.s[c.at] == b {
		c.at++
		return true
	}
	return false
}

// dateTraits reads s as a date with a four-digit year and perhaps a time, and
// rules out the orders in which it is none.
func dateTraits(s []byte) Traits {
	c := cursor{s: s}
	first, firstDigits := c.number()
	if c.bad || !c.take('-') && !c.take('/') && !c.take('.') {
		return notDate
	}
	separator := s[c.at-1]
	second, secondDigits := c.number()
	c.bad = c.bad || !c.take(separator) || secondDigits > 2
	third, thirdDigits := c.number()

	traits := notDate
	if firstDigits == 4 && thirdDigits <= 2 && ValidDate(first, second, third) {
		traits &^= NotYMD
	}
	if firstDigits <= 2 && thirdDigits == 4 {
		if ValidDate(third, second, first) {
			traits &^= NotDMY
		}
		// Nobody writes the month first with dots.
		if ValidDate(third, first, second) && separator != '.' {
			traits &^= NotMDY
		}
	}
	if c.take(' ') || c.take('T') {
		traits |= c.clock()
	}
	if c.bad || c.at != len(s) {
		return notDate
	}
	if !traits.Any(Zoned) {
		traits |= Unzoned
	}
	return traits
}

func (c *cursor) clock() Traits {
	traits := Clock
	hour, digits := c.number()
	c.bad = c.bad || hour > 23 || digits > 2 || !c.take(':')
	c.pair(59)
	if c.take(':') {
		c.pair(59)
		if c.take('.') {
			end := digitsEnd(c.s, c.at)
			c.bad = c.bad || end == c.at
			for i := c.at + 6; i < end; i++ {
				if c.s[i] != '0' {
					traits |= SubMicrosecond
				}
			}
			c.at = end
		}
	}
	switch {
	case c.take('Z'):
		traits |= Zoned
	case c.take('+') || c.take('-'):
		traits |= Zoned
		offset, digits := c.number()
		c.bad = c.bad || (digits != 2 || offset > 23) && (digits != 4 || offset > 2359 || offset%100 > 59)
		if digits == 2 && c.take(':') {
			c.pair(59)
		}
	}
	return traits
}
