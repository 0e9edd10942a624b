package lab

import (
	"math"
	"reflect"
	"testing"
	"time"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/qos"
)

func ran(t *testing.T, s Setup) Result {
	t.Helper()
	r, err := s.Run()
	if err != nil {
		t.Fatal(err)
	}
	if r.Idled > 0 {
		t.Errorf("the disk idled %d times while work waited", r.Idled)
	}
	return r
}

// settled returns each worker's mean over the last third.
func settled(t *testing.T, s Setup) (means []Sample) {
	t.Helper()
	r := ran(t, s)
	for worker := range s.Workers {
		means = append(means, r.Mean(worker, s.Length*2/3, s.Length))
	}
	return means
}

func bestEffort(s Setup) Setup {
	s.IsBestEffort = true
	return s
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*want) {
		t.Errorf("%s is %.4g, want %.4g within %g%%", what, got, want, 100*tolerance)
	}
}

func atLeast(t *testing.T, what string, got, want float64) {
	t.Helper()
	if !(got >= want) {
		t.Errorf("%s is %.4g, want at least %.4g", what, got, want)
	}
}

func TestSequentialAndRandomConvergeToEqualShares(t *testing.T) {
	for rate, tolerance := range map[float64]float64{60: 0.02, 80: 0.1} {
		off, on := settled(t, bestEffort(Competing(rate))), settled(t, Competing(rate))
		atLeast(t, "the overload in best effort", rate/off[1].Requests, 1.2)
		near(t, "the random reader's use", on[1].Use, on[0].Use, tolerance)
		near(t, "its allocation", on[1].Allocation, on[0].Allocation, 0.05)
		atLeast(t, "its gain", on[1].Use/off[1].Use, 1.2)
	}
}

func TestAllocationFollowsRisingDemand(t *testing.T) {
	var reached []time.Duration
	for _, period := range []time.Duration{time.Second, 3 * time.Second, 5 * time.Second} {
		s := Rising(period)
		r := ran(t, s)
		near(t, "the first allocation", r.Mean(0, 0, RiseTime).Allocation, 8*device.BlockSize, 0.1)
		near(t, "the last", r.Mean(0, s.Length/2, s.Length).Allocation, 80*device.BlockSize, 0.05)
		near(t, "the use meanwhile", r.Mean(0, RiseTime, RiseTime+period).Requests, 80, 0.12)
		for _, sample := range r.Samples[0] {
			if sample.Allocation > 0.94*80*device.BlockSize {
				reached = append(reached, sample.At-RiseTime)
				break
			}
		}
	}
	if len(reached) != 3 || reached[0] >= reached[1] || reached[1] >= reached[2] || reached[2] > 20*time.Second {
		t.Errorf("it took %v", reached)
	}
}

func TestTwoWorkingSetsConvergeOnAFairSplit(t *testing.T) {
	for _, rates := range [][2]float64{{15, 15}, {100, 60}} {
		s := WorkingSets([2]int64{100, 100}, rates)
		r, start := ran(t, s), s.Workers[1].Start
		near(t, "the first's share once the second has come", r.Mean(0, start+time.Second, start+2*time.Second).CacheShare, 70*Megabyte, 0.01)
		for worker := range 2 {
			last := r.Mean(worker, s.Length*2/3, s.Length)
			near(t, "a share", last.CacheShare, 75*Megabyte, 0.01)
			near(t, "what it holds", last.Cached, 75*Megabyte, 0.01)
		}
		off := settled(t, bestEffort(s))
		atLeast(t, "the difference in best effort", math.Abs(off[0].Cached-off[1].Cached), 15*Megabyte)
	}
}

func TestAShareThatIsNotUsedIsKeptFromNobody(t *testing.T) {
	on := settled(t, WorkingSets([2]int64{120, 20}, [2]float64{60, 60}))
	near(t, "the large set's cache", on[0].Cached, 120*Megabyte, 1e-9)
	near(t, "the small set's", on[1].Cached, 20*Megabyte, 1e-9)
}

