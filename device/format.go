package device

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// MinCapacity is the size of the smallest device.
	MinCapacity = 4 << 20
	// growingCapacity is the limit of an image that grows: just under the
	// largest file of ext4.
	growingCapacity = 1<<44 - reservedBytes
	// signatureBytes at each end of a disk cover the places where partition
	// tables, filesystems and RAID sets mark it as theirs.
	signatureBytes = 4 << 20
)

// MaxMembers is the most devices in a volume.
const MaxMembers = 64

// FormatOptions say how to format a device.
type FormatOptions struct {
	Store [16]byte
	// Size is each member's capacity in bytes. Zero takes the size of a block device, a model or
	// an existing image, and lets a new image grow.
	Size int64
	// Least is the space that the devices, and the hosts of images, must have in all.
	Least int64
	// Force overwrites data.
	Force bool
	// Probe finds the geometry by timing reads, rather than take a model's word for it and all
	// else for flash.
	Probe bool
	// Probed, if set, is told of each device as its probe ends.
	Probed func(path string, found Geometry)
}

// Blank is a block device or an image to be formatted. With a Model, it is an image that stands
// for a rotating disk of that profile.
type Blank struct {
	Path, Model string
	// IsNew says that an image's present length is not to become its capacity.
	IsNew bool
}

// Format labels a device, or the members of a volume, creating images where there is nothing. It
// changes none unless it can take all.
func Format(options FormatOptions, blanks ...Blank) (_ Label, err error) {
	if err := checkSize(options.Size); err != nil {
		return Label{}, err
	}
	if len(blanks) == 0 || len(blanks) > MaxMembers {
		return Label{}, fmt.Errorf("a volume has 1 to %d devices", MaxMembers)
	}
	var members []member
	var created []string
	defer func() {
		for i := 0; i < len(created) && err != nil; i++ {
			_ = os.Remove(created[i]) // what went wrong matters more
		}
		err = errors.Join(err, closeAll(members))
	}()
	lengths := make([]int64, len(blanks))
	for i, blank := range blanks {
		if slices.ContainsFunc(members, func(m member) bool { return m.image().isAt(blank.Path) }) {
			return Label{}, fmt.Errorf("device %s is given twice", blank.Path)
		}
		_, absent := os.Lstat(blank.Path)
		d, err := openFile(blank.Path, os.O_RDWR|os.O_CREATE)
		if err != nil {
			return Label{}, err
		}
		if errors.Is(absent, os.ErrNotExist) {
			created = append(created, blank.Path)
		}
		d.label = Label{Store: options.Store, Member: i, Members: len(blanks), Model: blank.Model, Geometry: Flash}
		members = append(members, d)
		if lengths[i], err = d.measure(options, blank.IsNew); err != nil {
			return Label{}, fmt.Errorf("device %s: %w", blank.Path, err)
		}
	}
	if err := checkRoom(members, options.Least); err != nil {
		return Label{}, err
	}
	for i, m := range members {
		if err := m.image().format(lengths[i], options.Probe); err != nil {
			return Label{}, fmt.Errorf("device %s: %w", blanks[i].Path, err)
		}
		if options.Probe && options.Probed != nil {
			options.Probed(blanks[i].Path, m.Label().Geometry)
		}
	}
	return join(members).Label(), nil
}

// TooSmall is the error for having less room than is needed.
func TooSmall(needed, room int64) error {
	return fmt.Errorf("%w: it needs %d bytes, and there are %d", ErrNoSpace, needed, max(0, room))
}

// checkRoom counts on the space that the images will give back.
func checkRoom(members []member, least int64) error {
	if least == 0 {
		return nil
	}
	room, hosts, shares := join(members).Label().Usable().Length, map[uint64]int64{}, map[uint64]int64{}
	for _, m := range members {
		var stat unix.Stat_t
		free, err := m.Room()
		if err = cmp.Or(err, unix.Fstat(m.image().fd(), &stat)); err != nil {
			return err
		} else if !m.image().isBlock {
			hosts[stat.Dev] = cmp.Or(hosts[stat.Dev], free-HostMargin) + stat.Blocks*512
			shares[stat.Dev]++
		}
	}
	for host, free := range hosts {
		room = min(room, free/shares[host]*int64(len(members)))
	}
	if room < least {
		return TooSmall(least, room)
	}
	return nil
}

func checkSize(size int64) error {
	if size != 0 && size < MinCapacity {
		return fmt.Errorf("a size of %d bytes is too small: the least is 4M", size)
	}
	return nil
}

