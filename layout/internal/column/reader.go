package column

import "encoding/binary"

// Reader reads stored bytes. Reading past their end, or a number out of range,
// yields zero and marks the reader as failed, so that callers check only once.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader returns a reader of data.
func NewReader(data []byte) *Reader { return &Reader{rest: data} }

// Failed says whether any read has failed.
func (r *Reader) Failed() bool { return r.failed }

// Finished says whether all was read, and without failure.
func (r *Reader) Finished() bool { return !r.failed && len(r.rest) == 0 }

// Bytes reads n bytes, without copying them.
func (r *Reader) Bytes(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.failed = true
		return nil
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

// Byte reads one byte.
func (r *Reader) Byte() byte {
	if b := r.Bytes(1); len(b) == 1 {
		return b[0]
	}
	return 0
}

// Uvarint reads an unsigned varint.
func (r *Reader) Uvarint() uint64 {
	v, n := binary.Uvarint(r.rest)
	r.failed = r.failed || n <= 0
	r.rest = r.rest[max(n, 0):]
	return v
}

// Count reads an unsigned varint of at most limit.
func (r *Reader) Count(limit int) int {
	v := r.Uvarint()
	if v > uint64(limit) {
		r.failed = true
		return 0
	}
	return int(v)
}

// Section reads bytes that follow their own length.
func (r *Reader) Section() []byte { return r.Bytes(r.Count(len(r.rest))) }

// AppendSection appends data after its length.
func AppendSection(dst, data []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(data))), data...)
}

// Varint reads a signed varint.
func (r *Reader) Varint() int64 {
	v := r.Uvarint()
	return int64(v>>1) ^ -int64(v&1)
}
