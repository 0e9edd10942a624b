// Package layout knows what a table is, and does no I/O.
//
// A [Schema] is what a user sets. For text it may leave things out, which an
// [Opening] finds from the start of the file and a [Survey] from all of it.
// Either kind of schema yields a [Framing]: how bytes divide into records and
// cells, with no regard to names or types.
//
// An [Encoder] turns a range of whole records into a row [Group]: a payload
// with one chunk for each column, or with the records as they are, by its
// [Arrangement]; and a descriptor that says where the chunks lie and what they spell.
// A group needs no schema to give its bytes back, so
// changing or losing a schema can never change a file. With a [Selection] it
// gives the chosen columns instead, from their chunks alone.
//
// A [Request] asks for fields and rows in some [Format]. Bound to a surveyed
// [Table] it is a [Query], whose [Output] is a file that exists only as a plan:
// descriptors tell the size of every form of every column, so any range of it can
// be computed alone.
package layout

import (
	"errors"
	"fmt"
)

// Limits on a table.
const (
	MaxFields = 4096
	// MaxRecord is the length in bytes of the longest record.
	MaxRecord = 16 << 20
	// MaxName is the length in bytes of the longest field name.
	MaxName = 1000
)

var (
	// ErrSchema means that a schema is malformed.
	ErrSchema = errors.New("bad schema")
	// ErrMisfit means that a file does not fit its schema.
	ErrMisfit = errors.New("the file does not fit")
	// ErrRequest means that a request is malformed, or does not suit the schema.
	ErrRequest = errors.New("bad request")
	// ErrValue means that a session needs a type, which some value does not fit.
	ErrValue = errors.New("a value does not fit its type")
	// ErrTooLarge means that a session would pass MaxPieces.
	ErrTooLarge = errors.New("too large a session")
	// ErrCorrupt means that a row group cannot be decoded.
	ErrCorrupt = errors.New("damaged row group")
)

// Misfit is the place where a file does not fit its schema, and why.
type Misfit struct {
	// Line and Column count from 1. In a binary table the line is the record.
	// The column is the field.
	Line   int64
	Column int
	Reason string
}

func (m *Misfit) Error() string { return ErrMisfit.Error() + ": " + m.Detail() }

// Detail is the place and the reason.
func (m *Misfit) Detail() string {
	return fmt.Sprintf("line %d, column %d: %s", m.Line, m.Column, m.Reason)
}

func (m *Misfit) Unwrap() error { return ErrMisfit }

// After returns the misfit as it is placed once lines more stand before it.
func (m *Misfit) After(lines int64) *Misfit {
	return &Misfit{Line: m.Line + lines, Column: m.Column, Reason: m.Reason}
}

// excerpt quotes a user's text for a message, short and with controls escaped.
func excerpt(s string) string {
	const longest = 60
	if len(s) > longest {
		return fmt.Sprintf("%q...", s[:longest])
	}
	return fmt.Sprintf("%q", s)
}