func (d *file) isAt(path string) bool {
	own, err := d.f.Stat()
	other, otherErr := os.Stat(path)
	return err == nil && otherErr == nil && os.SameFile(own, other)
}

// measure checks that a file can be formatted, completes its label, and returns its length to be.
func (d *file) measure(options FormatOptions, isNew bool) (length int64, err error) {
	size, err := d.f.Seek(0, io.SeekEnd)
	if err == nil && !options.Force {
		err = d.checkBlank(size)
	}
	if isNew && !d.isBlock {
		size = 0
	}
	if err == nil && d.label.Model != "" {
		var p *profile
		if p, err = profileNamed(d.label.Model); err == nil {
			d.label.Geometry, size = p.geometry()
		}
	}
	length = cmp.Or(options.Size, size)
	d.label.Capacity = length &^ (BlockSize - 1)
	switch {
	case err != nil:
	case (d.isBlock || d.label.Model != "") && length > size:
		err = fmt.Errorf("has %d bytes, fewer than the %d asked for", size, length)
	case !d.isBlock && length == 0:
		d.label.Capacity = growingCapacity
	case length < MinCapacity:
		err = fmt.Errorf("has %d bytes: the least is 4M", length)
	}
	return length, err
}

func (d *file) format(length int64, probes bool) (err error) {
	if !d.isBlock {
		if err := errors.Join(d.f.Truncate(0), d.f.Truncate(length)); err != nil {
			return err
		}
	}
	if probes && length > 0 {
		var timed timer = &stopwatch{d, time.Now()}
		if p := profiles[d.label.Model]; p != nil {
			timed = newModel(d, p, true)
		}
		if d.label.Geometry, err = probe(timed, d.label.Capacity); err != nil {
			return err
		}
	}
	return errors.Join(d.writeGeneration(0), d.writeLabel())
}

// stopwatch times a real device.
type stopwatch struct {
	*file
	start time.Time
}

func (s *stopwatch) Now() time.Duration { return time.Since(s.start) }

func (d *file) writeLabel() error {
	label, err := d.label.encode()
	if err != nil {
		return err
	}
	if d.isBlock {
		// An old filesystem's signature would invite tools to mount it.
		if err := d.Write(Aligned(reservedBytes), 0); err != nil {
			return err
		}
	}
	return errors.Join(d.Write(label, spareLabelAt), d.Write(label, 0), d.f.Sync())
}

// Relabel restores a damaged label from its copy. It gives ErrNoLabel unless
// that is the given store's, and the first block is not something else by now.
func Relabel(path string, store [16]byte) (err error) {
	d, err := openFile(path, os.O_RDWR)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.Close()) }()
	first, spare := Aligned(BlockSize), Aligned(BlockSize)
	if err := errors.Join(d.Read(first, 0), d.Read(spare, spareLabelAt)); err != nil {
		return fmt.Errorf("device %s: %w: %w", path, ErrNoLabel, err)
	}
	if _, err := decodeLabel(first); err == nil {
		return nil
	}
	// A label is followed by zeros; another filesystem would have left its mark.
	rest := first[binary.Size(labelRecord{})+4:]
	if label, err := decodeLabel(spare); err != nil || label.Store != store || bytes.Count(rest, []byte{0}) < len(rest) {
		return fmt.Errorf("device %s: %w", path, ErrNoLabel)
	}
	return errors.Join(d.Write(spare, 0), d.f.Sync())
}

// checkBlank looks at all of an image, and at both ends of a disk.
func (d *file) checkBlank(size int64) error {
	piece := Aligned(1 << 20)
	for offset := int64(0); offset < size; offset += int64(len(piece)) {
		if d.isBlock && offset == signatureBytes {
			offset = max(offset, RoundUp(size-signatureBytes))
		}
		if !d.isBlock {
			next, err := unix.Seek(d.fd(), offset, unix.SEEK_DATA)
			if errors.Is(err, unix.ENXIO) {
				return nil
			}
			offset = max(offset, next&^(BlockSize-1))
		}
		n, err := unix.Pread(d.fd(), piece, offset)
		if err != nil {
			return os.NewSyscallError("read", err)
		}
		if bytes.Count(piece[:n], []byte{0}) != n {
			return ErrNotEmpty
		}
	}
	return nil
}

// SyncDirectory makes the names in a directory of the host durable.
func SyncDirectory(path string) error {
	f, err := os.Open(path)
	if errors.Is(err, os.ErrPermission) {
		return nil // a parent that we may enter but not read
	}
	if err != nil {
		return err
	}
	if err = f.Sync(); errors.Is(err, unix.EINVAL) {
		err = nil // /dev has nothing to sync
	}
	return errors.Join(err, f.Close())
}
