package fs

import (
	"errors"
	"fmt"
	"os"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

// Writing a file in .osd/functions fills a draft in memory, and closing it registers that. So the
// function that has the name stays until then, whatever is truncated.

const functionsName = "functions"

var errNotRegistrar = fmt.Errorf("%w: only root and the mount's owner register and cancel functions", osd.ErrNotPermitted)

// draft is the code that an open file has been given.
type draft struct {
	code []byte
	// isSettled says that it has not changed since it was registered.
	isSettled bool
}

func (f *filesystem) functionNode(parent node, name string) (node, error) {
	n, err := f.madeUp(parent, name, functionFile, name)
	n.control.stat.Mode, n.control.stat.Links = unix.S_IFREG|0o644, 1
	return n, err
}

// statFunction is that of a draft until there is a function.
func (f *filesystem) statFunction(n node) (osd.Stat, error) {
	stat, err := f.device.LookupFunction(n.control.text)
	if errors.Is(err, osd.ErrNotFound) {
		return n.control.stat, nil
	}
	stat.Inode, stat.UID, stat.GID = n.control.stat.Inode, n.control.stat.UID, n.control.stat.GID
	return stat, err
}

func (f *filesystem) functionsNode(parent node) (node, error) {
	n, err := f.madeUp(parent, functionsName, functionsDirectory, "")
	n.control.stat.Mode, n.control.stat.UID, n.control.stat.GID = unix.S_IFDIR|0o755, uint32(mountOwner), uint32(os.Getgid())
	return n, err
}

func (f *filesystem) functionEntries(n node) func() ([]fuse.DirEntry, error) {
	after := ""
	return func() (entries []fuse.DirEntry, _ error) {
		functions, err := f.device.ReadFunctions(after, maxListed)
		for _, each := range functions {
			entries, after = append(entries, fuse.DirEntry{Name: each.Name, Mode: each.Mode, Ino: derivedInode(n.control.stat.Inode, each.Name)}), each.Name
		}
		return entries, err
	}
}

func (f *filesystem) createFunction(in *fuse.CreateIn, parent node, name string, out *fuse.CreateOut) fuse.Status {
	n, err := f.functionNode(parent, name)
	if err == nil {
		err = f.enterControl(n, &out.EntryOut)
	}
	if err != nil {
		return f.refuse(parent, &in.InHeader, err)
	}
	return f.openMade(in, out)
}

func (f *filesystem) openFunction(in *fuse.InHeader, n node, opened *file, writes bool) error {
	if writes && !isAdministrator(in) {
		return errNotRegistrar
	}
	if opened.reader = (&controlFile{}); writes {
		opened.draft = &draft{}
		return nil
	}
	stat, err := f.device.LookupFunction(n.control.text)
	if err == nil {
		err = f.openObject(stat.ID, opened)
	}
	return err
}

func (opened *file) writeDraft(data []byte, offset int64) error {
	opened.mu.Lock()
	defer opened.mu.Unlock()
	d, end := opened.draft, offset+int64(len(data))
	if d.isSettled = false; end > osd.MaxFunction {
		d.code = nil // or its start would be registered
		return fmt.Errorf("%w: a function is at most 64 MiB", osd.ErrTooLarge)
	}
	d.code = append(d.code, make([]byte, max(0, end-int64(len(d.code))))...)
	copy(d.code[offset:], data)
	return nil
}

// checkDraftSize refuses what a linker does before it maps its output.
func (f *filesystem) checkDraftSize(in *fuse.SetAttrIn) error {
	size, hasSize := in.GetSize()
	handle, _ := in.GetFh()
	opened := f.files.get(handle)
	if !hasSize || opened == nil || opened.draft == nil {
		return nil
	}
	opened.mu.Lock()
	defer opened.mu.Unlock()
	if size > uint64(len(opened.draft.code)) {
		return fmt.Errorf("%w: a function cannot be mapped; make it elsewhere, and cp it", osd.ErrNotPermitted)
	}
	return nil
}

// register comes with each close, also of a copy that a shell makes before anything is written.
func (f *filesystem) register(interrupted <-chan struct{}, in *fuse.InHeader, n node, opened *file) error {
	opened.mu.Lock()
	defer opened.mu.Unlock()
	if opened.draft.isSettled {
		return nil
	}
	ctx, done := untilKilled(interrupted, in.Pid)
	defer done()
	_, err := f.device.RegisterFunction(ctx, n.control.text, opened.draft.code)
	opened.draft.isSettled = err == nil
	return err
}
