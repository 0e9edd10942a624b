// Command stats reads CSV with a header, such as a session gives with as=csv. For each column it
// writes how many cells are filled and how many are numbers, and of those the least, the greatest,
// the mean and the standard deviation of a sample.
package main

import (
	"bufio"
	"encoding/csv"
	"errors"
	"io"
	"log"
	"math"
	"os"
	"slices"
	"strconv"
)

type column struct {
	filled, numbers int
	// squares is the sum of the squared distances from the mean, by Welford's method.
	least, greatest, mean, squares float64
}

func (c *column) add(cell string) {
	if cell == "" {
		return
	}
	c.filled++
	x, err := strconv.ParseFloat(cell, 64)
	if err != nil || math.IsNaN(x) || math.IsInf(x, 0) {
		return
	}
	if c.numbers++; c.numbers == 1 {
		c.least, c.greatest = x, x
	}
	distance := x - c.mean
	c.least, c.greatest, c.mean = min(c.least, x), max(c.greatest, x), c.mean+distance/float64(c.numbers)
	c.squares += distance * (x - c.mean)
}

func (c *column) row(name string) []string {
	spell := func(x float64, needed int) string {
		if c.numbers < needed {
			return ""
		}
		return strconv.FormatFloat(x, 'g', 12, 64)
	}
	deviation := math.Sqrt(c.squares / float64(c.numbers-1))
	return []string{name, strconv.Itoa(c.filled), strconv.Itoa(c.numbers), spell(c.least, 1), spell(c.greatest, 1), spell(c.mean, 1), spell(deviation, 2)}
}

func main() {
	log.SetFlags(0)
	in := csv.NewReader(bufio.NewReaderSize(os.Stdin, 1<<16))
	in.ReuseRecord = true
	record, err := in.Read()
	names, columns := slices.Clone(record), make([]column, len(record))
	for err == nil {
		if record, err = in.Read(); err == nil {
			for i, cell := range record {
				columns[i].add(cell)
			}
		}
	}
	rows := [][]string{{"column", "filled", "numbers", "min", "max", "mean", "stddev"}}
	for i, name := range names {
		rows = append(rows, columns[i].row(name))
	}
	if errors.Is(err, io.EOF) {
		err = csv.NewWriter(os.Stdout).WriteAll(rows)
	}
	if err != nil {
		log.Fatal(err)
	}
}
