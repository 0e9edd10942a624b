package layout

import (
	"cmp"
	"math"
	"math/big"
	"slices"

	"github.com/osdfs/osdfs/layout/expr"
	"github.com/osdfs/osdfs/layout/internal/value"
	"github.com/osdfs/osdfs/layout/internal/vector"
)

// mayHold says whether any row of a group could meet the condition, by the
// stats of its columns alone.
func (c *condition) mayHold(stats func(*reading) vector.Stats) bool {
	if c.column == nil {
		return c.all != slices.ContainsFunc(c.children, func(child *condition) bool { return child.mayHold(stats) != c.all })
	}
	r, s := c.column, stats(c.column)
	switch {
	case c.op == expr.IsNull && !c.negated:
		return s.Nulls > 0
	case s.Nulls == s.Rows:
		return false
	case !s.Bounded || c.literals == nil || c.numbers != nil:
		return true
	}
	if s.HasNaN {
		s.Greatest.Int = int64(math.Float64bits(math.NaN()))
	}
	for _, l := range c.literals {
		for order := r.compare(s.Least, l); order <= r.compare(s.Greatest, l); order++ {
			if c.op.Holds(order) != c.negated {
				return true
			}
		}
	}
	return false
}

// decodeColumn fills a vector with a column's values in some lines of a block.
type decodeColumn func(v *vector.Vector, r *reading, lines *lineSet) error

// filter removes from some lines of a block those that do not meet the condition.
// It goes a column at a time, and decodes only for the lines that are left.
func (c *condition) filter(w *worker, lines *lineSet, decode decodeColumn) (err error) {
	switch {
	case *lines == lineSet{}:
	case c.column != nil:
		err = c.filterLeaf(w, lines, decode)
	case c.all:
		for i := 0; i < len(c.children) && err == nil; i++ {
			err = c.children[i].filter(w, lines, decode)
		}
	default:
		undecided := *lines
		for i := 0; i < len(c.children) && err == nil; i++ {
			met := undecided
			err = c.children[i].filter(w, &met, decode)
			undecided.subtract(&met)
		}
		lines.subtract(&undecided)
	}
	return err
}

func (c *condition) filterLeaf(w *worker, lines *lineSet, decode decodeColumn) error {
	v, others := &w.values, &w.others
	v.Reset()
	others.Reset()
	err := decode(v, c.column, lines)
	if err == nil && c.other != nil {
		err = decode(others, c.other, lines)
	}
	if err != nil {
		return err
	}
	var nulls lineSet // by index in the vectors
	for _, null := range slices.Concat(v.Nulls, others.Nulls) {
		nulls.add(int(null))
	}
	test, i := c.test(w), 0
	for line := range lines.all {
		holds, known := nulls[i/64]&(1<<(i%64)) != 0, true
		if c.op != expr.IsNull {
			if known = !holds; known {
				holds, known = test(i)
			}
		}
		if i++; !known || holds == c.negated {
			lines.remove(line)
		}
	}
	return nil
}

// test returns the leaf's test of the value with an index. A text that is no
// number is not known to be above or below one.
func (c *condition) test(w *worker) func(i int) (holds, known bool) {
	r, v := c.column, &w.values
	switch {
	case c.other != nil:
		return func(i int) (bool, bool) {
			return c.op.Holds(r.compareWith(v.At(&r.Field, i), c.other, w.others.At(&c.other.Field, i))), true
		}
	case c.op == expr.Like:
		return func(i int) (bool, bool) { return expr.Matches(v.BytesAt(i), c.pattern), true }
	case c.op != expr.In && c.literals != nil && !r.HasBytes():
		key := r.Key(c.literals[0].Int)
		below, at, above := c.op.Holds(-1), c.op.Holds(-c.literals[0].beyond), c.op.Holds(1)
		return func(i int) (bool, bool) {
			own := r.Key(v.Ints[i])
			return own < key && below || own == key && at || own > key && above, true
		}
	}
	return func(i int) (bool, bool) { return c.testSlowly(w, v.At(&r.Field, i)) }
}

func (c *condition) testSlowly(w *worker, own vector.Value) (holds, known bool) {
	r := c.column
	if c.op == expr.In {
		_, holds = slices.BinarySearchFunc(c.literals, own, func(l literal, own vector.Value) int { return -r.compare(own, l) })
	} else if c.literals != nil {
		holds = c.op.Holds(r.compare(own, c.literals[0]))
	}
	if holds || c.numbers == nil {
		return holds, true
	}
	var traits value.Traits
	if w.scratch, traits = value.Plain(w.scratch[:0], value.Trim(own.Bytes), r.locale); traits.Any(value.NotNumber | value.NaN) {
		return false, c.op == expr.Equal || c.op == expr.In
	}
	return slices.ContainsFunc(c.numbers, func(number []byte) bool { return c.op.Holds(value.Compare(w.scratch, number)) }), true
}

// compareWith orders the values of two comparable columns.
func (r *reading) compareWith(own vector.Value, other *reading, theirs vector.Value) int {
	switch {
	case r.Kind == other.Kind && r.Scale == other.Scale && r.IsWide() == other.IsWide():
		return r.Compare(own, theirs)
	case r.Kind == vector.Float || other.Kind == vector.Float:
		float := vector.Field{Kind: vector.Float}
		return cmp.Compare(float.Key(r.floatOf(own)), float.Key(other.floatOf(theirs)))
	}
	return r.exactOf(own).Cmp(other.exactOf(theirs))
}

func (r *reading) exactOf(v vector.Value) *big.Rat {
	n := r.integerOf(v)
	exact := new(big.Rat).SetInt(n.Mul(n, big.NewInt(r.microseconds())))
	return exact.Quo(exact, r.unitsInOne())
}

func (r *reading) floatOf(v vector.Value) int64 {
	if r.Kind == vector.Float {
		return v.Int
	}
	float, _ := r.exactOf(v).Float64()
	return int64(math.Float64bits(float))
}
