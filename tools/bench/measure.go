package main

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/osdfs/osdfs/tools/internal/generate"
)

// side is one contestant: a command, and what is done before it is timed.
type side struct {
	prepare func() error
	command []string
	// timesItself says that the command's last line is the nanoseconds that count.
	timesItself bool
}

func (s side) time() (time.Duration, error) {
	if err := s.prepare(); err != nil {
		return 0, err
	}
	if s.timesItself {
		var output strings.Builder
		if err := outputOf(s.command...)(&output); err != nil {
			return 0, err
		}
		words := strings.Fields(output.String())
		return time.ParseDuration(words[len(words)-1] + "ns")
	}
	start := time.Now()
	err := execute(s.command[0], s.command[1:]...)
	return time.Since(start), err
}

// first reads a file for the first time. The time includes looking it up and stat.
func (b *bench) first(path string) side {
	return side{prepare: b.chill, command: []string{"cat", path}}
}

// cached runs a command whose input is in memory.
func cached(input string, command ...string) side {
	return side{prepare: warm(input), command: append(command, input)}
}

func warm(path string) func() error { return func() error { return execute("cat", path, path) } }

type times []time.Duration

func (t times) median() time.Duration { return slices.Sorted(slices.Values(t))[len(t)/2] }

func (t times) String() string {
	unit, name := time.Millisecond, "ms"
	if t.median() < unit {
		unit, name = time.Microsecond, "µs"
	}
	in := func(d time.Duration) float64 { return float64(d) / float64(unit) }
	return fmt.Sprintf("%.1f %s (%.0f-%.0f)", in(t.median()), name, in(slices.Min(t)), in(slices.Max(t)))
}

// race times two sides in turn, and completes a result with them.
func (b *bench) race(r result, ours, theirs side) (result, error) {
	var measured [2]times
	for range b.rounds {
		for i, s := range []side{ours, theirs} {
			took, err := s.time()
			if err != nil {
				return r, err
			}
			measured[i] = append(measured[i], took)
		}
	}
	return r.timed(measured[0], measured[1]), nil
}

func (r result) timed(ours, theirs times) result {
	r.ours, r.theirs = ours.String(), theirs.String()
	r.ratio, r.unit = theirs.median().Seconds()/ours.median().Seconds(), "faster"
	if r.isCost {
		r.ratio, r.unit = 1/r.ratio, "the time"
	}
	return r
}

type contest struct {
	result
	ours, theirs side
	// got is our answer, where that is not the output of our side.
	got, expected answer
}

// contend times a contest, and checks its answer.
func (b *bench) contend(c contest) (result, error) {
	if !b.wants(c.work) {
		return c.result, nil
	}
	log.Print("timing: ", c.work)
	raced, err := b.race(c.result, c.ours, c.theirs)
	if c.got == nil {
		c.got = outputOf(c.ours.command...)
	}
	return raced, errors.Join(err, agree(c.work, c.got, c.expected))
}

func (b *bench) contendAll(contests ...contest) (results []result, err error) {
	for _, c := range contests {
		raced, err := b.contend(c)
		if results = append(results, raced); err != nil {
			return nil, err
		}
	}
	return results, nil
}

// answer writes bytes that another answer should equal.
type answer func(w io.Writer) error

func outputOf(command ...string) answer {
	return func(w io.Writer) error {
		cmd := exec.Command(command[0], command[1:]...)
		cmd.Stdout, cmd.Stderr = w, os.Stderr
		return cmd.Run()
	}
}

// fieldsOfR is the reference projection of R's first k fields.
func fieldsOfR(path string, k int) answer {
	return func(w io.Writer) error {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		in, out := bufio.NewReaderSize(f, 1<<20), bufio.NewWriterSize(w, 1<<20)
		for record := make([]byte, generate.RFields*generate.RFieldBytes); err == nil; {
			if _, err = io.ReadFull(in, record); err == nil {
				_, err = out.Write(record[:k*generate.RFieldBytes])
			}
		}
		if errors.Is(err, io.EOF) {
			err = out.Flush()
		}
		return errors.Join(err, f.Close())
	}
}

func agree(what string, ours, theirs answer) error {
	a, b := sha256.New(), sha256.New()
	if err := errors.Join(ours(a), theirs(b)); err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	if !bytes.Equal(a.Sum(nil), b.Sum(nil)) {
		return fmt.Errorf("%s: the answers differ", what)
	}
	return nil
}
