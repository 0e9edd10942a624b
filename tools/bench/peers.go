package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// filesystem is one that plain files are measured on. Its commands run in a directory of its own.
type filesystem struct {
	name string
	// format makes it, and mount serves it at ./mnt until that is unmounted. Without one it is the host's.
	format, mount string
	// isFloor has no bytes to compare, and forgets its names, so it is never mounted again.
	isFloor bool

	home   string
	daemon *exec.Cmd
}

const (
	ourName, hostName, leastPeer = "osdfs", "ext4", "gocryptfs"
	noWork, oneCall              = "no work", "one disk call"
)

func (b *bench) filesystems() []*filesystem {
	floor := filepath.Join(filepath.Dir(b.program), "floor")
	return []*filesystem{
		{name: ourName, format: fmt.Sprintf("%q format store", b.program), mount: fmt.Sprintf("%q mount -f store mnt", b.program)},
		{name: hostName},
		{name: leastPeer, format: "mkdir under; gocryptfs -q -init -scryptn 10 -extpass 'echo bench' under", mount: "gocryptfs -q -fg -extpass 'echo bench' under mnt"},
		{name: "bindfs", format: "mkdir under", mount: "bindfs -f under mnt"},
		{name: "fuse2fs", format: "truncate -s 4G image; mkfs.ext4 -q -O ^has_journal image", mount: "fuse2fs image mnt -f"},
		{name: "rclone", format: "mkdir under", mount: "rclone mount under mnt -q --config /dev/null --cache-dir cache --vfs-cache-mode writes --vfs-write-back 0s"},
		{name: noWork, mount: fmt.Sprintf("%q mnt", floor), isFloor: true},
		{name: oneCall, mount: fmt.Sprintf("%q -disk image mnt", floor), isFloor: true},
	}
}

func (f *filesystem) isPeer() bool { return f.mount != "" && f.name != ourName && !f.isFloor }

func (f *filesystem) path(name string) string { return filepath.Join(f.home, "mnt", name) }

func (f *filesystem) make(home string) error {
	f.home = home
	if err := errors.Join(os.MkdirAll(f.path(""), 0o755), execute("sh", "-ec", `cd "$0"; `+f.format, home)); err != nil {
		return err
	}
	return f.start()
}

func (f *filesystem) start() error {
	if f.mount == "" {
		return nil
	}
	f.daemon = exec.Command("sh", "-c", "exec "+f.mount)
	if f.daemon.Dir, f.daemon.Stderr = f.home, os.Stderr; f.daemon.Start() != nil {
		return fmt.Errorf("%s does not start", f.name)
	}
	for start := time.Now(); exec.Command("mountpoint", "-q", f.path("")).Run() != nil; time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > 20*time.Second {
			return errors.Join(fmt.Errorf("%s does not mount", f.name), f.daemon.Process.Kill())
		}
	}
	return nil
}

// stop returns the daemon's peak memory.
func (f *filesystem) stop() (bytes int64, err error) {
	if f.daemon == nil {
		return 0, nil
	}
	kibibytes, _ := numberIn(fmt.Sprintf("/proc/%d/status", f.daemon.Process.Pid), "VmHWM:")
	if err = syscall.Unmount(f.path(""), 0); err == nil {
		err, f.daemon = f.daemon.Wait(), nil
	}
	return kibibytes << 10, err
}

func dropCaches() error {
	syscall.Sync()
	return os.WriteFile("/proc/sys/vm/drop_caches", []byte("3"), 0)
}
