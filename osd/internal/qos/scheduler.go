package qos

import (
	"math"
	"slices"
	"time"

	"github.com/osdfs/osdfs/device"
)

const (
	// A transfer of up to smallBytes is not bulk.
	smallBytes = 128 << 10
	// A flow that pauses keeps up to credit of the device's time that it is owed.
	credit = 30 * time.Millisecond
	// While a commit waits, writes have one of so many turns whatever their shares, and their flow
	// owes up to mostDebt for that.
	commitTurns = 3
	mostDebt    = 200 * time.Millisecond
)

// shape is how a kind of device is best shared.
type shape struct {
	// depth is the pieces that are at the device together, and bulkDepth the bulk ones among them.
	depth, bulkDepth int
	// A flow goes on for up to slice before other bulk work has its turn.
	slice time.Duration
	// A flow counts as a rival for memory after its last transfer.
	memory time.Duration
	// With a looseDepth, so many bulk transfers go whole as long as nobody would mind.
	looseDepth int
}

func shapeOf(g device.Geometry) shape {
	members := int(g.Members)
	if g.Rotates() {
		return shape{depth: members, bulkDepth: members, slice: 50 * time.Millisecond, memory: time.Second}
	}
	return shape{depth: 32 * members, bulkDepth: 3 * members, looseDepth: 8 * members, memory: 100 * time.Millisecond}
}

// scheduler is start-time fair queueing, by the device's time. It holds a transfer back only
// while the device has others. A flow without a rival passes straight through.
type scheduler struct {
	shape
	// waiting are the queues that are not empty.
	waiting []*queue
	// last is the queue that was served last, reached where that transfer ends, and virtual the
	// least tag at that time.
	last    *queue
	reached int64
	virtual float64
	// serving counts the pieces at the device, bulk some of those, and busy their queues and the waiting.
	serving, bulk, busy int
	// work rises by the time that passes, divided among the pieces that are served meanwhile.
	work, worked time.Duration
	// newest is the queue that was last active, at newestAt; rivalUntil follows from the one before.
	newest               *queue
	newestAt, rivalUntil time.Duration
	// Somebody minds up to smallUntil, after a small transfer, and while a flow hasTerms.
	smallUntil time.Duration
	hasTerms   bool
	// sinceWrite counts turns, and isCommitting says that everybody waits for all writes.
	sinceWrite   int
	isCommitting bool
}

// queue is one flow's transfers.
type queue struct {
	tickets     []*Ticket
	outstanding int
	// tag is the seconds that it has been served for, divided by its share.
	tag, share float64
}

// Ticket is a transfer's place in the queue.
type Ticket struct {
	// Piece says how much to move in the turn that has come.
	Piece device.Piece

	flow            *flowState
	isBulk, isWrite bool
	from, to        int64
	work            time.Duration
	turn            chan struct{}
}

func (s *scheduler) advance(now time.Duration, q *queue) {
	if s.serving > 0 {
		s.work += (now - s.worked) / time.Duration(s.serving)
	}
	if q != s.newest && s.newest != nil {
		s.rivalUntil = s.newestAt + s.memory
	}
	s.worked, s.newest, s.newestAt = now, q, now
}

func (s *scheduler) isContended(now time.Duration) bool { return s.busy > 1 || now < s.rivalUntil }

func (s *scheduler) cuts(now time.Duration) bool {
	return s.isContended(now) && (s.looseDepth == 0 || now < s.smallUntil || s.hasTerms)
}

func (s *scheduler) add(now time.Duration, t *Ticket) {
	q := &t.flow.queue
	if s.advance(now, q); !t.isBulk {
		s.smallUntil = now + s.memory
	}
	if q.outstanding++; q.outstanding == 1 {
		s.busy++
		q.tag = max(q.tag, s.virtual-credit.Seconds()/q.share)
	}
	s.enqueue(q, t, len(q.tickets))
}

func (s *scheduler) enqueue(q *queue, t *Ticket, at int) {
	if q.tickets = slices.Insert(q.tickets, at, t); len(q.tickets) == 1 {
		s.waiting = append(s.waiting, q)
	}
}

// next returns a ticket whose turn has come, or nil.
func (s *scheduler) next(now time.Duration) *Ticket {
	q := s.choose(now)
	if q == nil {
		return nil
	}
	s.advance(now, q)
	t := q.tickets[0]
	if q.tickets = slices.Delete(q.tickets, 0, 1); len(q.tickets) == 0 {
		s.waiting = slices.DeleteFunc(s.waiting, func(other *queue) bool { return other == q })
	}
	if s.sinceWrite++; t.isWrite {
		s.sinceWrite = 0
	}
	if s.last, s.reached, t.work, s.serving = q, t.to, s.work, s.serving+1; t.isBulk {
		s.bulk++
	}
	return t
}

func (s *scheduler) choose(now time.Duration) *queue {
	mostBulk := math.MaxInt
	switch {
	case !s.isContended(now):
	case s.serving >= s.depth:
		return nil
	case s.cuts(now):
		mostBulk = s.bulkDepth
	default:
		mostBulk = s.looseDepth
	}
	var least, chosen *queue
	for _, q := range s.waiting {
		if least == nil || q.tag < least.tag {
			least = q
		}
		if fits := !q.tickets[0].isBulk || s.bulk < mostBulk; fits && (chosen == nil || q.tag < chosen.tag) {
			chosen = q
		}
	}
	if chosen == nil {
		return nil
	}
	s.virtual = max(s.virtual, least.tag)
	if q := s.overdueWriter(); q != nil && s.bulk < mostBulk {
		return q
	}
	if s.goesOn(s.last, chosen) {
		return s.last
	}
	return chosen
}

// overdueWriter keeps a flow with a small share from holding up a commit, and so all others.
func (s *scheduler) overdueWriter() *queue {
	for i := 0; s.isCommitting && s.sinceWrite >= commitTurns-1 && i < len(s.waiting); i++ {
		if slices.ContainsFunc(s.waiting[i].tickets, func(t *Ticket) bool { return t.isWrite }) {
			return s.waiting[i]
		}
	}
	return nil
}

// goesOn says whether the queue that has the disk keeps it for now, though another is due. Two
// scans would do little but seek between them, and a small sequel takes next to no time.
func (s *scheduler) goesOn(last, due *queue) bool {
	if s.slice == 0 || last == nil || len(last.tickets) == 0 {
		return false
	}
	next := last.tickets[0]
	isWorthIt := due.tickets[0].isBulk || !next.isBulk && next.from == s.reached
	return isWorthIt && (last.tag-due.tag)*max(last.share, due.share) < s.slice.Seconds()/2
}

// finish ends a piece, and returns the device's time for it. The rest of its transfer comes first
// in its queue.
func (s *scheduler) finish(now time.Duration, t *Ticket, hasMore bool) time.Duration {
	q := &t.flow.queue
	s.advance(now, q)
	served := s.work - t.work
	if q.tag = min(q.tag+served.Seconds()/q.share, s.virtual+max(served, mostDebt).Seconds()/q.share); !s.isContended(now) {
		s.virtual = max(s.virtual, q.tag) // what nobody else wanted is no debt
	}
	if s.serving--; t.isBulk {
		s.bulk--
	}
	if hasMore {
		s.enqueue(q, t, 0)
	} else if q.outstanding--; q.outstanding == 0 {
		s.busy--
	}
	return served
}
