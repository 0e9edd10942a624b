package fs

import (
	"math"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

// Only for a shared device does the kernel leave locks to us.

const (
	// One who waits for a lock asks again after up to lockPoll.
	lockPoll = 25 * time.Millisecond
	// The kernel tells of a file's last close after that has returned, so a flock that is in the
	// way is given releaseTime to go.
	releaseTime = 50 * time.Millisecond
)

type locker struct {
	owner   uint64
	isFlock bool
}

// lockerSet has, for each node, who holds locks, with the open file through which they last did.
type lockerSet struct {
	mu    sync.Mutex
	nodes map[uint64]map[locker]uint64
}

var lockTypes = map[uint32]osd.LockType{unix.F_UNLCK: osd.Unlocked, unix.F_RDLCK: osd.ReadLock, unix.F_WRLCK: osd.WriteLock}

func lockOf(n node, l locker) osd.Lock {
	lock := osd.Lock{Owner: l.owner, IsFlock: l.isFlock, Last: math.MaxInt64}
	if n.session != nil && !n.session.named {
		lock.Part = derivedInode(0, n.session.name)
	} else if n.control != nil {
		lock.Part = n.control.stat.Inode
	}
	return lock
}

func requestedLock(n node, in *fuse.LkIn) (locker, osd.Lock) {
	l := locker{in.Owner, in.LkFlags&fuse.LK_FLOCK != 0}
	lock := lockOf(n, l)
	lock.Type, lock.First, lock.Last, lock.PID = lockTypes[in.Lk.Typ], in.Lk.Start, in.Lk.End, in.Lk.Pid
	return l, lock
}

func (f *filesystem) GetLk(_ <-chan struct{}, in *fuse.LkIn, out *fuse.LkOut) fuse.Status {
	n := f.nodes.get(in.NodeId)
	_, lock := requestedLock(n, in)
	result, err := f.device.TestLock(n.id, lock)
	if out.Lk.Typ = unix.F_UNLCK; result.Conflict != nil {
		c := result.Conflict
		if out.Lk = (fuse.FileLock{Start: c.First, End: c.Last, Typ: unix.F_RDLCK}); c.Type == osd.WriteLock {
			out.Lk.Typ = unix.F_WRLCK
		}
		if c.Client == 0 { // else its number is one of another machine's
			out.Lk.Pid = c.PID
		}
	}
	return f.refuse(n, &in.InHeader, err)
}

func (f *filesystem) SetLk(interrupted <-chan struct{}, in *fuse.LkIn) fuse.Status {
	if in.LkFlags&fuse.LK_FLOCK != 0 {
		return f.setLock(interrupted, in, releaseTime)
	}
	return f.setLock(interrupted, in, 0)
}

func (f *filesystem) SetLkw(interrupted <-chan struct{}, in *fuse.LkIn) fuse.Status {
	return f.setLock(interrupted, in, math.MaxInt64)
}

func (f *filesystem) setLock(interrupted <-chan struct{}, in *fuse.LkIn, patience time.Duration) fuse.Status {
	n := f.nodes.get(in.NodeId)
	l, lock := requestedLock(n, in)
	if lock.Type == osd.Unlocked && n.mappers > 0 {
		f.server.InodeNotify(n.number, 0, 0) // which writes what has been mapped, for the next to see
	}
	for start, pause := time.Now(), time.Millisecond; ; pause = min(2*pause, lockPoll) {
		result, err := f.device.SetLock(n.id, lock)
		if err != nil {
			return f.refuse(n, &in.InHeader, err)
		}
		f.lockers.note(n.number, l, in.Fh, result.Holds)
		switch {
		case result.Conflict != nil && time.Since(start) >= patience:
			return fuse.EAGAIN
		case result.Conflict == nil && lock.Type != osd.Unlocked && n.isOrdinary():
			f.refresh(f.nodes.get(n.number))
			fallthrough
		case result.Conflict == nil:
			return fuse.OK
		}
		select {
		case <-interrupted:
			return fuse.EINTR
		case <-time.After(pause):
		}
	}
}

func (s *lockerSet) note(number uint64, l locker, handle uint64, holds bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.nodes == nil {
		s.nodes = map[uint64]map[locker]uint64{}
	}
	if s.nodes[number] == nil {
		s.nodes[number] = map[locker]uint64{}
	}
	if s.nodes[number][l] = handle; !holds {
		delete(s.nodes[number], l)
	}
	if len(s.nodes[number]) == 0 {
		delete(s.nodes, number)
	}
}

// dropLocks follows a close.
func (f *filesystem) dropLocks(number uint64, hasEnded func(l locker, handle uint64) bool) {
	var ended []locker
	f.lockers.mu.Lock()
	for l, handle := range f.lockers.nodes[number] {
		if hasEnded(l, handle) {
			ended = append(ended, l)
		}
	}
	f.lockers.mu.Unlock()
	for _, l := range ended {
		n := f.nodes.get(number)
		_, err := f.device.SetLock(n.id, lockOf(n, l))
		f.status(n.id, err) // it is no fault of the close
		f.lockers.note(number, l, 0, false)
	}
}
