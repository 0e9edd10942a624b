package manager

// allocateCache is Algorithm 2, for a flow that wants a fraction of its latency. Beside a miss a
// hit takes no time, so that is the same fraction of its misses.
func (m *Manager) allocateCache(p *Account, fraction float64) {
	wanted := min(m.cache, p.curve.sizeFor(1-(1-p.curve.ratio)*fraction))
	if wanted <= p.Cache {
		return
	}
	// Each asks for the best that it has known, so the first to come would keep the most. Hence
	// none loses what it makes use of within an equal share.
	weights := 0.0
	for _, a := range m.accounts {
		if a.hasCache {
			weights += a.weight()
		}
	}
	m.moveCache(p, int64(damped(float64(p.Cache), float64(wanted))), func(a *Account) int64 {
		if a.curve.ratio == 0 {
			return 0
		}
		return min(a.Usage.Cached, int64(float64(m.cache)*a.weight()/weights))
	})
}

// moveCache gives a flow up to so much more: what is free, and then of each other's in
// proportion, but for what that one keeps.
func (m *Manager) moveCache(p *Account, more int64, kept func(*Account) int64) {
	all := int64(0)
	for _, a := range m.accounts {
		all += a.Cache
	}
	others, lacking := all-p.Cache, max(0, more-(m.cache-all))
	p.Cache += more - lacking
	for _, a := range m.accounts {
		if a != p && a.Cache > 0 {
			revoked := max(0, min(int64(float64(a.Cache)/float64(others)*float64(lacking)), a.Cache-kept(a)))
			a.Cache, p.Cache = a.Cache-revoked, p.Cache+revoked
		}
	}
}
