package fs

import (
	"errors"
	"fmt"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd"
)

// A writable session goes past the kernel's cache, and changes its table behind
// the kernel's back.

func (f *filesystem) isWritable(session osd.ID) bool {
	values, err := f.device.GetAttributes(session, osd.WritableAttribute)
	return err == nil && string(values[0]) == "1"
}

func (f *filesystem) openLive(in *fuse.InHeader, s *sessionFile, opened *file, writes bool) error {
	wanted := uint16(unix.R_OK)
	if writes {
		wanted |= unix.W_OK
	}
	err := f.checkPermission(in, s.table, wanted)
	if err == nil {
		opened.live, err = f.device.OpenLiveSession(s.target)
	}
	if errors.Is(err, layout.ErrRequest) {
		return fmt.Errorf("%w: %s", errLostField, err.Error())
	}
	if err == nil {
		opened.reader, opened.closes = opened.live, append(opened.closes, opened.live.Close)
	}
	return err
}

func (f *filesystem) statLive(s *sessionFile) (osd.Stat, error) {
	stat, err := f.device.Stat(s.target)
	if errors.Is(err, osd.ErrNotFound) { // closed, but still open somewhere
		stat = s.derive(s.tableStat)
		stat.Links, stat.Size = 0, s.size.Load()
		return stat, nil
	}
	// It exists, and can be set up or closed, even if it cannot be read.
	if live, failure := f.device.OpenLiveSession(s.target); failure == nil {
		stat.Size, _ = live.Size()
		err = errors.Join(err, live.Close())
	}
	if table, failure := f.device.Stat(s.table); failure == nil && table.Modified.After(stat.Modified) {
		stat.Modified = table.Modified
	}
	s.size.Store(stat.Size)
	stat.Used = stat.Size
	return stat, err
}

func (f *filesystem) writeLive(caller osd.Caller, s *sessionFile, live osd.LiveSession, in *fuse.WriteIn, data []byte) error {
	table, _ := f.nodes.find(s.table)
	err := f.dropCapabilities(table)
	if err == nil && in.Uid != 0 {
		err = f.dropPrivileges(table, &in.InHeader)
	}
	if err != nil {
		return err
	}
	offset := int64(in.Offset)
	if in.Flags&unix.O_APPEND != 0 && in.WriteFlags&fuse.WRITE_CACHE == 0 {
		offset = osd.AtEnd
	}
	before, _ := f.device.Stat(s.table)
	from, to, err := live.Write(caller, data, offset)
	if table, known := f.nodes.find(s.table); known && to > from {
		// These need none of the locks that the kernel holds for us. Storing a byte is
		// how it is told of a new end, where it would otherwise go on appending.
		if last := make([]byte, 1); to > before.Size && f.readObject(s.table, last, to-1) == nil {
			f.server.InodeNotifyStoreCache(table.number, to-1, last)
		}
		f.server.InodeNotify(table.number, from, to-from)
	}
	if err == nil && in.Flags&unix.O_DSYNC != 0 {
		return f.device.Flush()
	}
	return err
}

func (f *filesystem) readObject(id osd.ID, p []byte, offset int64) error {
	handle, err := f.device.OpenObject(id)
	if err != nil {
		return err
	}
	_, err = handle.ReadAt(p, offset)
	return errors.Join(err, handle.Close())
}

// Flush comes with each close of a file that may have something to report.
func (f *filesystem) Flush(interrupted <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	f.dropLocks(in.NodeId, func(l locker, _ uint64) bool { return !l.isFlock && l.owner == in.LockOwner })
	switch n, opened := f.nodes.get(in.NodeId), f.files.get(in.Fh); {
	case opened.live != nil:
		return f.refuse(n, &in.InHeader, opened.live.Finish())
	case opened.draft != nil:
		return f.refuse(n, &in.InHeader, f.register(interrupted, &in.InHeader, n, opened))
	}
	return fuse.OK
}
