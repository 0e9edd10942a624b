package device

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

// FormatVersion numbers the layout of a device and of the metadata that
// describes it. A release refuses any version above its own.
const FormatVersion = 1

// reservedBytes at the start of a device hold the label, and keep data aligned
// to the erase blocks and stripes beneath.
const reservedBytes = 1 << 20

// spareLabelAt is where a copy of the label lies. Only a repair reads it, for
// it can outlive the store on a disk that has been put to another use.
const spareLabelAt = reservedBytes / 2

// ErrNoLabel means that a device's first block is not a sound label.
var ErrNoLabel = errors.New("has no osdfs label, or a damaged one")

var labelMagic = [8]byte{'O', 'S', 'D', 'F', 'S', 'D', 'E', 'V'}

// Label is a device's first block.
type Label struct {
	// Store is the random identity shared by a store's metadata and devices.
	Store [16]byte
	// Capacity is the device's size in bytes, label included.
	Capacity int64
}

// Usable is the part of the device that can be allocated.
func (l Label) Usable() Run {
	return Run{Offset: reservedBytes, Length: l.Capacity - reservedBytes}
}

// labelRecord is the label as stored, little-endian, followed by its CRC32C.
type labelRecord struct {
	Magic           [8]byte
	Version         uint32
	Member, Members uint16
	Store           [16]byte
	Capacity        int64
}

func (l Label) encode() ([]byte, error) {
	block := Aligned(BlockSize)
	n, err := binary.Encode(block, binary.LittleEndian, labelRecord{
		Magic: labelMagic, Version: FormatVersion, Members: 1, Store: l.Store, Capacity: l.Capacity,
	})
	binary.LittleEndian.PutUint32(block[n:], Checksum(block[:n]))
	return block, err
}

func decodeLabel(block []byte) (Label, error) {
	var record labelRecord
	n, err := binary.Decode(block, binary.LittleEndian, &record)
	switch {
	case err != nil || !bytes.HasPrefix(block, labelMagic[:]):
		return Label{}, ErrNoLabel
	case record.Version > FormatVersion:
		// Checked first, because a later version may move the checksum.
		return Label{}, NewerFormat(int64(record.Version))
	case binary.LittleEndian.Uint32(block[n:]) != Checksum(block[:n]):
		return Label{}, ErrNoLabel
	}
	return Label{Store: record.Store, Capacity: record.Capacity}, nil
}

// NewerFormat is the error for having met the given, too high, version.
func NewerFormat(version int64) error {
	return fmt.Errorf("%w (version %d; this osdfs reads up to %d): upgrade osdfs", ErrNewerFormat, version, FormatVersion)
}
