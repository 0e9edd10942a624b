package main

import (
	"bufio"
	"errors"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/osdfs/osdfs/tools/internal/chart"
	"github.com/osdfs/osdfs/tools/internal/generate"
)

// route is how the store is reached.
type route int

const (
	local route = iota
	loopback
	limited
)

// served is a target, and what leads to it.
type served struct {
	process *exec.Cmd
	link    io.Closer
}

// serve starts a target, and returns the arguments with which to mount it.
func (b *bench) serve() (arguments []string, err error) {
	key := filepath.Join(b.store, "bench.key")
	if err := execute("sh", "-c", `"$0" key "$1" > "$2"`, b.program, b.store, key); err != nil {
		return nil, err
	}
	cmd := exec.Command(b.program, "serve", b.store, "--listen", "127.0.0.1:0")
	out, err := cmd.StdoutPipe()
	if cmd.Stderr = os.Stderr; err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, err
	}
	b.target = &served{process: cmd}
	line, err := bufio.NewReader(out).ReadString('\n')
	_, address, _ := strings.Cut(strings.TrimSpace(line), "iscsi://")
	if err == nil && b.route == limited {
		link, err := limitedLink(address)
		if err != nil {
			return nil, err
		}
		b.target.link, address = link, link.Addr().String()
	}
	return []string{"iscsi://" + address, "--key", key}, err
}

func (b *bench) stopServing() error {
	t := b.target
	if b.target = nil; t == nil {
		return nil
	}
	if t.link != nil {
		_ = t.link.Close()
	}
	return errors.Join(t.process.Process.Signal(syscall.SIGTERM), t.process.Wait())
}

// over is a command that is the first on a new mount, by some route.
func (b *bench) over(r route, command ...string) side {
	return side{command: command, prepare: func() error {
		b.route = r
		return errors.Join(b.chill(), warm(b.program)(), warm(b.nativeSelect())())
	}}
}

func (b *bench) nativeSelect() string {
	return filepath.Join(filepath.Dir(b.program), "functions", "select-native")
}

func (b *bench) network() (results []result, err error) {
	data, err := generate.Kept(b.directory, "digits", b.scale, digits)
	if err != nil {
		return nil, err
	}
	ours, plain, written := filepath.Join(b.mountPoint, "digits"), filepath.Join(b.mountPoint, "plain"), filepath.Join(b.mountPoint, "written")
	err = errors.Join(b.load(data, "digits", ""), execute("cp", filepath.Join(filepath.Dir(b.nativeSelect()), "select.wasm"), filepath.Join(b.mountPoint, ".osd/functions/select")),
		execute("dd", "if=/dev/urandom", "of="+plain, "bs=1M", "count=1024", "iflag=fullblock", "status=none"))
	atClient, selected := b.over(limited, "sh", "-c", `exec "$0" 2 < "$1"`, b.nativeSelect(), ours), outputOf("sh", "-c", `"$0" 2 < "$1"`, b.nativeSelect(), data)
	writing := func(r route) side {
		s := b.over(r, "dd", "if=/dev/zero", "of="+written, "bs=1M", "count=1024", "conv=fsync", "status=none")
		return side{command: s.command, prepare: func() error { return errors.Join(os.RemoveAll(written), s.prepare()) }}
	}
	const peer = "reading it all, and selecting at the client"
	for _, c := range []contest{
		{result: result{work: "Selecting 20% of 200 MB over 1 Gbit/s, by cat", peer: peer, must: 0.38, goal: 0.22, isCost: true}, ours: b.over(limited, "cat", ours+"@run=select,2.out"), theirs: atClient, expected: selected},
		{result: result{work: "The same by osdfs run", peer: peer, must: 0.38, goal: 0.22, isCost: true}, ours: b.over(limited, b.program, "run", "select", "--in", ours, "--", "2"), theirs: atClient, expected: selected},
		{
			result: result{work: "Writing 1 GiB and fsync, over iSCSI on loopback", peer: "the local mount", must: 0.4, goal: 0.8}, ours: writing(loopback), theirs: writing(local),
			got: b.answerOver(loopback, written), expected: outputOf("head", "-c", "1G", "/dev/zero"),
		},
		{
			result: result{work: "Reading 1 GiB, first, over iSCSI on loopback", peer: "the local mount", must: 0.4, goal: 0.8}, ours: b.over(loopback, "cat", plain), theirs: b.over(local, "cat", plain),
			got: b.answerOver(loopback, plain), expected: b.answerOver(local, plain),
		},
	} {
		var r result
		if err == nil {
			r, err = b.contend(c)
		}
		results = append(results, r)
	}
	if err == nil && b.row == "" {
		err = b.drawOasa(ours)
	}
	b.route = local
	return results, errors.Join(err, b.chill(), os.Remove(plain), os.RemoveAll(written))
}

func (b *bench) answerOver(r route, path string) answer {
	return func(w io.Writer) error {
		if err := b.over(r).prepare(); err != nil {
			return err
		}
		return outputOf("cat", path)(w)
	}
}

// drawOasa reads as the paper does: one request of some size at a time.
func (b *bench) drawOasa(path string) error {
	sizes := &chart.Figure{Title: "Figure 4: selecting 20% of 200 MB", X: "size of a read", Y: "seconds", Categories: []string{"8 KB", "32 KB"}}
	shares := &chart.Figure{Title: "Figure 5: with reads of 8 KB", X: "part that is selected", Y: "seconds", Categories: []string{"30%", "50%", "70%", "90%"}}
	for i, point := range [][2]string{{"8k", "2"}, {"32k", "2"}, {"8k", "3"}, {"8k", "5"}, {"8k", "7"}, {"8k", "9"}} {
		const direct = `dd if="$1" bs="$2" iflag=direct status=none`
		for _, way := range []struct {
			label string
			side
		}{
			{"at the client", b.over(limited, "sh", "-c", direct+` | "$0" "$3"`, b.nativeSelect(), path, point[0], point[1])},
			{"in the device", b.over(limited, "sh", "-c", direct, "sh", path+"@run=select,"+point[1]+".out", point[0])},
		} {
			took, err := way.time()
			if err != nil {
				return err
			}
			log.Printf("values below %s in reads of %s, %s: %.2f s", point[1], point[0], way.label, took.Seconds())
			[]*chart.Figure{sizes, shares}[min(i/2, 1)].Add(way.label, 0, took.Seconds())
		}
	}
	return chart.Draw([]*chart.Figure{sizes, shares}, filepath.Join(b.figures, "network.svg"))
}
