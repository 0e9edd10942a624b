// Package endpoint is the application's side of OASIS (section 3.3). It watches one flow's
// requests, and turns what it sees into requests for commodities. It reads no clock.
package endpoint

import (
	"time"

	"github.com/osdfs/osdfs/osd/internal/qos/commodity"
)

const (
	// Rates within tolerance of each other count as equal.
	tolerance = 0.05
	// A transfer that arrives within reaction of the end of another is taken to have waited for it.
	reaction = 2 * time.Millisecond
	// mostHeldBack bounds how much more than it got a flow is thought to want.
	mostHeldBack = 16
)

// Observation is one period of a flow. Rates are for a second.
type Observation struct {
	// Arrivals and Completions count transfers to and from the device, and Size is their mean.
	Arrivals, Completions, Size float64
	// Demand and Use are bytes of those.
	Demand, Use float64
	// Requests and Bytes are what the program was answered, from the device or not, and Latency
	// is their mean.
	Requests, Bytes float64
	Latency         time.Duration
}

// Endpoint stands for one flow.
type Endpoint struct {
	Flow commodity.Flow
	// Goal is the latency that has been asked for, if any.
	Goal time.Duration
	// Allocation is as of the last notice, and Last as of the last review.
	Allocation float64
	Last       Observation

	period      tally
	outstanding int
	// changed is when outstanding did, and completed when it last fell.
	began, changed, completed time.Duration
	shifts                    shiftDetector
}

type tally struct {
	arrivals, reactions, completions, requests int
	arrived, moved, answered                   int64
	// backlogged is the time with transfers outstanding, and served the device's time for them.
	backlogged, served, latency time.Duration
}

// New returns the end-point of a flow that starts now.
func New(flow commodity.Flow, now time.Duration) *Endpoint {
	return &Endpoint{Flow: flow, began: now, completed: now - reaction}
}

func (e *Endpoint) advance(now time.Duration) {
	if e.outstanding > 0 {
		e.period.backlogged += now - e.changed
	}
	e.changed = now
}

// Arrive notes a transfer that is queued for the device.
func (e *Endpoint) Arrive(now time.Duration, bytes int64) {
	e.advance(now)
	e.outstanding++
	e.period.arrivals++
	if e.period.arrived += bytes; now-e.completed < reaction {
		e.period.reactions++
	}
}

// Progress notes that some of a transfer has been moved, in so much of the device's time.
func (e *Endpoint) Progress(now time.Duration, bytes int64, served time.Duration, isComplete bool) {
	e.advance(now)
	if e.period.moved, e.period.served = e.period.moved+bytes, e.period.served+served; isComplete {
		e.outstanding--
		e.period.completions++
		e.completed = now
	}
}

// Answer notes a read or write of the program's.
func (e *Endpoint) Answer(bytes int64, latency time.Duration) {
	e.period.requests++
	e.period.answered, e.period.latency = e.period.answered+bytes, e.period.latency+latency
}

// Receive takes the manager's word.
func (e *Endpoint) Receive(n commodity.Notice) { e.Allocation = n.Bandwidth }

// Review ends a period, and returns what to ask for.
func (e *Endpoint) Review(now time.Duration) (requests []commodity.Request) {
	e.advance(now)
	o := e.period.observe(now - e.began)
	e.Last, e.period, e.began = o, tally{}, now

	exceeds := o.Demand > e.Allocation*(1+tolerance)
	fallsShort := o.Use < e.Allocation*(1-tolerance) && o.Demand >= e.Allocation*(1-tolerance)
	// In the paper an allocation never falls unless it is revoked, however idle its flow.
	hasSpare := o.Demand < e.Allocation*(1-4*tolerance)
	if exceeds || fallsShort || hasSpare {
		requests = append(requests, commodity.Request{Flow: e.Flow, Kind: commodity.Bandwidth, Amount: o.Demand})
	}
	if o.Requests == 0 {
		return requests
	}
	wanted := e.shifts.add(o.Latency)
	if e.MissesGoal() {
		wanted = min(wanted, float64(e.Goal)/float64(o.Latency))
	}
	if wanted < 1 {
		requests = append(requests, commodity.Request{Flow: e.Flow, Kind: commodity.Latency, Amount: wanted})
	}
	return requests
}

// MissesGoal says whether the last period's latency was above the goal.
func (e *Endpoint) MissesGoal() bool { return e.Goal > 0 && e.Last.Latency > e.Goal }

func (t *tally) observe(length time.Duration) Observation {
	seconds := max(length, time.Millisecond).Seconds()
	o := Observation{
		Arrivals: float64(t.arrivals) / seconds, Completions: float64(t.completions) / seconds, Size: float64(t.arrived) / float64(max(t.arrivals, 1)),
		Use: float64(t.moved) / seconds, Requests: float64(t.requests) / seconds, Bytes: float64(t.answered) / seconds,
		Latency: t.latency / time.Duration(max(t.requests, 1)),
	}
	o.Demand = o.Arrivals * o.Size
	// A program that waits for each answer cannot ask faster than it is served, so its arrivals
	// hide its demand. That is what it would have moved had others not been in its way.
	if waited := max(0, t.backlogged-t.served).Seconds(); 2*t.reactions > t.arrivals || t.arrivals == 0 {
		o.Demand = max(o.Demand, float64(t.moved)/max(seconds-waited, seconds/mostHeldBack))
	}
	return o
}
