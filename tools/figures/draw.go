package main

import (
	"errors"
	"os"
	"slices"
	"time"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	canvas "gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

type figure struct {
	title, axis string
	labels      []string
	curves      []plotter.XYs
}

func (f *figure) add(label string, objects int, took time.Duration) {
	if !slices.Contains(f.labels, label) {
		f.labels, f.curves = append(f.labels, label), append(f.curves, nil)
	}
	curve := &f.curves[slices.Index(f.labels, label)]
	*curve = append(*curve, plotter.XY{X: float64(objects), Y: took.Seconds() * 1e6})
}

func (f *figure) plot() (*plot.Plot, error) {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text, p.Legend.Top, p.Legend.Left = f.title, f.axis, "Time (µs)", true, true
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.LogTicks{Prec: -1}
	}
	for i, curve := range f.curves {
		line, points, err := plotter.NewLinePoints(curve)
		if err != nil {
			return nil, err
		}
		line.Color, points.Color, points.Shape = plotutil.DarkColors[i], plotutil.DarkColors[i], plotutil.Shape(i)
		p.Add(line, points)
		p.Legend.Add(f.labels[i], line, points)
	}
	p.Y.Min, p.Y.Max = p.Y.Min/3, p.Y.Max*10 // room for the legend
	return p, nil
}

// draw puts all figures in one picture, two abreast.
func draw(figures []*figure, path string) error {
	tiles := canvas.Tiles{Cols: 2, Rows: (len(figures) + 1) / 2, PadX: vg.Centimeter, PadY: vg.Centimeter / 2, PadTop: vg.Millimeter, PadRight: vg.Centimeter / 2}
	picture := vgsvg.New(26*vg.Centimeter, vg.Length(tiles.Rows)*9*vg.Centimeter)
	whole := canvas.New(picture)
	background := plot.New()
	background.HideAxes()
	background.Draw(whole)
	for i, f := range figures {
		p, err := f.plot()
		if err != nil {
			return err
		}
		p.Draw(tiles.At(whole, i%2, i/2))
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = picture.WriteTo(file)
	return errors.Join(err, file.Close())
}
