package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/fs"
	"github.com/osdfs/osdfs/osd"
)

const (
	// daemonVariable tells the program that it is the daemon. Its standard error
	// then leads to its parent, until it has written mountedWord there.
	daemonVariable = "OSDFS_DAEMON"
	mountedWord    = "mounted\n"

	logFile     = "log"
	maxLogBytes = 8 << 20

	// A holder that is mounted gets graceTime, for it may just have been told to
	// stop. One that is no longer mounted gets closingTime to commit.
	graceTime    = time.Second
	closingTime  = 2 * time.Minute
	pollInterval = 5 * time.Millisecond
)

// startDaemon runs this program again as the daemon, and waits for its word.
func startDaemon(r mountRequest, options []string) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.Command(program, "mount", "-o", strings.Join(options, ","), "--key", r.keyFile, "--", r.store, r.mountPoint)
	if conf, err := filepath.Abs(os.Getenv("CEPH_CONF")); err == nil && os.Getenv("CEPH_CONF") != "" {
		cmd.Env = append(os.Environ(), "CEPH_CONF="+conf)
	}
	cmd.Dir, cmd.Env, cmd.SysProcAttr = "/", append(cmd.Environ(), daemonVariable+"=1"), &syscall.SysProcAttr{Setsid: true}
	pipe, err := cmd.StderrPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	said, err := io.ReadAll(pipe)
	if strings.HasSuffix(string(said), mountedWord) {
		return nil
	}
	if ended := cmd.Wait(); len(said) == 0 {
		return fmt.Errorf("the daemon ended without a word: %w", errors.Join(ended, err))
	}
	return errors.New(strings.ReplaceAll(strings.TrimSpace(string(said)), "osdfs: ", ""))
}

func logOf(store string) string {
	if !isURL(store) {
		return filepath.Join(store, logFile)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = "/var/log"
	}
	return filepath.Join(cache, "osdfs", logFile)
}

// leaveParent tells the parent that the mount is up, and turns standard error,
// which also takes the report of a crash, to the store's log.
func leaveParent(store string) error {
	path := logOf(store)
	_ = os.MkdirAll(filepath.Dir(path), 0o700) // or else there is no log
	if info, err := os.Stat(path); err == nil && info.Size() > maxLogBytes {
		_ = os.Rename(path, path+".old") // or else it just goes on growing
	}
	log, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil { // a store on a read-only or full disk
		if log, err = os.OpenFile(os.DevNull, os.O_WRONLY, 0); err != nil {
			return err
		}
	}
	fmt.Fprint(os.Stderr, mountedWord)
	return errors.Join(unix.Dup3(int(log.Fd()), unix.Stderr, 0), log.Close())
}

// openStore opens one in this process.
func openStore(r mountRequest, isServed bool) (*osd.Store, error) {
	options := osd.Options{ReadOnly: r.options.ReadOnly, CacheBytes: r.cacheBytes, MountPoint: r.mountPoint, Functions: r.functions, NoQoS: r.noQoS, IsServed: isServed}
	if isServed {
		options.MountPoint = "" // whose end is not the process's
	}
	store, err := whenReleased(r.store, func() (*osd.Store, error) { return osd.Open(r.store, options) })
	if errors.Is(err, osd.ErrDamagedMetadata) || errors.Is(err, device.ErrNoLabel) {
		return nil, fmt.Errorf("%w: run osdfs fsck --repair", err)
	}
	return store, err
}

// stopSignals takes those that end a daemon in good order.
func stopSignals() <-chan os.Signal {
	signal.Ignore(unix.SIGPIPE) // a log that nobody reads must not end the mount
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, unix.SIGTERM, unix.SIGINT, unix.SIGHUP)
	return stop
}

var errTakenOver = errors.New("another engine has taken the store over; what was not synced is lost")

// mount mounts a store until it is unmounted or the process is told to stop.
func mount(r mountRequest, isDaemon bool) error {
	defer runtime.KeepAlive(tuneRuntime(r.cacheBytes))
	if strings.HasPrefix(r.store, iscsiScheme) {
		client, err := dial(r)
		if err != nil {
			return err
		}
		r.options.IsShared, r.options.ReadOnly = true, r.options.ReadOnly || client.IsReadOnly()
		return errors.Join(keepMounted(client, r, isDaemon, nil), client.Close())
	}
	store, err := openStore(r, false)
	if err != nil {
		return err
	}
	if err = keepMounted(store, r, isDaemon, store.Lost()); errors.Is(err, errTakenOver) {
		return err
	}
	return errors.Join(err, store.Close())
}

func keepMounted(store fs.Device, r mountRequest, isDaemon bool, lost <-chan struct{}) (err error) {
	stop := stopSignals()
	server, err := mountOnce(store, r)
	if err != nil {
		return err
	}
	if isDaemon {
		if err := leaveParent(r.store); err != nil {
			return errors.Join(err, server.Detach())
		}
	}
	select {
	case <-server.Done():
		return nil
	case <-lost:
		err = errTakenOver
	case <-stop:
	}
	detach(server)
	return err
}

func detach(server *fs.Server) {
	if err := server.Detach(); err != nil {
		slog.Warn("the mount point stays in use", "error", err)
	}
}

// mountOnce refuses to cover another store's mount.
func mountOnce(store fs.Device, r mountRequest) (*fs.Server, error) {
	mounted, err := fs.Find(r.mountPoint)
	if err != nil {
		return nil, err
	}
	if mounted != nil {
		return nil, fmt.Errorf("store %q is mounted at %q already: unmount it, or choose another directory", mounted.Source, r.mountPoint)
	}
	return fs.Mount(store, r.mountPoint, r.options)
}

// whenReleased does work that takes a store, waiting for a daemon that is on its
// way out.
func whenReleased[T any](store string, work func() (T, error)) (T, error) {
	start := time.Now()
	for lastClosing := start; ; time.Sleep(pollInterval) {
		result, err := work()
		inUse, busy := errors.AsType[*osd.InUseError](err)
		switch {
		case errors.Is(err, osd.ErrNoStore):
			return result, noStore(store)
		case !busy:
			return result, err
		case time.Since(start) > closingTime:
			return result, fmt.Errorf("store %q is unmounted but still held by process %d: close the files that were open in it, or end that process", store, inUse.Holder.PID)
		case isClosing(inUse.Holder):
			lastClosing = time.Now()
		case time.Since(lastClosing) > graceTime:
			return result, err
		}
	}
}

func isClosing(holder osd.Holder) bool {
	mounted, err := fs.FindFor(holder.PID, holder.MountPoint)
	return holder.Host == "" && holder.MountPoint != "" && err == nil && mounted == nil
}
