package osd

import (
	"errors"
	"fmt"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd/internal/extent"
	"github.com/osdfs/osdfs/osd/internal/function"
	"github.com/osdfs/osdfs/osd/internal/meta"
)

// Errors of commands. They come wrapped, so test for them with errors.Is. The
// errors of package layout come through as well.
var (
	ErrNotFound     = errors.New("no such object")
	ErrExists       = errors.New("already exists")
	ErrNotEmpty     = errors.New("not empty")
	ErrNotDirectory = errors.New("not a directory")
	ErrIsDirectory  = errors.New("is a directory")
	// ErrCrossPartition means that a rename or link would change an object's partition.
	ErrCrossPartition = errors.New("objects cannot move between partitions")
	ErrNameTooLong    = errors.New("a name is at most 255 bytes")
	ErrTooLarge       = errors.New("too large")
	ErrInvalid        = errors.New("invalid request")
	// ErrNotPermitted means that nobody may do this to such an object or attribute.
	ErrNotPermitted = errors.New("not permitted")
	// ErrDenied means that some User may not.
	ErrDenied      = errors.New("permission denied")
	ErrUnsupported = errors.New("not supported")
	ErrNoAttribute = errors.New("no such attribute")
	// ErrUnlabelled is the ErrNoAttribute of an SELinux label, in a store that has never had one.
	ErrUnlabelled = fmt.Errorf("%w: no file here has a label", ErrNoAttribute)
	ErrQuota      = errors.New("quota exceeded")
	ErrNoLocks    = errors.New("too many locks")
	// ErrStale means that something open has not outlasted a break in a connection.
	ErrStale = errors.New("it must be opened again")
	// ErrNotTable means that a session was asked of an object without a schema.
	ErrNotTable = errors.New("not a table: it has no schema; set user.osd.schema, to auto for delimited text")
	// ErrBrokenTable means that writes have left a table that cannot be split
	// into records. Its bytes can still be read and written.
	ErrBrokenTable = errors.New("the table has no sessions until it is mended")
)

// Errors of functions.
var (
	ErrNotFunction = function.ErrInvalid
	// ErrFunctionFailed comes with the trap, the exit code or the limit, and the function's stderr.
	ErrFunctionFailed = function.ErrFailed
	ErrBusy           = function.ErrBusy
)

// Errors of the store.
var (
	ErrNoStore = errors.New("no osdfs store")
	ErrClosed  = errors.New("the store is closed")
	// ErrReadOnly also follows a commit that failed: what is in memory can
	// still be read, but nothing more is accepted that might be lost.
	ErrReadOnly = errors.New("the store is read-only")
	ErrNoSpace  = device.ErrNoSpace
	// ErrDamaged means that data failed its checksum.
	ErrDamaged = extent.ErrDamaged
	// ErrDamagedMetadata means the same of the metadata, which Check can repair.
	ErrDamagedMetadata = meta.ErrDamaged
)
