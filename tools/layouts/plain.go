package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/tools/internal/chart"
	"github.com/osdfs/osdfs/tools/internal/generate"
)

const (
	objectBytes = 128 << 20
	bare        = "The bare device"
	besideTable = "A plain object beside a table"
)

// plainObjects draws Figure 10. There is no engine without tables to compare with, so the peers
// are a store that has none, and the bare device.
func plainObjects(d *disk) ([]*chart.Figure, error) {
	part, err := generate.Kept(d.tables, "part", 1, generate.PartRecords)
	if err != nil {
		return nil, err
	}
	content, back := device.Aligned(objectBytes), device.Aligned(objectBytes)
	_, _ = rand.NewChaCha8([32]byte{10}).Read(content) // it never fails
	var figures []*chart.Figure
	for _, work := range []string{"Writing", "Reading"} {
		figures = append(figures, &chart.Figure{Title: fmt.Sprintf("10. %s in sequence (%v)", work, d), X: "Request (KiB)", Y: "MB/s", LogX: true})
	}
	for request := 4 << 10; request <= 16<<20; request *= 4 {
		speeds, labels := map[string][2][]float64{}, []string{bare, "A plain object", besideTable}
		for round := range d.rounds * len(labels) {
			label := labels[round%len(labels)]
			if err = d.format(); err == nil && label == besideTable {
				_, err = d.load(part, generate.PartSchema, "csm")
			}
			clear(back)
			written, read, failure := copyThrough(d, label == bare, content, back, request)
			if err = errors.Join(err, failure); err != nil || !bytes.Equal(content, back) {
				return nil, errors.Join(err, errors.New("an object does not read back"))
			}
			speeds[label] = [2][]float64{append(speeds[label][0], written), append(speeds[label][1], read)}
		}
		for i, f := range figures {
			for _, label := range labels {
				record(f, label, float64(request>>10), slices.Sorted(slices.Values(speeds[label][i]))[d.rounds/2])
			}
		}
	}
	return figures, nil
}

// copyThrough writes content durably, and reads it back after a new start. It returns both speeds.
func copyThrough(d *disk, isBare bool, content, back []byte, request int) (written, read float64, err error) {
	speed := func(data []byte, move func([]byte, int64) error, finish func() error) float64 {
		start := d.now()
		for at := 0; at < len(data) && err == nil; at += request {
			err = move(data[at:][:request], int64(at))
		}
		err = errors.Join(err, finish())
		return float64(len(data)) / 1e6 / (d.now() - start).Seconds()
	}
	if isBare { // the store is empty, and is not used again
		base := d.device.Label().Usable().Offset
		written = speed(content, func(p []byte, at int64) error { return d.device.Write(p, base+at) }, d.device.Sync)
		read = speed(back, func(p []byte, at int64) error { return d.device.Read(p, base+at) }, func() error { return nil })
		return written, read, err
	}
	id, err := d.Create(osd.DefaultPartition, 0)
	written = speed(content, func(p []byte, at int64) error { return second(d.Write(id, p, at)) }, d.Flush)
	if err = errors.Join(err, d.reopen()); err != nil {
		return 0, 0, err
	}
	object, err := d.OpenObject(id)
	if err == nil {
		read = speed(back, func(p []byte, at int64) error { return second(object.ReadAt(p, at)) }, object.Close)
	}
	return written, read, err
}

func second(_ int, err error) error { return err }
