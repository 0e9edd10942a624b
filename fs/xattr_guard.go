package fs

import (
	"fmt"
	"os"
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

// The kernel lets whoever may read a file read its user.* attributes, and whoever
// may write it set them. Some of ours give more than that.

// isAdministrator says whether a caller is root or the mount's owner.
func isAdministrator(caller *fuse.InHeader) bool {
	return caller.Uid == 0 || int(caller.Uid) == mountOwner
}

var mountOwner = os.Getuid()

func isAdministrative(a osd.AttributeID) bool { return a.IsQuota() || a.Page == osd.QoSPage }

// guardNumber keeps a page and number from reaching a named attribute that the
// kernel would guard by its name, such as trusted.* or security.*.
func (f *filesystem) guardNumber(n node, a osd.AttributeID) error {
	if a.Page != osd.NamedPage {
		return nil
	}
	stored, err := f.device.ListAttributes(n.id)
	for _, s := range stored {
		if s.AttributeID == a && s.Name != "" && !strings.HasPrefix(s.Name, "user.") {
			return fmt.Errorf("%w: an attribute outside user. is reached by its name alone", osd.ErrNotPermitted)
		}
	}
	return err
}

// guardChange comes before a change of an attribute under user.osd.
func (f *filesystem) guardChange(n node, caller *fuse.InHeader, a osd.AttributeID, value []byte) error {
	switch {
	case a.Page == osd.CollectionsPage:
		return f.guardPointer(caller, n.id, a, value)
	case isAdministrative(a) && !isAdministrator(caller):
		return fmt.Errorf("%w: only root and the mount's owner set quotas and QoS", osd.ErrNotPermitted)
	case a == osd.WritableAttribute && n.session != nil:
		return f.checkPermission(caller, n.session.table, unix.W_OK)
	case a == osd.SchemaAttribute || a.Page == osd.RelationPage:
		// Whether a schema is refused tells what the file holds.
		return f.checkReader(caller, n.id)
	case a == osd.LengthAttribute && caller.Uid != 0:
		if err := f.dropPrivileges(n, caller); err != nil {
			return err
		}
		fallthrough
	case a == osd.LengthAttribute:
		return f.dropCapabilities(n)
	}
	return f.guardNumber(n, a)
}
