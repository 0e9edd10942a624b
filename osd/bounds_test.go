package osd

import (
	"context"
	"errors"
	"sync"
	"testing"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd/internal/qos"
)

func (f *fixture) bound(id ID, a AttributeID, value int64) {
	f.t.Helper()
	f.ok(f.SetAttributes(id, Attribute{a, eightBytes(value)}))
}

func (f *fixture) flowFor(id ID) (qos.Flow, qos.Bounds) {
	f.t.Helper()
	o, err := f.pin(id)
	f.ok(err)
	defer f.unpin(o)
	return f.flowOf(Caller{UID: 7, Program: "p"}, o)
}

func TestEachBoundIsTheNearestWhereverAFileGoes(t *testing.T) {
	f := newFixture(t, 0)
	p := f.mkdir(Root, "p")
	slow, free := f.mkdir(p, "slow"), f.mkdir(p, "free")
	inner := f.mkdir(slow, "inner")
	file := f.touch(inner, "f")
	is := func(holder ID, limit, weight int64) {
		t.Helper()
		flow, bounds := f.flowFor(file)
		want := qos.Flow{UID: 7, Program: "p", Partition: p.Partition}
		if holder != Root {
			want = qos.Flow{Holder: int64(f.stat(holder).Inode)}
		}
		f.equal([3]any{flow, bounds.Limit.Value, bounds.Weight.Value}, [3]any{want, limit, weight})
	}
	is(Root, 0, 0)
	f.bound(slow, LimitAttribute, 1000)
	f.bound(inner, WeightAttribute, 300)
	is(inner, 1000, 300)
	f.reopen()
	is(inner, 1000, 300)
	f.ok(f.Rename(slow, "inner", free, "inner", Replace))
	is(inner, 0, 300)
	f.ok(f.Rename(inner, "f", slow, "f", Replace))
	is(slow, 1000, 0)
	_, err := f.Link(file, free, "other") // which is no way round
	f.ok(err)
	is(slow, 1000, 0)
	for _, limit := range []int64{5000, 10} {
		f.bound(free, LimitAttribute, limit)
		f.reopen()
		is(map[bool]ID{true: slow, false: free}[limit > 1000], min(limit, 1000), 0)
	}
	f.ok(errors.Join(f.SetAttributes(free, Attribute{LimitAttribute, nil}), f.Unlink(slow, "f", false)))
	is(Root, 0, 0)
	f.bound(file, LimitAttribute, 5)
	is(file, 5, 0)
	f.ok(f.SetAttributes(file, Attribute{LimitAttribute, nil}))
	is(Root, 0, 0)
	f.bound(Root, IOPSAttribute, 9)
	_, bounds := f.flowFor(f.object(""))
	f.equal(bounds.IOPS.Value, int64(9))

	for _, bad := range []Attribute{{LimitAttribute, eightBytes(0)}, {LimitAttribute, eightBytes(-1)}, {WeightAttribute, eightBytes(MaxWeight + 1)}, {IOPSAttribute, []byte{1}}} {
		f.fails(f.SetAttributes(file, bad), ErrInvalid)
	}
}

// stuck returns a caller, and a channel that closes once a limit has made it wait.
func stuck(ctx context.Context) (Caller, <-chan struct{}) {
	waits := make(chan struct{})
	announce := sync.OnceFunc(func() { close(waits) })
	return Caller{HasLeft: func() bool { announce(); return ctx.Err() != nil }}, waits
}

func TestThrottledAndOtherWorkGoOnTogether(t *testing.T) {
	f := newFixture(t, 0)
	content := noise(1, 1<<20)
	id := f.table(content, "8,8")
	h, err := f.OpenObject(id)
	f.ok(err)
	session, err := f.OpenSession(id, layout.Request{Fields: "10"})
	f.ok(err)
	f.bound(id, LimitAttribute, 1)
	ctx, leave := context.WithCancel(t.Context())
	results := make(chan error)
	for _, request := range []func(Caller) error{
		func(c Caller) error { _, err := h.WriteFor(c, make([]byte, 4096), 0); return err },
		func(c Caller) error { _, _, err := h.Lend(c, make([]byte, 4096), 0); return err },
		func(c Caller) error { _, _, err := session.Lend(c, make([]byte, 4096), 0); return err },
	} {
		caller, waits := stuck(ctx)
		go func() { results <- request(caller) }()
		<-waits
	}
	f.ok(errors.Join(f.setSchema(id, "4,12"), f.Flush())) // which take each lock that a writer does
	f.equal(f.content(f.object(content)), content)
	leave()
	for range 3 {
		f.fails(<-results, context.Canceled)
	}

	caller, waits := stuck(t.Context())
	go func() { _, err := h.WriteFor(caller, []byte(content), AtEnd); results <- err }()
	<-waits
	f.ok(errors.Join(f.SetAttributes(id, Attribute{LimitAttribute, nil}), <-results))
	f.equal(f.readAll(h), content+content)

	f.bound(id, LimitAttribute, 1)
	caller, waits = stuck(t.Context())
	go func() { _, err := h.WriteFor(caller, []byte(content), 0); results <- err }()
	<-waits
	f.reopen()
	f.fails(<-results, ErrClosed)
}

func TestSmallReadsAreCachedAndScansAreNot(t *testing.T) {
	f := newFixture(t, 0)
	content := noise(1, 5<<20+100)
	id := f.object(content)
	f.reopen()
	read := func(offset, length int, fromDevice int64) {
		t.Helper()
		got, before := make([]byte, length), f.usage().DeviceReadBytes
		_, err := f.Read(id, got, int64(offset))
		f.ok(err)
		f.equal(string(got), content[offset:offset+length])
		f.equal(f.usage().DeviceReadBytes-before, fromDevice)
	}
	read(0, 1<<20, 1<<20)
	read(4000, 200, 8192)
	read(100, 8000, 0)
	read(100, 12000, 4096)
	read(5<<20, 100, 4096)
	read(5<<20+50, 50, 0)
	f.overwrite(id, "new", 4096)
	content = content[:4096] + "new" + content[4099:]
	read(100, 12000, 0)
}
