// Command floor is a FUSE server that does no work, to show what the kernel and go-fuse cost alone.
// It keeps names and sizes in memory, and reads as whatever its buffers hold. With -disk it makes the
// one call that no filesystem can avoid: a direct read or write of that file, and its sync.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/device"
)

// disk is -1 without one.
var disk = -1

type node struct {
	fs.Inode
	size atomic.Uint64
}

var _ fs.NodeCreater = (*node)(nil)

func (n *node) add(ctx context.Context, mode uint32, out *fuse.EntryOut) *fs.Inode {
	out.Mode = 0o777
	return n.NewPersistentInode(ctx, &node{}, fs.StableAttr{Mode: mode})
}

func (n *node) Mkdir(ctx context.Context, _ string, _ uint32, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	return n.add(ctx, unix.S_IFDIR, out), 0
}

func (n *node) Create(ctx context.Context, _ string, _, _ uint32, out *fuse.EntryOut) (*fs.Inode, fs.FileHandle, uint32, syscall.Errno) {
	return n.add(ctx, unix.S_IFREG, out), nil, fuse.FOPEN_KEEP_CACHE | fuse.FOPEN_NOFLUSH, 0
}

func (n *node) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	return nil, fuse.FOPEN_KEEP_CACHE | fuse.FOPEN_NOFLUSH, 0
}

func (n *node) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	out.Mode, out.Size = 0o777, n.size.Load()
	return 0
}

func (n *node) Setxattr(context.Context, string, []byte, uint32) syscall.Errno { return 0 }

func (n *node) Read(_ context.Context, _ fs.FileHandle, p []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	var err error
	if disk >= 0 {
		_, err = unix.Pread(disk, p, offset)
	}
	return fuse.ReadResultData(p[:max(0, min(int64(len(p)), int64(n.size.Load())-offset))]), fs.ToErrno(err)
}

func (n *node) Write(_ context.Context, _ fs.FileHandle, p []byte, offset int64) (uint32, syscall.Errno) {
	var err error
	if n.size.Store(max(n.size.Load(), uint64(offset)+uint64(len(p)))); disk >= 0 && len(p)%device.BlockSize == 0 {
		_, err = unix.Pwrite(disk, p, offset)
	}
	return uint32(len(p)), fs.ToErrno(err)
}

func (n *node) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno {
	if disk < 0 {
		return 0
	}
	return fs.ToErrno(unix.Fdatasync(disk))
}

func main() {
	path := flag.String("disk", "", "the file that stands for all data")
	flag.Parse()
	var err error
	if *path != "" {
		if disk, err = unix.Open(*path, unix.O_RDWR|unix.O_CREAT|unix.O_DIRECT, 0o600); err != nil {
			log.Fatal(err)
		}
	}
	long := time.Hour
	server, err := fs.Mount(flag.Arg(0), &node{}, &fs.Options{EntryTimeout: &long, AttrTimeout: &long, NegativeTimeout: &long, MountOptions: fuse.MountOptions{
		DirectMountStrict: true, MaxWrite: 1 << 20, MaxBackground: 64, DisableSplice: true, ExplicitDataCacheControl: true,
		Options: []string{"default_permissions"}, ExtraCapabilities: fuse.CAP_HANDLE_KILLPRIV_V2,
	}})
	var stat unix.Stat_t
	if err != nil || unix.Stat(flag.Arg(0), &stat) != nil {
		log.Fatal("mounting: ", err)
	}
	if err := os.WriteFile(fmt.Sprintf("/sys/class/bdi/%d:%d/read_ahead_kb", unix.Major(stat.Dev), unix.Minor(stat.Dev)), []byte("2048"), 0); err != nil {
		log.Print(err)
	}
	server.Wait()
}
