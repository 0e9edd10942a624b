package fs

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

const (
	// A thread's program is looked up again after programTime: it may have called exec, or its
	// number may be another's.
	programTime = time.Second
	maxThreads  = 512
)

type program struct {
	name string
	seen time.Time
}

// callerOf names a program as ps does, and so a script by its own name.
func (f *filesystem) callerOf(in *fuse.InHeader) osd.Caller {
	p, _ := f.programs.get(osd.Root, in.Pid)
	if now := time.Now(); now.Sub(p.seen) > programTime {
		process, _ := processStatus(in.Pid, "Tgid") // a thread can have a name of its own
		name, _ := os.ReadFile(fmt.Sprintf("/proc/%s/comm", process))
		p = program{cmp.Or(strings.TrimSuffix(string(name), "\n"), p.name, "(unknown)"), now}
		f.programs.put(osd.Root, in.Pid, p)
	}
	return osd.Caller{UID: in.Uid, Program: p.name}
}

func (f *filesystem) readerOf(interrupted <-chan struct{}, in *fuse.ReadIn) osd.Caller {
	caller := f.callerOf(&in.InHeader)
	isDirect := in.ReadFlags&fuse.READ_LOCKOWNER != 0
	caller.Caches, caller.HasLeft = !isDirect, func() bool {
		if isDirect {
			return isInterrupted(interrupted, in.Pid, endingSignals)
		}
		// This read is for the kernel's cache, where an error may be a SIGBUS to one who goes on.
		// Nobody interrupts readahead; whoever else wants those pages asks for them again.
		return isInterrupted(interrupted, in.Pid, fatalSignal) || hasEnded(in.Pid)
	}
	return caller
}

func (f *filesystem) writerOf(interrupted <-chan struct{}, in *fuse.WriteIn, opened *file) osd.Caller {
	if in.WriteFlags&fuse.WRITE_CACHE != 0 {
		return opened.mapper // whose pages must be written, whatever has become of it
	}
	caller := f.callerOf(&in.InHeader)
	caller.HasLeft = func() bool { return isInterrupted(interrupted, in.Pid, endingSignals) }
	return caller
}

func isInterrupted(interrupted <-chan struct{}, pid uint32, signals uint64) bool {
	select {
	case <-interrupted:
		return hasPending(pid, signals)
	default:
		return false
	}
}

// hasEnded is false for a caller in another namespace, which comes without a number.
func hasEnded(pid uint32) bool {
	if pid == 0 {
		return false
	}
	state, _ := processStatus(pid, "State")
	return strings.HasPrefix(state, "Z") || errors.Is(unix.Kill(int(pid), 0), unix.ESRCH)
}
