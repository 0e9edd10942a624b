// Command series runs OASIS's experiments, and prints the points of their figures as CSV: title,
// x axis, y axis, curve, x, y. The command in tools/qos draws them.
package main

import (
	"encoding/csv"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/qos/lab"
)

var out = csv.NewWriter(os.Stdout)

type figure struct{ title, x, y string }

func (f figure) add(curve string, x, y float64) {
	_ = out.Write([]string{f.title, f.x, f.y, curve, fmt.Sprint(x), fmt.Sprintf("%.4g", y)}) // Error reports it
}

// trace adds a worker's means, one for each step.
func (f figure) trace(curve string, r lab.Result, worker int, step time.Duration, value func(lab.Sample) float64) {
	samples := r.Samples[worker]
	for at := step; at <= samples[len(samples)-1].At; at += step {
		f.add(curve, at.Seconds(), value(r.Mean(worker, at-step, at)))
	}
}

func ran(s lab.Setup, isBestEffort bool) lab.Result {
	s.IsBestEffort = isBestEffort
	r, err := s.Run()
	if err != nil {
		log.Fatal(err)
	}
	return r
}

func requests(s lab.Sample) float64  { return s.Requests }
func allocated(s lab.Sample) float64 { return s.Allocation / device.BlockSize }
func cached(s lab.Sample) float64    { return s.Cached / lab.Megabyte }

// compare traces each worker with QoS and without.
func (f figure) compare(s lab.Setup, step time.Duration, value func(lab.Sample) float64) {
	for i, suffix := range []string{"", ", qos=off"} {
		r := ran(s, i == 1)
		for worker, w := range s.Workers {
			f.trace(w.Name+suffix, r, worker, step, value)
		}
	}
}

func main() {
	figure{"Figure 3: each asks for 60 reads a second", "seconds", "reads a second"}.compare(lab.Competing(60), 10*time.Second, requests)
	rising := figure{"Figure 4: demand rises from 8 to 80", "seconds", "reads a second, allocated"}
	for _, period := range []time.Duration{time.Second, 3 * time.Second, 5 * time.Second} {
		rising.trace(fmt.Sprint("asking every ", period), ran(lab.Rising(period), false), 0, period, allocated)
	}
	for _, rates := range [][2]float64{{15, 15}, {100, 60}} {
		f := figure{fmt.Sprintf("Figure 5: at %g and %g reads a second", rates[0], rates[1]), "seconds", "MB in the cache"}
		f.compare(lab.WorkingSets([2]int64{100, 100}, rates), 30*time.Second, cached)
	}
	transactions := figure{"Figure 7: transactions beside a scan", "threads of transactions", "transactions a second"}
	scan := figure{"Figure 7: the scan", transactions.x, "MB a second"}
	for i, curve := range []string{"with QoS", "qos=off"} {
		for _, threads := range []int{1, 2, 4, 8} {
			s := lab.Transactions(threads)
			r := ran(s, i == 1)
			transactions.add(curve, float64(threads), r.Mean(0, s.Length/2, s.Length).Requests)
			scan.add(curve, float64(threads), r.Mean(1, s.Length/2, s.Length).Use/lab.Megabyte)
		}
	}
	if out.Flush(); out.Error() != nil {
		log.Fatal(out.Error())
	}
}
