package value

import (
	"bytes"
	"math"
	"strconv"
)

// digitsEnd returns the offset of the first byte from s[at] on that is no digit.
func digitsEnd(s []byte, at int) int {
	for at < len(s) && s[at]-'0' <= 9 {
		at++
	}
	return at
}

// addNumber records s if it is a number.
func (p *Profile) addNumber(s []byte) bool {
	if len(s) == 0 {
		return false
	}
	var traits Traits
	start := 0
	if s[0] == '-' || s[0] == '+' {
		start = 1
	}
	point := digitsEnd(s, start)
	whole, end := s[start:point], point
	var fraction []byte
	if point < len(s) && (s[point] == '.' || s[point] == ',') {
		end = digitsEnd(s, point+1)
		fraction = s[point+1 : end]
		traits |= fractionTraits(s[point], whole, fraction)
	}
	if len(whole)+len(fraction) == 0 {
		return p.addSpecial(s[start:])
	}
	if end < len(s) {
		exponent, ok := exponentTraits(s, point, end)
		if !ok {
			return false
		}
		traits |= exponent
	}
	if s[0] == '+' || len(whole) > 1 && whole[0] == '0' {
		traits |= Padded
	}
	p.Traits |= traits
	p.addDigits(whole, fraction, s[0] == '-')
	return true
}

func fractionTraits(mark byte, whole, fraction []byte) Traits {
	traits := Fraction | NotCommaNumber
	if mark == ',' {
		traits = Fraction | NotPointNumber
	}
	if len(fraction) != 3 || len(whole) == 0 || len(whole) > 3 || whole[0] == '0' {
		traits |= ClearFraction
	}
	if len(fraction) == 0 {
		traits |= Padded // "1." numbers a list as often as it counts
	}
	return traits
}

// exponentTraits reads s[end:] as the exponent of the number before it.
func exponentTraits(s []byte, point, end int) (Traits, bool) {
	traits, at := Exponent, end+1
	if at < len(s) && (s[at] == '-' || s[at] == '+') {
		at++
	} else if point == end {
		traits |= BareExponent
	}
	if s[end]|0x20 != 'e' || at >= len(s) || digitsEnd(s, at) != len(s) {
		return 0, false
	}
	number, err := strconv.ParseFloat(string(bytes.Replace(s, []byte{','}, []byte{'.'}, 1)), 64)
	if err != nil || number == 0 && bytes.ContainsAny(s[:end], "123456789") {
		traits |= BeyondFloat64 | BeyondFloat32
	}
	if math.Abs(number) > math.MaxFloat32 {
		traits |= BeyondFloat32
	}
	return traits, true
}

func (p *Profile) addSpecial(s []byte) bool {
	for _, name := range [...]string{"nan", "inf", "infinity"} {
		if bytes.EqualFold(s, []byte(name)) {
			p.Traits |= Exponent
			return true
		}
	}
	return false
}

func (p *Profile) addDigits(whole, fraction []byte, negative bool) {
	for len(whole) > 0 && whole[0] == '0' {
		whole = whole[1:]
	}
	p.Digits, p.Scale = max(p.Digits, uint64(len(whole))), max(p.Scale, uint64(len(fraction)))
	if len(whole) == 0 {
		fraction = bytes.TrimLeft(fraction, "0")
	}
	p.Significant = max(p.Significant, uint64(len(whole)+len(fraction)))

	var magnitude uint64
	for _, c := range whole {
		magnitude = magnitude*10 + uint64(c-'0')
	}
	const largest = "18446744073709551615"
	switch {
	case len(whole) > len(largest) || len(whole) == len(largest) && string(whole) > largest:
		p.Traits |= BeyondUint64
	case negative:
		p.Negative = max(p.Negative, magnitude)
	default:
		p.Positive = max(p.Positive, magnitude)
	}
}
