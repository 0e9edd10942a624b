package qos

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/osdfs/osdfs/device"
)

// owners is a cache that only knows who has a share.
type owners map[Flow]bool

func (owners) Review(Flow) (bytes, hits, misses int64) { return 0, 0, 0 }
func (owners) Limit() int64                            { return 0 }
func (o owners) SetShare(flow Flow, _ int64)           { o[flow] = true }
func (o owners) Forget(flow Flow)                      { delete(o, flow) }

func unchanged(b Bounds) Inquiry { return func() (Flow, Bounds, error) { return Flow{}, b, nil } }

func limit(bytes, requests int64) Bounds {
	return Bounds{Limit: Bound{bytes, min(bytes, 1)}, IOPS: Bound{requests, min(requests, 1)}}
}

func TestALimitHoldsOverAnyTwoSeconds(t *testing.T) {
	for _, c := range []struct {
		bounds         Bounds
		bytes, threads int64
		want           int
	}{{limit(20<<20, 0), 4096, 1, 10240}, {limit(20<<20, 0), 1 << 20, 16, 40}, {limit(0, 50), 1 << 20, 3, 100}, {limit(1<<20, 50), 64 << 10, 1, 32}, {limit(1<<30, 10), 64 << 10, 1, 20}} {
		synctest.Test(t, func(t *testing.T) {
			g := NewGate(device.Flash, owners{})
			time.Sleep(time.Minute) // in which nothing is saved up
			var passed [3]atomic.Int64
			var threads sync.WaitGroup
			for start, i := time.Now(), int64(0); i < c.threads; i++ {
				threads.Go(func() {
					for g.Throttle(c.bounds, c.bytes, unchanged(c.bounds)) == nil && time.Since(start) < 6*time.Second {
						passed[time.Since(start)/(2*time.Second)].Add(1)
					}
				})
			}
			threads.Wait()
			for i := range passed {
				if got := int(passed[i].Load()); got < c.want*94/100 || got > c.want*106/100 {
					t.Errorf("%+v: %d passed", c, got)
				}
			}
		})
	}
}

func TestAWaitEndsWithItsPriceItsLimitOrItsCaller(t *testing.T) {
	gone, slow := errors.New("gone"), limit(1000, 0)
	for _, c := range []struct {
		later Bounds
		err   error
		want  time.Duration
	}{{slow, nil, 100*time.Second - burst}, {limit(10_000, 0), nil, 10*time.Second - burst}, {Bounds{}, nil, time.Second}, {slow, gone, time.Second}} {
		synctest.Test(t, func(t *testing.T) {
			g, start := NewGate(device.Flash, owners{}), time.Now()
			err := g.Throttle(slow, 100_000, func() (Flow, Bounds, error) {
				if time.Since(start) < time.Second {
					return Flow{}, slow, nil
				}
				return Flow{}, c.later, c.err
			})
			if !errors.Is(err, c.err) || time.Since(start) != c.want {
				t.Errorf("%+v: %v after %v", c, err, time.Since(start))
			}
			if start = time.Now(); err != nil && (g.Throttle(slow, 100, unchanged(slow)) != nil || time.Since(start) > 0) {
				t.Error("a request that was given up has been paid for")
			}
		})
	}
}

func TestShortLivedFlowsLeaveNothingBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := owners{}
		g := NewGate(device.Flash, cache)
		for i := range int64(10_000) {
			bounds := Bounds{Limit: Bound{1 << 30, 1 + i%7}}
			_ = g.Throttle(bounds, 1, unchanged(bounds))
			g.Enter(Flow{Program: fmt.Sprint(i)}, Bounds{}, 1).Done()
		}
		if got := len(g.Reports()); got != MaxFlows+1 {
			t.Errorf("there are %d flows", got)
		}
		time.Sleep(idleTime + time.Second)
		if g.Review(); len(g.Reports())+len(g.controller.byName)+len(g.buckets)+len(cache) > 0 {
			t.Errorf("%d flows, %d buckets and %d shares stay", len(g.Reports()), len(g.buckets), len(cache))
		}
	})
}

