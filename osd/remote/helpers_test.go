package remote

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

var quiet = slog.New(slog.DiscardHandler)

// fixture is a store that is served on loopback, and a client with a key for all of it.
type fixture struct {
	*Client
	t                  testing.TB
	directory, address string
	store              *osd.Store
	keys               *Keyring
	server             *Server
}

func newFixture(t testing.TB) *fixture {
	f := &fixture{t: t, directory: filepath.Join(t.TempDir(), "store"), address: "127.0.0.1:0"}
	f.ok(osd.Format(f.directory, osd.FormatOptions{Size: 256 << 20}))
	var err error
	f.keys, err = OpenKeyring(f.directory)
	f.ok(err)
	f.start(ServerOptions{})
	t.Cleanup(func() {
		f.stop()
		findings, err := osd.Check(f.directory, osd.CheckOptions{})
		f.ok(errors.Join(err, f.keys.Close()))
		f.equal(findings, []osd.Finding{})
	})
	f.Client = f.dial(Scope{})
	return f
}

func (f *fixture) start(options ServerOptions) {
	f.t.Helper()
	listener, err := net.Listen("tcp", f.address)
	f.ok(err)
	f.store, err = osd.Open(f.directory, osd.Options{IsServed: true})
	f.ok(err)
	options.Keys, options.Log, f.address = f.keys, quiet, listener.Addr().String()
	f.server, err = Serve(f.store, listener, options)
	f.ok(err)
}

func (f *fixture) stop() {
	f.t.Helper()
	f.ok(errors.Join(f.server.Stop(), f.store.Close()))
}

func (f *fixture) dial(scope Scope) *Client {
	f.t.Helper()
	key, err := f.keys.Issue(scope)
	f.ok(err)
	c, err := Dial(f.address, DialOptions{Key: &key, Log: quiet})
	f.ok(err)
	f.t.Cleanup(func() { _ = c.Close() })
	return c
}

func (f *fixture) ok(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) fails(err, want error) {
	f.t.Helper()
	if !errors.Is(err, want) {
		f.t.Fatalf("got %v, want %v", err, want)
	}
}

func (f *fixture) equal(got, want any) {
	f.t.Helper()
	if got, want := fmt.Sprint(got), fmt.Sprint(want); got != want {
		f.t.Fatalf("got %.300q, want %.300q", got, want)
	}
}

func second[T any](_ T, err error) error { return err }

func (f *fixture) mkdir(name string) osd.ID {
	f.t.Helper()
	stat, err := f.Make(osd.Root, name, osd.Template{Mode: unix.S_IFDIR | 0o755})
	f.ok(err)
	return stat.ID
}

func (f *fixture) file(directory osd.ID, name, content string) osd.ID {
	f.t.Helper()
	stat, err := f.Make(directory, name, osd.Template{Mode: unix.S_IFREG | 0o644})
	f.ok(errors.Join(err, second(f.Write(stat.ID, []byte(content), 0))))
	return stat.ID
}

func (f *fixture) content(id osd.ID) string {
	data := make([]byte, 1<<20)
	n, _ := f.store.Read(id, data, 0)
	return string(data[:n])
}
