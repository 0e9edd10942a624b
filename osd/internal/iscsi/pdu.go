// Package iscsi carries SCSI commands over TCP, as RFC 7143 has it: a [Target], and an initiator's
// [Connection]. It knows nothing of what the commands mean.
//
// A session has one connection and error recovery level 0, so any fault ends both. CDBs can be
// extended, and commands bidirectional.
package iscsi

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net"
	"time"
)

// Operation codes. Those from nopIn on are the target's.
const (
	nopOut, scsiCommand, taskRequest, loginRequest, textRequest, dataOut, logoutRequest = 0x00, 0x01, 0x02, 0x03, 0x04, 0x05, 0x06
	nopIn, scsiResponse, taskResponse, loginResponse, textResponse, dataIn, logoutReply = 0x20, 0x21, 0x22, 0x23, 0x24, 0x25, 0x26
	readyToTransfer, asyncMessage, reject                                               = 0x31, 0x32, 0x3F
)

// Flags: immediate in a header's first byte, the others in its second.
const (
	immediate                = 0x40
	final, reads, writes     = 0x80, 0x40, 0x20
	simpleTask, hasStatus    = 0x01, 0x01
	underflow, bidiUnderflow = 0x02, 0x08
	overflow, bidiOverflow   = 0x04, 0x10
	transit, continues       = 0x80, 0x40
)

// Offsets of a header's words. Some have one meaning in a request and another in a response.
const (
	taskTag                          = 16
	transferTag, expectedLength      = 20, 20
	cmdSN, statSN                    = 24, 24
	expStatSN, expCmdSN              = 28, 28
	maxCmdSN, referencedCmdSN, cdbAt = 32, 32, 32
	dataSN                           = 36
	bufferOffset, bidiResidual       = 40, 40
	desiredLength, residual          = 44, 44
)

// Statuses of SCSI. After the last two the command has done nothing.
const (
	Good           = 0x00
	CheckCondition = 0x02
	Busy           = 0x08
	TaskSetFull    = 0x28
)

const (
	noTag = 0xFFFFFFFF
	// loginSegment is the most data in a PDU until more is declared, and segment what we declare:
	// Wireshark takes any more for garbage.
	loginSegment, segment = 8 << 10, 256 << 10
	// firstBurst may be sent unasked: a write of 1 MiB, with what goes beside it.
	firstBurst = 1<<20 + 64<<10
	// MaxTransfer is the most data of one command, in each direction.
	MaxTransfer = 65 << 20
	// stallTime is how long a peer may take over a PDU that it has begun, or been asked for.
	stallTime = 30 * time.Second

	extendedCDB, bidiLength = 1, 2
	dropEvent               = 3
	abortTask               = 1
)

var errProtocol = errors.New("the peer broke the iSCSI protocol")

func violation(format string, arguments ...any) error {
	return fmt.Errorf("%w: %s", errProtocol, fmt.Sprintf(format, arguments...))
}

// header is a basic header segment.
type header [48]byte

func newHeader(opcode, flags byte, tag uint32) *header {
	h := &header{opcode, flags}
	return h.set(taskTag, tag)
}

func (h *header) opcode() byte       { return h[0] & 0x3F }
func (h *header) word(at int) uint32 { return binary.BigEndian.Uint32(h[at:]) }
func (h *header) dataLength() int    { return int(h.word(4) & 0xFFFFFF) }

func (h *header) set(at int, word uint32) *header {
	binary.BigEndian.PutUint32(h[at:], word)
	return h
}

// follows compares sequence numbers, which go round.
func follows(x, y uint32) bool { return int32(x-y) > 0 }

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// wire reads and writes PDUs. One goroutine reads, and writers take a lock of their own.
type wire struct {
	conn                     net.Conn
	in                       *bufio.Reader
	headerDigest, dataDigest bool
	// mostIn and mostOut bound a PDU's data.
	mostIn, mostOut int
	queued          net.Buffers
}

