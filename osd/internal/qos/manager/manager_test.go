package manager

import (
	"fmt"
	"testing"

	"github.com/osdfs/osdfs/osd/internal/qos/commodity"
)

func accounts(m *Manager, count int) (all []*Account) {
	for flow := range commodity.Flow(count) {
		all = append(all, m.Join(flow))
	}
	return all
}

func equal(t *testing.T, want string, got ...any) {
	t.Helper()
	if fmt.Sprint(got...) != want {
		t.Errorf("got %v, want %s", fmt.Sprint(got...), want)
	}
}

func TestBandwidthIsRevokedInProportionFromAllButTheAsker(t *testing.T) {
	m := New(0, 0)
	all := accounts(m, 3)
	for i, a := range all {
		a.Bandwidth = 128 * float64(i+1)
		m.Measure(a, Usage{Bytes: a.Bandwidth / 2, Time: a.Bandwidth / 1024})
	}
	equal(t, "[{1 128} {2 192}] 128", m.Handle(commodity.Request{Flow: 0, Amount: 1000}), all[0].Bandwidth)
}

func TestEachGrantIsSmallerThanTheLast(t *testing.T) {
	m := New(0, 0)
	a, last := accounts(m, 1)[0], 1000.0
	a.Bandwidth = 100
	for range 8 {
		before := a.Bandwidth
		m.Measure(a, Usage{Bytes: before, Time: 0.1})
		if m.Handle(commodity.Request{Amount: 1000}); a.Bandwidth <= before || a.Bandwidth-before >= last {
			t.Fatalf("from %v to %v, after a grant of %v", before, a.Bandwidth, last)
		}
		last = a.Bandwidth - before
	}
	equal(t, "true", a.Bandwidth > 950 && a.Bandwidth < 1000)
}

func TestCacheIsFoundByTheCurveAndRevokedInProportion(t *testing.T) {
	m := New(1000, 0)
	all := accounts(m, 3)
	all[0].Cache, all[1].Cache, all[2].Cache = 100, 300, 600
	m.Measure(all[0], Usage{Cached: 400, Hits: 90, Misses: 10})
	m.Measure(all[0], Usage{Cached: 200, Hits: 80, Misses: 20})
	m.Measure(all[0], Usage{Cached: 100, Hits: 60, Misses: 40})
	c := &all[0].curve
	equal(t, "50 150 300 444", c.sizeFor(0.3001), c.sizeFor(0.7001), c.sizeFor(0.8501), c.sizeFor(1))
	m.Handle(commodity.Request{Kind: commodity.Latency, Amount: 0.3749}) // 15 misses of 40: 200 more, damped to 150
	equal(t, "250 250 500", all[0].Cache, all[1].Cache, all[2].Cache)
	m.Measure(all[0], Usage{Cached: 250, Hits: 10, Misses: 90}) // another workload
	equal(t, "125", c.sizeFor(0.05001))
}

func TestAFlowThatNeverHitsGetsNoCache(t *testing.T) {
	m := New(1000, 250)
	a := accounts(m, 1)[0]
	m.Measure(a, Usage{Cached: 900, Misses: 1000})
	m.Handle(commodity.Request{Kind: commodity.Latency, Amount: 0.1})
	equal(t, "0", a.Cache)
}
