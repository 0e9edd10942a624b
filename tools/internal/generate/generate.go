// Package generate makes the tables of the benchmarks. Each is the same every time.
package generate

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"

	"github.com/pingcap/go-tpc/tpch/dbgen"
)

// The relation R of the database-aware OSD paper, at scale 1.
const (
	RRecords    = 8_000_000
	RFields     = 15
	RFieldBytes = 8
)

// Kept returns the path of a table in a directory, making it if need be.
func Kept(directory, name string, scale int64, write func(io.Writer, int64) error) (string, error) {
	path := filepath.Join(directory, fmt.Sprintf("scale%d-%s", scale, name))
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	log.Print("generating ", path)
	f, err := os.Create(path + ".part")
	if err != nil {
		return "", err
	}
	if err := errors.Join(write(f, scale), f.Close()); err != nil {
		return "", err
	}
	return path, os.Rename(f.Name(), path)
}

// R writes the relation R, as seeded random bytes.
func R(w io.Writer, scale int64) error {
	_, err := io.CopyN(w, rand.NewChaCha8([32]byte{'R'}), scale*RRecords*RFields*RFieldBytes)
	return err
}

// Lineitem writes TPC-H's lineitem.tbl.
func Lineitem(w io.Writer, scale int64) error {
	return tpch(dbgen.TLine, lineLoader{bufio.NewWriterSize(w, 1<<20)}, scale)
}

// Part writes TPC-H's part.tbl.
func Part(w io.Writer, scale int64) error {
	return tpch(dbgen.TPart, partLoader{bufio.NewWriterSize(w, 1<<20)}, scale)
}

// A second start would spoil the generator's distributions, so a process has one scale.
var initialised sync.Once

func tpch(table dbgen.Table, loader dbgen.Loader, scale int64) error {
	// The generator reports its progress on standard output, which is the report's.
	stdout := os.Stdout
	os.Stdout = os.Stderr
	defer func() { os.Stdout = stdout }()
	initialised.Do(func() { dbgen.InitDbGen(scale) })
	if err := dbgen.DbGen(map[dbgen.Table]dbgen.Loader{table: loader}, []dbgen.Table{table}); err != nil {
		return err
	}
	return loader.Flush()
}

type lineLoader struct{ *bufio.Writer }

func (l lineLoader) Load(item any) (err error) {
	for _, x := range item.(*dbgen.Order).Lines {
		_, err = fmt.Fprintf(l, "%d|%d|%d|%d|%d|%s|%s|%s|%c|%c|%s|%s|%s|%s|%s|%s|\n",
			x.OKey, x.PartKey, x.SuppKey, x.LCnt, x.Quantity, dbgen.FmtMoney(x.EPrice), dbgen.FmtMoney(x.Discount), dbgen.FmtMoney(x.Tax),
			x.RFlag, x.LStatus, x.SDate, x.CDate, x.RDate, x.ShipInstruct, x.ShipMode, x.Comment)
	}
	return err // a bufio.Writer keeps its first error
}

type partLoader struct{ *bufio.Writer }

func (l partLoader) Load(item any) error {
	p := item.(*dbgen.Part)
	_, err := fmt.Fprintf(l, "%d|%s|%s|%s|%s|%d|%s|%s|%s|\n", p.PartKey, p.Name, p.Mfgr, p.Brand, p.Type, p.Size, p.Container, dbgen.FmtMoney(p.RetailPrice), p.Comment)
	return err
}
