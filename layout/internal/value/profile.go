// Package value recognises numbers, dates and truth values in text.
//
// A Profile sums up a column's values. Profiles merge, so each row group keeps
// one for each column, and a table's types follow from its metadata alone.
package value

import (
	"bytes"
	"unicode/utf8"
)

// Traits are facts about at least one of a column's values. The bits are stored.
type Traits uint32

// The traits. Each "Not" rules out one reading of the column.
const (
	NotPointNumber Traits = 1 << iota
	NotCommaNumber
	NotBool
	NotYMD
	NotDMY
	NotMDY

	Fraction
	// ClearFraction is a fraction that cannot be a group of thousands.
	ClearFraction
	// Exponent includes NaN and the infinities.
	Exponent
	// BareExponent is the likes of 0E8, more often a code than a number.
	BareExponent
	// Padded is a leading zero or plus sign, which a number would lose.
	Padded
	BeyondUint64
	BeyondFloat32
	BeyondFloat64
	// BeyondBit is any value but true, false, 0 and 1.
	BeyondBit

	Clock
	Zoned
	Unzoned
	SubMicrosecond

	notNumber = NotPointNumber | NotCommaNumber
	notDate   = NotYMD | NotDMY | NotMDY
	onlyText  = notNumber | NotBool | notDate | BeyondBit
)

// Any says whether one of the given traits is present.
func (t Traits) Any(of Traits) bool { return t&of != 0 }

// Profile sums up values. The zero Profile has seen none.
type Profile struct {
	Traits Traits
	// Values counts what is neither null nor a marker such as NA; Markers
	// counts those.
	Values, Markers uint64
	// The most digits before the point, after it, and significant.
	Digits, Scale, Significant uint64
	// The largest magnitudes among the integers.
	Positive, Negative uint64
	// The longest value.
	Bytes, Characters uint64
}

// Numbers lists the numeric fields, in the order in which they are stored.
func (p *Profile) Numbers() [9]*uint64 {
	return [...]*uint64{&p.Values, &p.Markers, &p.Digits, &p.Scale, &p.Significant, &p.Positive, &p.Negative, &p.Bytes, &p.Characters}
}

// Typed says whether there are values, and all read as something other than text.
func (p *Profile) Typed() bool {
	const readings = notNumber | NotBool | notDate
	return p.Values > 0 && p.Traits&readings != readings
}

// Merge adds the values that other has seen.
func (p *Profile) Merge(other *Profile) {
	p.Traits |= other.Traits
	p.Values += other.Values
	p.Markers += other.Markers
	p.Digits, p.Scale = max(p.Digits, other.Digits), max(p.Scale, other.Scale)
	p.Significant = max(p.Significant, other.Significant)
	p.Positive, p.Negative = max(p.Positive, other.Positive), max(p.Negative, other.Negative)
	p.Bytes, p.Characters = max(p.Bytes, other.Bytes), max(p.Characters, other.Characters)
}

// IsMarker says whether s is one of the usual spellings of a missing value.
func IsMarker(s []byte) bool {
	switch string(s) {
	case "NA", "N/A", "n/a", "#N/A", "NULL", "null", `\N`:
		return true
	}
	return false
}

// AddMarker records a marker, which is null unless the column is text.
func (p *Profile) AddMarker(s []byte) {
	p.Markers++
	p.measure(s)
}

// Add records a value.
func (p *Profile) Add(s []byte) {
	p.Values++
	p.measure(s)
	if p.Traits&onlyText == onlyText {
		return
	}
	if len(s) != 1 || s[0] != '0' && s[0] != '1' {
		if isBool(s) {
			p.Traits |= notNumber | notDate
			return
		}
		p.Traits |= BeyondBit
	}
	p.Traits |= NotBool
	if p.Traits&notNumber != notNumber && p.addNumber(s) {
		p.Traits |= notDate
		return
	}
	p.Traits |= notNumber | dateTraits(s)
}

func (p *Profile) measure(s []byte) {
	p.Bytes = max(p.Bytes, uint64(len(s)))
	if uint64(len(s)) > p.Characters {
		p.Characters = max(p.Characters, uint64(utf8.RuneCount(s)))
	}
}

func isBool(s []byte) bool {
	return (len(s) == 4 || len(s) == 5) && s[0] > '9' &&
		(bytes.EqualFold(s, []byte("true")) || bytes.EqualFold(s, []byte("false")))
}