func newWire(conn net.Conn) *wire {
	return &wire{conn: conn, in: bufio.NewReaderSize(conn, 16<<10), mostIn: loginSegment, mostOut: loginSegment}
}

// readHeader returns the next, with its additional segments. Its data is to be read or skipped.
func (w *wire) readHeader() (*header, []byte, error) {
	h := new(header)
	if _, err := io.ReadFull(w.in, h[:]); err != nil {
		return nil, nil, err
	}
	additional := make([]byte, 4*int(h[4]))
	_, err := io.ReadFull(w.in, additional)
	if err == nil && w.headerDigest {
		err = w.checkDigest(crc32.Update(crc32.Checksum(h[:], castagnoli), castagnoli, additional), "header")
	}
	if err == nil && h.dataLength() > w.mostIn {
		err = violation("a PDU has %d bytes, and may have %d", h.dataLength(), w.mostIn)
	}
	return h, additional, err
}

func (w *wire) checkDigest(sum uint32, of string) error {
	var digest [4]byte
	_, err := io.ReadFull(w.in, digest[:])
	if err == nil && binary.LittleEndian.Uint32(digest[:]) != sum {
		return violation("a %s digest is wrong", of)
	}
	return err
}

// readInto reads all of a PDU's data, for which dst is just long enough.
func (w *wire) readInto(dst []byte) error {
	if len(dst) == 0 {
		return nil
	}
	var room [3]byte
	padding := room[:-len(dst)&3]
	_, err := io.ReadFull(w.in, dst)
	if err == nil {
		_, err = io.ReadFull(w.in, padding)
	}
	if err == nil && w.dataDigest {
		err = w.checkDigest(crc32.Update(crc32.Checksum(dst, castagnoli), castagnoli, padding), "data")
	}
	return err
}

func (w *wire) readData(h *header) ([]byte, error) {
	data := make([]byte, h.dataLength())
	return data, w.readInto(data)
}

func (w *wire) skipData(h *header) error {
	length := (h.dataLength() + 3) &^ 3
	if length > 0 && w.dataDigest {
		length += 4
	}
	_, err := w.in.Discard(length)
	return err
}

// queue adds a PDU to those that flush sends. Its data is not copied.
func (w *wire) queue(h *header, additional []byte, data ...[]byte) {
	length, sum := 0, uint32(0)
	for _, part := range data {
		if length += len(part); w.dataDigest {
			sum = crc32.Update(sum, castagnoli, part)
		}
	}
	h.set(4, uint32(len(additional)/4<<24|length))
	head := append(append(make([]byte, 0, len(h)+len(additional)+4), h[:]...), additional...)
	if w.headerDigest {
		head = binary.LittleEndian.AppendUint32(head, crc32.Checksum(head, castagnoli))
	}
	if w.queued = append(w.queued, head); length == 0 {
		return
	}
	tail := make([]byte, -length&3, 8)
	if w.dataDigest {
		tail = binary.LittleEndian.AppendUint32(tail, crc32.Update(sum, castagnoli, tail))
	}
	w.queued = append(append(w.queued, data...), tail)
}

func (w *wire) flush() error {
	queued := w.queued
	w.queued = nil
	err := w.conn.SetWriteDeadline(time.Now().Add(stallTime))
	if _, isPlain := w.conn.(*net.TCPConn); err == nil && isPlain {
		_, err = queued.WriteTo(w.conn)
	} else if err == nil { // each Write is a record of TLS
		out := bufio.NewWriter(w.conn)
		_, err = queued.WriteTo(out)
		err = errors.Join(err, out.Flush())
	}
	return err
}

// take returns the first bytes of some parts, and the rest.
func take(parts [][]byte, bytes int) (first, rest [][]byte) {
	for i, part := range parts {
		if len(part) > bytes {
			return append(parts[:i:i], part[:bytes]), append([][]byte{part[bytes:]}, parts[i+1:]...)
		}
		bytes -= len(part)
	}
	return parts, nil
}

func lengthOf(parts [][]byte) (bytes int) {
	for _, part := range parts {
		bytes += len(part)
	}
	return bytes
}
