package iscsi

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sync/semaphore"
)

// mirror answers a command with its CDB and its data. One whose CDB starts with 1 waits to be given up.
type mirror struct{ started, closed atomic.Int64 }

func (m *mirror) Execute(ctx context.Context, c *Command) Reply {
	if m.started.Add(1); c.CDB[0] == 1 {
		<-ctx.Done()
		return Reply{Status: CheckCondition, Sense: []byte("given up")}
	}
	return Reply{In: [][]byte{bytes.Clone(c.CDB), bytes.Clone(c.Out)}}
}

func (m *mirror) Check() error { return nil }
func (m *mirror) Close()       { m.closed.Add(1) }

func newTarget(m *mirror) *Target {
	return &Target{
		Secret: func(user string) (string, bool) { return "secret", user == "user" }, Attach: func(string) (Unit, error) { return m, nil },
		NeedsTLS: func(net.Addr) bool { return false }, Log: slog.New(slog.DiscardHandler), outRoom: semaphore.NewWeighted(outBytes),
	}
}

func served(t *testing.T) (*mirror, *Initiator, func() error) {
	m := &mirror{}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	target, done := newTarget(m), make(chan struct{})
	go func() {
		defer close(done)
		target.Serve(listener)
	}()
	stop := sync.OnceValue(func() error {
		err := listener.Close()
		<-done
		return errors.Join(err, target.Stop(func() error { return nil }))
	})
	t.Cleanup(func() {
		if err := stop(); err != nil || !target.outRoom.TryAcquire(outBytes) {
			t.Errorf("room is still taken, or %v", err)
		}
	})
	return m, &Initiator{Address: listener.Addr().String(), Name: "iqn.test", User: "user", Secret: "secret"}, stop
}

func dialed(t *testing.T, i *Initiator) *Connection {
	c, err := i.Dial(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestCommandsOfAnySizeGoTogether(t *testing.T) {
	_, initiator, _ := served(t)
	for _, unasked := range []int{firstBurst, 0} {
		c := dialed(t, initiator)
		c.firstBurst = unasked
		var all sync.WaitGroup
		for seed := range 2 * window {
			all.Go(func() {
				rng := rand.NewChaCha8([32]byte{byte(seed)})
				cdb, out := make([]byte, 16+seed%221), make([]byte, []int{seed, 9<<20 + seed}[1-min(seed%512, 1)])
				_, _ = rng.Read(cdb[1:])
				_, _ = rng.Read(out)
				want := append(bytes.Clone(cdb), out...)
				want = want[:len(want)-seed%3]
				if got, err := c.Do(&Command{CDB: cdb, Out: out, InLength: len(want)}, nil, nil); err != nil || !bytes.Equal(got.In, want) {
					t.Errorf("command %d gave %d bytes, status %d and %v", seed, len(got.In), got.Status, err)
				}
			})
		}
		all.Wait()
		c.Close()
	}
}

func TestOnlyTheRightSecretLogsIn(t *testing.T) {
	_, right, _ := served(t)
	for _, wrong := range [][2]string{{"", ""}, {"user", "guess"}, {"other", "secret"}, {"user", ""}} {
		i := *right
		i.User, i.Secret = wrong[0], wrong[1]
		if _, err := i.Dial(t.Context()); !errors.Is(err, NotAuthenticated) {
			t.Errorf("%q: got %v", wrong, err)
		}
	}
}

func TestWhatBecomesOfACommandThatWaits(t *testing.T) {
	m, initiator, stop := served(t)
	waiting := func(c *Connection, hasLeft func() bool) func() (Result, error) {
		before := m.started.Load()
		outcome := sync.OnceValues(func() (Result, error) { return c.Do(&Command{CDB: []byte{1, 15: 0}}, nil, hasLeft) })
		go func() { _, _ = outcome() }()
		for m.started.Load() == before {
			time.Sleep(time.Millisecond)
		}
		return outcome
	}
	first := dialed(t, initiator)
	if got, err := waiting(first, func() bool { return true })(); err != nil || string(got.Sense) != "given up" {
		t.Errorf("aborted: %+v, %v", got, err)
	}
	outcome := waiting(first, nil)
	second := dialed(t, initiator)
	if _, err := outcome(); !errors.Is(err, ErrUnanswered) || m.closed.Load() != 1 {
		t.Errorf("with its session replaced: %v, and %d closed", err, m.closed.Load())
	}
	outcome = waiting(second, nil)
	if got, err := stop(), func() error { _, err := outcome(); return err }(); got != nil || err != nil {
		t.Errorf("with its target stopped: %v, %v", got, err)
	}
	<-second.Broken()
	_, err := second.Do(&Command{CDB: make([]byte, 16)}, nil, nil)
	if hasCommitted, _ := second.Cause(); !hasCommitted || !errors.Is(err, ErrNotStarted) {
		t.Errorf("afterwards: %v, %v", hasCommitted, err)
	}
}

// script is what an initiator sends that logs in without a key, and then some PDUs.
func script(add func(w *wire)) []byte {
	w := &wire{}
	w.queue(newHeader(immediate|loginRequest, transit|operationalStage<<2|fullFeature, 0), nil, pairs{"InitiatorName=i", "TargetName=" + TargetName}.bytes())
	add(w)
	return bytes.Join(w.queued, nil)
}

func command(w *wire, number uint32, outLength, sent int) {
	h, additional := headerOf(&Command{CDB: make([]byte, 236), Out: []byte{0}, InLength: 1 << 20}, number+1)
	w.queue(h.set(cmdSN, number).set(expectedLength, uint32(outLength)), additional, make([]byte, sent))
}

// play returns how long the target keeps a connection on which it is sent something, and then nothing.
func play(t *testing.T, stream []byte, isRead bool) (lasted time.Duration, m *mirror) {
	m = &mirror{}
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		target, start := newTarget(m), time.Now()
		target.NoAuth = true
		go func() { _, _ = near.Write(stream) }()
		go func() { _, _ = io.CopyN(io.Discard, near, map[bool]int64{true: 1 << 40, false: 100}[isRead]) }()
		target.serve(far)
		if lasted = time.Since(start); !target.outRoom.TryAcquire(outBytes) || len(target.sessions) > 0 {
			t.Error("something is left of the session")
		}
	})
	return lasted, m
}

