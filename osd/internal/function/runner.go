package function

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

// idleTime is how long a worker waits for another instance of its function.
const idleTime = 3 * time.Second

// Runner has the workers of one store.
type Runner struct {
	Limits Limits
	// Runs and Compilations count since the start, and Running those of now.
	Runs, Compilations, Running atomic.Int64

	slots  *semaphore.Weighted
	mu     sync.Mutex
	idle   []*process
	closed bool
}

// NewRunner returns a runner without workers.
func NewRunner(l Limits) *Runner {
	l = Limits{cmp.Or(l.Memory, 256<<20), cmp.Or(l.Time, 30*time.Second), cmp.Or(l.Output, 1<<30), cmp.Or(l.Workers, 8)}
	return &Runner{Limits: l, slots: semaphore.NewWeighted(int64(l.Workers))}
}

// Job is one instance of a function.
type Job struct {
	// Arguments start with the program's name.
	Arguments []string
	Input     Input
	Output    io.Writer
	Meter     *Meter
}

// Slot is the right to have one instance running.
type Slot struct{ runner *Runner }

// Slot waits for one. It gives up, since those that run may be waiting for the caller: in a pipeline.
func (r *Runner) Slot(ctx context.Context) (Slot, error) {
	waiting, cancel := context.WithTimeout(ctx, r.Limits.Time)
	defer cancel()
	if r.slots.Acquire(waiting, 1) != nil {
		return Slot{}, cmp.Or(context.Cause(ctx), fmt.Errorf("%w: %d have been running for %v", ErrBusy, r.Limits.Workers, r.Limits.Time))
	}
	r.Running.Add(1)
	return Slot{r}, nil
}

// SpareSlot returns one if that takes no waiting.
func (r *Runner) SpareSlot() (Slot, bool) {
	if !r.slots.TryAcquire(1) {
		return Slot{}, false
	}
	r.Running.Add(1)
	return Slot{r}, true
}

// Release gives the slot back.
func (s Slot) Release() {
	s.runner.Running.Add(-1)
	s.runner.slots.Release(1)
}

// Check compiles a program, and says whether it can be run.
func (s Slot) Check(ctx context.Context, program Program) error {
	p, err := s.runner.worker(ctx, program)
	if err == nil {
		s.runner.rest(p)
	}
	return err
}

// Run runs one instance. A Read that its Input has begun may end only after it has returned.
func (s Slot) Run(ctx context.Context, program Program, job Job) error {
	p, err := s.runner.worker(ctx, program)
	if err != nil {
		return err
	}
	s.runner.Runs.Add(1)
	finished := make(chan struct{})
	err = p.run(ctx, job, func(isSound bool) {
		defer close(finished)
		if isSound {
			s.runner.rest(p)
		} else {
			p.kill()
		}
	})
	select {
	case <-finished:
	case <-time.After(watchInterval): // its input waits for a client
		p.kill()
	}
	return err
}

func (r *Runner) worker(ctx context.Context, program Program) (*process, error) {
	if p := r.take(func(p *process) bool { return p.key == program.Key }); p != nil {
		return p, nil
	}
	p, err := start(program.Key, r.Limits)
	if err != nil {
		return nil, fmt.Errorf("starting a worker: %w", err)
	}
	compiled, err := p.load(ctx, program)
	if err != nil {
		p.kill()
		return nil, err
	}
	if compiled {
		r.Compilations.Add(1)
	}
	return p, nil
}

// take returns the oldest idle worker that suits, or nil.
func (r *Runner) take(suits func(*process) bool) *process {
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.IndexFunc(r.idle, suits)
	if i < 0 {
		return nil
	}
	p := r.idle[i]
	r.idle = slices.Delete(r.idle, i, i+1)
	p.idle.Stop()
	return p
}

func (r *Runner) rest(p *process) {
	r.mu.Lock()
	r.idle = append(r.idle, p)
	p.idle = time.AfterFunc(idleTime, func() { r.end(func(other *process) bool { return other == p }) })
	r.mu.Unlock()
	r.end(func(*process) bool { return r.closed || len(r.idle) > r.Limits.Workers })
}

func (r *Runner) end(suits func(*process) bool) {
	for p := r.take(suits); p != nil; p = r.take(suits) {
		p.kill()
	}
}

// Close ends the idle workers, and any that become so.
func (r *Runner) Close() {
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	r.end(func(*process) bool { return true })
}
