// Package search tests objects against a condition on their attributes, and plans
// which of the indexes narrow down the objects worth testing. It does no I/O.
//
// An attribute has no type. A value compared with a number is read as one, and any
// other as bytes.
package search

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/osdfs/osdfs/layout/expr"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

// Field is what a name in a condition stands for.
type Field struct {
	// Index is ByValue for a stored attribute, which Page and Number then name. It is
	// Unindexed for one that follows from the object's row.
	Index        meta.Index
	Page, Number uint32
}

// Condition is an expression whose nots have been pushed down to its leaves, so that
// a missing value simply fails whatever test it meets.
type Condition struct {
	// A branch, whose op is And, holds if all of its children do, or else if any does.
	children []*Condition
	all      bool

	// A leaf tests a field, perhaps against another. They are indexes into the values.
	field, other int
	op           expr.Op
	negated      bool
	texts        [][]byte
	numbers      []expr.Decimal
}

const noField = -1

// Always holds of any object.
var Always = &Condition{all: true}

// Fields lists fields, each once.
type Fields []Field

// Add returns a field's position.
func (f *Fields) Add(field Field) int {
	if !slices.Contains(*f, field) {
		*f = append(*f, field)
	}
	return slices.Index(*f, field)
}

// Resolver returns the field that a name stands for. Compared says that it stands
// where a value usually does.
type Resolver func(name string, compared bool) (Field, error)

// Compile binds an expression, and adds the fields that it reads.
func (f *Fields) Compile(node *expr.Node, resolve Resolver) (*Condition, error) {
	return f.compile(node, false, resolve)
}

func (f *Fields) compile(node *expr.Node, negated bool, resolve Resolver) (c *Condition, err error) {
	switch node.Op {
	case expr.Not:
		return f.compile(node.Children[0], !negated, resolve)
	case expr.And, expr.Or:
		c = &Condition{all: (node.Op == expr.And) != negated}
		for _, each := range node.Children {
			child, err := f.compile(each, negated, resolve)
			if err != nil {
				return nil, err
			}
			if c.children = append(c.children, child); child.isBranch() && child.all == c.all {
				c.children = append(c.children[:len(c.children)-1], child.children...)
			}
		}
		return c, nil
	}
	name := node.Operands[0].Value
	field, err := resolve(name, false)
	c = &Condition{field: f.Add(field), other: noField, op: node.Op, negated: negated}
	for i := 1; i < len(node.Operands) && err == nil; i++ {
		if operand := node.Operands[i]; operand.Kind != expr.Name {
			err = c.addValue(name, field, operand)
		} else if field, err = resolve(operand.Value, true); err == nil {
			c.other = f.Add(field)
		}
	}
	return c, err
}

func (c *Condition) addValue(name string, field Field, operand expr.Operand) error {
	text := []byte(operand.Value)
	if microseconds, ok := expr.ParseInstant(operand.Value); ok && field.Index == meta.ByModified && c.op != expr.Like {
		operand.Kind, text = expr.Number, Seconds(microseconds, 6)
	}
	switch number := expr.ParseDecimal(text); {
	case operand.Kind == expr.Number && number != nil:
		c.numbers = append(c.numbers, number)
	case field.Index == meta.ByModified:
		return fmt.Errorf("%s takes a date such as '2024-01-31', perhaps with a time, or seconds since 1970", name)
	case operand.Kind == expr.Number || field.Index == meta.BySize || field.Index == meta.ByOwner:
		return fmt.Errorf("%s is compared with %.40q, which is no number", name, operand.Value)
	case operand.Kind == expr.Truth && c.op != expr.Equal && c.op != expr.In:
		return fmt.Errorf("%s has no order", operand.Value)
	case operand.Kind == expr.Truth:
		c.texts = append(c.texts, text, bytes.ToUpper(text), append(bytes.ToUpper(text[:1]), text[1:]...), map[string][]byte{"true": {'1'}, "false": {'0'}}[operand.Value])
	default:
		c.texts = append(c.texts, text)
	}
	return nil
}

// Seconds spells a time that is counted in fractions of a second with so many digits.
func Seconds(fractions int64, digits int) []byte {
	sign, magnitude := "", uint64(fractions)
	if fractions < 0 {
		sign, magnitude = "-", -magnitude
	}
	spelled := fmt.Sprintf("%0*d", digits+1, magnitude)
	return []byte(sign + spelled[:len(spelled)-digits] + "." + spelled[len(spelled)-digits:])
}

// Holds tests the values of the fields, nil for each that an object lacks.
func (c *Condition) Holds(values [][]byte) bool {
	if c.isBranch() {
		return c.all != slices.ContainsFunc(c.children, func(child *Condition) bool { return child.Holds(values) != c.all })
	}
	value := values[c.field]
	switch {
	case c.op == expr.IsNull:
		return value == nil != c.negated
	case value == nil:
		return false
	case c.other != noField:
		return values[c.other] != nil && c.op.Holds(compare(value, values[c.other])) != c.negated
	case c.op == expr.Like:
		return expr.Matches(value, string(c.texts[0])) != c.negated
	}
	holds := slices.ContainsFunc(c.texts, func(text []byte) bool { return c.op.Holds(bytes.Compare(value, text)) })
	if holds || c.numbers == nil {
		return holds != c.negated
	}
	own := expr.ParseDecimal(value)
	if own == nil { // it equals no number, and is neither above nor below one
		return c.negated && c.isEquality()
	}
	return slices.ContainsFunc(c.numbers, func(number expr.Decimal) bool { return c.op.Holds(own.Compare(number)) }) != c.negated
}

func (c *Condition) isBranch() bool   { return c.op == expr.And }
func (c *Condition) isEquality() bool { return c.op == expr.Equal || c.op == expr.In }

func compare(x, y []byte) int {
	if a, b := expr.ParseDecimal(x), expr.ParseDecimal(y); a != nil && b != nil {
		return a.Compare(b)
	}
	return bytes.Compare(x, y)
}
