package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/fs"
	"github.com/osdfs/osdfs/osd"
)

func umountCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "umount MNT",
		Aliases: []string{"unmount"},
		Short:   "Unmount a store",
		Long:    "Unmount a store, and return once every change is durable and the store is released.",
		Example: "  osdfs umount mnt",
		Args:    cobra.ExactArgs(1),
		RunE:    run(func(_ *cobra.Command, args []string) error { return umount(args[0]) }),
	}
}

func umount(path string) error {
	mountPoint, err := resolve(path)
	if err != nil {
		return err
	}
	mounted, err := fs.Find(mountPoint)
	if err != nil {
		return err
	}
	if mounted == nil {
		return fmt.Errorf("no store is mounted at %q: findmnt -t %s lists the mounts", path, fs.Type)
	}
	daemon, alive, err := osd.HolderOf(mounted.Source) // which fails for iscsi://
	if err != nil || alive && daemon.MountPoint != mountPoint {
		// The store is served, or has been moved or deleted, so only the mount can vouch for it.
		unsynced := syncMount(mountPoint)
		if err := fs.Unmount(mountPoint, false); err != nil || unsynced == nil {
			return err
		}
		return fmt.Errorf("unmounted, but the last changes may not be durable: %w; see %q", cause(unsynced), logOf(mounted.Source))
	}
	if err := fs.Unmount(mountPoint, false); err != nil || !alive {
		return err
	}
	return awaitRelease(mounted.Source, daemon)
}

func syncMount(mountPoint string) error {
	root, err := os.Open(mountPoint)
	if err == nil {
		err = errors.Join(root.Sync(), root.Close())
	}
	if errors.Is(err, unix.ENOTCONN) {
		return nil // a dead mount has nothing to sync
	}
	return err
}

func awaitRelease(store string, daemon osd.Holder) error {
	for start := time.Now(); time.Since(start) < closingTime; time.Sleep(pollInterval) {
		holder, holding, err := osd.HolderOf(store)
		switch {
		case err != nil:
			return err
		case holder == daemon && !holding:
			return fmt.Errorf("unmounted, but the last changes may not be durable: the daemon failed; see %q", logOf(store))
		case !holding || holder != daemon && holder.PID != 0:
			return nil
		}
	}
	return fmt.Errorf("unmounted here, but process %d still holds store %q: it may be mounted in another namespace too", daemon.PID, store)
}
