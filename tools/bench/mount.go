package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// bench is one run, with its store and mount.
type bench struct {
	program, duckProgram                 string
	directory, only, row, peers, figures string
	rounds                               int
	scale                                int64

	// device is for format, and options for mount.
	device, options   string
	store, mountPoint string
	mounted           bool
	// The next mount is by route, and target is nil unless this one is not local.
	route  route
	target *served
	// peakBytes is the most memory that any daemon of the run has had.
	peakBytes int64
}

// wants says whether a row is to be measured.
func (b *bench) wants(work string) bool { return strings.Contains(work, b.row) }

// execute runs a program with its output going to /dev/null.
func execute(program string, arguments ...string) error {
	cmd := exec.Command(program, arguments...)
	cmd.Stderr, cmd.Env = os.Stderr, append(os.Environ(), "LC_ALL=C")
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w", cmd, err)
	}
	return nil
}

func (b *bench) format() error {
	b.store, b.mountPoint = filepath.Join(b.directory, "store"), filepath.Join(b.directory, "mnt")
	if err := os.MkdirAll(b.mountPoint, 0o755); err != nil {
		return err
	}
	arguments := []string{"format", "--force", b.store}
	if b.device != "" {
		arguments = append(arguments, "--device", b.device)
	}
	if err := execute(b.program, arguments...); err != nil {
		return err
	}
	return b.mount()
}

func (b *bench) mount() error {
	arguments, err := []string{"-o", b.options, b.store}, error(nil)
	if b.route != local {
		arguments, err = b.serve()
	}
	if err == nil {
		err = execute(b.program, slices.Concat([]string{"mount"}, arguments, []string{b.mountPoint})...)
	}
	b.mounted = err == nil
	return err
}

func (b *bench) unmount() error {
	if !b.mounted {
		return b.stopServing()
	}
	b.mounted = false
	return errors.Join(b.notePeak(), execute(b.program, "umount", b.mountPoint), b.stopServing())
}

func (b *bench) notePeak() error {
	var holder struct{ PID int }
	lock, err := os.ReadFile(filepath.Join(b.store, "lock"))
	if err = errors.Join(err, json.Unmarshal(lock, &holder)); err != nil {
		return err
	}
	kibibytes, err := numberIn(fmt.Sprintf("/proc/%d/status", holder.PID), "VmHWM:")
	b.peakBytes = max(b.peakBytes, kibibytes<<10)
	return err
}

func (b *bench) cleanUp() error {
	if err := b.unmount(); err != nil || b.store == "" {
		return err
	}
	return errors.Join(os.RemoveAll(b.store), os.Remove(b.mountPoint))
}

// chill makes the next read a first one: no daemon and no kernel cache has any
// of the data or the metadata. Only cat itself is brought back in.
func (b *bench) chill() error {
	if err := b.unmount(); err != nil {
		return err
	}
	if err := dropCaches(); err != nil {
		return err
	}
	return errors.Join(b.mount(), execute("cat", os.DevNull))
}

func (b *bench) counter(name string) (int64, error) {
	return numberIn(filepath.Join(b.mountPoint, ".osd/stats"), name)
}

// numberIn returns the number on the line of a file that starts with a label.
func numberIn(path, label string) (int64, error) {
	text, err := os.ReadFile(path)
	match := regexp.MustCompile(`(?m)^` + label + `\s+(\d+)`).FindSubmatch(text)
	if match == nil {
		return 0, errors.Join(err, fmt.Errorf("%s has no %s", path, label))
	}
	return strconv.ParseInt(string(match[1]), 10, 64)
}
