package manager

import (
	"math"
	"slices"
)

const (
	// leastLookups make a hit ratio worth keeping.
	leastLookups = 100
	mostPoints   = 16
	// Two sizes that differ by less than sameSize are one, and the later ratio stands.
	sameSize = 0.1
)

// curve is a flow's hit ratio by its cache: linear between the origin and what has been measured.
type curve struct {
	// points are oldest first, and ratio is the last one's.
	points       []point
	ratio        float64
	hits, misses int64
}

type point struct{ size, ratio float64 }

func (c *curve) add(u Usage) {
	if c.hits, c.misses = c.hits+u.Hits, c.misses+u.Misses; c.hits+c.misses < leastLookups {
		return
	}
	p := point{float64(u.Cached), float64(c.hits) / float64(c.hits+c.misses)}
	// More cache never hits less. A point that says so is from before the workload changed.
	c.points = slices.DeleteFunc(c.points, func(old point) bool {
		return math.Abs(old.size-p.size) <= sameSize*p.size || (old.size < p.size) != (old.ratio < p.ratio)
	})
	c.points = append(c.points[max(0, len(c.points)+1-mostPoints):], p)
	c.ratio, c.hits, c.misses = p.ratio, 0, 0
}

// sizeFor returns the least cache that gives a hit ratio, or zero if none is known to help.
func (c *curve) sizeFor(ratio float64) int64 {
	var below, above point
	for _, p := range c.points {
		if p.ratio < ratio && p.ratio > below.ratio {
			below = p
		} else if p.ratio >= ratio && (above.ratio == 0 || p.ratio < above.ratio) {
			above = p
		}
	}
	if above.ratio == 0 { // beyond what is known, where the last slope could be any
		below, above = point{}, below
	}
	if above.ratio == 0 {
		return 0
	}
	return int64(below.size + (above.size-below.size)*(ratio-below.ratio)/(above.ratio-below.ratio))
}
