package osd

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

// The files in a store's directory.
const (
	metaFile  = "meta.db"
	imageFile = "data.img"
	lockFile  = "lock"
)

// firstSerial leaves the IDs that the device chooses equal to their serials.
const firstSerial = FirstID + 1

// FormatOptions say how to make a store.
type FormatOptions struct {
	// Device is a block device or an image. By default it is a new sparse image
	// in the store's directory.
	Device string
	// Size is the device's capacity in bytes. Zero takes all of an existing
	// device, and lets a new image grow as far as the host allows.
	Size int64
	// Force overwrites a store, or data on the device.
	Force bool
}

// Format makes an empty store in a directory, which it creates if need be.
// Without Force it refuses a directory or a device that holds anything, with
// device.ErrNotEmpty.
func Format(directory string, options FormatOptions) (err error) {
	if directory, err = filepath.Abs(directory); err != nil {
		return err
	}
	present, err := os.ReadDir(directory)
	if errors.Is(err, os.ErrNotExist) {
		// Private, because the image holds every user's files.
		err = os.MkdirAll(directory, 0o700)
		defer func() {
			if err != nil && !errors.As(err, new(*InUseError)) {
				// Not RemoveAll: only what a refused format leaves may go.
				_ = errors.Join(removeFiles(directory, lockFile), os.Remove(directory))
			}
		}()
	}
	if errors.Is(err, unix.ENOTDIR) {
		return fmt.Errorf("%q is a file, and a store is a directory: name a new one, and give an image or a disk as its device", directory)
	}
	if err != nil {
		return err
	}
	for _, entry := range present {
		// A refused format leaves the lock file, and lost+found marks a new disk.
		if name := entry.Name(); name != lockFile && name != "lost+found" && !options.Force {
			return fmt.Errorf("directory %q %w", directory, device.ErrNotEmpty)
		}
	}
	lock, err := lockStore(directory, "")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, lock.release(true)) }()
	return format(directory, options)
}

func format(directory string, options FormatOptions) (err error) {
	devicePath := imageFile
	if options.Device != "" {
		if devicePath, err = filepath.Abs(options.Device); err != nil {
			return err
		}
	}
	deviceOptions := device.FormatOptions{Size: options.Size, Force: options.Force}
	_, _ = rand.Read(deviceOptions.Store[:]) // it never fails
	if options.Device == "" && options.Size == 0 {
		// An old image's length would become the new one's capacity.
		if err := removeFiles(directory, imageFile); err != nil {
			return err
		}
	}
	label, err := device.Format(inStore(directory, devicePath), deviceOptions)
	if err != nil {
		return err
	}
	if err := meta.Create(filepath.Join(directory, metaFile), label.Store, devicePath, firstBatch(label)); err != nil {
		return err
	}
	return errors.Join(device.SyncDirectory(directory), device.SyncDirectory(filepath.Dir(directory)), device.SyncDirectory(filepath.Dir(inStore(directory, devicePath))))
}

func firstBatch(label device.Label) *meta.Batch {
	t := now()
	root := meta.Object{
		Serial: meta.RootSerial, Parent: meta.RootSerial, Mode: unix.S_IFDIR | 0o755, UID: uint32(os.Getuid()), GID: uint32(os.Getgid()),
		Links: 2, Members: 1, Created: t, Accessed: t, Modified: t, Changed: t,
	}
	defaultPartition := root
	defaultPartition.Serial, defaultPartition.Partition, defaultPartition.Members = DefaultPartition, DefaultPartition, 0
	return &meta.Batch{
		Counters: meta.Counters{Serial: firstSerial, Extent: 1, Name: firstNamedNumber},
		Objects:  []meta.Object{root, defaultPartition},
		Added:    []device.Run{label.Usable()},
	}
}

func inStore(directory, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(directory, path)
}

func removeFiles(directory string, names ...string) error {
	for _, name := range names {
		if err := os.Remove(filepath.Join(directory, name)); err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	return nil
}
