package device

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"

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

// FormatOptions say how to format a device.
type FormatOptions struct {
	Store [16]byte
	// Size is the capacity in bytes. Zero takes the size of a block device or
	// an existing image, and lets a new image grow.
	Size int64
	// Force overwrites data.
	Force bool
}

// Format labels the block device or image at path, creating an image if there
// is nothing there.
func Format(path string, options FormatOptions) (label Label, err error) {
	if options.Size != 0 && options.Size < MinCapacity {
		return Label{}, fmt.Errorf("a size of %d bytes is too small: the least is 4M", options.Size)
	}
	d, err := openFile(path, os.O_RDWR|os.O_CREATE)
	if err != nil {
		return Label{}, err
	}
	defer func() { err = errors.Join(err, d.Close()) }()
	if err := d.format(options); err != nil {
		return Label{}, fmt.Errorf("device %s: %w", path, err)
	}
	return d.label, nil
}

func (d *file) format(options FormatOptions) error {
	size, err := d.f.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	if !options.Force {
		if err := d.checkBlank(size); err != nil {
			return err
		}
	}
	length := options.Size
	if length == 0 {
		length = size
	}
	d.label = Label{Store: options.Store, Capacity: length &^ (BlockSize - 1)}
	switch {
	case d.isBlock && length > size:
		return fmt.Errorf("has %d bytes, fewer than the %d asked for", size, length)
	case !d.isBlock && length == 0:
		d.label.Capacity = growingCapacity
	case length < MinCapacity:
		return fmt.Errorf("has %d bytes: the least is 4M", length)
	}
	if !d.isBlock {
		if err := errors.Join(d.f.Truncate(0), d.f.Truncate(length)); err != nil {
			return err
		}
	}
	return d.writeLabel()
}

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
