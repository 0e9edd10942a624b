package fs

import (
	"errors"
	"fmt"
	"os"
	"path"
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"
	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

// maxHops is as many links as Linux follows in one path.
const maxHops = 40

// locate finds the file that a link in a collection is to lead to. A relative target starts from
// the collection, as it should, or else from the caller's directory, as it is usually meant.
func (f *filesystem) locate(in *fuse.InHeader, collection node, target string) (osd.Match, error) {
	partition, err := f.device.Path(osd.ID{Partition: collection.id.Partition}, osd.User{})
	if err != nil && collection.id.Partition != osd.DefaultPartition {
		return osd.Match{}, err
	}
	const anyName = "-"
	here := path.Join(f.mountPoint, partition, controlName, collectionsName, anyName)
	id, err := f.follow(in, here, target)
	if directory, failure := os.Readlink(fmt.Sprintf("/proc/%d/cwd", in.Pid)); err != nil && failure == nil && !path.IsAbs(target) {
		id, err = f.follow(in, directory, target)
	}
	if err == nil && (id.Partition != collection.id.Partition || id.Object == 0) {
		return osd.Match{}, fmt.Errorf("%w: a collection holds only what lies within its own", osd.ErrCrossPartition)
	}
	var match osd.Match
	if err == nil {
		match, err = f.findable(in, id)
	}
	if errors.Is(err, osd.ErrNotFound) {
		err = fmt.Errorf("%w: %.200q is no file under %q that you may find and read", osd.ErrNotFound, target, f.mountPoint)
	}
	return match, err
}

// follow resolves a path from a directory, through the device: a daemon must not touch its own mount.
func (f *filesystem) follow(in *fuse.InHeader, at, rest string) (osd.ID, error) {
	w := walk{f: f, in: in, known: map[string]node{f.mountPoint: {id: osd.Root}}}
	for hops := 0; rest != ""; {
		if path.IsAbs(rest) {
			at = "/"
		}
		var name string
		name, rest, _ = strings.Cut(rest, "/")
		next := path.Join(at, name)
		if rest = strings.TrimLeft(rest, "/"); name == ".." || next == f.mountPoint || strings.HasPrefix(f.mountPoint, next+"/") {
			at = next
			continue
		}
		target, err := w.targetOf(next)
		switch {
		case err != nil:
			return osd.ID{}, err
		case target == "":
			at = next
		case hops == maxHops:
			return osd.ID{}, osd.ErrNotFound
		default:
			hops, rest = hops+1, target+"/"+rest
		}
	}
	n, err := w.nodeAt(at)
	if err == nil && n.control != nil {
		err = errReserved
	}
	return n.id, err
}

// walk has the nodes that one path has led through.
type walk struct {
	f     *filesystem
	in    *fuse.InHeader
	known map[string]node
}

// nodeAt takes an absolute path that leads through no link.
func (w *walk) nodeAt(at string) (n node, err error) {
	if n, ok := w.known[at]; ok {
		return n, nil
	} else if at == "/" {
		return n, osd.ErrNotFound
	}
	parent, err := w.nodeAt(path.Dir(at))
	if err == nil && !parent.isMadeUp() {
		err = w.f.checkPermission(w.in, parent.id, unix.X_OK)
	}
	switch name := path.Base(at); {
	case errors.Is(err, osd.ErrDenied):
		return n, osd.ErrNotFound
	case err != nil:
	case parent.reserves(name):
		n, err = w.f.controlChild(w.in, parent, name)
	default:
		var stat osd.Stat
		stat, err = w.f.device.Lookup(parent.id, name)
		n.id = stat.ID
	}
	if err == nil {
		w.known[at] = n
	}
	return n, err
}

// targetOf returns what is at a path if that is a link, and else nothing.
func (w *walk) targetOf(at string) (string, error) {
	if !strings.HasPrefix(at, w.f.mountPoint+"/") {
		return outerTarget(at), nil
	}
	n, err := w.nodeAt(at)
	var stat osd.Stat
	if err == nil {
		stat, err = w.f.stat(n)
	}
	if err != nil || stat.Mode&unix.S_IFMT != unix.S_IFLNK {
		return "", err
	}
	target, err := w.f.readLink(n)
	return string(target), err
}

// outerTarget is targetOf outside the mount. It keeps off all of FUSE, which may be this
// mount again under another path.
func outerTarget(at string) string {
	mounts, err := mountinfo.GetMounts(func(m *mountinfo.Info) (skip, stop bool) {
		return !strings.HasPrefix(m.FSType, "fuse") || !strings.HasPrefix(at+"/", m.Mountpoint+"/"), false
	})
	if err != nil || len(mounts) > 0 {
		return ""
	}
	target, _ := os.Readlink(at)
	return target
}
