package layout

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"

	"github.com/osdfs/osdfs/layout/expr"
	"github.com/osdfs/osdfs/layout/internal/value"
	"github.com/osdfs/osdfs/layout/internal/vector"
)

// condition is an expression bound to a table's columns. Every not has been
// pushed down to a leaf, so that a null simply fails whatever test it meets.
type condition struct {
	// A branch holds if all of its children do, or else if any does.
	children []*condition
	all      bool

	// A leaf tests a column, perhaps against another.
	column, other *reading
	op            expr.Op
	negated       bool
	// literals are in order. Numbers takes their place for text compared with numbers.
	literals []literal
	numbers  [][]byte
	pattern  string
}

// literal is a value of an expression, as near as a column's type comes to it.
type literal struct {
	vector.Value
	// beyond is the sign of what is missing: 1 for 2.5 as the integer 2.
	beyond int
}

// compare orders a column's value and a literal.
func (r *reading) compare(v vector.Value, l literal) int {
	if order := r.Compare(v, l.Value); order != 0 {
		return order
	}
	return -l.beyond
}

// bind reads a condition. Column returns the reading of a field by name.
func bind(where string, column func(name string) (*reading, error)) (*condition, error) {
	node, err := expr.Parse(where)
	var c *condition
	if err == nil {
		c, err = bindNode(node, false, column)
	}
	if err != nil && !errors.Is(err, ErrValue) {
		return nil, fmt.Errorf("%w: where: %w", ErrRequest, err)
	}
	return c, err
}

func bindNode(node *expr.Node, negated bool, column func(string) (*reading, error)) (c *condition, err error) {
	switch node.Op {
	case expr.Not:
		return bindNode(node.Children[0], !negated, column)
	case expr.And, expr.Or:
		c = &condition{all: (node.Op == expr.And) != negated, children: make([]*condition, len(node.Children))}
		for i := 0; i < len(node.Children) && err == nil; i++ {
			c.children[i], err = bindNode(node.Children[i], negated, column)
		}
		return c, err
	}
	c = &condition{op: node.Op, negated: negated}
	if c.column, err = column(node.Operands[0].Value); err != nil || c.op == expr.IsNull {
		return c, err
	}
	switch operands := node.Operands[1:]; {
	case operands[0].Kind == expr.Name:
		if c.other, err = column(operands[0].Value); err != nil {
			return nil, fmt.Errorf("%w; text goes in single quotes", err)
		}
		if !c.column.isComparable(c.other) {
			err = fmt.Errorf("the types of %s and %s cannot be compared", excerpt(c.column.Name), excerpt(c.other.Name))
		}
	case c.op == expr.Like && c.column.Kind != vector.Text:
		err = fmt.Errorf("like needs text, which %s is not", excerpt(c.column.Name))
	case c.op == expr.Like:
		c.pattern = operands[0].Value
	default:
		err = c.bindValues(operands)
	}
	return c, err
}

func (r *reading) isComparable(other *reading) bool {
	return r.Kind == other.Kind || r.isNumber() && other.isNumber() || r.isTime() && other.isTime()
}

func (c *condition) bindValues(operands []expr.Operand) error {
	r := c.column
	for _, operand := range operands {
		if r.Kind == vector.Text && operand.Kind == expr.Number {
			c.numbers = append(c.numbers, []byte(operand.Value))
			continue
		}
		l, wanted := r.literalOf(operand)
		if wanted != "" {
			return fmt.Errorf("%s is compared with %s, but it takes %s", excerpt(r.Name), excerpt(operand.Value), wanted)
		}
		// What falls between a type's values equals none of them.
		if l.beyond == 0 || c.op != expr.In {
			c.literals = append(c.literals, l)
		}
	}
	slices.SortFunc(c.literals, func(x, y literal) int { return r.Compare(x.Value, y.Value) })
	return nil
}

// literalOf returns an operand in a column's terms, or else what it should have been.
func (r *reading) literalOf(operand expr.Operand) (l literal, wanted string) {
	spelled := []byte(operand.Value)
	switch {
	case r.Kind == vector.Text && operand.Kind != expr.Truth:
		l.Bytes = spelled
	case r.Kind == vector.Text:
		wanted = "text in single quotes"
	case r.Kind == vector.Bytes && operand.Kind == expr.Bytes:
		l.Bytes = spelled
	case r.Kind == vector.Bytes:
		var err error
		if l.Bytes, err = hex.DecodeString(operand.Value); err != nil || operand.Kind != expr.Text {
			wanted = "hexadecimal bytes in single quotes; a schema with types lets it be compared with more"
		}
	case r.Kind == vector.Bool:
		var ok bool
		if l.Int, ok = map[string]int64{"true": 1, "1": 1, "false": 0, "0": 0}[string(bytes.ToLower(spelled))]; !ok {
			wanted = "true or false"
		}
	case r.isTime():
		instant, ok := expr.ParseInstant(operand.Value)
		if !ok {
			return l, "a date such as '2024-01-31', perhaps with a time"
		}
		l = r.nearest(new(big.Rat).SetFrac64(instant, r.microseconds()))
	default:
		plain, traits := value.Plain(nil, spelled, value.Point)
		if r.Kind == vector.Float && !traits.Any(value.NotNumber) {
			return literal{Value: r.numberValue(nil, plain)}, ""
		}
		if traits.Any(value.NotNumber) || math.IsInf(value.Float(plain, 64), 0) || len(plain)-bytes.LastIndexAny(plain, "eE") > 5 && traits.Any(value.Exponent) {
			return l, "a number"
		}
		exact, ok := new(big.Rat).SetString(string(value.AppendJSONNumber(nil, plain)))
		if !ok {
			return l, "a number"
		}
		l = r.nearest(exact.Mul(exact, r.unitsInOne()))
	}
	return l, wanted
}

// microseconds is the length of one unit of a date or a timestamp.
func (r *reading) microseconds() int64 {
	if r.Kind == vector.Date {
		return value.DayMicroseconds
	}
	return 1
}

func (r *reading) unitsInOne() *big.Rat {
	return new(big.Rat).SetInt(new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(r.Scale)), nil))
}

// nearest returns the greatest value that is at most so many units, or else the least.
func (r *reading) nearest(units *big.Rat) (l literal) {
	n := new(big.Int).Div(units.Num(), units.Denom())
	if !units.IsInt() {
		l.beyond = 1
	}
	size := uint(64)
	if r.IsWide() {
		size = 8 * vector.WideBytes
	}
	span, least := new(big.Int).Lsh(big.NewInt(1), size), new(big.Int)
	if r.Kind != vector.Uint {
		least.Neg(least.Rsh(span, 1))
	}
	if end := new(big.Int).Add(least, span); n.Cmp(end) >= 0 {
		n, l.beyond = end.Sub(end, big.NewInt(1)), 1
	} else if n.Cmp(least) < 0 {
		n, l.beyond = least, -1
	}
	if n.Mod(n, span); r.IsWide() {
		l.Bytes = n.FillBytes(make([]byte, vector.WideBytes))
	} else {
		l.Int = int64(n.Uint64())
	}
	return l
}

// columns adds to a list the columns that the condition reads, each once.
func (c *condition) columns(list Selection) Selection {
	for _, r := range [...]*reading{c.column, c.other} {
		if r != nil && !slices.Contains(list, r.index) {
			list = append(list, r.index)
		}
	}
	for _, child := range c.children {
		list = child.columns(list)
	}
	return list
}
