// Package lab runs the real controller, scheduler and cache on a modelled disk, in virtual time.
// Only the programs are made up, so a run is quick and always the same.
package lab

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/cache"
	"github.com/osdfs/osdfs/osd/internal/qos"
)

const (
	// A hit takes hitTime, and a program thinkTime between an answer and its next request.
	hitTime, thinkTime = 50 * time.Microsecond, 100 * time.Microsecond
)

// Worker is a program that reads or writes a region of the disk.
type Worker struct {
	Name   string
	Bounds qos.Bounds
	Region device.Run
	Bytes  int64
	// IsRandom is the opposite of sequential.
	IsRandom, Writes, IsBackground bool
	// It keeps Threads requests in flight, or else makes Rate of them a second.
	Threads int
	Rate    func(now time.Duration) float64
	Start   time.Duration
	// IsCached makes it read through the cache, which it first warms with all of its region.
	IsCached bool
}

// Setup is one experiment.
type Setup struct {
	Model   string
	Workers []Worker
	Length  time.Duration
	// IsBestEffort is qos=off.
	IsBestEffort bool
	// Period is qos.Period unless it is set.
	Period                        time.Duration
	CacheBytes, InitialCacheBytes int64
}

// Sample is one worker in one period. Rates are for a second.
type Sample struct {
	At                                time.Duration
	Requests, Use, Demand, Allocation float64
	// Latency is in seconds, and the cache in bytes.
	Latency, Cached, CacheShare float64
}

// Result has each worker's samples.
type Result struct {
	Samples [][]Sample
	// Idled counts the times that the disk had nothing to do though a request waited.
	Idled int
}

type event struct {
	at   time.Duration
	work func()
}

type block struct {
	worker int
	offset int64
}

type run struct {
	Setup
	Result
	disk       *device.Mechanics
	controller *qos.Controller
	cache      *cache.Cache[block, struct{}]
	rng        *rand.Rand
	now        time.Duration
	// events are in order of time.
	events    []event
	workers   []*worker
	transfers map[*qos.Ticket]*transfer
	serving   int
	// blank stands for all bytes.
	blank []byte
}

type worker struct {
	Worker
	index int
	flow  qos.Flow
	// answers and latency are of this period.
	answers int
	latency time.Duration
}

type transfer struct {
	rest    []device.Request
	isWrite bool
	done    func()
}

// Run runs an experiment.
func (s Setup) Run() (Result, error) {
	disk, err := device.NewMechanics(s.Model)
	if err != nil {
		return Result{}, err
	}
	r := &run{Setup: s, disk: disk, cache: cache.New[block, struct{}](s.CacheBytes), rng: rand.New(rand.NewPCG(1, 1)), transfers: map[*qos.Ticket]*transfer{}}
	if r.Samples = make([][]Sample, len(s.Workers)); r.Period == 0 {
		r.Period = qos.Period
	}
	if !s.IsBestEffort {
		r.controller = qos.NewController(disk.Geometry, r.cache, s.InitialCacheBytes)
	}
	for i, described := range s.Workers {
		w := &worker{Worker: described, index: i, flow: qos.Flow{Program: described.Name, IsBackground: described.IsBackground}}
		if r.workers = append(r.workers, w); w.Bytes > int64(len(r.blank)) {
			r.blank = make([]byte, w.Bytes)
		}
		r.after(w.Start, func() { r.start(w) })
	}
	r.after(r.Period, r.review)
	for r.events[0].at <= s.Length {
		e := r.events[0]
		r.now, r.events = e.at, r.events[1:]
		if e.work(); r.serving == 0 && len(r.transfers) > 0 {
			r.Idled++
		}
	}
	return r.Result, nil
}

func (r *run) after(delay time.Duration, work func()) {
	at := slices.IndexFunc(r.events, func(e event) bool { return e.at > r.now+delay })
	if at < 0 {
		at = len(r.events)
	}
	r.events = slices.Insert(r.events, at, event{r.now + delay, work})
}

func (r *run) start(w *worker) {
	r.cache.SetShare(w.flow, 0) // which in best effort only counts its bytes
	for offset := w.Region.Offset; w.IsCached && offset < w.Region.End(); offset += w.Bytes {
		r.keep(w, offset)
	}
	for thread := range int64(w.Threads) {
		next := w.Region.Length / w.Bytes * thread / int64(w.Threads)
		var again func()
		again = func() { r.request(w, &next, func() { r.after(thinkTime, again) }) }
		again()
	}
	if w.Rate != nil {
		r.pace(w, new(int64))
	}
}

