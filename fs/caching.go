package fs

import (
	"fmt"
	"os"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osdfs/osdfs/osd"
)

const (
	// bypassBytes is the size from which a session is worth a look at its reader.
	bypassBytes = 16 << 20
	// largeReadBytes is the read that does as well without the kernel's cache.
	largeReadBytes = 64 << 10
	maxPrograms    = 1024
)

// cacheFlags decides whether a session is read through the kernel's cache.
//
// The cache turns small reads into large requests and serves a second reading,
// but filling it costs as much as producing binary fields does. So the first
// reading of a large binary session goes past it, unless the program has been
// seen to read in small pieces. Only a read that goes past it shows its size.
func (f *filesystem) cacheFlags(in *fuse.InHeader, s *sessionFile, session osd.Session, opened *file) uint32 {
	first := s.firstOpened.CompareAndSwap(0, session.Version())
	// Before Linux 6.6 a file that bypasses the cache could not be mapped shared.
	mappable := f.server.KernelSettings().Flags64()&fuse.CAP_DIRECT_IO_ALLOW_MMAP != 0
	if first && mappable && session.IsRecords() && session.Size() >= bypassBytes {
		if program, err := os.Readlink(fmt.Sprintf("/proc/%d/exe", in.Pid)); err == nil && !f.smallReaders.has(program) {
			opened.program = program
			return fuse.FOPEN_DIRECT_IO
		}
	}
	// A write between a lookup and its open moves the node on to a later version,
	// while the kernel may still have pages of the first.
	if s.firstOpened.Load() == session.Version() {
		return fuse.FOPEN_KEEP_CACHE
	}
	return 0
}

// programSet is a bounded set of programs' paths.
type programSet struct {
	mu       sync.Mutex
	programs map[string]bool
}

func (p *programSet) add(program string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.programs == nil || len(p.programs) >= maxPrograms {
		p.programs = map[string]bool{}
	}
	p.programs[program] = true
}

func (p *programSet) has(program string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.programs[program]
}
