package main

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

const (
	fewFiles, manyFiles      = 100_000, 1_000_000
	fewColumns, manyColumns  = 16, 4096
	cells, appends, inAppend = 20_000_000, 100_000, 8
	// proportion is how much longer a unit of work may take when there are more of them.
	proportion = 2
)

// extremes is the part that tries what is large in other ways than rows.
func (b *bench) extremes() (results []result, err error) {
	for _, part := range []func() ([]result, error){b.wideTable, b.appendedTable, b.largeDirectory} {
		more, err := part()
		if results = append(results, more...); err != nil {
			return nil, err
		}
	}
	return results, nil
}

func timed(work func() error) (time.Duration, error) {
	start := time.Now()
	err := work()
	return time.Since(start), err
}

// directoryTimes are those of one file in a directory of so many, and of mounting the store.
func (b *bench) directoryTimes(files int) (measured [4]times, err error) {
	log.Printf("making %d files in one directory", files)
	directory := filepath.Join(b.mountPoint, "many")
	if err := errors.Join(b.unmount(), b.format(), os.Mkdir(directory, 0o755)); err != nil {
		return measured, err
	}
	making, err := timed(func() (err error) {
		for i := 0; i < files && err == nil; i++ {
			err = withFile(filepath.Join(directory, strconv.Itoa(i)), unix.O_WRONLY|unix.O_CREAT, func(int) error { return nil })
		}
		return err
	})
	measured[0] = times{making / time.Duration(files)}
	for i, command := range []string{`test "$(ls -U "$0" | wc -l)" = $1`, `test "$(find "$0" -type f -empty | wc -l)" = $1`} {
		took, failure := side{prepare: b.chill, command: []string{"sh", "-c", command, directory, strconv.Itoa(files)}}.time()
		measured[1+i], err = times{took / time.Duration(files)}, errors.Join(err, failure)
	}
	for range b.rounds {
		err = errors.Join(err, b.unmount(), dropCaches(), execute(b.program, "version"))
		took, failure := timed(b.mount)
		measured[3], err = append(measured[3], took), errors.Join(err, failure)
	}
	return measured, err
}

func (b *bench) largeDirectory() (results []result, err error) {
	if !b.wants("Among 1,000,000 files") {
		return nil, nil
	}
	few, err := b.directoryTimes(fewFiles)
	if err != nil {
		return nil, err
	}
	many, err := b.directoryTimes(manyFiles)
	for i, work := range []string{"making one", "listing one, first", "listing one with its size, first", "mounting"} {
		results = append(results, result{work: "Among 1,000,000 files: " + work, peer: "among 100,000", must: proportion, isCost: true}.timed(many[i], few[i]))
	}
	return results, err
}

func appendRow(text []byte, rng *rand.Rand, columns int) []byte {
	for range columns {
		text = append(strconv.AppendInt(text, rng.Int64N(100_000), 10), ',')
	}
	return append(text[:len(text)-1], '\n')
}

// wideTable compares two tables of as many cells.
func (b *bench) wideTable() ([]result, error) {
	var placing, reading [2]side
	var hosts [2]string
	for i, columns := range []int{manyColumns, fewColumns} {
		var text []byte
		for rng := rand.New(rand.NewPCG(7, 7)); len(text) < 6*cells; {
			text = appendRow(text, rng, columns)
		}
		path := filepath.Join(b.mountPoint, fmt.Sprint(columns, ".csv"))
		hosts[i] = filepath.Join(b.directory, filepath.Base(path))
		defer func() { _ = os.Remove(hosts[i]) }()
		if err := os.WriteFile(hosts[i], text, 0o600); err != nil {
			return nil, err
		}
		fresh := func() error { return execute("sh", "-c", `rm -f "$1"; cp "$0" "$1" && sync "$1"`, hosts[i], path) }
		placing[i], reading[i] = side{prepare: fresh, command: []string{"setfattr", "-n", "user.osd.schema", "-v", "auto", path}}, b.first(path)
	}
	wide, cut := filepath.Join(b.mountPoint, fmt.Sprint(manyColumns, ".csv")), cached(hosts[0], "cut", "-d,", "-f3")
	return b.contendAll(
		contest{result{work: "4,096 columns: setting the schema", peer: "16 columns, as many cells", isCost: true}, placing[0], placing[1], outputOf("cat", wide), outputOf("cat", hosts[0])},
		contest{result{work: "4,096 columns: all bytes, first", peer: "16 columns, as many cells", isCost: true}, reading[0], reading[1], nil, outputOf("cat", hosts[0])},
		contest{result{work: "4,096 columns: one of them, first", peer: "cut, cached"}, b.first(wide + "@001.session"), cut, nil, outputOf(cut.command...)},
	)
}

// appendedTable compares a table that has grown a row at a time with one that was copied in.
func (b *bench) appendedTable() ([]result, error) {
	grown, copied := filepath.Join(b.mountPoint, "grown.csv"), filepath.Join(b.mountPoint, "copied.csv")
	var all bytes.Buffer
	rng := rand.New(rand.NewPCG(8, 8))
	err := errors.Join(os.WriteFile(grown, nil, 0o600), unix.Setxattr(grown, "user.osd.schema", []byte("auto"), 0))
	for i := 0; i < appends && err == nil && b.wants("After 100,000 appends of a row"); i++ {
		row := appendRow(nil, rng, inAppend)
		all.Write(row)
		err = withFile(grown, unix.O_WRONLY|unix.O_APPEND, func(fd int) error { return whole(row, 0, unix.Pwrite, fd) })
	}
	if err = errors.Join(err, os.WriteFile(copied, all.Bytes(), 0o600), unix.Setxattr(copied, "user.osd.schema", []byte("auto"), 0)); err != nil {
		return nil, err
	}
	atOnce, theirs, expected := b.first(grown+"@001.session"), b.first(copied+"@001.session"), outputOf("cut", "-d,", "-f3", copied)
	later := side{prepare: func() error { return errors.Join(b.awaitPlacement(), b.chill()) }, command: atOnce.command}
	return b.contendAll(
		contest{result{work: "After 100,000 appends of a row: a column, first", peer: "the same table, copied in", isCost: true}, atOnce, theirs, nil, expected},
		contest{result{work: "After 100,000 appends of a row and a pause", peer: "the same table, copied in", must: proportion, isCost: true}, later, theirs, nil, expected},
	)
}

func (b *bench) awaitPlacement() error {
	for ; ; time.Sleep(100 * time.Millisecond) {
		if unplaced, err := b.counter("osdfs_unplaced_tables"); unplaced == 0 {
			return err
		}
	}
}
