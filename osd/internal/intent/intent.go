// Package intent keeps a log of the small writes since a store's last commit, so that syncing
// one takes a single write of the disk rather than a transaction.
//
// The log is a run of records from the start of its file, each padded to whole blocks so that a
// torn one harms no earlier one. A record names the commit that it follows, its base. So the next
// commit voids the log without touching it.
package intent

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/buffer"
)

const (
	fileBytes = 1 << 20
	// A record starts with its CRC32C and its length in 32 bits each, and its base in 64. The
	// checksum goes on from that of the record before, or for the first of the store's ID.
	headBytes = 16
	// A write is its object, offset and time in 64 bits each, its length in 32, and its bytes.
	writeHeadBytes = 28
)

// ErrFull means that it is time for a commit.
var ErrFull = errors.New("the log of writes is full")

// Write is one of an object's bytes.
type Write struct {
	Object, Offset, Time int64
	Data                 []byte
}

// AppendTo encodes it.
func (w Write) AppendTo(writes []byte) []byte {
	for _, n := range []int64{w.Object, w.Offset, w.Time} {
		writes = binary.LittleEndian.AppendUint64(writes, uint64(n))
	}
	return append(binary.LittleEndian.AppendUint32(writes, uint32(len(w.Data))), w.Data...)
}

// Decode reads what AppendTo has written, any number of times.
func Decode(b []byte) (writes []Write) {
	for len(b) >= writeHeadBytes {
		end := min(int64(len(b)), writeHeadBytes+int64(binary.LittleEndian.Uint32(b[24:])))
		writes, b = append(writes, Write{long(b), long(b[8:]), long(b[16:]), b[writeHeadBytes:end]}), b[end:]
	}
	return writes
}

func long(b []byte) int64 { return int64(binary.LittleEndian.Uint64(b)) }

// Log is not safe for concurrent use. Its file is made when it is first needed.
type Log struct {
	path string
	seed uint32
	file *os.File
	// The next record of this base goes at end, and its checksum goes on from last.
	base, end int64
	last      uint32
}

// At returns the log that a store keeps at a path.
func At(path string, store [16]byte) *Log { return &Log{path: path, seed: device.Checksum(store[:])} }

// Read returns the writes that follow a commit, in order.
func (l *Log) Read(base int64) (writes []Write, err error) {
	rest, err := os.ReadFile(l.path)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	for sum := l.seed; len(rest) >= headBytes && long(rest[8:]) == base; {
		length := int64(binary.LittleEndian.Uint32(rest[4:]))
		if length < headBytes || device.RoundUp(length) > int64(len(rest)) {
			break
		}
		if sum = device.ExtendChecksum(sum, rest[4:length]); sum != binary.LittleEndian.Uint32(rest) {
			break
		}
		writes, rest = append(writes, Decode(rest[headBytes:length])...), rest[device.RoundUp(length):]
	}
	return writes, err
}

// Append makes encoded writes durable. After an error no more may follow that base.
func (l *Log) Append(base int64, writes []byte) error {
	if l.file == nil || l.base != base {
		l.base, l.end, l.last = base, 0, l.seed
	}
	length := headBytes + len(writes)
	record := buffer.Get(int(device.RoundUp(int64(length))))
	defer buffer.Put(record)
	if l.end+int64(len(record)) > fileBytes {
		return ErrFull
	}
	if err := l.open(); err != nil {
		return err
	}
	binary.LittleEndian.PutUint32(record[4:], uint32(length))
	binary.LittleEndian.PutUint64(record[8:], uint64(base))
	clear(record[headBytes+copy(record[headBytes:], writes):])
	l.last = device.ExtendChecksum(l.last, record[4:length])
	binary.LittleEndian.PutUint32(record, l.last)
	_, err := l.file.WriteAt(record, l.end)
	l.end += int64(len(record))
	return err
}

// open writes the whole file, so that later writes change nothing else on the host.
func (l *Log) open() (err error) {
	if l.file != nil {
		return nil
	}
	const flags = os.O_WRONLY | os.O_CREATE | unix.O_DSYNC
	if l.file, err = os.OpenFile(l.path, flags|unix.O_DIRECT, 0o600); errors.Is(err, unix.EINVAL) {
		l.file, err = os.OpenFile(l.path, flags, 0o600)
	}
	if err != nil {
		return err
	}
	if _, err = l.file.WriteAt(device.Aligned(fileBytes), 0); err == nil {
		err = device.SyncDirectory(filepath.Dir(l.path))
	}
	if err != nil {
		return errors.Join(err, l.Close(true))
	}
	return nil
}

// Rebase makes the writes that follow one commit follow another instead.
func (l *Log) Rebase(from, to int64) error {
	writes, err := l.Read(from)
	if from == to || writes == nil || err != nil {
		return err
	}
	var encoded []byte
	for _, w := range writes {
		encoded = w.AppendTo(encoded)
	}
	return errors.Join(l.Append(to, encoded), l.Close(false))
}

// Discard removes the file for good, lest its base be reached again after a loss of commits.
func (l *Log) Discard() error {
	if err := os.Remove(l.path); err != nil {
		if errors.Is(err, os.ErrNotExist) {
			return nil
		}
		return err
	}
	return device.SyncDirectory(filepath.Dir(l.path))
}

// Close removes the file if it is void.
func (l *Log) Close(isVoid bool) (err error) {
	if l.file != nil {
		err, l.file = l.file.Close(), nil
	}
	if isVoid {
		_ = os.Remove(l.path) // it does no harm
	}
	return err
}
