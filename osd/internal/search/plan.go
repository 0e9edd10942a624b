package search

import (
	"math"
	"slices"
	"strings"

	"github.com/osdfs/osdfs/layout/expr"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

const (
	// Reading an index costs about so many times less than testing an object.
	indexAdvantage = 16
	// firstLimit is how much of each range is read at first, and growth how much more each time.
	firstLimit, growth = 256, 8
	// fewEnough candidates are sooner tested than narrowed further.
	fewEnough = 8
)

// Plan is ranges of indexes, among whose objects are all that meet a condition. A nil
// one stands for every object.
type Plan struct {
	// A branch is the intersection of its children, or else their union.
	children []*Plan
	all      bool

	leaf *meta.Range
	// least is what reading the range is known to cost, in rows.
	least int64
}

// Within returns the plan of a range that has at least so many objects.
func Within(r meta.Range, least int64) *Plan { return &Plan{leaf: &r, least: least} }

// Intersect returns the plan of what all plans have. Two ranges of one index become one,
// since each may be wide and their overlap narrow.
func Intersect(plans ...*Plan) *Plan {
	both := &Plan{all: true}
	for _, p := range plans {
		if p == nil {
			continue
		}
		same := slices.IndexFunc(both.children, func(q *Plan) bool {
			return p.leaf != nil && q.leaf != nil && p.leaf.Index == q.leaf.Index && p.leaf.Page == q.leaf.Page && p.leaf.Number == q.leaf.Number
		})
		if same < 0 {
			both.children = append(both.children, p)
			continue
		}
		r := both.children[same].leaf
		r.Least, r.Most = max(r.Least, p.leaf.Least), min(r.Most, p.leaf.Most)
		r.Low, r.High = max(r.Low, p.leaf.Low), min(r.High, p.leaf.High)
	}
	return both.simplified()
}

func unite(plans []*Plan) *Plan {
	if slices.Contains(plans, nil) {
		return nil
	}
	return (&Plan{children: plans}).simplified()
}

func (p *Plan) simplified() *Plan {
	switch {
	case len(p.children) == 1:
		return p.children[0]
	case len(p.children) == 0 && p.all:
		return nil
	}
	return p
}

// Plan returns the condition's plan, in a store of so many objects.
func (c *Condition) Plan(fields Fields, objects int64) *Plan {
	var plans []*Plan
	for _, child := range c.children {
		plans = append(plans, child.Plan(fields, objects))
	}
	if c.isBranch() && c.all {
		return Intersect(plans...)
	} else if c.isBranch() {
		return unite(plans)
	}
	f := fields[c.field]
	whole := meta.Range{Index: f.Index, Page: f.Page, Number: f.Number, Least: math.MinInt64, Most: math.MaxInt64, High: meta.AboveAll}
	switch isExcluding := c.negated && (c.isEquality() || c.op == expr.Like); {
	case f.Index == meta.Unindexed || c.op == expr.IsNull && !c.negated:
		return nil
	case c.op == expr.IsNull || c.other != noField || isExcluding || c.numbers != nil && f.Index == meta.ByName:
		if f.Index != meta.ByValue {
			return nil
		}
		return Within(whole, 0)
	}
	// Whether a comparison leaves out what is below its value, and what is above.
	floor := c.isEquality() || (c.op == expr.Greater || c.op == expr.GreaterOrEqual) != c.negated
	ceiling := c.isEquality() || !floor
	for _, text := range c.texts {
		r := whole
		if c.op == expr.Like {
			r.Low, _, _ = strings.Cut(strings.NewReplacer("_", "%", `\`, "%").Replace(string(text)), "%")
			r.High = r.Low + meta.AboveAll
		} else {
			r.Low, r.High = pick(floor, string(text), r.Low), pick(ceiling, string(text), r.High)
		}
		plans = append(plans, Within(r, 0))
	}
	for _, number := range c.numbers {
		r, least := whole, objects/indexAdvantage // the columns of an object's row have to be scanned
		low, high := numberBounds(f.Index, number)
		if r.Least, r.Most = pick(floor, low, r.Least), pick(ceiling, high, r.Most); f.Index == meta.ByValue {
			r.Index, least = meta.ByAmount, 0
		}
		plans = append(plans, Within(r, least))
	}
	return unite(plans)
}

func pick[T any](first bool, x, y T) T {
	if first {
		return x
	}
	return y
}

// numberBounds returns keys of an index between which lies all that equals a number.
func numberBounds(index meta.Index, number expr.Decimal) (low, high int64) {
	n := number.Float()
	if index == meta.ByValue {
		return meta.Amount(n), meta.Amount(n)
	}
	if index == meta.ByModified {
		n *= 1e9
	}
	clamp := func(n float64) int64 {
		if math.Abs(n) < math.MaxInt64 {
			return int64(n)
		}
		return pick[int64](n < 0, math.MinInt64, math.MaxInt64)
	}
	const rounding = 1e-14
	return clamp(min(n*(1-rounding), n*(1+rounding))), clamp(max(n*(1-rounding), n*(1+rounding)))
}

// Reader returns a range's objects by serial, in order, or false if they are more than a limit.
type Reader func(r *meta.Range, limit int) ([]int64, bool, error)

// Candidates returns the plan's objects in order, or false if they are more than most.
//
// It keeps no statistics, which could be stale or skewed. It reads a little of every
// range, and then more and more until one ends: so it never costs much more than the
// smallest of them.
func (p *Plan) Candidates(read Reader, most int) (serials []int64, ok bool, err error) {
	for limit := firstLimit; p != nil && !ok && err == nil && limit < growth*most; limit *= growth {
		serials, ok, err = p.within(read, min(limit, most))
	}
	return serials, ok, err
}

func (p *Plan) within(read Reader, limit int) (serials []int64, ok bool, err error) {
	switch {
	case p.least > int64(limit):
		return nil, false, nil
	case p.leaf != nil:
		return read(p.leaf, limit)
	case p.all:
		return p.intersection(read, limit)
	}
	for _, child := range p.children {
		more, ok, err := child.within(read, limit-len(serials))
		if !ok {
			return nil, false, err
		}
		serials = append(serials, more...)
	}
	slices.Sort(serials)
	return slices.Compact(serials), true, nil
}

func (p *Plan) intersection(read Reader, limit int) (serials []int64, ok bool, err error) {
	first := 0
	for ; first < len(p.children) && !ok && err == nil; first++ {
		serials, ok, err = p.children[first].within(read, limit)
	}
	for i := 0; i < len(p.children) && ok && err == nil && len(serials) > fewEnough; i++ {
		worth := min(indexAdvantage*len(serials), growth*limit)
		if i == first-1 || i < first && worth <= limit {
			continue
		}
		var others []int64
		var ended bool
		if others, ended, err = p.children[i].within(read, worth); ended {
			serials = slices.DeleteFunc(serials, func(serial int64) bool {
				_, found := slices.BinarySearch(others, serial)
				return !found
			})
		}
	}
	return serials, ok && err == nil, err
}
