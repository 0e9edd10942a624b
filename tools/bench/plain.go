package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/osdfs/osdfs/tools/internal/chart"
)

// plainRow is some work, which does so many units. Each needs what those before it that make files have made.
type plainRow struct {
	work                    string
	units                   float64
	run                     func(*filesystem) error
	isFirst, makes, mayFail bool
}

// The first rows up to toBest must equal the best peer, and those up to toHost have the host for a goal.
const toHost, toBest = 3, 5

var plainRows = []plainRow{
	{work: "Write 1 GiB and fsync, MiB/s", units: largeMebibytes, run: writeLarge, isFirst: true, makes: true},
	{work: "First read, MiB/s", units: largeMebibytes, run: readLarge, isFirst: true, makes: true},
	{work: "Repeated read, MiB/s", units: largeMebibytes, run: readLarge},
	{work: "Create 10,000 files of 1 KiB, a second", units: smallFiles, run: createSmall, makes: true},
	{work: "First ls -l of them, files a second", units: smallFiles, run: listSmall, isFirst: true},
	{work: "setxattr, a second", units: smallFiles, run: tagSmall, mayFail: true},
	{work: "Random 4 KiB reads, a second", units: randomReads, run: readRandomly, isFirst: true},
	{work: "Random 4 KiB write and fdatasync, a second", units: syncedWrites, run: writeRandomly},
}

// rates has, for each filesystem and row, the units a second of each round.
type rates map[string][][]float64

func (r rates) median(name string, row int) float64 {
	if r[name] == nil || r[name][row] == nil {
		return 0
	}
	return slices.Sorted(slices.Values(r[name][row]))[len(r[name][row])/2]
}

func (r rates) bestPeer(all []*filesystem, row int) (best string) {
	for _, f := range all {
		if f.isPeer() && r.median(f.name, row) > r.median(best, row) {
			best = f.name
		}
	}
	return best
}

func (b *bench) plain() ([]result, error) {
	measured, all := rates{}, b.filesystems()
	all = slices.DeleteFunc(all, func(f *filesystem) bool {
		return b.peers != "" && f.name != ourName && !strings.Contains(b.peers, f.name)
	})
	for range min(b.rounds, 3) { // some peers take minutes
		for _, f := range all {
			if measured[f.name] == nil {
				measured[f.name] = make([][]float64, len(plainRows))
			}
			log.Print("timing plain files on ", f.name)
			err := f.make(filepath.Join(b.directory, "plain"))
			if err == nil {
				err = b.plainRound(f, measured[f.name])
			}
			if err = errors.Join(err, b.stopFilesystem(f)); err != nil {
				return nil, fmt.Errorf("%s: %w", f.name, err)
			}
			if err := os.RemoveAll(f.home); err != nil {
				return nil, err
			}
		}
	}
	return b.judgePlain(all, measured), errors.Join(b.printPlain(all, measured), b.drawPlain(all, measured))
}

func (b *bench) stopFilesystem(f *filesystem) error {
	peak, err := f.stop()
	if f.name == ourName {
		b.peakBytes = max(b.peakBytes, peak)
	}
	return err
}

func (b *bench) chillFilesystem(f *filesystem) error {
	if f.isFloor {
		return errors.Join(dropCaches(), execute("ls", os.DevNull))
	}
	return errors.Join(b.stopFilesystem(f), dropCaches(), f.start(), execute("ls", os.DevNull))
}

func (b *bench) plainRound(f *filesystem, measured [][]float64) error {
	for i, row := range plainRows {
		if !b.wants(row.work) && !row.makes {
			continue
		}
		if row.isFirst {
			if err := b.chillFilesystem(f); err != nil {
				return err
			}
		}
		start := time.Now()
		if err := row.run(f); err == nil {
			measured[i] = append(measured[i], row.units/time.Since(start).Seconds())
		} else if !f.isPeer() || !row.mayFail {
			return fmt.Errorf("%s: %w", row.work, err)
		}
	}
	if err := b.chillFilesystem(f); err != nil {
		return err
	}
	return checkLarge(f)
}

func (b *bench) judgePlain(all []*filesystem, measured rates) (results []result) {
	for i, row := range plainRows {
		against := func(work, peer string, must, goal float64) {
			if ours, theirs := measured.median(ourName, i), measured.median(peer, i); theirs > 0 && b.wants(row.work) {
				results = append(results, result{work: work, ours: fmt.Sprintf("%.0f", ours), peer: peer, theirs: fmt.Sprintf("%.0f", theirs), ratio: ours / theirs, unit: "the speed", must: must, goal: goal})
			}
		}
		switch best := measured.bestPeer(all, i); {
		case i < toHost:
			against(row.work, best, 1, 0)
			against(row.work, hostName, 0, 0.8)
		case i < toBest:
			against(row.work, best, 1, 1)
		default:
			against(row.work, leastPeer, 1, 0)
			against(row.work, best, 0, 1)
		}
		if i >= toHost {
			against(row.work, oneCall, 0, 0.833)
		}
	}
	return results
}

func (b *bench) printPlain(all []*filesystem, measured rates) error {
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprint(w, "\nPLAIN FILES")
	for _, f := range all {
		fmt.Fprint(w, "\t", f.name)
	}
	for i, row := range plainRows {
		if !b.wants(row.work) {
			continue
		}
		fmt.Fprint(w, "\n", row.work)
		for _, f := range all {
			if rate := measured.median(f.name, i); rate > 0 {
				fmt.Fprintf(w, "\t%.0f", rate)
			} else {
				fmt.Fprint(w, "\tfails")
			}
		}
	}
	fmt.Fprintln(w)
	return w.Flush()
}

func (b *bench) drawPlain(all []*filesystem, measured rates) error {
	if b.row != "" || b.peers != "" {
		return nil
	}
	large := &chart.Figure{Title: "One file of 1 GiB", Y: "part of ext4's speed", Categories: []string{"write", "first read", "repeated read"}}
	small := &chart.Figure{Title: "Small operations", Y: "part of ext4's speed", Categories: []string{"create", "ls -l", "setxattr", "read", "synced write"}}
	for i := range plainRows {
		for j, name := range []string{ourName, measured.bestPeer(all, i), oneCall} {
			label := []string{ourName, "the best FUSE peer", "floor: " + oneCall}[j]
			[]*chart.Figure{large, small}[min(i/toHost, 1)].Add(label, 0, measured.median(name, i)/measured.median(hostName, i))
		}
	}
	return chart.Draw([]*chart.Figure{large, small}, filepath.Join(b.figures, "plain.svg"))
}
