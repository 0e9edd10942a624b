package integration

import (
	"os"
	"os/exec"

	"golang.org/x/sys/unix"
)

// disk is an ext4 filesystem on a loop device, whose power can be cut.
type disk struct {
	s                 *sandbox
	image, mountPoint string
}

// newDisk mounts a disk at a name in the sandbox's local directory.
func newDisk(s *sandbox, name, size string) *disk {
	needRoot(s.t)
	d := &disk{s: s, image: s.local + "/" + name + ".img", mountPoint: s.local + "/" + name}
	s.sh(`truncate -s $3 "$1"; mkfs.ext4 -q -m 0 -b 4096 "$1"; mkdir "$2"`, d.image, d.mountPoint, size)
	d.mount()
	s.t.Cleanup(func() {
		s.free()
		_ = unix.Unmount(d.mountPoint, unix.MNT_DETACH)
	})
	return d
}

func (d *disk) mount() { d.s.sh(`mount -o loop "$1" "$2"`, d.image, d.mountPoint) }

// unmount waits for the loop device to go: another test's child may have the
// filesystem in its namespace, and mounting it again would revive that one.
func (d *disk) unmount() {
	d.s.await("the disk to be unmounted", func() bool { return unix.Unmount(d.mountPoint, 0) == nil })
	d.s.await("the loop device to go", func() bool {
		loops, err := exec.Command("losetup", "--associated", d.image).Output()
		return err == nil && len(loops) == 0
	})
}

// cut stops the filesystem at once, writing neither its cached data nor its journal.
func (d *disk) cut() {
	const shutdown, noLogFlush = 0x8004587D, 2
	d.s.ok(withFile(d.mountPoint, os.O_RDONLY, func(f *os.File) error { return unix.IoctlSetPointerInt(int(f.Fd()), shutdown, noLogFlush) }))
}
