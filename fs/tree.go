package fs

import (
	"errors"
	"fmt"
	"io"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

func (f *filesystem) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	parent := f.nodes.get(in.NodeId)
	if parent.reserves(name) {
		return f.status(f.lookupControl(parent, name, out))
	}
	stat, err := f.device.Lookup(parent.id, name)
	switch {
	case err == nil:
		f.enter(out, &stat)
		return fuse.OK
	case !isAbsent(err):
		return f.status(err)
	case looksLikeSession(name):
		return f.lookupSession(in, parent.id, name, out)
	case errors.Is(err, osd.ErrNotFound):
		// An entry without a node lets the kernel remember that there is none.
		out.SetEntryTimeout(cacheTime)
		return fuse.OK
	}
	return f.status(err)
}

func template(in *fuse.InHeader, mode uint32) osd.Template {
	return osd.Template{Mode: mode, UID: in.Uid, GID: in.Gid}
}

func (f *filesystem) makeObject(in *fuse.InHeader, name string, template osd.Template, out *fuse.EntryOut) (osd.Stat, error) {
	parent := f.nodes.get(in.NodeId)
	if parent.reserves(name) {
		return osd.Stat{}, errReserved
	}
	stat, err := f.device.Make(parent.id, name, template)
	if err == nil {
		f.enter(out, &stat)
	}
	return stat, err
}

func (f *filesystem) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	_, err := f.makeObject(&in.InHeader, name, template(&in.InHeader, unix.S_IFDIR|in.Mode&0o7777), out)
	return f.status(err)
}

func (f *filesystem) Mknod(_ <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	t := template(&in.InHeader, in.Mode)
	t.Rdev = in.Rdev
	_, err := f.makeObject(&in.InHeader, name, t, out)
	return f.status(err)
}

func (f *filesystem) Symlink(_ <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	t := template(in, unix.S_IFLNK|0o777)
	t.Target = target
	_, err := f.makeObject(in, name, t, out)
	return f.status(err)
}

func (f *filesystem) Readlink(_ <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	handle, err := f.device.OpenObject(f.nodes.get(in.NodeId).id)
	if err != nil {
		return nil, f.status(err)
	}
	target, err := io.ReadAll(io.NewSectionReader(handle, 0, unix.PathMax))
	return target, f.status(errors.Join(err, handle.Close()))
}

func (f *filesystem) Link(_ <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	parent, n := f.nodes.get(in.NodeId), f.nodes.get(in.Oldnodeid)
	var err error
	switch {
	case parent.reserves(name) || n.control != nil:
		err = errReserved
	case n.session != nil:
		n, err = f.sessionToFile(n)
	}
	if err != nil {
		return f.refuse(n, &in.InHeader, err)
	}
	stat, err := f.device.Link(n.id, parent.id, name)
	if err == nil {
		f.enter(out, &stat)
	}
	return f.refuse(n, &in.InHeader, err)
}

func (f *filesystem) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	parent := f.nodes.get(in.NodeId)
	if parent.reserves(name) {
		return f.status(errReserved)
	}
	if session := f.sessionNamed(parent.id, name); session != nil {
		return f.refuse(node{session: session}, in, f.closeSession(in, session))
	}
	return f.status(f.device.Unlink(parent.id, name, false))
}

func (f *filesystem) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	parent := f.nodes.get(in.NodeId)
	if parent.reserves(name) {
		return f.status(errReserved)
	}
	return f.status(f.device.Unlink(parent.id, name, true))
}

var renameModes = map[uint32]osd.RenameMode{0: osd.Replace, unix.RENAME_NOREPLACE: osd.NoReplace, unix.RENAME_EXCHANGE: osd.Exchange}

func (f *filesystem) Rename(_ <-chan struct{}, in *fuse.RenameIn, fromName, toName string) fuse.Status {
	from, to := f.nodes.get(in.NodeId), f.nodes.get(in.Newdir)
	mode, ok := renameModes[in.Flags]
	switch {
	case !ok:
		return fuse.EINVAL
	case from.reserves(fromName) || to.reserves(toName):
		return f.status(errReserved)
	}
	if session := f.sessionNamed(from.id, fromName); session != nil {
		return f.refuse(node{session: session}, &in.InHeader, fmt.Errorf("%w: a session cannot be renamed; copy it", osd.ErrNotPermitted))
	}
	replaced := f.sessionNamed(to.id, toName)
	err := f.device.Rename(from.id, fromName, to.id, toName, mode)
	if err == nil && replaced != nil && replaced.named {
		// The file has taken the name; the rename stands whatever comes of this.
		f.status(f.device.Remove(replaced.target))
	}
	return f.status(err)
}
