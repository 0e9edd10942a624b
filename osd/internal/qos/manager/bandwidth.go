package manager

import "github.com/osdfs/osdfs/osd/internal/qos/commodity"

const (
	// Rates within tolerance of each other count as equal.
	tolerance = 0.05
	leastGain = 1.0 / 4
	// For small transfers, a flow of large ones loses only bulkRevocation of what is due: the
	// paper's way to favour those who use the device well.
	bulkRevocation = 1.0 / 8
)

// allocateBandwidth is Algorithm 1.
func (m *Manager) allocateBandwidth(p *Account, wanted float64) []commodity.Notice {
	switch {
	case wanted < p.Bandwidth*(1-tolerance):
		p.Bandwidth = wanted
	case p.shortfall > p.Bandwidth*tolerance:
		return m.revokeBandwidth(p)
	case wanted > p.Bandwidth:
		if p.wasGiven { // and has kept it
			p.gain = min(1, p.gain*2)
		}
		p.Bandwidth, p.wasGiven = p.Bandwidth+p.gain*damped(p.Bandwidth, wanted), true
	}
	return []commodity.Notice{p.notice()}
}

func (a *Account) notice() commodity.Notice {
	return commodity.Notice{Flow: a.flow, Bandwidth: a.Bandwidth}
}

// revokeBandwidth brings all allocations but one down to what the device has been seen to do. It
// sums them as the device's time: in bytes, what a random reader lacks would vanish beside a scan.
func (m *Manager) revokeBandwidth(p *Account) (notices []commodity.Notice) {
	allocated, used := 0.0, 0.0
	for _, a := range m.accounts {
		// The paper's scheduler lets none use more than its allocation. Ours hands out what is spare.
		allocated, used = allocated+a.Bandwidth*a.cost, used+min(a.Bandwidth, a.Usage.Bytes)*a.cost
	}
	for _, a := range m.accounts {
		if a == p || used >= allocated {
			continue
		}
		if a.wasGiven {
			a.gain = max(leastGain, a.gain/2)
		}
		kept := used / allocated
		if a.Usage.IsBulk && !p.Usage.IsBulk {
			kept = 1 - (1-kept)*bulkRevocation
		}
		a.Bandwidth, a.wasGiven = a.Bandwidth*kept, false
		notices = append(notices, a.notice())
	}
	return notices
}
