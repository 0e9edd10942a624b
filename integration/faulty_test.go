package integration

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/signal"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/fs"
	"github.com/osdfs/osdfs/osd"
)

// faultVariable makes the test program a daemon on a faultyDevice.
const faultVariable = "OSDFS_TEST_FAULT"

// faultyDevice is a disk with a write cache: a crash loses most of what was not
// synced. From SIGUSR1 on it also has a fault.
type faultyDevice struct {
	device.Device
	// fault is "read", "write" or "sync", which then fail half of the time; or
	// "deaf", for a disk that never syncs and says that it has.
	fault string

	mu     sync.Mutex
	armed  bool
	cached map[int64][]byte
}

// serveFaulty mounts a store until the process is killed.
func serveFaulty(fault, store, mountPoint string) int {
	d, arm := &faultyDevice{fault: fault, cached: map[int64][]byte{}}, make(chan os.Signal, 1)
	signal.Notify(arm, unix.SIGUSR1)
	opened, err := osd.Open(store, osd.Options{MountPoint: mountPoint, WrapDevice: func(real device.Device) device.Device {
		d.Device = real
		return d
	}})
	if err == nil {
		_ = fs.Unmount(mountPoint, true) // the dead mount of the last crash
		_, err = fs.Mount(opened, mountPoint, fs.Options{Source: store})
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	for range arm {
		d.mu.Lock()
		d.armed = true
		d.mu.Unlock()
	}
	return 0
}

func (d *faultyDevice) fails(call string) bool {
	return d.armed && d.fault == call && rand.IntN(2) == 0
}

func (d *faultyDevice) Read(p []byte, offset int64) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.fails("read") {
		clear(p)
		return unix.EIO
	}
	for at := 0; at < len(p); at += device.BlockSize {
		// A run of blocks that are not cached is read at once.
		end := at
		for ; end < len(p) && d.cached[offset+int64(end)] == nil; end += device.BlockSize {
		}
		if err := d.Device.Read(p[at:end], offset+int64(at)); err != nil {
			return err
		}
		at = end
		copy(p[at:], d.cached[offset+int64(at)])
	}
	return nil
}

func (d *faultyDevice) Write(p []byte, offset int64) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.forget(device.Run{Offset: offset, Length: int64(len(p))})
	// A part reaches the medium at once; of a failed write, only that.
	through := rand.IntN(len(p)/device.BlockSize+1) * device.BlockSize
	if err := d.Device.Write(p[:through], offset); err != nil || d.fails("write") {
		return errors.Join(err, unix.EIO)
	}
	for at := through; at < len(p); at += device.BlockSize {
		d.cached[offset+int64(at)] = slices.Clone(p[at:][:device.BlockSize])
	}
	return nil
}

func (d *faultyDevice) forget(run device.Run) {
	maps.DeleteFunc(d.cached, func(offset int64, _ []byte) bool { return run.Offset <= offset && offset < run.End() })
}

func (d *faultyDevice) Discard(run device.Run) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.forget(run)
	return d.Device.Discard(run)
}

func (d *faultyDevice) Sync() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.fault == "deaf" {
		return nil
	}
	// As under Linux, a sync that fails drops what it had, and the next succeeds.
	defer clear(d.cached)
	if d.fails("sync") {
		return unix.EIO
	}
	for offsets := slices.Sorted(maps.Keys(d.cached)); len(offsets) > 0; {
		n := 1
		for n < len(offsets) && offsets[n] == offsets[n-1]+device.BlockSize {
			n++
		}
		run := device.Aligned(n * device.BlockSize)[:0]
		for _, offset := range offsets[:n] {
			run = append(run, d.cached[offset]...)
		}
		if err := d.Device.Write(run, offsets[0]); err != nil {
			return err
		}
		offsets = offsets[n:]
	}
	return nil
}
