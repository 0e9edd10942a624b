package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/osdfs/osdfs/tools/internal/generate"
)

const readBytesCounter = "osdfs_device_read_bytes_total"

func (b *bench) run() ([]result, error) {
	if err := b.format(); err != nil {
		return nil, err
	}
	r, rErr := b.generated("R", generate.R)
	lineitem, lineitemErr := b.generated("lineitem.tbl", generate.Lineitem)
	if err := errors.Join(rErr, lineitemErr); err != nil {
		return nil, err
	}
	rSchema := strings.Repeat("8,", generate.RFields-1) + "8"
	if err := errors.Join(b.load(r, "R", rSchema), b.load(r, "R.plain", ""), b.load(lineitem, "lineitem.tbl", "auto")); err != nil {
		return nil, err
	}
	results, err := b.deviceBytes(r)
	if err != nil {
		return nil, err
	}
	for _, c := range b.contests(r, lineitem) {
		log.Print("timing: ", c.work)
		if err := agree(c.work, outputOf(c.ours.command...), c.expected); err != nil {
			return nil, err
		}
		raced, err := b.race(c.result, c.ours, c.theirs)
		if err != nil {
			return nil, err
		}
		results = append(results, raced)
	}
	err = b.unmount()
	return append(results, result{
		work: "The daemon's peak memory", ours: fmt.Sprintf("%d MiB", b.peakBytes>>20), peer: "the bound", theirs: fmt.Sprintf("%d MiB", memoryBound>>20),
		ratio: float64(b.peakBytes) / memoryBound, unit: "the bound", must: 1, isCost: true,
	}), err
}

type contest struct {
	result
	ours, theirs side
	expected     answer
}

func (b *bench) contests(r, lineitem string) []contest {
	in := func(name string) side { return b.first(filepath.Join(b.mountPoint, name)) }
	cut := func(work, bitmap, fields string, must, goal float64) contest {
		peer := cached(lineitem, "cut", "-d|", "-f"+fields)
		return contest{result{work: work, peer: "cut, cached", must: must, goal: goal}, in("lineitem.tbl@" + bitmap + ".session"), peer, outputOf(peer.command...)}
	}
	return []contest{
		{result{work: "1 field of R, first", peer: "all of R on the host, first", must: 4, goal: 12}, in("R@1.session"), b.first(r), fieldsOfR(r, 1)},
		{result{work: "All of R, first", peer: "R as a plain osdfs file, first", must: 2, goal: 1, isCost: true}, in("R"), in("R.plain"), outputOf("cat", r)},
		cut("Column 5 of lineitem, first", "00001", "5", 12, 30),
		cut("Columns 5, 6, 7 and 11, first", "00001110001", "5,6,7,11", 5, 12),
	}
}

// generated returns the path of a table on the host, making it if need be.
func (b *bench) generated(name string, write func(io.Writer, int64) error) (string, error) {
	path := filepath.Join(b.directory, fmt.Sprintf("scale%d-%s", b.scale, name))
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	log.Print("generating ", path)
	f, err := os.Create(path + ".part")
	if err != nil {
		return "", err
	}
	if err := errors.Join(write(f, b.scale), f.Close()); err != nil {
		return "", err
	}
	return path, os.Rename(f.Name(), path)
}

// load copies a table in, sets its schema if there is one, and checks its bytes.
func (b *bench) load(source, name, schema string) error {
	log.Print("loading ", name)
	path := filepath.Join(b.mountPoint, name)
	before, err := b.counter("osdfs_device_used_bytes")
	if err = errors.Join(err, execute("cp", source, path), execute("sync", path)); err != nil || schema == "" {
		return err
	}
	start := time.Now()
	if err := execute("setfattr", "-n", "user.osd.schema", "-v", schema, path); err != nil {
		return err
	}
	took := time.Since(start)
	if err := b.chill(); err != nil {
		return err
	}
	after, err := b.counter("osdfs_device_used_bytes")
	info, statErr := os.Stat(path)
	if err = errors.Join(err, statErr, execute("cmp", source, path)); err == nil {
		b.notes = append(b.notes, fmt.Sprintf("%s: %d MB take %d MB of the device; setting the schema took %.1f s (once).", name, info.Size()/1e6, (after-before)/1e6, took.Seconds()))
	}
	return err
}

// deviceBytes compares what is read from the device with what a session returns.
func (b *bench) deviceBytes(r string) (results []result, err error) {
	for _, k := range []int{1, 4, 14, generate.RFields} {
		work := fmt.Sprintf("Device bytes for %d of R's fields", k)
		log.Print("counting: ", work)
		session := filepath.Join(b.mountPoint, "R@"+strings.Repeat("1", k)+".session")
		if err := errors.Join(b.chill(), agree(work, outputOf("cat", session), fieldsOfR(r, k))); err != nil {
			return nil, err
		}
		read, err := b.counter(readBytesCounter) // the daemon is new, so it has counted from zero
		if err != nil {
			return nil, err
		}
		returned := b.scale * generate.RRecords * generate.RFieldBytes * int64(k)
		results = append(results, result{
			work: work, ours: fmt.Sprintf("%.1f MB", float64(read)/1e6), peer: "bytes returned", theirs: fmt.Sprintf("%.1f MB", float64(returned)/1e6),
			ratio: float64(read) / float64(returned), unit: "the bytes", must: 1.1, goal: 1, isCost: true,
		})
	}
	return results, nil
}
