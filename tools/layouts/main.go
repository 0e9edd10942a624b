// Command layouts repeats the experiments of the database-aware OSD paper on our engine, on a
// modelled disk and on the real one, and draws its Figures 7 to 10.
// It prints each point too, and fails if an answer is wrong or CSM misses a target on the model.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/osdfs/osdfs/tools/internal/chart"
)

var layouts = []string{"nsm", "dsm", "csm"}

func main() {
	directory := flag.String("dir", "osdfs-layouts", "where the tables and stores are made")
	out := flag.String("out", "layouts.svg", "the picture")
	model := flag.String("model", "cheetah", "the modelled disk")
	only := flag.String("figures", "7,8,9,10", "those to draw")
	rounds := flag.Int("rounds", 3, "how often each time is taken on the real disk; with 0 it is left out")
	flag.Parse()
	log.SetFlags(0)
	disks := []*disk{{model: *model, rounds: 1}}
	if *rounds > 0 {
		disks = append(disks, &disk{rounds: *rounds})
	}
	figures, err := run(*directory, disks, strings.Split(*only, ","))
	if err = errors.Join(err, chart.Draw(figures, *out)); err != nil {
		log.Fatal(err)
	}
}

func run(directory string, disks []*disk, only []string) (figures []*chart.Figure, err error) {
	if err := os.MkdirAll(directory, 0o755); err != nil {
		return nil, err
	}
	experiments := []struct {
		numbers []string
		run     func(*disk) ([]*chart.Figure, error)
	}{{[]string{"7", "8"}, relationR}, {[]string{"9"}, queries}, {[]string{"10"}, plainObjects}}
	for _, e := range experiments {
		if !slices.ContainsFunc(e.numbers, func(n string) bool { return slices.Contains(only, n) }) {
			continue
		}
		var columns [][]*chart.Figure
		for _, d := range disks {
			d.tables, d.directory = directory, filepath.Join(directory, "store")
			drawn, failure := e.run(d)
			if err = errors.Join(err, failure, d.destroy()); failure != nil && !errors.Is(failure, errMissed) {
				return figures, err
			}
			columns = append(columns, drawn)
		}
		for row := range columns[0] {
			for _, column := range columns {
				figures = append(figures, column[row])
			}
		}
	}
	return figures, err
}

var errMissed = errors.New("a target is missed")

func record(f *chart.Figure, label string, x, y float64) {
	f.Add(label, x, y)
	fmt.Printf("%s\t%s\t%.7g\t%.4g\t%s\n", f.Title, label, x, y, f.Y)
}
