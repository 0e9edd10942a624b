// Package backup turns a store into one stream, and a stream into a store on any device.
//
// A backup has the rows of the metadata and the extents as they are stored, so nothing is decoded
// and every checksum is the one that was made with its bytes. docs/format.md describes it.
package backup

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/fxamacker/cbor/v2"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

// ErrUnsound means that a stream is no whole backup.
var ErrUnsound = errors.New("not a sound backup")

const magic = "OSDFSBAK"

// The kinds of frames.
const (
	headFrame   = 'H'
	rowsFrame   = 'R'
	extentFrame = 'E'
	blocksFrame = 'B'
	writesFrame = 'W'
	endFrame    = 'Z'
)

const (
	// batchBytes is about what a frame of rows has.
	batchBytes    = 4 << 20
	maxFrameBytes = 256 << 20
)

// The payloads. CBOR has each as an array, so the order of the fields is the format.
type (
	head struct {
		_                                                struct{} `cbor:",toarray"`
		Serial, Extent, Name, HighestRequested, Allotted int64
		// DeviceBytes is what the blocks and the writes need.
		DeviceBytes int64
	}
	row struct {
		_       struct{} `cbor:",toarray"`
		Table   string
		Numbers []int64
		Bytes   []byte
	}
	extent struct {
		_                                          struct{} `cbor:",toarray"`
		ID, Refs, Size, Spelled, Owner, GroupsLeft int64
		Checksums, Descriptor                      []byte
	}
)

func (e *extent) stored() meta.NewExtent {
	return meta.NewExtent{
		Extent: meta.Extent{ID: e.ID, Refs: e.Refs, Size: e.Size, Spelled: e.Spelled},
		Parts:  [meta.Parts][]byte{meta.Checksums: e.Checksums, meta.Descriptor: e.Descriptor},
	}
}

var decoding, _ = cbor.DecOptions{MaxArrayElements: math.MaxInt32}.DecMode() // the options are valid

// frameWriter keeps its first error. Each frame's checksum covers all that came before.
type frameWriter struct {
	w   io.Writer
	sum uint32
	err error
}

func newFrameWriter(w io.Writer) *frameWriter {
	f := &frameWriter{w: w}
	f.write(binary.LittleEndian.AppendUint32([]byte(magic), device.FormatVersion))
	return f
}

func (f *frameWriter) write(b []byte) {
	if f.sum = device.ExtendChecksum(f.sum, b); f.err == nil && len(b) > 0 {
		_, f.err = f.w.Write(b)
	}
}

func (f *frameWriter) put(kind byte, payload []byte) error {
	f.write(binary.LittleEndian.AppendUint32([]byte{kind}, uint32(len(payload))))
	f.write(payload)
	sum := f.sum
	f.write(binary.LittleEndian.AppendUint32(nil, sum))
	f.sum = sum // one that covered itself would be the same after any frame
	return f.err
}

func putItem[T head | []row | extent | meta.StoredExtent](f *frameWriter, kind byte, item T) error {
	payload, err := cbor.Marshal(item)
	if err != nil {
		return err
	}
	return f.put(kind, payload)
}

type frameReader struct {
	r   *bufio.Reader
	sum uint32
	// at is the offset of the next byte.
	at      int64
	payload []byte
}

func newFrameReader(r io.Reader) (*frameReader, error) {
	f, start := &frameReader{r: bufio.NewReaderSize(r, 64<<10)}, make([]byte, len(magic)+4)
	err := f.read(start)
	switch version := binary.LittleEndian.Uint32(start[len(magic):]); {
	case f.at == 0 && errors.Is(err, ErrUnsound):
		return nil, fmt.Errorf("%w: it is empty", ErrUnsound)
	case err != nil:
		return nil, err
	case string(start[:len(magic)]) != magic:
		return nil, fmt.Errorf("%w: it does not start as one; if it is compressed, undo that first", ErrUnsound)
	case version > device.FormatVersion:
		return nil, device.NewerFormat(int64(version))
	}
	f.sum = device.Checksum(start)
	return f, nil
}

func (f *frameReader) read(b []byte) error {
	n, err := io.ReadFull(f.r, b)
	if f.at += int64(n); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w: it is cut off after %d bytes", ErrUnsound, f.at)
	}
	return err
}

// next returns a frame, whose payload is aligned and valid until the next call.
func (f *frameReader) next() (kind byte, payload []byte, err error) {
	var start [5]byte
	var sum [4]byte
	from := f.at
	if err := f.read(start[:]); err != nil {
		return 0, nil, err
	}
	length := int(binary.LittleEndian.Uint32(start[1:]))
	if length > maxFrameBytes {
		return 0, nil, fmt.Errorf("%w: it is damaged at byte %d", ErrUnsound, from)
	} else if length > len(f.payload) {
		f.payload = device.Aligned(int(device.RoundUp(int64(length))))
	}
	payload = f.payload[:length]
	if err = f.read(payload); err == nil {
		err = f.read(sum[:])
	}
	if f.sum = device.ExtendChecksum(device.ExtendChecksum(f.sum, start[:]), payload); err == nil && f.sum != binary.LittleEndian.Uint32(sum[:]) {
		err = fmt.Errorf("%w: it is damaged between bytes %d and %d", ErrUnsound, from, f.at)
	}
	return start[0], payload, err
}

// each visits the frames up to the end, after which nothing may come.
func (f *frameReader) each(visit func(kind byte, payload []byte) error) error {
	for {
		kind, payload, err := f.next()
		if err == nil && kind == endFrame {
			if _, err = f.r.Peek(1); errors.Is(err, io.EOF) {
				return nil
			} else if err == nil {
				err = fmt.Errorf("%w: something follows its end, at byte %d", ErrUnsound, f.at)
			}
		} else if err == nil {
			err = visit(kind, payload)
		}
		if err != nil {
			return err
		}
	}
}

func itemOf[T head | []row | extent | meta.StoredExtent](payload []byte) (item T, err error) {
	if err := decoding.Unmarshal(payload, &item); err != nil {
		return item, fmt.Errorf("%w: %s", ErrUnsound, err.Error())
	}
	return item, nil
}

// Verify reads a whole stream, and says whether it is sound.
func Verify(r io.Reader) error {
	f, err := newFrameReader(r)
	if err != nil {
		return err
	}
	return f.each(func(byte, []byte) error { return nil })
}
