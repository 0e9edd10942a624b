package endpoint

import (
	"math"
	"time"
)

const (
	// A data point is a period's mean latency: of single requests most may be hits both before
	// and after, and so correlate best without any shift.
	pointsInASet = 10
	// Latencies are binned by their logarithm, from a microsecond to a minute, so a shift is a ratio.
	binsInAnOctave = 8
	bins           = 26 * binsInAnOctave
	// A point counts for the bins up to spread away too, since two sets are sparse.
	spread = 6
	// leastShift is the one that is worth a request, about a sixth.
	leastShift = 2
)

type histogram [bins]float32

// shiftDetector compares each set of data points with a base (section 3.3.2).
type shiftDetector struct {
	base, current histogram
	points        int
	hasBase       bool
}

// add takes a data point. It returns the fraction of the present latency that the base had, or 1
// unless a set is complete and has shifted up.
func (d *shiftDetector) add(latency time.Duration) float64 {
	bin := int(math.Round(binsInAnOctave * math.Log2(max(1, float64(latency)/float64(time.Microsecond)))))
	for at := max(0, bin-spread); at <= min(bins-1, bin+spread); at++ {
		d.current[at] += float32(spread + 1 - max(at-bin, bin-at))
	}
	if d.points++; d.points < pointsInASet {
		return 1
	}
	shift := bestShift(&d.base, &d.current)
	if shift < 0 || !d.hasBase {
		d.base, d.hasBase, shift = d.current, true, 0
	}
	if d.current, d.points = (histogram{}), 0; shift < leastShift {
		return 1
	}
	return math.Exp2(-float64(shift) / binsInAnOctave)
}

// bestShift returns the shift of the greatest cross-correlation.
func bestShift(base, current *histogram) int {
	var correlations [2 * bins]float32
	for from, weight := range base {
		for to := 0; to < bins && weight > 0; to++ {
			correlations[bins+to-from] += weight * current[to]
		}
	}
	best := bins
	for at, correlation := range correlations {
		if correlation > correlations[best] {
			best = at
		}
	}
	return best - bins
}
