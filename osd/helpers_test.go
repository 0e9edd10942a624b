package osd

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/osdfs/osdfs/layout"

	"golang.org/x/sys/unix"
)

// fixture is a store whose test fails if it logs anything or ends inconsistent.
type fixture struct {
	*Store
	t         testing.TB
	directory string
}

type failingLog struct{ t testing.TB }

func (l failingLog) Write(p []byte) (int, error) {
	l.t.Errorf("the store logged: %s", p)
	return len(p), nil
}

func newFixture(t *testing.T, size int64) *fixture {
	t.Parallel()
	return openFixture(t, size)
}

func openFixture(t testing.TB, size int64) *fixture {
	f := &fixture{t: t, directory: filepath.Join(t.TempDir(), "a store?%")}
	f.ok(Format(f.directory, FormatOptions{Size: size}))
	f.open(Options{})
	t.Cleanup(func() {
		if f.Store != nil {
			f.ok(f.Close())
			f.findings(false)
		}
	})
	return f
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

func (f *fixture) open(options Options) {
	f.t.Helper()
	if options.Log == nil {
		options.Log = slog.New(slog.NewTextHandler(failingLog{f.t}, nil))
	}
	var err error
	options.VirtualTime = true
	f.Store, err = Open(f.directory, options)
	f.ok(err)
}

// findings checks the closed store, and expects one finding with each phrase.
func (f *fixture) findings(repair bool, phrases ...string) {
	f.t.Helper()
	found, err := Check(f.directory, CheckOptions{Repair: repair})
	f.ok(err)
	matches := len(found) == len(phrases)
	for i := 0; matches && i < len(found); i++ {
		matches = strings.Contains(fmt.Sprint(found[i].Repaired, " ", found[i].Paths, " ", found[i].Problem), phrases[i])
	}
	if !matches {
		f.t.Fatalf("found %+v, want %q", found, phrases)
	}
}

func (f *fixture) reopen() {
	f.t.Helper()
	f.ok(f.Close())
	f.open(Options{})
}

func (f *fixture) object(content string) ID {
	f.t.Helper()
	id, err := f.Create(DefaultPartition, 0)
	f.ok(err)
	f.add(id, content)
	return id
}

func (f *fixture) add(id ID, content string) {
	f.t.Helper()
	_, err := f.Append(id, []byte(content))
	f.ok(err)
}

func (f *fixture) overwrite(id ID, content string, offset int64) {
	f.t.Helper()
	_, err := f.Write(id, []byte(content), offset)
	f.ok(err)
}

func (f *fixture) truncate(id ID, size int64) {
	f.t.Helper()
	_, err := f.SetStat(id, StatChange{Size: &size})
	f.ok(err)
}

func (f *fixture) named(directory ID, name string, kind uint32) ID {
	f.t.Helper()
	stat, err := f.Make(directory, name, Template{Mode: kind | 0o700})
	f.ok(err)
	return stat.ID
}

func (f *fixture) mkdir(directory ID, name string) ID { return f.named(directory, name, unix.S_IFDIR) }
func (f *fixture) touch(directory ID, name string) ID { return f.named(directory, name, unix.S_IFREG) }

func (f *fixture) stat(id ID) Stat {
	f.t.Helper()
	stat, err := f.Stat(id)
	f.ok(err)
	return stat
}

func (f *fixture) usage() Usage {
	f.t.Helper()
	usage, err := f.Usage()
	f.ok(err)
	return usage
}

func (f *fixture) usedBytes() int64 {
	f.t.Helper()
	f.ok(f.Flush())
	return f.usage().UsedBytes
}

// shrinksTo waits, for a chore or a read ahead that is under way keeps its bytes until it ends.
func (f *fixture) shrinksTo(most int64) {
	f.t.Helper()
	for start := time.Now(); f.usedBytes() > most; time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > 30*time.Second {
			f.t.Fatalf("%d bytes stay in use, want at most %d", f.usedBytes(), most)
		}
	}
}

func (f *fixture) readAll(r io.ReaderAt) string {
	f.t.Helper()
	var all bytes.Buffer
	_, err := io.CopyBuffer(struct{ io.Writer }{&all}, io.NewSectionReader(r, 0, MaxSize), make([]byte, 100_003))
	f.ok(err)
	return all.String()
}

func (f *fixture) content(id ID) string {
	f.t.Helper()
	h, err := f.OpenObject(id)
	f.ok(err)
	defer func() { f.ok(h.Close()) }()
	return f.readAll(h)
}

func (f *fixture) session(id ID, fields string) string {
	f.t.Helper()
	return f.read(id, fields+".session")
}

// read returns the session that has a name after its table's and an @.
func (f *fixture) read(id ID, name string) string {
	f.t.Helper()
	request, err := layout.ParseRequest(name)
	f.ok(err)
	s, err := f.OpenSession(id, request)
	f.ok(err)
	defer func() { f.ok(s.Close()) }()
	content := f.readAll(s)
	f.equal(len(content), int(s.Size()))
	return content
}

func (f *fixture) setSchema(id ID, schema string) error {
	return f.SetAttributes(id, Attribute{SchemaAttribute, []byte(schema)})
}

func (f *fixture) table(content, schema string) ID {
	f.t.Helper()
	id := f.object(content)
	f.ok(f.setSchema(id, schema))
	return id
}

func (f *fixture) attribute(id ID, a AttributeID) []byte {
	f.t.Helper()
	values, err := f.GetAttributes(id, a)
	f.ok(err)
	return values[0]
}

func (f *fixture) describe(id ID) (d Description) {
	f.t.Helper()
	f.ok(json.Unmarshal(f.attribute(id, DescriptionAttribute), &d))
	return d
}

// placeNow does what the placer would after a second.
func (f *fixture) placeNow(id ID) {
	f.t.Helper()
	o, err := f.pin(id)
	f.ok(err)
	f.placeAgain(o)
	f.unpin(o)
}

func (f *fixture) equal(got, want any) {
	f.t.Helper()
	if got != want {
		if g, ok := got.(string); ok {
			f.t.Fatalf("got %d bytes %.300q, want %d bytes %.300q", len(g), g, len(want.(string)), want)
		}
		f.t.Fatalf("got %v, want %v", got, want)
	}
}

func noise(seed byte, n int) string {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return string(data)
}
