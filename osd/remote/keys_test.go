package remote

import (
	"errors"
	"maps"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/osd/internal/iscsi"
	"github.com/osdfs/osdfs/osd/internal/scsi"
)

func TestEveryCommandIsHeldToItsKeysPartition(t *testing.T) {
	f := newFixture(t)
	own, foreign := f.mkdir("own"), f.mkdir("foreign")
	mine, secret := f.file(own, "mine", "mine"), f.file(foreign, "secret", "secret")
	f.file(osd.Root, "loose", "")
	tenant := *f
	tenant.Client = f.dial(Scope{Partition: "own"})
	for _, action := range slices.Concat(slices.Collect(maps.Keys(actions)), slices.Collect(maps.Keys(standardCommands))) {
		for _, id := range []osd.ID{secret, foreign, {Partition: osd.DefaultPartition}} {
			if _, fault := tenant.raw(cdbFor(action, id, 0), nil); fault == nil || !errors.Is(refusal{fault}, osd.ErrDenied) {
				t.Errorf("action %x on %v: got %v", action, id, fault)
			}
		}
	}
	for _, err := range []error{
		tenant.Rename(own, "mine", foreign, "x", osd.Replace), second(tenant.Link(mine, foreign, "x")), tenant.Rename(osd.Root, "own", osd.Root, "x", osd.Replace),
		tenant.Unlink(osd.Root, "loose", false), tenant.Remove(own), second(tenant.CreatePartition(own.Partition)), second(tenant.List(0, 0, 9)),
		second(tenant.RegisterFunction(t.Context(), "f", firstFour())), tenant.RunOnto(t.Context(), osd.Run{From: mine}, secret), tenant.SetNamed(osd.Root, "user.x", nil),
		tenant.SetAttributes(own, osd.Attribute{AttributeID: osd.ByteQuotaAttribute}), tenant.SetAttributes(mine, osd.Attribute{AttributeID: osd.LimitAttribute}),
	} {
		f.fails(err, osd.ErrDenied)
	}
	f.fails(second(tenant.Lookup(osd.Root, "foreign")), osd.ErrNotFound)
	entries, err := tenant.ReadDirectory(osd.Root, "", 99)
	matches, _, searchErr := tenant.Search(osd.SearchRequest{Limit: 99})
	f.equal([]any{len(entries), entries[0].Name, len(matches), matches[0].Directory, matches[0].Within, err, searchErr}, []any{1, "own", 1, "/own", 0, nil, nil})
	tenant.file(own, "new", "x")
}

func TestAReadOnlyKeyChangesNothing(t *testing.T) {
	f := newFixture(t)
	p := f.mkdir("p")
	id := f.file(p, "f", "content")
	reader := *f
	reader.Client = f.dial(Scope{ReadOnly: true})
	f.ok(f.Flush())
	before, _ := f.store.Usage()
	for _, action := range slices.Concat(slices.Collect(maps.Keys(actions)), slices.Collect(maps.Keys(standardCommands))) {
		for _, id := range []osd.ID{id, p, osd.Root} {
			_, _ = reader.raw(cdbFor(action, id, 1), nil)
			cdb := cdbFor(action, id, 1)
			_, _ = reader.raw(cdb, cdb.SetParameters([]byte("x"), scsi.Parameters{Set: []scsi.Entry{{Name: scsi.Name(colour), Value: []byte("x")}}}))
		}
	}
	f.ok(f.Flush())
	after, _ := f.store.Usage()
	f.equal([]any{after.Commits, reader.IsReadOnly()}, []any{before.Commits, true})
	f.fails(second(reader.Write(id, []byte("x"), 0)), osd.ErrReadOnly)
	f.fails(second(reader.SetLock(id, osd.Lock{Type: osd.WriteLock})), osd.ErrReadOnly)
}

func TestAKeyEndsWhenItIsRevokedOrExpires(t *testing.T) {
	f := newFixture(t)
	revoked := f.dial(Scope{})
	id, lock := f.file(osd.Root, "f", ""), osd.Lock{Type: osd.WriteLock}
	others, err := OpenKeyring(f.directory)
	f.ok(errors.Join(err, second(revoked.SetLock(id, lock)), others.Revoke(revoked.Key.ID)))
	for result, start := (osd.LockResult{}), time.Now(); !result.Holds; time.Sleep(time.Millisecond) {
		result, err = f.SetLock(id, lock)
		f.equal([]any{err, time.Since(start) < time.Minute}, []any{nil, true})
	}
	fresh, err := others.Issue(Scope{})
	f.ok(errors.Join(err, others.Close()))
	newcomer, err := Dial(f.address, DialOptions{Key: &fresh})
	f.ok(err)
	f.ok(newcomer.Close())
	f.fails(second(revoked.Stat(osd.Root)), osd.ErrDenied)
	f.fails(second(Dial(f.address, revoked.DialOptions)), iscsi.NotAuthenticated)
	f.fails(second(Dial(f.address, DialOptions{})), iscsi.NotAuthenticated)
	for _, scope := range []Scope{{Expires: time.Now()}, {Partition: "none"}} {
		key, _ := f.keys.Issue(scope)
		f.fails(second(Dial(f.address, DialOptions{Key: &key})), iscsi.NotAuthorized)
	}
	key, _ := f.keys.Issue(Scope{Expires: time.Now().Add(time.Hour)})
	u, err := f.server.attach(key.ID)
	f.ok(err)
	u.(*unit).key.Expires = time.Now()
	f.fails(u.Check(), osd.ErrDenied)
}

func TestTLSIsDueOffLoopbackAndPinsTheStore(t *testing.T) {
	f := newFixture(t)
	near, far := &net.TCPAddr{IP: net.IPv6loopback}, &net.TCPAddr{IP: net.ParseIP("192.0.2.1")}
	f.equal([]bool{OffLoopback.isDueAt(near), OffLoopback.isDueAt(far), Always.isDueAt(near), Waived.isDueAt(far)}, []bool{false, true, true, false})
	open := ServerOptions{NoAuth: true}
	f.equal([]bool{open.CheckListener(near) == nil, open.CheckListener(far) == nil, open.CheckListener(&net.TCPAddr{}) == nil}, []bool{true, false, false})

	f.ok(f.Close())
	f.stop()
	f.start(ServerOptions{TLS: Always})
	f.fails(second(Dial(f.address, DialOptions{Key: f.Key, TLS: Waived})), iscsi.NeedsTLS)
	f.Client = f.dial(Scope{})
	f.equal(f.content(f.file(osd.Root, "f", "encrypted")), "encrypted")
	forged := *f.Key
	forged.Target = fingerprint(nil)
	f.fails(second(Dial(f.address, DialOptions{Key: &forged, TLS: Always})), errOtherTarget)
}
