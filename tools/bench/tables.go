package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/osdfs/osdfs/tools/internal/generate"
)

const readBytesCounter = "osdfs_device_read_bytes_total"

func (b *bench) tables() ([]result, error) {
	r, rErr := generate.Kept(b.directory, "R", b.scale, generate.R)
	lineitem, lineitemErr := generate.Kept(b.directory, "lineitem.tbl", b.scale, generate.Lineitem)
	if err := errors.Join(rErr, lineitemErr); err != nil {
		return nil, err
	}
	rivals, err := b.makeRivals(lineitem)
	if err != nil {
		return nil, err
	}
	results, err := b.loadAll(r, lineitem, rivals)
	if err != nil {
		return nil, err
	}
	raced, err := b.contendAll(append(b.contests(r, lineitem), b.formatContests(lineitem, rivals)...)...)
	return append(results, raced...), err
}

// loadAll fills the store, and returns the rows that count bytes.
func (b *bench) loadAll(r, lineitem string, rivals rivals) ([]result, error) {
	if err := b.load(lineitem, "lineitem.tbl", "auto"); err != nil {
		return nil, err
	}
	used, err := b.counter("osdfs_device_used_bytes")
	metadata, statErr := os.Stat(filepath.Join(b.store, "meta.db"))
	if err = errors.Join(err, statErr); err != nil {
		return nil, err
	}
	results, err := space(used+metadata.Size(), rivals)
	if err = errors.Join(err, b.load(r, "R", strings.Repeat("8,", generate.RFields-1)+"8"), b.load(r, "R.plain", "")); err != nil {
		return results, err
	}
	read, err := b.deviceBytes(r)
	stat, statErr := b.statBytes()
	return append(append(results, read...), stat), errors.Join(err, statErr)
}

func (b *bench) contests(r, lineitem string) []contest {
	in := func(name string) side { return b.first(filepath.Join(b.mountPoint, name)) }
	cut := func(work, bitmap, fields string, must, goal float64) contest {
		peer := cached(lineitem, "cut", "-d|", "-f"+fields)
		return contest{result{work: work, peer: "cut, cached", must: must, goal: goal}, in("lineitem.tbl@" + bitmap + ".session"), peer, nil, outputOf(peer.command...)}
	}
	return []contest{
		{result{work: "1 field of R, first", peer: "all of R on the host, first", must: 4, goal: 12}, in("R@1.session"), b.first(r), nil, fieldsOfR(r, 1)},
		{result{work: "All of R, first", peer: "R as a plain osdfs file, first", must: 2, goal: 1, isCost: true}, in("R"), in("R.plain"), nil, outputOf("cat", r)},
		cut("Column 5 of lineitem, first", "00001", "5", 12, 30),
		cut("Columns 5, 6, 7 and 11, first", "00001110001", "5,6,7,11", 5, 12),
	}
}

// load copies a table in, sets its schema if there is one, and checks its bytes.
func (b *bench) load(source, name, schema string) error {
	log.Print("loading ", name)
	path := filepath.Join(b.mountPoint, name)
	if err := errors.Join(execute("cp", source, path), execute("sync", path)); err != nil || schema == "" {
		return err
	}
	return errors.Join(execute("setfattr", "-n", "user.osd.schema", "-v", schema, path), b.chill(), execute("cmp", source, path))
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
			work: work, ours: megabytes(read), peer: "bytes returned", theirs: megabytes(returned),
			ratio: float64(read) / float64(returned), unit: "the bytes", must: 1.1, goal: 1, isCost: true,
		})
	}
	return results, nil
}
