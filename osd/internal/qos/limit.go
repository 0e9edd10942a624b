package qos

import (
	"slices"
	"time"
)

const (
	// A flow that has been slower than its limit may catch up on so much time.
	burst = 100 * time.Millisecond
	// A request that waits looks at its bounds again after each poll.
	poll = 50 * time.Millisecond
)

type bucketKey struct {
	holder     int64
	isRequests bool
}

// bucket is one limit. A request waits until it has been paid for, so one of any size passes in
// its time, and one that is given up costs nothing.
type bucket struct {
	// paid is the time up to which the rate has been spent.
	paid time.Duration
	// queue has a channel for each request, which closes when that is the first.
	queue []chan struct{}
}

// Inquiry returns a waiting request's flow and bounds as they now are, or why to give it up.
type Inquiry func() (Flow, Bounds, error)

// Throttle waits until the limits let a request of so many bytes in.
func (g *Gate) Throttle(bounds Bounds, bytes int64, inquire Inquiry) (err error) {
	if g == nil {
		return nil
	}
	w := waiter{gate: g, arrived: g.now(), bounds: bounds, inquire: inquire}
	for _, isRequests := range []bool{true, false} {
		for paid := false; !paid && err == nil; {
			paid, err = w.pay(isRequests, bytes)
		}
	}
	return err
}

type waiter struct {
	gate    *Gate
	arrived time.Duration
	bounds  Bounds
	inquire Inquiry
}

// pay returns false if the request has come under another object's limit meanwhile.
func (w *waiter) pay(isRequests bool, bytes int64) (paid bool, err error) {
	bound, units := &w.bounds.Limit, float64(bytes)
	if isRequests {
		bound, units = &w.bounds.IOPS, 1
	}
	if bound.Value == 0 {
		return true, nil
	}
	g, holder := w.gate, bound.Holder
	b, first := g.join(bucketKey{holder, isRequests})
	defer g.leave(b, first)
	for !closesWithin(first, poll) {
		if err := w.look(); err != nil || bound.Holder != holder {
			return false, err
		}
	}
	for {
		price, slack := time.Duration(units/float64(bound.Value)*float64(time.Second)), burst
		if isRequests {
			slack = max(burst, price)
		}
		g.mu.Lock()
		due, now := max(b.paid, w.arrived-slack)+price, g.now()
		if due <= now {
			b.paid = due
		}
		if g.mu.Unlock(); due <= now {
			return true, nil
		}
		if time.Sleep(min(due-now, poll)); due-now <= poll {
			continue
		}
		if err := w.look(); err != nil || bound.Holder != holder {
			return false, err
		}
	}
}

// look also keeps the flow from being taken for idle.
func (w *waiter) look() error {
	flow, bounds, err := w.inquire()
	if w.bounds = bounds; err == nil {
		w.gate.Enter(flow, bounds, 0)
	}
	return err
}

func closesWithin(c <-chan struct{}, patience time.Duration) bool {
	select {
	case <-c:
		return true
	case <-time.After(patience):
		return false
	}
}

func (g *Gate) join(key bucketKey) (b *bucket, first chan struct{}) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if b, first = g.buckets[key], make(chan struct{}); b == nil {
		b = &bucket{paid: -idleTime}
		g.buckets[key] = b
	}
	if b.queue = append(b.queue, first); len(b.queue) == 1 {
		close(first)
	}
	return b, first
}

func (g *Gate) leave(b *bucket, own chan struct{}) {
	g.mu.Lock()
	defer g.mu.Unlock()
	at := slices.Index(b.queue, own)
	if b.queue = slices.Delete(b.queue, at, at+1); at == 0 && len(b.queue) > 0 {
		close(b.queue[0])
	}
}
