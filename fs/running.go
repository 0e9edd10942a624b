package fs

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/gob"
	"io"
	"slices"
	"sync/atomic"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

// queuedChunks is how many ioctls' worth wait in each direction.
const queuedChunks = 32

// running is the daemon's side of Run. It is the function's standard input and output.
type running struct {
	ctx    context.Context
	cancel context.CancelFunc
	// An empty chunk ends fed. Drained closes once err is set.
	fed, drained chan []byte
	err          error
	unread       []byte
}

func (r *running) Read(p []byte) (int, error) {
	if len(r.unread) == 0 {
		select {
		case r.unread = <-r.fed:
		case <-r.ctx.Done():
			return 0, r.ctx.Err()
		}
	}
	if len(r.unread) == 0 {
		return 0, io.EOF
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

func (r *running) Write(p []byte) (int, error) {
	for chunk := range slices.Chunk(bytes.Clone(p), ioctlBytes-1) {
		select {
		case r.drained <- chunk:
		case <-r.ctx.Done():
			return 0, r.ctx.Err()
		}
	}
	return len(p), nil
}

// runSlot is where an open file or directory has its run, which closing it ends.
type runSlot struct{ atomic.Pointer[running] }

func (s *runSlot) end() {
	if r := s.Load(); r != nil {
		r.cancel()
	}
}

func (f *filesystem) runIoctl(interrupted <-chan struct{}, in *fuse.IoctlIn, input []byte, out *fuse.IoctlOut, output []byte) fuse.Status {
	var slot *runSlot
	var opened *file
	if in.Flags&fuse.IOCTL_DIR != 0 {
		slot = &f.directories.get(in.Fh).run
	} else {
		opened = f.files.get(in.Fh)
		slot = &opened.run
	}
	switch r := slot.Load(); {
	case in.Cmd == startIoctl:
		return f.startRun(in.InHeader, opened, slot, input)
	case r != nil && in.Cmd == feedIoctl && len(input) == ioctlBytes:
		return r.feed(interrupted, input)
	case r != nil && in.Cmd == drainIoctl && len(output) == ioctlBytes:
		return r.drain(interrupted, out, output)
	}
	return fuse.EINVAL
}

func (r *running) feed(interrupted <-chan struct{}, input []byte) fuse.Status {
	select {
	case r.fed <- bytes.Clone(input[2:][:min(binary.LittleEndian.Uint16(input), ioctlBytes-2)]):
		return fuse.OK
	case <-r.ctx.Done():
		return fuse.Status(unix.EPIPE)
	case <-interrupted:
		return fuse.EINTR
	}
}

func (r *running) drain(interrupted <-chan struct{}, out *fuse.IoctlOut, output []byte) fuse.Status {
	select {
	case <-interrupted:
		return fuse.EINTR
	case chunk, more := <-r.drained:
		if output[0] = outputTag; !more && r.err == nil {
			output[0] = endTag
		} else if !more {
			output[0], chunk = failureTag, []byte(r.err.Error())
		}
		out.Result = int32(1 + copy(output[1:], chunk))
		clear(output[out.Result:]) // all of it goes to the caller, and it has served other requests
		return fuse.OK
	}
}

func (f *filesystem) startRun(in fuse.InHeader, opened *file, slot *runSlot, encoded []byte) fuse.Status {
	var order Order
	r := &running{fed: make(chan []byte, queuedChunks), drained: make(chan []byte, queuedChunks)}
	if r.ctx, r.cancel = context.WithCancel(context.Background()); gob.NewDecoder(bytes.NewReader(encoded)).Decode(&order) != nil || !slot.CompareAndSwap(nil, r) {
		r.cancel()
		return fuse.EINVAL
	}
	n, run := f.nodes.get(in.NodeId), osd.Run{Call: order.Call, User: lastingUser(&in)}
	if n.is(functionsDirectory) {
		run.Stdin = r
	}
	caller := f.callerOf(&in)
	caller.HasLeft = func() bool { return r.ctx.Err() != nil }
	go func() {
		defer close(r.drained)
		defer r.cancel()
		switch r.err = f.inputOf(caller, n, opened, &run); {
		case r.err != nil:
		case order.Output == osd.Root:
			r.err = f.device.Run(r.ctx, run, r)
		default:
			if r.err = f.checkOutput(&in, order.Output); r.err == nil {
				r.err = f.device.RunOnto(r.ctx, run, order.Output)
				f.forgetTimes(order.Output)
			}
		}
		if r.ctx.Err() == nil {
			f.refuse(n, &in, r.err)
		}
	}()
	return fuse.OK
}
