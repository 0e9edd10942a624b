package fs

import (
	"context"
	"io"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd"
)

// Device is what a mount needs of an object storage device. An *osd.Store is
// one, and documents each method.
type Device interface {
	Tree
	Objects
	Attributes
	Sessions
	Collections
	Functions
	Locks
}

// Tree gives objects names.
type Tree interface {
	Lookup(directory osd.ID, name string) (osd.Stat, error)
	ReadDirectory(directory osd.ID, after string, limit int) ([]osd.Entry, error)
	Path(id osd.ID, user osd.User) (string, error)
	Make(directory osd.ID, name string, template osd.Template) (osd.Stat, error)
	MakeTemporary(directory osd.ID, template osd.Template) (osd.Stat, osd.Handle, error)
	Link(id, directory osd.ID, name string) (osd.Stat, error)
	Unlink(directory osd.ID, name string, isDirectory bool) error
	Rename(fromDirectory osd.ID, fromName string, toDirectory osd.ID, toName string, mode osd.RenameMode) error
}

// Objects holds objects' data.
type Objects interface {
	Stat(id osd.ID) (osd.Stat, error)
	SetStat(id osd.ID, change osd.StatChange) (osd.Stat, error)
	OpenObject(id osd.ID) (osd.Handle, error)
	Permits(id osd.ID, user osd.User, wanted uint16) (bool, error)
	Hold(id osd.ID) (release func(), err error)
	Remove(id osd.ID) error
	Flush() error
	Usage() (osd.Usage, error)
	Traffic(id osd.ID, user osd.User) (osd.Traffic, error)
	Quota(partition uint64) (limit, used osd.Amount, err error)
}

// Attributes holds attribute pages.
type Attributes interface {
	GetAttributes(id osd.ID, wanted ...osd.AttributeID) ([][]byte, error)
	SetAttributesContext(ctx context.Context, id osd.ID, attributes ...osd.Attribute) error
	ListAttributes(id osd.ID) ([]osd.StoredAttribute, error)
	Named(id osd.ID, name string) ([]byte, error)
	SetNamed(id osd.ID, name string, value []byte) error
	GetPage(id osd.ID, page uint32) ([]osd.Attribute, error)
	Search(request osd.SearchRequest) (matches []osd.Match, more bool, err error)
}

// Collections groups objects.
type Collections interface {
	MakeCollection(partition uint64, name string, template osd.Template) (osd.Stat, error)
	LookupCollection(partition uint64, name string) (osd.Stat, error)
	ReadCollections(partition uint64, after string, limit int) ([]osd.Entry, error)
	RenameCollection(partition uint64, from, to string) error
	RemoveCollection(id osd.ID, force bool) error
	ListCollection(collection osd.ID, initial uint64, limit int, wanted ...osd.AttributeID) (osd.Listing, error)
	Collections(id osd.ID) ([]osd.Entry, error)
	ChangeCollections(id osd.ID, moves osd.Moves) error
	SetMemberAttributes(collection osd.ID, user osd.User, attributes ...osd.Attribute) error
	SetMemberNamed(collection osd.ID, user osd.User, name string, value []byte) error
}

// Sessions reads tables by field.
type Sessions interface {
	Explain(id osd.ID, request layout.Request) (osd.Plan, error)
	SessionVersion(id osd.ID, request layout.Request) (uint64, error)
	OpenSessionFor(caller osd.Caller, id osd.ID, request layout.Request) (osd.Session, error)
	OpenLiveSession(id osd.ID) (osd.LiveSession, error)
	CreateSession(table osd.ID, name string, owner osd.Template) (osd.Stat, error)
	LookupSession(table osd.ID, name string) (osd.Stat, error)
	ListSessions(table osd.ID) ([]osd.Entry, error)
	SessionToFile(id, directory osd.ID, name string) error
}

// Functions keeps and runs users' functions.
type Functions interface {
	RegisterFunction(ctx context.Context, name string, code []byte) (osd.Stat, error)
	CancelFunction(name string) error
	RenameFunction(from, to string) error
	LookupFunction(name string) (osd.Stat, error)
	ReadFunctions(after string, limit int) ([]osd.Entry, error)
	Run(ctx context.Context, r osd.Run, stdout io.Writer) error
	RunOnto(ctx context.Context, r osd.Run, id osd.ID) error
	ResultVersion(id osd.ID, call osd.Call, user osd.User) (uint64, error)
	OpenResult(ctx context.Context, id osd.ID, call osd.Call, user osd.User) (osd.Session, error)
}

// Locks holds the advisory locks of a device that others use too.
type Locks interface {
	SetLock(id osd.ID, lock osd.Lock) (osd.LockResult, error)
	TestLock(id osd.ID, lock osd.Lock) (osd.LockResult, error)
}

var _ Device = (*osd.Store)(nil)
