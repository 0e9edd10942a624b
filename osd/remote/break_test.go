package remote

import (
	"errors"
	"io"
	"math"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd"
)

func TestWritersAndRestartsGoTogether(t *testing.T) {
	f := newFixture(t)
	id, table := f.file(osd.Root, "log", ""), f.file(osd.Root, "t", "a,b\n1,2\n")
	f.ok(f.SetAttributes(table, osd.Attribute{AttributeID: osd.SchemaAttribute, Value: []byte("auto")}))
	h, err := f.OpenObject(id)
	f.ok(err)
	session, err := f.OpenSession(table, layout.Request{Fields: "b"})
	f.ok(err)
	var writers sync.WaitGroup
	var stops atomic.Bool
	var written atomic.Int64
	for range 8 {
		writers.Go(func() {
			for ; !stops.Load(); written.Add(1) {
				if _, err := h.WriteFor(osd.Caller{}, []byte("x"), osd.AtEnd); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	for range 4 {
		for before := written.Load(); written.Load() < before+100 && !t.Failed(); {
			time.Sleep(time.Millisecond)
		}
		f.stop()
		f.start(ServerOptions{})
	}
	stops.Store(true)
	writers.Wait()
	data := make([]byte, 4)
	f.ok(errors.Join(h.Sync(), second(session.ReadAt(data, 0))))
	f.equal([]any{len(f.content(id)), string(data)}, []any{written.Load(), "b\n2\n"})

	f.ok(second(f.Write(table, []byte("7"), 6)))
	f.stop()
	f.start(ServerOptions{})
	f.fails(second(session.ReadAt(data, 0)), osd.ErrStale)
}

// cable leads to the target. Once it is pulled, it breaks in the place of the next answer.
type cable struct {
	address  string
	isPulled atomic.Bool
}

func (f *fixture) cabled(patience time.Duration) (*Client, *cable, net.Listener) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	f.ok(err)
	c := &cable{address: f.address}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			go c.carry(near)
		}
	}()
	client, err := Dial(listener.Addr().String(), DialOptions{Key: f.Key, Log: quiet, Patience: patience})
	f.ok(err)
	f.t.Cleanup(func() { _, _ = client.Close(), listener.Close() })
	return client, c, listener
}

func (c *cable) carry(near net.Conn) {
	defer func() { _ = near.Close() }()
	far, err := net.Dial("tcp", c.address)
	if err != nil {
		return
	}
	go func() { _, _ = io.Copy(far, near) }() // the target is left to find out at the next login
	for data := make([]byte, 1<<16); err == nil; {
		var n int
		if n, err = far.Read(data); n > 0 && (data[0] == 0x21 || data[0] == 0x25) && c.isPulled.CompareAndSwap(true, false) { // a response, or data
			return
		}
		_, _ = near.Write(data[:n])
	}
}

func TestNothingIsDoneTwiceAndNoLockIsLostInSilence(t *testing.T) {
	f := newFixture(t)
	id := f.file(osd.Root, "log", "")
	c, cable, _ := f.cabled(0)
	h, err := c.OpenObject(id)
	f.ok(err)
	cable.isPulled.Store(true)
	f.fails(second(h.Append([]byte("once"))), ErrUnreachable)
	cable.isPulled.Store(true)
	data := make([]byte, 4)
	f.ok(second(h.ReadAt(data, 0)))
	f.equal([]string{string(data), f.content(id)}, []string{"once", "once"})

	lock := osd.Lock{Owner: 1, Type: osd.WriteLock, Last: math.MaxInt64}
	f.ok(second(c.SetLock(id, lock)))
	result, err := f.SetLock(id, lock)
	f.equal([]any{result.Conflict != nil, err}, []any{true, nil})
	cable.isPulled.Store(true)
	f.ok(second(c.Stat(id)))
	result, err = f.SetLock(id, lock)
	f.equal([]any{result.Conflict != nil, err}, []any{false, nil})
	f.fails(second(h.WriteAt(data, 4)), ErrLost)
	f.fails(second(c.SetStat(id, osd.StatChange{Size: new(int64)})), ErrLost)
	f.fails(c.SetAttributes(id, osd.Attribute{AttributeID: osd.LengthAttribute, Value: make([]byte, 8)}), ErrLost)
	f.fails(second(c.SetLock(id, lock)), ErrLost)
	lock.Type = osd.Unlocked
	f.ok(errors.Join(second(c.SetLock(id, lock)), second(h.WriteAt(data, 4)), h.Sync()))
	f.equal(f.content(id), strings.Repeat("once", 2))
}

func TestRequestsFailOnceTheTargetHasBeenAwayTooLong(t *testing.T) {
	f := newFixture(t)
	c, cable, listener := f.cabled(100 * time.Millisecond)
	f.ok(listener.Close())
	cable.isPulled.Store(true)
	f.fails(second(c.Stat(osd.Root)), ErrUnreachable)
	f.fails(c.Flush(), ErrUnreachable)
}
