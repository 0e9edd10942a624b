package manager

import "cmp"

// DefaultWeight is that of a flow without one.
const DefaultWeight = 100

const (
	// A flow without a weight has at least floor of an equal share, whatever its allocation.
	floor = 0.5
	// Reserves take at most reservable of the device's time, each with a margin.
	reservable, reserveMargin = 0.9, 1.05

	mostUrgency, urgencyDecay = 8, 0.9
)

// Terms are what has been set for a flow by hand. Zero is none.
type Terms struct {
	Weight float64
	// Reserve is in bytes a second.
	Reserve float64
	// MissesGoal says that its latency is above one that has been set.
	MissesGoal bool
}

func (a *Account) weight() float64 { return cmp.Or(a.Weight, DefaultWeight) }

func (a *Account) hurry() {
	if a.MissesGoal {
		a.urgency = min(mostUrgency, a.urgency*2)
	}
}

// IsFavoured says whether a flow's terms put it ahead of others now.
func (a *Account) IsFavoured() bool {
	return a.Weight > DefaultWeight || a.urgency > 1 || a.Usage.Bytes < a.Reserve*reserveMargin*reserveMargin
}

// Divide sets each Share. Weights decide first. Those without one divide what they have together
// by their allocations. Then reserves are made up.
func (m *Manager) Divide() {
	tuned, allocated := 0.0, 0.0
	isTuned := func(a *Account) bool { return a.Weight == 0 && a.Usage.Bytes > 0 }
	for _, a := range m.accounts {
		if isTuned(a) {
			tuned, allocated = tuned+1, allocated+a.Bandwidth*a.cost
		}
	}
	for _, a := range m.accounts {
		if a.Share = a.weight() * a.urgency; isTuned(a) && allocated > 0 {
			a.Share *= max(floor, tuned*a.Bandwidth*a.cost/allocated)
		}
	}
	m.reserve()
}

// reserve turns weights into fractions of the time, of which none is less than its reserve takes.
// A flow that has been idle is not counted, and gets what it would if it were.
func (m *Manager) reserve() {
	needed := 0.0
	for _, a := range m.accounts {
		if a.Usage.Bytes > 0 {
			needed += a.Reserve * a.cost * reserveMargin
		}
	}
	scale := min(1, reservable/needed)
	need := func(a *Account) float64 { return min(reservable, a.Reserve*a.cost*reserveMargin*scale) }
	// What a unit of weight is worth falls with each flow that its reserve lifts above its weight.
	worth := 1.0
	for range len(m.accounts) + 1 {
		left, weights := 1.0, 0.0
		for _, a := range m.accounts {
			if a.Usage.Bytes > 0 && need(a) > a.Share*worth {
				left -= need(a)
			} else if a.Usage.Bytes > 0 {
				weights += a.Share
			}
		}
		if weights == 0 {
			weights = DefaultWeight
		}
		if left/weights >= worth {
			break
		}
		worth = left / weights
	}
	for _, a := range m.accounts {
		a.Share, a.Reserved = max(a.Share*worth, need(a)), a.Reserve*scale
	}
}