func TestTransfersTogetherMoveEachByteOnceAndInOrder(t *testing.T) {
	disk, err := device.NewMechanics("cheetah")
	if err != nil {
		t.Fatal(err)
	}
	for _, geometry := range []device.Geometry{device.Flash, disk.Geometry} {
		synctest.Test(t, func(t *testing.T) {
			g, failure := NewGate(geometry, owners{}), errors.New("a bad block")
			var threads sync.WaitGroup
			for seed := range uint64(12) {
				threads.Go(func() {
					rng, flow := rand.New(rand.NewPCG(seed, 0)), Flow{UID: uint32(seed % 4)}
					for range 30 {
						g.Enter(flow, Bounds{Weight: Bound{int64(flow.UID) * 100, 1}}, 0)
						transferSome(t, g, flow, rng, failure)
						g.Review()
						g.SetCommitting(rng.IntN(2) == 0)
					}
				})
			}
			if threads.Wait(); g.controller.serving+g.controller.bulk+g.controller.busy+len(g.controller.waiting) != 0 {
				t.Errorf("the scheduler is left as %+v", g.controller.scheduler)
			}
		})
	}
}

func transferSome(t *testing.T, g *Gate, flow Flow, rng *rand.Rand, failure error) {
	requests := make([]device.Request, 1+rng.IntN(2)*rng.IntN(20))
	for i := range requests {
		requests[i] = device.Request{Blocks: make([]byte, (1+rng.IntN(2)*rng.IntN(600/len(requests)))*device.BlockSize), Offset: int64(i+1) << 22}
	}
	reached, failed := int64(0), false
	err := g.Transfer(flow, requests, rng.IntN(2) == 0, func(piece []device.Request) error {
		for _, r := range piece {
			if failed || r.Offset < reached || len(r.Blocks) == 0 || len(r.Blocks)%device.BlockSize != 0 {
				t.Errorf("%d bytes at %d follow %d", len(r.Blocks), r.Offset, reached)
			}
			for at := 0; at < len(r.Blocks); at += device.BlockSize {
				r.Blocks[at] += byte((r.Offset+int64(at))/device.BlockSize) | 1
			}
			reached = r.Run().End()
		}
		if time.Sleep(time.Duration(rng.IntN(9000)) * time.Microsecond); rng.IntN(40) == 0 {
			failed = true
			return failure
		}
		return nil
	})
	if failed != (err != nil) {
		t.Errorf("got %v", err)
	}
	for _, r := range requests {
		want := make([]byte, len(r.Blocks))
		for at := 0; at < len(want); at += device.BlockSize {
			want[at] = byte((r.Offset+int64(at))/device.BlockSize) | 1
		}
		if !failed && !bytes.Equal(r.Blocks, want) {
			t.Errorf("the request at %d was not moved once", r.Offset)
		}
	}
}

func TestACommitDoesNotWaitForASmallShare(t *testing.T) {
	disk, err := device.NewMechanics("cheetah")
	if err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		g, writer := NewGate(disk.Geometry, owners{}), Flow{Holder: 1}
		g.Enter(writer, Bounds{Weight: Bound{1, 1}}, 0)
		move := func(flow Flow) time.Duration {
			start := time.Now()
			_ = g.Transfer(flow, []device.Request{{Blocks: make([]byte, 8<<20)}}, flow == writer, func([]device.Request) error {
				time.Sleep(10 * time.Millisecond)
				return nil
			})
			return time.Since(start)
		}
		var done atomic.Bool
		for range 2 {
			go func() {
				for !done.Load() {
					move(Flow{})
				}
			}()
		}
		synctest.Wait()
		usual := move(writer)
		g.SetCommitting(true)
		if hurried := move(writer); usual < 5*time.Second || hurried > 8*commitTurns*10*time.Millisecond {
			t.Errorf("it took %v, and for a commit %v", usual, hurried)
		}
		done.Store(true)
		time.Sleep(time.Second)
	})
}
