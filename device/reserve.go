package device

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// HostMargin is left free on a host's filesystem: for its other users, and for
// the work that frees space.
const HostMargin = 8 << 20

// A reserve grows by reserveStep, and on a full host by down to leastGathered.
const reserveStep, leastGathered = 1 << 20, 16 << 10

// ErrHostFull is the ErrNoSpace of the filesystem beneath a store.
var ErrHostFull = fmt.Errorf("%w: the filesystem that holds it is full", ErrNoSpace)

// IsHostFull says whether a system call failed for lack of space or of quota.
func IsHostFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

// HostRoom returns the bytes that the filesystem with a path can still take.
func HostRoom(path string) (int64, error) {
	var host unix.Statfs_t
	err := unix.Statfs(path, &host)
	return roomOf(&host), os.NewSyscallError("statfs", err)
}

func roomOf(host *unix.Statfs_t) int64 {
	return int64(host.Bavail) * int64(host.Bsize) //nolint:unconvert // Bsize is narrower on 32-bit machines.
}

// Reserver sets room aside, as a Reserve does.
type Reserver interface {
	Cover(bytes int64) error
	Trim(bytes int64) bool
}

// Reserve is a file that only takes up space. What has been accepted can then
// be written even if another program fills the host first: the reserve gives way.
//
// It is safe for concurrent use. The zero Reserve holds nothing and promises
// anything, as does one on a filesystem that cannot set space aside.
type Reserve struct {
	mu   sync.Mutex
	f    *os.File
	size int64
}

// OpenReserve returns the reserve that is kept at a path.
func OpenReserve(path string) *Reserve { return openReserve(path, os.O_CREATE) }

// temporaryReserve returns a reserve in a directory that ends with the process.
func temporaryReserve(directory string) *Reserve { return openReserve(directory, unix.O_TMPFILE) }

func openReserve(path string, flags int) *Reserve {
	f, err := os.OpenFile(path, os.O_RDWR|flags, 0o600)
	if err != nil {
		return &Reserve{}
	}
	r := &Reserve{f: f}
	// A copy of a store may have made the file sparse, so its length says nothing.
	var stat unix.Stat_t
	if unix.Fstat(int(f.Fd()), &stat) == nil && stat.Blocks*512 >= stat.Size {
		r.size = stat.Size
	}
	return r
}

// Size is the space that the reserve holds.
func (r *Reserve) Size() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.size
}

// Cover makes the reserve hold at least so many bytes, or returns ErrHostFull.
func (r *Reserve) Cover(bytes int64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if bytes <= r.size {
		return nil
	}
	return r.grow((bytes + reserveStep - 1) &^ (reserveStep - 1))
}

// Gather makes the reserve hold as many as it can get of so many bytes.
func (r *Reserve) Gather(bytes int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for step := int64(reserveStep); step >= leastGathered && r.size < bytes && r.f != nil; {
		if r.grow(min(bytes, r.size+step)) != nil {
			step /= 4
		}
	}
}

func (r *Reserve) grow(bytes int64) error {
	if r.f == nil {
		return nil
	}
	var err error = unix.EINTR
	for errors.Is(err, unix.EINTR) {
		err = unix.Fallocate(int(r.f.Fd()), 0, r.size, bytes-r.size)
	}
	switch {
	case err == nil:
		r.size = bytes
	case IsHostFull(err):
		_ = r.f.Truncate(r.size) // gives back what it got
		return ErrHostFull
	default:
		_ = r.f.Close()
		r.f, r.size = nil, 0
	}
	return nil
}

// Trim gives back all but so many bytes, and says whether there were more.
func (r *Reserve) Trim(bytes int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if bytes = max(bytes, 0); bytes >= r.size || r.f.Truncate(bytes) != nil {
		return false
	}
	r.size = bytes
	return true
}

// Close leaves the reserve's file as it is.
func (r *Reserve) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	f := r.f
	if r.f, r.size = nil, 0; f == nil {
		return nil
	}
	return f.Close()
}
