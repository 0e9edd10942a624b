// Package chart draws the figures of experiments.
package chart

import (
	"errors"
	"os"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Figure is some curves, or with Categories some bars for each.
type Figure struct {
	Title, X, Y string
	LogX, LogY  bool
	Categories  []string

	labels []string
	curves []plotter.XYs
}

// Add adds a point to the curve with a label. Bars come in the order of the Categories.
func (f *Figure) Add(label string, x, y float64) {
	if !slices.Contains(f.labels, label) {
		f.labels, f.curves = append(f.labels, label), append(f.curves, nil)
	}
	curve := &f.curves[slices.Index(f.labels, label)]
	*curve = append(*curve, plotter.XY{X: x, Y: y})
}

func (f *Figure) plot() (p *plot.Plot, err error) {
	p = plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text, p.Legend.Top, p.Legend.Left = f.Title, f.X, f.Y, true, true
	for i := 0; i < len(f.curves) && err == nil; i++ {
		if f.Categories != nil {
			err = f.addBars(p, i)
		} else {
			err = f.addCurve(p, i)
		}
	}
	if f.LogX {
		p.X.Scale, p.X.Tick.Marker = plot.LogScale{}, plot.LogTicks{Prec: -1}
	}
	// The top is left to the legend.
	if f.LogY {
		p.Y.Scale, p.Y.Tick.Marker, p.Y.Min, p.Y.Max = plot.LogScale{}, plot.LogTicks{Prec: -1}, p.Y.Min/3, p.Y.Max*10
	} else {
		p.Y.Min, p.Y.Max = 0, p.Y.Max*1.35
	}
	return p, err
}

func (f *Figure) addCurve(p *plot.Plot, i int) error {
	line, points, err := plotter.NewLinePoints(f.curves[i])
	if err != nil {
		return err
	}
	line.Color, points.Color, points.Shape = plotutil.DarkColors[i], plotutil.DarkColors[i], plotutil.Shape(i)
	p.Add(line, points)
	p.Legend.Add(f.labels[i], line, points)
	return nil
}

func (f *Figure) addBars(p *plot.Plot, i int) error {
	const width = 7 * vg.Millimeter
	bars, err := plotter.NewBarChart(plotter.YValues{XYer: f.curves[i]}, width)
	if err != nil {
		return err
	}
	bars.Color, bars.LineStyle.Width, bars.Offset = plotutil.DarkColors[i], 0, width*vg.Length(2*i-len(f.curves)+1)/2
	p.Add(bars)
	p.Legend.Add(f.labels[i], bars)
	p.NominalX(f.Categories...)
	p.X.Min, p.X.Max = -0.5, float64(len(f.Categories))-0.5
	return nil
}

// Draw puts all figures in one picture, two abreast.
func Draw(figures []*Figure, path string) error {
	tiles := draw.Tiles{Cols: 2, Rows: (len(figures) + 1) / 2, PadX: vg.Centimeter, PadY: vg.Centimeter / 2, PadTop: vg.Millimeter, PadRight: vg.Centimeter / 2}
	picture := vgsvg.New(26*vg.Centimeter, vg.Length(tiles.Rows)*9*vg.Centimeter)
	whole := draw.New(picture)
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
