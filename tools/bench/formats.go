package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// q6 is TPC-H's sixth query, over a relation whose columns go by position.
const q6 = `select sum(price * discount)::decimal(38, 4)::text from %s l(f1, f2, f3, f4, quantity, price, discount, f8, f9, f10, shipdate)
	where shipdate >= '1994-01-01' and shipdate < '1995-01-01' and discount between 0.05 and 0.07 and quantity < 24`

func quoted(path string) string { return "'" + strings.ReplaceAll(path, "'", "''") + "'" }

// textOf is lineitem's text as DuckDB reads it, with money as exact as we have it.
func textOf(lineitem string) string {
	return "read_csv(" + quoted(lineitem) + ", delim='|', header=false, types={column05: 'decimal(15,2)', column06: 'decimal(15,2)', column07: 'decimal(15,2)'})"
}

// rivals are lineitem as the peers keep it.
type rivals struct{ zstd, parquet, zstdParquet, sample string }

func (b *bench) makeRivals(lineitem string) (r rivals, err error) {
	r = rivals{lineitem + ".zst", lineitem + ".parquet", lineitem + ".zstd.parquet", lineitem + ".sample.parquet"}
	if _, err := os.Stat(r.sample); err == nil {
		return r, nil
	}
	log.Print("making the peers' copies of lineitem")
	return r, errors.Join(execute("zstd", "-qfk", lineitem), execute(b.duckProgram, fmt.Sprintf(
		"copy (from %s) to %s; copy (from %[2]s) to %s (compression zstd); copy (from %[2]s limit 100) to %[4]s",
		textOf(lineitem), quoted(r.parquet), quoted(r.zstdParquet), quoted(r.sample))))
}

// duck runs SQL in a DuckDB that has already run a like query on a few rows, so that
// neither its start nor the loading of its code is timed.
func (b *bench) duck(r rivals, prepare func() error, sql string) side {
	return side{prepare: prepare, timesItself: true, command: []string{b.duckProgram, "-time", "-warm", fmt.Sprintf(q6, quoted(r.sample)), sql}}
}

func (b *bench) formatContests(lineitem string, r rivals) []contest {
	table := filepath.Join(b.mountPoint, "lineitem.tbl")
	ours, onText, onParquet := fmt.Sprintf(q6, quoted(table+"@all.parquet")), fmt.Sprintf(q6, textOf(lineitem)), fmt.Sprintf(q6, quoted(r.parquet))
	again := func(sql string) side { return b.duck(r, func() error { return execute(b.duckProgram, sql) }, sql) }
	sum := func(c result, ours, theirs side) contest {
		return contest{result: c, ours: ours, theirs: theirs, got: outputOf(b.duckProgram, ours.command[len(ours.command)-1]), expected: outputOf(b.duckProgram, onText)}
	}
	row := b.scale * 3_456_789
	oneRow := "from read_parquet(" + quoted(r.parquet) + ", file_row_number=true) where file_row_number = " + strconv.FormatInt(row-1, 10)
	removeSchema := func() error {
		return errors.Join(execute("setfattr", "-x", "user.osd.schema", table), b.chill(), execute("cat", table))
	}
	return []contest{
		sum(result{work: "DuckDB Q6 on @all.parquet, first", peer: "DuckDB on the text, cached", must: 4, goal: 10}, b.duck(r, b.chill, ours), b.duck(r, warm(lineitem), onText)),
		sum(result{work: "The same, repeated", peer: "DuckDB on its own Parquet", must: 1.3, goal: 0.8, isCost: true}, again(ours), again(onParquet)),
		{
			result: result{work: "All of lineitem, first", peer: "zstd -dc, cached", must: 1.2, goal: 0.5, isCost: true},
			ours:   b.first(table), theirs: cached(r.zstd, "zstd", "-dc"), expected: outputOf("zstd", "-dc", r.zstd),
		}, {
			result: result{work: "One row by rows=N-N, first", peer: "DuckDB on Parquet, cached", must: 1, goal: 10},
			ours:   b.first(fmt.Sprintf("%s@all@rows=%d-%[2]d.session", table, row)), theirs: again(oneRow), expected: outputOf("sed", "-n", fmt.Sprint(row, "{p;q}"), lineitem),
		}, {
			result: result{work: "Setting lineitem's schema", peer: "DuckDB, text to Parquet", must: 2.5, goal: 1, isCost: true},
			ours:   side{prepare: removeSchema, command: []string{"sh", "-c", `setfattr -n user.osd.schema -v auto "$0" && sync "$0"`, table}},
			theirs: b.duck(r, warm(lineitem), "copy (from "+textOf(lineitem)+") to "+quoted(r.parquet)),
			got:    outputOf("cat", table), expected: outputOf("cat", lineitem),
		},
	}
}

// space compares what lineitem takes of the device and the metadata with its rivals.
func space(used int64, r rivals) ([]result, error) {
	var results []result
	for _, rival := range []struct{ name, path string }{{"zstd", r.zstd}, {"Parquet with zstd", r.zstdParquet}} {
		info, err := os.Stat(rival.path)
		if err != nil {
			return nil, err
		}
		results = append(results, result{
			work: "Space for lineitem", ours: megabytes(used), peer: rival.name, theirs: megabytes(info.Size()),
			ratio: float64(used) / float64(info.Size()), unit: "the bytes", isCost: true,
		})
	}
	results[0].must, results[1].goal = 1, 1
	return results, nil
}

// statBytes fails if stat reads any table data.
func (b *bench) statBytes() (result, error) {
	var paths []string
	for _, format := range []string{"session", "csv", "tsv", "jsonl", "arrow", "parquet"} {
		paths = append(paths, filepath.Join(b.mountPoint, "lineitem.tbl@0111."+format), filepath.Join(b.mountPoint, "R@all."+format))
	}
	if err := errors.Join(b.chill(), execute("stat", paths...)); err != nil {
		return result{}, err
	}
	read, err := b.counter(readBytesCounter)
	if read > 0 {
		err = fmt.Errorf("stat read %d bytes of the device", read)
	}
	return result{work: "Device bytes for stat of 12 sessions", ours: fmt.Sprint(read, " B"), unit: "the bytes"}, err
}

func megabytes(bytes int64) string { return fmt.Sprintf("%.1f MB", float64(bytes)/1e6) }
