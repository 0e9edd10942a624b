package osd

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Holder is the process that has a store open.
type Holder struct {
	PID int `json:"pid"`
	// Host is empty unless it is another than this one.
	Host string `json:"host,omitempty"`
	// MountPoint is empty unless the process mounts the store.
	MountPoint string `json:"mountPoint,omitempty"`
	// Socket is where it can be reached on its host, if it can.
	Socket string `json:"socket,omitempty"`
}

// InUseError means that another process has the store open.
type InUseError struct {
	Store  string
	Holder Holder
}

func (e *InUseError) Error() string {
	if e.Holder.Host != "" {
		return fmt.Sprintf("store %q is in use by process %d on %q: stop that first", e.Store, e.Holder.PID, e.Holder.Host)
	}
	if e.Holder.MountPoint != "" {
		return fmt.Sprintf("store %q is mounted at %q by process %d: unmount it first", e.Store, e.Holder.MountPoint, e.Holder.PID)
	}
	return fmt.Sprintf("store %q is in use by process %d: wait for it or end it", e.Store, e.Holder.PID)
}

// storeLock is the lock file. The kernel ends the lock with its process; the
// holder's name stays in the file unless the store was closed cleanly.
type storeLock struct{ f *os.File }

func lockStore(directory string, holder Holder) (*storeLock, error) {
	path := filepath.Join(directory, lockFile)
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	writable := !errors.Is(err, unix.EROFS)
	if !writable {
		f, err = os.Open(path)
	}
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = &InUseError{Store: directory, Holder: readHolder(f)}
		}
		return nil, errors.Join(err, f.Close())
	}
	holder.PID = os.Getpid()
	if record, err := json.Marshal(holder); err == nil && writable {
		// The name only serves messages: a full disk must not keep a store shut.
		_ = f.Truncate(0)
		_, _ = f.WriteAt(record, 0)
	}
	return &storeLock{f}, nil
}

// readHolder returns the zero Holder if the file names none.
func readHolder(f *os.File) (holder Holder) {
	_ = json.NewDecoder(io.NewSectionReader(f, 0, 1<<16)).Decode(&holder)
	return holder
}

func (l *storeLock) release(clean bool) error {
	if clean {
		_ = l.f.Truncate(0) // fails only on a read-only filesystem, where it names nobody
	}
	return l.f.Close()
}

func (d *directorySite) holder() (holder Holder, holding bool, err error) {
	f, err := os.Open(filepath.Join(d.path, lockFile))
	if err != nil {
		return Holder{}, false, err
	}
	holding = errors.Is(unix.Flock(int(f.Fd()), unix.LOCK_SH|unix.LOCK_NB), unix.EWOULDBLOCK)
	holder = readHolder(f)
	return holder, holding, f.Close()
}
