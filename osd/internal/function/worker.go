package function

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/experimental"
	"github.com/tetratelabs/wazero/imports/wasi_snapshot_preview1"
	"github.com/tetratelabs/wazero/sys"
	"golang.org/x/sys/unix"
)

const (
	workerVariable = "OSDFS_FUNCTION_WORKER"
	// sharedDescriptor is the first after standard error.
	sharedDescriptor = 3
	// keptStderr is how much of the end of an instance's standard error is reported.
	keptStderr = 2 << 10
	pageBytes  = 64 << 10
)

// Whatever program has a store open is its own worker too, and need do nothing for that.
func init() {
	if os.Getenv(workerVariable) != "" {
		s, err := mapShared(sharedDescriptor)
		if closeInherited(); err == nil {
			// It ends when its parent closes the pipe.
			_ = work(&receiver{ring: s.ring(toWorker), pipe: bufio.NewReader(os.Stdin)}, &sender{ring: s.ring(fromWorker), pipe: os.Stdout})
		}
		os.Exit(0)
	}
}

// closeInherited closes what the parent opened without O_CLOEXEC: go-fuse does so with /dev/fuse.
func closeInherited() {
	entries, _ := os.ReadDir("/proc/self/fd")
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); fd > 2 && err == nil && flags&unix.FD_CLOEXEC == 0 {
			_ = unix.Close(fd)
		}
	}
}

// host is a worker's own side.
type host struct {
	in      *receiver
	out     *sender
	runtime wazero.Runtime
	module  wazero.CompiledModule
	memory  linearMemory
	stderr  tail
}

func work(in *receiver, out *sender) error {
	l, err := receive[load](in)
	if err != nil {
		return err
	}
	h := &host{in: in, out: out, memory: linearMemory{limit: l.Memory}}
	loaded := h.load(l)
	for err = send(out, loaded); err == nil && loaded.Problem == ""; {
		var arguments []string
		if arguments, err = receive[[]string](in); err == nil {
			ended := h.run(arguments)
			err = cmp.Or(out.end(), send(out, ended), in.next())
		}
	}
	return err
}

func (h *host) load(l load) (r report) {
	cached, _ := filepath.Glob(filepath.Join(l.Cache, "*", "*"))
	err := h.compile(l.Code, l.Cache)
	if err != nil && l.Cache != "" { // a damaged cache, or no room for one
		_ = os.RemoveAll(l.Cache)
		cached, err = nil, h.compile(l.Code, "")
	}
	if err == nil {
		err = h.check()
	}
	if r.Compiled = l.Cache == "" || cached == nil; err != nil {
		r.Problem = err.Error()
	}
	return r
}

func (h *host) compile(code []byte, directory string) (err error) {
	ctx, config := context.Background(), wazero.NewRuntimeConfig().WithDebugInfoEnabled(false)
	if directory != "" {
		cache, err := wazero.NewCompilationCacheWithDir(directory)
		if err != nil {
			return err
		}
		config = config.WithCompilationCache(cache)
	}
	h.runtime = wazero.NewRuntimeWithConfig(ctx, config)
	if _, err = wasi_snapshot_preview1.Instantiate(ctx, h.runtime); err == nil {
		h.module, err = h.runtime.CompileModule(ctx, code)
	}
	return err
}

func (h *host) check() error {
	offered := h.runtime.Module(Interface).ExportedFunctionDefinitions()
	for _, wanted := range h.module.ImportedFunctions() {
		module, name, _ := wanted.Import()
		if f := offered[name]; module != Interface || f == nil || !slices.Equal(f.ParamTypes(), wanted.ParamTypes()) {
			return fmt.Errorf("it imports %.40q from %.40q, and there is only %s", name, module, Interface)
		}
	}
	if h.module.ExportedFunctions()["_start"] == nil || h.module.ExportedMemories()["memory"] == nil || h.module.ImportedMemories() != nil {
		return errors.New("it does not export _start and a memory of its own: build it as a command")
	}
	return nil
}

// run leaves wazero's defaults: no files, sockets or environment, and a clock and random
// numbers that are the same in each run.
func (h *host) run(arguments []string) (r report) {
	h.stderr, h.memory.refused = h.stderr[:0], false
	overMemory := "it needs more than its " + humanize.IBytes(uint64(h.memory.limit)) + " of memory"
	if int64(h.module.ExportedMemories()["memory"].Min())*pageBytes > h.memory.limit {
		return report{Problem: overMemory}
	}
	if err := h.memory.reserve(); err != nil {
		return report{Problem: "it cannot be given memory: " + err.Error()}
	}
	defer h.memory.release()
	ctx := experimental.WithMemoryAllocator(context.Background(), &h.memory)
	config := wazero.NewModuleConfig().WithName("").WithArgs(arguments...).WithStdin(h).WithStdout(h.out).WithStderr(&h.stderr)
	instance, err := h.runtime.InstantiateModule(ctx, h.module, config)
	if err == nil {
		err = instance.Close(ctx)
	}
	switch exit, exited := errors.AsType[*sys.ExitError](err); {
	case err == nil:
		return r
	case h.memory.refused:
		r.Problem = overMemory
	case exited:
		r.Problem = fmt.Sprintf("it exited with %d", exit.ExitCode())
	default:
		cause, _, _ := strings.Cut(err.Error(), "\n")
		r.Problem = "it trapped: " + cause[strings.LastIndex(cause, ": ")+1:][1:]
	}
	r.Stderr = string(h.stderr)
	return r
}

// Read is an instance's input. What it has written goes out before it may have to wait.
func (h *host) Read(p []byte) (int, error) {
	if h.in.mayWait() {
		if err := h.out.Flush(); err != nil {
			return 0, err
		}
	}
	return h.in.Read(p)
}

type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	*t = append(*t, p[max(0, len(p)-keptStderr):]...)
	*t = slices.Delete(*t, 0, max(0, len(*t)-keptStderr))
	return len(p), nil
}

// linearMemory grows in place, and knows when it has refused to.
type linearMemory struct {
	limit   int64
	mapping []byte
	refused bool
}

func (m *linearMemory) reserve() (err error) {
	m.mapping, err = unix.Mmap(-1, 0, int(m.limit), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	return err
}

func (m *linearMemory) release()                                       { _ = unix.Munmap(m.mapping) }
func (m *linearMemory) Allocate(_, _ uint64) experimental.LinearMemory { return m }
func (m *linearMemory) Free()                                          {}

func (m *linearMemory) Reallocate(size uint64) []byte {
	if size > uint64(m.limit) {
		m.refused = true
		return nil
	}
	return m.mapping[:size:size]
}
