// Package manager is the storage manager's side of OASIS (section 3.4). It turns requests for
// commodities into shares of the device's time and of the cache. It reads no clock, and is told
// of no capacity but the cache's.
package manager

import (
	"slices"

	"github.com/osdfs/osdfs/osd/internal/qos/commodity"
)

// Usage is what the device and the cache have done for a flow in one period.
type Usage struct {
	// Bytes is for a second, and Time the fraction of the period that those took the device.
	Bytes, Time float64
	// IsBulk says that its transfers were large.
	IsBulk bool
	// Cached is the bytes that it has in the cache.
	Cached, Hits, Misses int64
}

// Account is what the manager keeps of one flow.
type Account struct {
	flow commodity.Flow
	// Terms are for the caller to set.
	Terms
	// Bandwidth is its allocation in bytes a second, and Cache in bytes.
	Bandwidth float64
	Cache     int64
	Usage     Usage
	// Share is its part of the device's time while all want more, and Reserved what it is sure
	// of, in bytes a second. Divide sets them.
	Share, Reserved float64

	// cost is the learned mapping of the commodity to the resource: seconds for a byte.
	cost float64
	// shortfall is how much less it has lately used than it was allocated.
	shortfall float64
	// gain damps its grants, the more the oftener they have been taken back.
	gain     float64
	wasGiven bool
	// urgency multiplies its weight while it misses a goal for its latency.
	urgency float64

	curve    curve
	hasCache bool
}

// Manager is not safe for concurrent use.
type Manager struct {
	cache, initialCache int64
	accounts            []*Account
}

// New returns the manager of a cache of some size, of which a flow starts with some.
func New(cacheBytes, initialCacheBytes int64) *Manager {
	return &Manager{cache: cacheBytes, initialCache: initialCacheBytes}
}

// Join opens an account.
func (m *Manager) Join(flow commodity.Flow) *Account {
	a := &Account{flow: flow, gain: 1, urgency: 1, Share: 1}
	m.accounts = append(m.accounts, a)
	return a
}

// Leave closes one, and frees what it had.
func (m *Manager) Leave(a *Account) {
	m.accounts = slices.DeleteFunc(m.accounts, func(other *Account) bool { return other == a })
}

// Measure comes at the end of each period, before that period's requests.
func (m *Manager) Measure(a *Account, u Usage) {
	const memory = 0.5
	a.Usage, a.shortfall = u, memory*a.shortfall+(1-memory)*(a.Bandwidth-u.Bytes)
	a.urgency = max(1, a.urgency*urgencyDecay)
	if u.Bytes > 0 && a.cost == 0 {
		a.cost = u.Time / u.Bytes
	} else if u.Bytes > 0 {
		a.cost = memory*a.cost + (1-memory)*u.Time/u.Bytes
	}
	// A scan never hits, and so is given no cache.
	if a.curve.add(u); u.Hits > 0 && !a.hasCache {
		a.hasCache = true
		m.moveCache(a, m.initialCache, func(*Account) int64 { return 0 })
	}
}

// Handle answers a request, with notices for all whose bandwidth it changes.
func (m *Manager) Handle(r commodity.Request) []commodity.Notice {
	i := slices.IndexFunc(m.accounts, func(a *Account) bool { return a.flow == r.Flow })
	switch {
	case i < 0:
	case r.Kind == commodity.Bandwidth:
		return m.allocateBandwidth(m.accounts[i], r.Amount)
	default:
		m.accounts[i].hurry()
		m.allocateCache(m.accounts[i], r.Amount)
	}
	return nil
}

// Cost is the seconds that the device takes for a byte of the flow's, or zero if that is not known.
func (a *Account) Cost() float64 { return a.cost }

// damped returns the part of what is lacking that is granted: less for one who has more of what
// it wants, so that each grant is smaller than the last (section 3.4.3).
func damped(has, wants float64) float64 { return (wants - has) * (1 - has/wants*3/4) }
