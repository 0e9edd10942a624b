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
	cmd := exec.Command(program, "mount", "-o", strings.Join(options, ","), "--", r.store, r.mountPoint)
	cmd.Dir, cmd.Env, cmd.SysProcAttr = "/", append(os.Environ(), daemonVariable+"=1"), &syscall.SysProcAttr{Setsid: true}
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

// leaveParent tells the parent that the mount is up, and turns standard error,
// which also takes the report of a crash, to the store's log.
func leaveParent(store string) error {
	path := filepath.Join(store, logFile)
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

// serve mounts a store until it is unmounted or the process is told to stop.
func serve(r mountRequest, isDaemon bool) error {
	defer runtime.KeepAlive(tuneRuntime(r.cacheBytes))
	signal.Ignore(unix.SIGPIPE) // a log that nobody reads must not end the mount
	store, err := whenReleased(r.store, func() (*osd.Store, error) {
		return osd.Open(r.store, osd.Options{ReadOnly: r.options.ReadOnly, CacheBytes: r.cacheBytes, MountPoint: r.mountPoint, Functions: r.functions, NoQoS: r.noQoS})
	})
	if errors.Is(err, osd.ErrDamagedMetadata) || errors.Is(err, device.ErrNoLabel) {
		return fmt.Errorf("%w: run osdfs fsck --repair", err)
	} else if err != nil {
		return err
	}
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, unix.SIGTERM, unix.SIGINT, unix.SIGHUP)
	server, err := mountOnce(store, r)
	if err != nil {
		return errors.Join(err, store.Close())
	}
	if isDaemon {
		if err := leaveParent(r.store); err != nil {
			return errors.Join(err, server.Detach(), store.Close())
		}
	}
	select {
	case <-server.Done():
	case <-stop:
		if err := server.Detach(); err != nil {
			slog.Warn("the mount point stays in use", "error", err)
		}
	}
	return store.Close()
}

// mountOnce refuses to cover another store's mount.
func mountOnce(store *osd.Store, r mountRequest) (*fs.Server, error) {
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
	return holder.MountPoint != "" && err == nil && mounted == nil
}
