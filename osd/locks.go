package osd

import (
	"slices"
	"sync"
)

// maxLocks bounds the ranges that are locked in one file, and maxLockedFiles the files.
const maxLocks, maxLockedFiles = 16 << 10, 1 << 20

// LockType says what a Lock asks for.
type LockType uint8

// The types.
const (
	Unlocked LockType = iota
	ReadLock
	WriteLock
)

// Lock is an advisory lock, for mounts that share a store. It is kept in memory only.
type Lock struct {
	// Client and Owner together say whose it is. The zero Client is the store's own process.
	Client, Owner uint64
	// Those of flock and of fcntl do not meet, nor those of an object and of its virtual files,
	// each of which has a Part that is not zero.
	IsFlock bool
	Part    uint64
	Type    LockType
	// First and Last are bytes, from 0. PID is only for others to see.
	First, Last uint64
	PID         uint32
}

// LockResult is the answer to a Lock.
type LockResult struct {
	// Conflict is another's lock that is in the way, if one is.
	Conflict *Lock
	// Holds says whether the owner has any of that kind in the file now.
	Holds bool
}

type lockTable struct {
	mu    sync.Mutex
	files map[ID][]Lock
}

func (l *Lock) isBeside(other *Lock) bool { return l.IsFlock == other.IsFlock && l.Part == other.Part }
func (l *Lock) overlaps(other *Lock) bool { return l.First <= other.Last && other.First <= l.Last }

func (l *Lock) hasOwnerOf(other *Lock) bool {
	return l.isBeside(other) && l.Client == other.Client && l.Owner == other.Owner
}

func judge(locks []Lock, wanted Lock) (r LockResult) {
	for _, l := range locks {
		switch {
		case l.hasOwnerOf(&wanted):
			r.Holds = true
		case r.Conflict == nil && wanted.Type != Unlocked && l.isBeside(&wanted) && l.overlaps(&wanted) && max(l.Type, wanted.Type) == WriteLock:
			r.Conflict = new(l)
		}
	}
	return r
}

// TestLock says what is in a lock's way.
func (s *Store) TestLock(id ID, lock Lock) (LockResult, error) {
	s.locks.mu.Lock()
	defer s.locks.mu.Unlock()
	return judge(s.locks.files[id], lock), nil
}

// SetLock takes a lock unless another is in its way, in the place of what its owner had in that
// range. It does not wait.
func (s *Store) SetLock(id ID, lock Lock) (LockResult, error) {
	t := &s.locks
	t.mu.Lock()
	defer t.mu.Unlock()
	switch before := t.files[id]; {
	case lock.First > lock.Last || lock.Type > WriteLock:
		return LockResult{}, ErrInvalid
	case lock.Type != Unlocked && (len(before) >= maxLocks || before == nil && len(t.files) >= maxLockedFiles):
		return LockResult{}, ErrNoLocks
	}
	conflict := judge(t.files[id], lock).Conflict
	if conflict != nil && !lock.IsFlock {
		return judge(t.files[id], lock), nil
	} else if conflict != nil { // flock lets go first, so that two who convert do not wait for each other
		lock.Type = Unlocked
	}
	locks := withLock(t.files[id], lock)
	t.put(id, locks)
	return LockResult{Conflict: conflict, Holds: judge(locks, lock).Holds}, nil
}

func withLock(before []Lock, lock Lock) (after []Lock) {
	for _, l := range before {
		touches := l.overlaps(&lock) || l.Last+1 == lock.First && lock.First > 0 || lock.Last+1 == l.First && l.First > 0
		switch {
		case !l.hasOwnerOf(&lock) || !touches:
			after = append(after, l)
		case l.Type == lock.Type:
			lock.First, lock.Last = min(l.First, lock.First), max(l.Last, lock.Last)
		default:
			if head := l; l.First < lock.First {
				head.Last = min(l.Last, lock.First-1)
				after = append(after, head)
			}
			if l.Last > lock.Last {
				l.First = max(l.First, lock.Last+1)
				after = append(after, l)
			}
		}
	}
	if lock.Type != Unlocked {
		after = append(after, lock)
	}
	return after
}

func (t *lockTable) put(id ID, locks []Lock) {
	if t.files == nil {
		t.files = map[ID][]Lock{}
	}
	if t.files[id] = locks; len(locks) == 0 {
		delete(t.files, id)
	}
}

// DropLocks ends all of a client's.
func (s *Store) DropLocks(client uint64) {
	s.locks.mu.Lock()
	defer s.locks.mu.Unlock()
	for id, locks := range s.locks.files {
		s.locks.put(id, slices.DeleteFunc(locks, func(l Lock) bool { return l.Client == client }))
	}
}
