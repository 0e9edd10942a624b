package endpoint

import (
	"fmt"
	"testing"
	"time"

	"github.com/osdfs/osdfs/osd/internal/qos/commodity"
)

func TestBandwidthIsAskedForOnThePapersTwoConditions(t *testing.T) {
	for _, c := range []struct {
		arrivals, completions int
		want                  string
	}{{50, 50, "[]"}, {80, 80, "[{1 0 80000}]"}, {50, 30, "[{1 0 50000}]"}, {45, 30, "[]"}, {10, 10, "[{1 0 10000}]"}} {
		e := New(1, 0)
		e.Receive(commodity.Notice{Bandwidth: 50_000})
		for i := range c.arrivals {
			at := time.Duration(i) * 10 * time.Millisecond
			if e.Arrive(at, 1000); i < c.completions {
				e.Progress(at+time.Millisecond, 1000, time.Millisecond, true)
			}
		}
		if got := fmt.Sprint(e.Review(time.Second)); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestOneRequestInFlightDemandsWhatItWouldGetAlone(t *testing.T) {
	e := New(1, 0)
	for at := time.Duration(0); at < time.Second; at += 50 * time.Millisecond {
		e.Arrive(at, 1000)
		e.Progress(at+50*time.Millisecond, 1000, 5*time.Millisecond, true)
	}
	if e.Review(time.Second); e.Last.Use != 20_000 || int(e.Last.Demand+0.5) != 200_000 {
		t.Errorf("got %+v", e.Last)
	}
}

func TestAShiftIsFoundAgainstTheBestPeriod(t *testing.T) {
	var d shiftDetector
	for _, c := range []struct {
		latency time.Duration
		want    string
	}{{4000, "1.00"}, {4100, "1.00"}, {8000, "0.50"}, {8000, "0.50"}, {1000, "1.00"}, {4000, "0.25"}} {
		got := 0.0
		for i := range time.Duration(pointsInASet) {
			latency := c.latency * time.Microsecond * (95 + i) / 100
			if i == 3 {
				latency = time.Second // which would decide a mean
			}
			got = d.add(latency)
		}
		if fmt.Sprintf("%.2f", got) != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
