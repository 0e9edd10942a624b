package lab

import (
	"time"

	"github.com/osdfs/osdfs/device"
)

// Megabyte is the paper's.
const Megabyte = 1 << 20

const gigabyte = 1 << 30

func steady(rate float64) func(time.Duration) float64 {
	return func(time.Duration) float64 { return rate }
}

// Competing is Figure 3: a sequential and a random reader of 4 KiB, each at so many a second,
// on a disk that does about 100 random ones. The second starts late, so the first has a lead.
func Competing(rate float64) Setup {
	return Setup{Model: "exos", Length: 4 * time.Minute, Workers: []Worker{
		{Name: "sequential", Region: device.Run{Length: gigabyte}, Bytes: device.BlockSize, Rate: steady(rate)},
		{Name: "random", Region: device.Run{Length: 4000 * gigabyte}, Bytes: device.BlockSize, Rate: steady(rate), IsRandom: true, Start: 10 * time.Second},
	}}
}

// Rising is Figure 4: a random reader goes from 8 a second to 80 after RiseTime, and its
// end-point speaks once in a period.
func Rising(period time.Duration) Setup {
	rate := func(now time.Duration) float64 {
		if now < RiseTime {
			return 8
		}
		return 80
	}
	return Setup{Model: "cheetah", Length: RiseTime + time.Minute, Period: period, Workers: []Worker{
		{Name: "random", Region: device.Run{Length: 30 * gigabyte}, Bytes: device.BlockSize, Rate: rate, IsRandom: true},
	}}
}

// RiseTime is a multiple of each of the paper's periods.
const RiseTime = 15 * time.Second

// WorkingSets is Figure 5: two random readers, with working sets of so many megabytes and at so
// many reads a second, share a cache of 150. Each starts with 80, the second after 2.5 minutes.
func WorkingSets(megabytes [2]int64, rates [2]float64) Setup {
	s := Setup{Model: "cheetah", Length: 15 * time.Minute, CacheBytes: 150 * Megabyte, InitialCacheBytes: 80 * Megabyte}
	for i, name := range []string{"first", "second"} {
		s.Workers = append(s.Workers, Worker{
			Name: name, Region: device.Run{Offset: int64(i) * gigabyte, Length: megabytes[i] * Megabyte}, Bytes: device.BlockSize,
			Rate: steady(rates[i]), IsRandom: true, IsCached: true, Start: time.Duration(i) * 150 * time.Second,
		})
	}
	return s
}

// Transactions is Figure 7: so many threads of small random writes, beside a scan of four threads
// that read ahead as ours do.
func Transactions(threads int) Setup {
	return Setup{Model: "cheetah", Length: time.Minute, Workers: []Worker{
		{Name: "transactions", Region: device.Run{Offset: gigabyte, Length: gigabyte / 2}, Bytes: device.BlockSize, Threads: threads, IsRandom: true, Writes: true},
		{Name: "scan", Region: device.Run{Length: gigabyte}, Bytes: int64(device.Flash.Transfer), Threads: 4},
	}}
}
