// Package expr reads the conditions that choose rows, and files. It knows
// nothing of what their names stand for.
//
//	region in ('north', 'east') and not (amount between 0 and 9.5 or note like '%test%')
package expr

import "errors"

// Limits on an expression.
const (
	MaxDepth = 64
	MaxBytes = 64 << 10
)

// ErrSyntax means that an expression is malformed, or past a limit.
var ErrSyntax = errors.New("bad expression")

// Op is what a Node does.
type Op uint8

// The operations. The others are made of these: a != b is not a = b, and between
// is two comparisons.
const (
	// And, Or and Not have Children.
	And Op = iota
	Or
	Not
	// The rest have Operands, of which the first is a Name.
	Equal
	Less
	LessOrEqual
	Greater
	GreaterOrEqual
	In
	Like
	IsNull
)

// Node is a condition. As in SQL, one on a null is neither true nor false.
type Node struct {
	Op       Op
	Children []*Node
	Operands []Operand
}

// Kind is that of an Operand.
type Kind uint8

// The kinds. A Number is spelled as Go's parsers read it, and a Truth is "true"
// or "false". A date is Text, with or without quotes. Bytes are written as x'00ff'.
const (
	Name Kind = iota
	Text
	Number
	Truth
	Bytes
)

// Operand is a name or a value, without its quotes.
type Operand struct {
	Kind  Kind
	Value string
}
