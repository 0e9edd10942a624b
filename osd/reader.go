package osd

import "io"

// Reader reads an object or a session. Holes read as zeros.
type Reader interface {
	io.ReaderAt
	// Lend is ReadAt without copying what has been read ahead. It returns up to
	// len(spare) bytes, fewer only at the end, in parts that may or may not lie
	// in spare. They must not be changed, and are valid until done is called.
	Lend(spare []byte, offset int64) (parts [][]byte, done func(), err error)
}

func readAt(r Reader, p []byte, offset int64) (n int, err error) {
	parts, done, err := r.Lend(p, offset)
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