func TestABadOrStalledPeerCostsOneConnection(t *testing.T) {
	good := script(func(w *wire) { command(w, 0, 10, 10) })
	for name, c := range map[string]struct {
		stream  []byte
		lasts   time.Duration
		started int64
	}{
		"silent":            {nil, loginTime, 0},
		"no iSCSI":          {bytes.Repeat([]byte("GET / HTTP/1.1\r\n"), 99), 0, 0},
		"without a login":   {good[len(script(func(*wire) {})):], 0, 0},
		"idle":              {good, 2 * idleTime, 1},
		"cut":               {good[:len(good)-5], stallTime, 0},
		"withholding data":  {script(func(w *wire) { command(w, 0, 50<<20, 0) }), stallTime, 0},
		"too large":         {script(func(w *wire) { command(w, 0, MaxTransfer+1, 0) }), 0, 0},
		"too large a PDU":   {script(func(w *wire) { command(w, 0, 9<<20, 2<<20) }), 0, 0},
		"out of turn":       {script(func(w *wire) { command(w, 5, 1, 1) }), 0, 0},
		"with data unasked": {script(func(w *wire) { w.queue(newHeader(dataOut, final, 1), nil, good) }), 0, 0},
	} {
		if lasted, m := play(t, c.stream, true); lasted != c.lasts || m.started.Load() != c.started {
			t.Errorf("%s: it lasted %v, and %d commands were started", name, lasted, m.started.Load())
		}
	}
	if lasted, _ := play(t, good, false); lasted != stallTime {
		t.Errorf("one who reads no reply lasted %v", lasted)
	}
}

func TestNoFlagsOfALoginLeadPastCHAP(t *testing.T) {
	_, initiator, _ := served(t)
	for flags := range 256 {
		conn, err := net.Dial("tcp", initiator.Address)
		if err != nil {
			t.Fatal(err)
		}
		w := newWire(conn)
		for _, flags := range []byte{byte(flags), transit | operationalStage<<2 | fullFeature} {
			w.queue(newHeader(immediate|loginRequest, flags, 0), nil, pairs{"InitiatorName=i", "TargetName=" + TargetName}.bytes())
		}
		command(w, 0, 1, 1)
		for err = w.flush(); err == nil; {
			var h *header
			if h, _, err = w.readHeader(); err == nil && (h.opcode() != loginResponse || h[1]&transit != 0) {
				t.Fatalf("with the flags %#x it answers %x", flags, h[:2])
			} else if err == nil {
				err = w.skipData(h)
			}
		}
		_ = conn.Close()
	}
}

func TestAFlippedBitFailsItsDigest(t *testing.T) {
	out := &wire{headerDigest: true, dataDigest: true}
	command(out, 0, 5, 5)
	stream := bytes.Join(out.queued, nil)
	for at := -1; at < len(stream); at++ {
		flipped := append(bytes.Clone(stream), make([]byte, 2048)...)
		if at >= 0 {
			flipped[at] ^= 0x10
		}
		in := newWire(nil)
		in.headerDigest, in.dataDigest = true, true
		in.in.Reset(bytes.NewReader(flipped))
		h, _, err := in.readHeader()
		if err == nil {
			_, err = in.readData(h)
		}
		if (err == nil) != (at < 0) {
			t.Errorf("at %d: got %v", at, err)
		}
	}
}

func FuzzPDUs(f *testing.F) {
	f.Add(script(func(w *wire) {
		command(w, 0, 100, 40)
		w.queue(newHeader(dataOut, final, 1).set(bufferOffset, 40), nil, make([]byte, 60))
		w.queue(newHeader(immediate|taskRequest, final|abortTask, 2).set(transferTag, 1), nil)
		w.queue(newHeader(textRequest, final, 3).set(cmdSN, 1), nil, pairs{"SendTargets=All"}.bytes())
		w.queue(newHeader(immediate|nopOut, final, 4), nil, []byte("ping"))
		w.queue(newHeader(immediate|logoutRequest, final, 5), nil)
	}))
	w := &wire{}
	for _, offers := range []pairs{{"InitiatorName=i", "SessionType=Discovery", "AuthMethod=CHAP"}, {"CHAP_A=5"}, {"CHAP_N=user", "CHAP_R=0x00"}} {
		w.queue(newHeader(immediate|loginRequest, 0, 0), nil, offers.bytes())
	}
	f.Add(bytes.Join(w.queued, nil))
	f.Fuzz(func(t *testing.T, stream []byte) {
		if lasted, _ := play(t, stream, true); lasted > 2*stallTime {
			t.Errorf("it lasted %v", lasted)
		}
	})
}