func (r *run) pace(w *worker, next *int64) {
	r.request(w, next, func() {})
	// With some jitter, or two workers would keep in step.
	r.after(time.Duration((0.9+r.rng.Float64()/5)/w.Rate(r.now)*float64(time.Second)), func() { r.pace(w, next) })
}

func (r *run) keep(w *worker, offset int64) {
	r.cache.Put(w.flow, block{w.index, offset}, struct{}{}, int(w.Bytes)-cache.EntryBytes)
}

func (r *run) request(w *worker, next *int64, then func()) {
	count, began := w.Region.Length/w.Bytes, r.now
	if *next++; w.IsRandom {
		*next = r.rng.Int64N(count)
	}
	offset := w.Region.Offset + *next%count*w.Bytes
	if r.controller != nil {
		r.controller.Enter(r.now, w.flow, w.Bounds)
	}
	answer := func() {
		w.answers, w.latency = w.answers+1, w.latency+r.now-began
		if r.controller != nil {
			r.controller.Answer(r.now, w.flow, w.Bytes, r.now-began)
		}
		then()
	}
	t := &transfer{rest: []device.Request{{Blocks: r.blank[:w.Bytes], Offset: offset}}, isWrite: w.Writes, done: answer}
	if w.IsCached {
		if _, found := r.cache.Find(w.flow, block{w.index, offset}); found {
			r.after(hitTime, answer)
			return
		}
		t.done = func() {
			r.keep(w, offset)
			answer()
		}
	}
	if r.controller == nil {
		r.after(r.disk.Serve(r.now, t.rest, t.isWrite)-r.now, t.done)
		return
	}
	r.transfers[r.controller.Submit(r.now, w.flow, t.rest, t.isWrite)] = t
	r.dispatch()
}

func (r *run) dispatch() {
	for ticket := r.controller.Next(r.now); ticket != nil; ticket = r.controller.Next(r.now) {
		t, own := r.transfers[ticket], ticket
		var piece []device.Request
		piece, t.rest = r.disk.Geometry.Cut(t.rest, ticket.Piece)
		r.serving++
		r.after(r.disk.Serve(r.now, piece, t.isWrite)-r.now, func() {
			r.serving--
			if r.controller.Finish(r.now, own, device.BytesOf(piece), len(t.rest) > 0); len(t.rest) == 0 {
				delete(r.transfers, own)
				t.done()
			}
			r.dispatch()
		})
	}
}

func (r *run) review() {
	var reports []qos.Report
	if r.controller != nil {
		r.controller.Review(r.now)
		reports = r.controller.Reports()
	}
	for i, w := range r.workers {
		s := Sample{At: r.now, Requests: float64(w.answers) / r.Period.Seconds(), Latency: w.latency.Seconds() / float64(max(w.answers, 1))}
		cached, _, _ := r.cache.Review(w.flow)
		s.Use, s.Cached, w.answers, w.latency = s.Requests*float64(w.Bytes), float64(cached), 0, 0
		if at := slices.IndexFunc(reports, func(report qos.Report) bool { return report.Flow == w.flow }); at >= 0 {
			s.Demand, s.Allocation, s.CacheShare = reports[at].Demand, reports[at].Allocation, float64(reports[at].CacheShare)
		}
		r.Samples[i] = append(r.Samples[i], s)
	}
	r.after(r.Period, r.review)
}

// Mean is that of a worker's samples of the periods that end after one time, up to another.
func (r Result) Mean(worker int, from, to time.Duration) (mean Sample) {
	samples := slices.DeleteFunc(slices.Clone(r.Samples[worker]), func(s Sample) bool { return s.At <= from || s.At > to })
	for _, s := range samples {
		for sum, value := range map[*float64]float64{
			&mean.Requests: s.Requests, &mean.Use: s.Use, &mean.Demand: s.Demand, &mean.Allocation: s.Allocation,
			&mean.Latency: s.Latency, &mean.Cached: s.Cached, &mean.CacheShare: s.CacheShare,
		} {
			*sum += value / float64(len(samples))
		}
	}
	mean.At = to
	return mean
}
