package layout

import (
	"math"

	"github.com/osdfs/osdfs/layout/internal/value"
)

const (
	// A float64 is taken to spell back 17 digits, and holds integers of 15.
	float64Significant = 17
	float64Digits      = 15
)

func (o *options) isNumber(p *value.Profile) bool {
	if o[decimalOption] == "comma" {
		return !p.Traits.Any(value.NotCommaNumber)
	}
	return !p.Traits.Any(value.NotPointNumber)
}

// dateOrders counts the orders in which every value is a date.
func (o *options) dateOrders(p *value.Profile) int {
	if !p.Traits.Any(value.NotYMD) {
		return 1
	}
	orders := 0
	for order, ruledOut := range map[string]value.Traits{"dmy": value.NotDMY, "mdy": value.NotMDY} {
		if !p.Traits.Any(ruledOut) && (o[dateOption] == "" || o[dateOption] == order) {
			orders++
		}
	}
	return orders
}

// fits says whether a type takes all the values. Once false, it stays false
// however many more are added.
func (o *options) fits(t fieldType, p *value.Profile) bool {
	integer := o.isNumber(p) && !p.Traits.Any(value.Fraction|value.Exponent|value.BeyondUint64)
	bits := 8 * t.length()
	switch t.base {
	case int8Type, int16Type, int32Type, int64Type:
		return integer && p.Positive < 1<<(bits-1) && p.Negative <= 1<<(bits-1)
	case uint8Type, uint16Type, uint32Type, uint64Type:
		return integer && p.Negative == 0 && p.Positive <= math.MaxUint64>>(64-bits)
	case float32Type:
		return o.isNumber(p) && !p.Traits.Any(value.BeyondFloat32) && p.Digits <= 38
	case float64Type:
		return o.isNumber(p) && !p.Traits.Any(value.BeyondFloat64) && p.Digits <= 308
	case decimalType:
		return o.isNumber(p) && !p.Traits.Any(value.Exponent) && p.Scale <= uint64(t.scale) && p.Digits <= uint64(t.size-t.scale)
	case boolType:
		return !p.Traits.Any(value.BeyondBit)
	case dateType:
		return o.dateOrders(p) > 0 && !p.Traits.Any(value.Clock)
	case timestampType:
		mixed := p.Traits.Any(value.Zoned) && p.Traits.Any(value.Unzoned)
		return o.dateOrders(p) > 0 && !mixed && !p.Traits.Any(value.SubMicrosecond)
	case charType:
		return p.Characters <= uint64(t.size)
	case bytesType:
		return p.Bytes <= uint64(t.size)
	default:
		return true
	}
}

// keeps says whether a type takes all the values and alters none.
func (o *options) keeps(t fieldType, p *value.Profile) bool {
	switch {
	case t.base == untyped || !o.fits(t, p):
		return false
	case t.base >= charType:
		return true
	case t.base == dateType || t.base == timestampType:
		return o.dateOrders(p) == 1
	case t.base == boolType:
		return !p.Traits.Any(value.NotBool)
	case t.base == float32Type:
		return !p.Traits.Any(value.Padded) && p.Significant <= 6
	case t.base == float64Type:
		codes := p.Traits.Any(value.BareExponent) && !p.Traits.Any(value.Fraction)
		// Without a digit in it, a column of "Nan" and "Inf" is words.
		words := p.Traits.Any(value.Exponent) && p.Significant+p.Scale == 0
		return !p.Traits.Any(value.Padded) && !codes && !words && p.Significant <= float64Significant && p.Digits <= float64Digits
	}
	return !p.Traits.Any(value.Padded)
}

// infer returns the first type that keeps every value.
func (o *options) infer(p *value.Profile) fieldType {
	scale := uint32(min(p.Scale, widePrecision))
	for _, t := range [...]fieldType{
		{base: boolType}, {base: int64Type}, {base: uint64Type},
		{decimalType, narrowPrecision, min(scale, narrowPrecision)}, {decimalType, widePrecision, scale},
		{base: float64Type}, {base: dateType}, {base: timestampType},
	} {
		if p.Values > 0 && o.keeps(t, p) {
			return t
		}
	}
	return fieldType{base: textType}
}

// findDecimal chooses the comma only on evidence, and on none for the point.
func findDecimal(profiles []value.Profile) string {
	decimal := "point"
	for _, p := range profiles {
		switch {
		case !p.Traits.Any(value.ClearFraction):
		case !p.Traits.Any(value.NotPointNumber):
			return "point"
		case !p.Traits.Any(value.NotCommaNumber):
			decimal = "comma"
		}
	}
	return decimal
}