func TestAWorkingSetOutlastsABusierOneThatCannotFit(t *testing.T) {
	s := WorkingSets([2]int64{40, 1000}, [2]float64{15, 200})
	near(t, "the small set's cache", settled(t, s)[0].Cached, 40*Megabyte, 0.01)
	atLeast(t, "what it loses in best effort", 40*Megabyte-settled(t, bestEffort(s))[0].Cached, 20*Megabyte)
}

func TestTransactionsRecoverBesideAScan(t *testing.T) {
	for threads, gain := range map[int]float64{1: 5, 2: 4, 4: 2, 8: 1.25} {
		off, on := settled(t, bestEffort(Transactions(threads))), settled(t, Transactions(threads))
		atLeast(t, "the transactions' gain", on[0].Requests/off[0].Requests, gain)
		atLeast(t, "what the scan keeps", on[1].Use/off[1].Use, 0.65)
	}
}

func scans(threads int, bounds ...qos.Bounds) Setup {
	s := Setup{Model: "cheetah", Length: 30 * time.Second}
	for i, b := range bounds {
		region := device.Run{Offset: int64(i) * gigabyte, Length: gigabyte}
		s.Workers = append(s.Workers, Worker{Name: string(rune('a' + i)), Bounds: b, Region: region, Bytes: 2 << 20, Threads: threads})
	}
	return s
}

func reserve(megabytes, holder int64) qos.Bounds {
	return qos.Bounds{Reserve: qos.Bound{Value: megabytes << 20, Holder: holder}}
}

func TestALoneFlowAndEqualOnesLoseNothing(t *testing.T) {
	lone := scans(4, qos.Bounds{})
	near(t, "a lone scan", settled(t, lone)[0].Use, settled(t, bestEffort(lone))[0].Use, 0)
	both := scans(1, qos.Bounds{}, qos.Bounds{})
	both.Workers[1].Threads = 8
	on, off := settled(t, both), settled(t, bestEffort(both))
	near(t, "one thread beside eight, which also seek between themselves", on[0].Use, on[1].Use, 0.2)
	atLeast(t, "both together", (on[0].Use+on[1].Use)/(off[0].Use+off[1].Use), 0.9)
}

func TestWeightsAndReservesHold(t *testing.T) {
	for _, threads := range []int{1, 4} {
		on := settled(t, scans(threads, qos.Bounds{Weight: qos.Bound{Value: 300, Holder: 1}}, qos.Bounds{}))
		near(t, "the ratio of weights 300 and 100", on[0].Use/on[1].Use, 3, 0.15)
	}
	on := settled(t, scans(4, reserve(40, 1), qos.Bounds{}, qos.Bounds{}, qos.Bounds{}))
	atLeast(t, "a reserve of 40", on[0].Use, 40*Megabyte)
	on = settled(t, scans(4, reserve(200, 1), reserve(100, 2), qos.Bounds{}))
	near(t, "the ratio of reserves that are too large", on[0].Use/on[1].Use, 2, 0.15)
	atLeast(t, "what is left beside them", on[2].Use, 3*Megabyte)
}

func TestAGoalForLatencyShortensTheWait(t *testing.T) {
	s := Transactions(1)
	without := settled(t, s)[0].Latency
	s.Workers[0].Bounds.Latency = qos.Bound{Value: int64(5 * time.Millisecond), Holder: 1}
	atLeast(t, "the gain", without/settled(t, s)[0].Latency, 1.5)
}

func TestBackgroundWorkNeitherStarvesNorIsStarved(t *testing.T) {
	s := scans(4, qos.Bounds{}, qos.Bounds{})
	s.Workers[0].IsBackground = true
	on := settled(t, s)
	near(t, "its part", on[0].Use/(on[0].Use+on[1].Use), 0.2, 0.15)
}

func TestARunIsAlwaysTheSame(t *testing.T) {
	if s := Transactions(2); !reflect.DeepEqual(ran(t, s), ran(t, s)) {
		t.Error("two runs differ")
	}
}
