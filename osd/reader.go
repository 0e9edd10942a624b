package osd

import "io"

// Reader reads an object or a session. Holes read as zeros.
type Reader interface {
	io.ReaderAt
	// Lend is ReadAt without copying what has been read ahead. It returns up to
	// len(spare) bytes, fewer only at the end, in parts that may or may not lie
	// in spare. They must not be changed, and are valid until done is called.
	Lend(caller Caller, spare []byte, offset int64) (parts [][]byte, done func(), err error)
}

// lender is Lend for some caller.
type lender func(spare []byte, offset int64) (parts [][]byte, done func(), err error)

func lenderOf(r Reader, caller Caller) lender {
	return func(spare []byte, offset int64) ([][]byte, func(), error) { return r.Lend(caller, spare, offset) }
}

func (lend lender) readAt(p []byte, offset int64) (n int, err error) {
	parts, done, err := lend(p, offset)
	if err != nil {
		return 0, err
	}
	defer done()
	for _, part := range parts {
		if &part[0] != &p[n] {
			copy(p[n:], part)
		}
		n += len(part)
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}
