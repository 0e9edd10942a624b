// Command qos draws Figures 3, 4, 5 and 7 of the OASIS paper, from our scheduler and cache on a
// modelled disk. Those are internal to the engine, so a program there gives the points.
package main

import (
	"bytes"
	"encoding/csv"
	"errors"
	"flag"
	"log"
	"os"
	"os/exec"
	"slices"
	"strconv"

	"github.com/osdfs/osdfs/tools/internal/chart"
)

func main() {
	out := flag.String("out", "qos.svg", "the picture")
	flag.Parse()
	log.SetFlags(0)
	if err := draw(*out); err != nil {
		log.Fatal(err)
	}
}

func draw(path string) error {
	cmd := exec.Command("go", "run", "github.com/osdfs/osdfs/osd/internal/qos/lab/series")
	cmd.Stderr = os.Stderr
	text, err := cmd.Output()
	if err != nil {
		return err
	}
	points, err := csv.NewReader(bytes.NewReader(text)).ReadAll()
	var figures []*chart.Figure
	for _, point := range points {
		at := slices.IndexFunc(figures, func(f *chart.Figure) bool { return f.Title == point[0] })
		if at < 0 {
			at, figures = len(figures), append(figures, &chart.Figure{Title: point[0], X: point[1], Y: point[2]})
		}
		x, xErr := strconv.ParseFloat(point[4], 64)
		y, yErr := strconv.ParseFloat(point[5], 64)
		figures[at].Add(point[3], x, y)
		err = errors.Join(err, xErr, yErr)
	}
	if err != nil {
		return err
	}
	return chart.Draw(figures, path)
}
