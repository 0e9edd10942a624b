package fs

import (
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osdfs/osdfs/osd"
)

// node is an inode as the kernel knows it. The table hands out copies.
type node struct {
	number uint64
	// id is the object: for a session by name its table, and for what is made up in
	// .osd the directory or the collection that has that.
	id osd.ID
	// At most one of these is set. With none, the node is an ordinary object.
	session *sessionFile
	control *controlFile
	// wasSession marks an ordinary file that was a session first. The kernel may
	// hold the session's pages for it, so it does without the kernel's cache.
	wasSession bool
	lookups    uint64
	// mappers counts the open files that could be mapped for writing.
	mappers int
	// cached is the state in which a shared device's file was when its pages were last dropped.
	cached stamp
	// release ends the hold on an object that has lost its last name.
	release func()
}

func (n *node) isOrdinary() bool { return n.session == nil && n.control == nil }

// nodeTable holds the nodes that the kernel has looked up and not forgotten.
type nodeTable struct {
	mu        sync.RWMutex
	byNumber  map[uint64]*node
	byObject  map[osd.ID]*node
	byControl map[controlKey]*node
	// bySession has each session's newest node.
	bySession map[sessionKey]*node
	last      uint64
}

func newNodeTable() *nodeTable {
	t := &nodeTable{
		byNumber: map[uint64]*node{}, byObject: map[osd.ID]*node{}, byControl: map[controlKey]*node{},
		bySession: map[sessionKey]*node{}, last: fuse.FUSE_ROOT_ID - 1,
	}
	t.object(osd.Root)
	return t
}

func (t *nodeTable) get(number uint64) node {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return *t.byNumber[number]
}

func (t *nodeTable) add(n *node) *node {
	t.last++
	n.number = t.last
	t.byNumber[n.number] = n
	return n
}

// object counts a lookup of an ordinary object, and returns its node's number.
func (t *nodeTable) object(id osd.ID) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.byObject[id]
	if n == nil {
		n = t.add(&node{id: id})
		t.byObject[id] = n
	}
	t.becomeOrdinary(n)
	n.lookups++
	return n.number
}

func (t *nodeTable) becomeOrdinary(n *node) {
	t.dropSession(n)
	n.session, n.wasSession = nil, n.wasSession || n.session != nil
}

// session counts a lookup of a session. It keeps to the node that the session
// has while that is of the same version, and so to the pages cached for it.
func (t *nodeTable) session(s *sessionFile) node {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.bySession[s.sessionKey]
	if n == nil || n.session.version.Load() != s.version.Load() {
		n = t.add(&node{id: s.target, session: s})
		t.bySession[s.sessionKey] = n
	}
	n.lookups++
	return *n
}

// controlKey tells apart the nodes in .osd. One with another text is another node.
type controlKey struct {
	inode  uint64
	target osd.ID
	text   string
	owner  uint32
}

func (c *controlFile) key() controlKey {
	return controlKey{c.stat.Inode, c.stat.ID, c.text, c.stat.UID}
}

// control counts a lookup of .osd or a file in it.
func (t *nodeTable) control(found node) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := found.control.key()
	if t.byControl[key] == nil {
		t.byControl[key] = t.add(&found)
	}
	t.byControl[key].lookups++
	return t.byControl[key].number
}

// convert makes a named session's node that of the ordinary file into which
// change turns the session. An object must never have two nodes, or the kernel
// would keep two sizes for it.
func (t *nodeTable) convert(number uint64, change func() error) error {
	t.mu.Lock()
	n := t.byNumber[number]
	if other := t.byObject[n.id]; other != nil && other != n {
		t.mu.Unlock()
		return errStale
	}
	t.byObject[n.id] = n
	t.mu.Unlock()

	err := change()

	t.mu.Lock()
	defer t.mu.Unlock()
	if err != nil && n.session != nil {
		delete(t.byObject, n.id)
	} else {
		t.becomeOrdinary(n)
	}
	return err
}

func (t *nodeTable) dropSession(n *node) {
	if n.session != nil && t.bySession[n.session.sessionKey] == n {
		delete(t.bySession, n.session.sessionKey)
	}
}

// find returns an ordinary object's node, if the kernel knows it.
func (t *nodeTable) find(id osd.ID) (node, bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if n := t.byObject[id]; n != nil {
		return *n, true
	}
	return node{id: id}, false
}

func (t *nodeTable) addMappers(number uint64, count int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n := t.byNumber[number]; n != nil {
		n.mappers += count
	}
}

// keep gives an object's node a hold, to end when the kernel forgets it. Without
// such a node, or if that has a hold already, it ends at once.
func (t *nodeTable) keep(id osd.ID, release func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n := t.byObject[id]; n != nil && n.release == nil {
		n.release = release
	} else {
		release()
	}
}

// Forget takes back lookups.
func (f *filesystem) Forget(number, lookups uint64) {
	t := f.nodes
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.byNumber[number]
	if n == nil || number == fuse.FUSE_ROOT_ID {
		return
	}
	if n.lookups -= min(lookups, n.lookups); n.lookups > 0 {
		return
	}
	if delete(t.byNumber, number); n.release != nil {
		n.release()
	}
	t.dropSession(n)
	if n.control != nil {
		delete(t.byControl, n.control.key())
	} else if t.byObject[n.id] == n {
		delete(t.byObject, n.id)
	}
}
