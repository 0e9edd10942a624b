package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// output is a file that has no name until it is whole; or else what is no regular file, such as a pipe.
type output struct {
	*os.File
	path       string
	isNameless bool
}

func newOutput(path string) (o *output, err error) {
	o = &output{path: path}
	old, absent := os.Stat(path)
	if absent == nil && !old.Mode().IsRegular() {
		o.File, err = os.OpenFile(path, os.O_WRONLY, 0)
		return o, err
	}
	if absent == nil { // it is to be replaced as a shell's > would replace its bytes
		if o.path, err = filepath.EvalSymlinks(path); err == nil {
			err = unix.Access(path, unix.W_OK)
		}
	}
	if o.isNameless = true; err == nil {
		o.File, err = os.OpenFile(filepath.Dir(o.path), os.O_WRONLY|unix.O_TMPFILE, 0o666)
	}
	if err == nil && absent == nil {
		err = o.Chmod(old.Mode().Perm())
	}
	if err != nil {
		return nil, fmt.Errorf("%q cannot be made: %w", path, cause(err))
	}
	return o, nil
}

func (o *output) ownPath() string { return fmt.Sprint("/proc/self/fd/", o.Fd()) }

func (o *output) publish() error {
	if !o.isNameless {
		return nil
	}
	link := func(path string) error {
		return unix.Linkat(unix.AT_FDCWD, o.ownPath(), unix.AT_FDCWD, path, unix.AT_SYMLINK_FOLLOW)
	}
	err := o.Sync()
	if err == nil {
		err = link(o.path)
	}
	// A link replaces nothing.
	if passing := filepath.Join(filepath.Dir(o.path), ".osdfs-"+rand.Text()); errors.Is(err, unix.EEXIST) {
		if err = link(passing); err == nil {
			if err = os.Rename(passing, o.path); err != nil {
				_ = os.Remove(passing) // why the rename failed matters more
			}
		}
	}
	if err != nil {
		return fmt.Errorf("%q cannot be made: %w", o.path, cause(err))
	}
	return nil
}

// keepOutputPrivate is for secrets, since a shell makes a file that all can read.
func keepOutputPrivate() (isFile bool) {
	info, err := os.Stdout.Stat()
	if isFile = err == nil && info.Mode().IsRegular(); isFile && info.Size() == 0 {
		_ = os.Stdout.Chmod(info.Mode() &^ 0o077) // unless it is another's
	}
	return isFile
}
