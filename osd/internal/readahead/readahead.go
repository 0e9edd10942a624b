// Package readahead serves sequential reads from windows that are filled ahead
// of the reader, on other cores and with the device kept busy.
package readahead

import (
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/osdfs/osdfs/osd/internal/buffer"
)

const (
	// A stream starts to read ahead once a run of reads is startBytes long, and
	// then stays up to growth times that run ahead.
	startBytes = 128 << 10
	growth     = 8

	maxAheadBytes  = 24 << 20
	maxWindowBytes = 10 << 20
	maxWindows     = 8
	// reorder is how many requests of its own size a read may be out of turn
	// and still belong to a run: the kernel sends several at once.
	reorder = 4
	// idleTime is how long a stream that nobody reads keeps its windows.
	idleTime = 2 * time.Second
)

// Source is bytes that do not change.
type Source interface {
	Size() int64
	// Fill fills dst with the bytes from an offset on.
	Fill(dst []byte, offset int64) error
	// Boundary returns where a window that starts at an offset had best end.
	Boundary(offset int64) int64
	// Retain keeps the source readable until Release.
	Retain()
	Release()
}

// Budget bounds the memory of all streams' windows together.
type Budget struct {
	bytes   *semaphore.Weighted
	fillers int
	filling sync.WaitGroup
}

// NewBudget returns a budget of so many bytes, in which a stream fills so many windows at once.
func NewBudget(bytes int64, fillers int) *Budget {
	return &Budget{bytes: semaphore.NewWeighted(bytes), fillers: fillers}
}

// Wait returns once no window is being filled.
func (b *Budget) Wait() { b.filling.Wait() }

// Stream is one reader's progress. It is safe for concurrent use. A nil Stream
// reads just what is asked for.
type Stream struct {
	budget *Budget

	mu      sync.Mutex
	version uint64
	// windows are in order, and do not overlap.
	windows []*window
	// waiting windows are taken in turn by the fillers, so the nearest is first.
	waiting []*window
	fillers int
	// next is where the run of reads has reached, and run its length.
	next, run int64
	idle      *time.Timer
}

type window struct {
	source     Source
	start, end int64
	// data and err are set when filled closes.
	data   []byte
	err    error
	filled chan struct{}
	// Under Stream.mu. The list, the filler and each reader are users.
	users  int
	unread int64
}

// NewStream returns a stream that has read nothing.
func (b *Budget) NewStream() *Stream { return &Stream{budget: b} }

// Lend returns up to len(spare) bytes of source from an offset on, in parts that
// are valid until done is called. What has been read ahead is not copied; the
// rest is read into its place in spare. Sources of one version must have the
// same bytes.
func (s *Stream) Lend(source Source, version uint64, spare []byte, offset int64) (parts [][]byte, done func(), err error) {
	end := max(offset, min(offset+int64(len(spare)), source.Size()))
	var windows []*window
	if s != nil && end > offset {
		windows = s.claim(source, version, offset, end)
	}
	done = func() { s.unclaim(windows, offset, end) }
	at := offset
	fillTo := func(to int64) {
		if to > at && err == nil {
			parts = append(parts, spare[at-offset:to-offset])
			err, at = source.Fill(parts[len(parts)-1], at), to
		}
	}
	for _, w := range windows {
		// A window that failed is passed over, so that damage fails only the
		// reads that touch it.
		if <-w.filled; w.err != nil {
			continue
		}
		if fillTo(w.start); err == nil {
			parts, at = append(parts, w.data[at-w.start:min(end, w.end)-w.start]), min(end, w.end)
		}
	}
	if fillTo(end); err != nil {
		done()
		return nil, nil, err
	}
	return parts, done, nil
}

// claim notes a read, starts what it calls for, and returns the windows it touches.
func (s *Stream) claim(source Source, version uint64, offset, end int64) (touched []*window) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if version != s.version {
		s.drop(func(*window) bool { return true })
		s.version, s.run = version, 0
	}
	length := end - offset
	covered := len(s.windows) > 0 && s.windows[0].start < end && offset < s.windows[len(s.windows)-1].end
	if covered || max(offset-s.next, s.next-offset) <= reorder*length {
		s.next, s.run = max(s.next, end), s.run+length
	} else {
		s.next, s.run = end, 0
	}
	if s.run >= startBytes {
		s.drop(func(w *window) bool {
			return w.end < offset-reorder*length || !covered && w.start >= s.next+maxAheadBytes
		})
		s.extend(source, offset, end)
	}
	for _, w := range s.windows {
		if w.start < end && offset < w.end {
			w.users++
			touched = append(touched, w)
		}
	}
	return touched
}

func (s *Stream) extend(source Source, offset, end int64) {
	frontier := offset
	if n := len(s.windows); n > 0 {
		frontier = max(frontier, s.windows[n-1].end)
	} else if end < s.next {
		return // a straggler, from before what was last read
	}
	limit := min(source.Size(), end+min(maxAheadBytes, growth*s.run))
	for frontier < limit && len(s.windows) < maxWindows {
		w := &window{source: source, start: frontier, end: min(source.Boundary(frontier), frontier+maxWindowBytes), filled: make(chan struct{}), users: 2}
		if w.unread = w.end - w.start; !s.budget.bytes.TryAcquire(w.cost()) {
			break
		}
		s.windows, frontier = append(s.windows, w), w.end
		source.Retain()
		if s.waiting = append(s.waiting, w); s.fillers < s.budget.fillers {
			s.fillers++
			s.budget.filling.Go(s.fill)
		}
	}
	if s.idle == nil {
		s.idle = time.AfterFunc(idleTime, s.Drop)
	} else {
		s.idle.Reset(idleTime)
	}
}

func (s *Stream) fill() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.waiting) > 0 {
		w := s.waiting[0]
		s.waiting = s.waiting[1:]
		wanted := w.users > 1
		s.mu.Unlock()
		if wanted {
			w.data = buffer.Get(int(w.end - w.start))
			w.err = w.source.Fill(w.data, w.start)
		}
		w.source.Release()
		close(w.filled)
		s.mu.Lock()
		s.release(w)
	}
	s.fillers--
}

func (w *window) cost() int64 { return int64(buffer.Capacity(int(w.end - w.start))) }

// unclaim ends a use of windows, and drops those that have been read in full.
func (s *Stream) unclaim(windows []*window, offset, end int64) {
	if len(windows) == 0 {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, w := range windows {
		w.unread -= min(end, w.end) - max(offset, w.start)
		s.release(w)
	}
	s.drop(func(w *window) bool { return w.unread <= 0 })
}

func (s *Stream) drop(doomed func(*window) bool) {
	s.windows = slices.DeleteFunc(s.windows, func(w *window) bool {
		if !doomed(w) {
			return false
		}
		s.release(w)
		return true
	})
}

func (s *Stream) release(w *window) {
	if w.users--; w.users == 0 {
		buffer.Put(w.data)
		s.budget.bytes.Release(w.cost())
	}
}

// Drop lets go of what was read ahead. The stream can still be used.
func (s *Stream) Drop() {
	if s == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drop(func(*window) bool { return true })
	if s.idle != nil {
		s.idle.Stop()
	}
}
