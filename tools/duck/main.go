// Command duck runs SQL in DuckDB, for the tests and the benchmarks. It prints each
// row of the last statement's result on a line, with | between the values.
package main

import (
	"bufio"
	"database/sql"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"strings"
	"time"

	_ "github.com/duckdb/duckdb-go/v2"
)

func main() {
	timed := flag.Bool("time", false, "end with the nanoseconds that the SQL took, without DuckDB's own start")
	warmUp := flag.String("warm", "select 1", "SQL to run first, untimed and unseen")
	flag.Parse()
	log.SetFlags(0)
	if flag.NArg() != 1 {
		log.Fatal("usage: duck [-time] [-warm SQL] SQL")
	}
	// No extension is fetched: what is linked in must do.
	db, err := sql.Open("duckdb", "?autoinstall_known_extensions=false")
	if err == nil {
		err = query(db, *warmUp, io.Discard)
	}
	out, start := bufio.NewWriter(os.Stdout), time.Now()
	if err == nil {
		err = query(db, flag.Arg(0), out)
	}
	if *timed {
		fmt.Fprintln(out, time.Since(start).Nanoseconds())
	}
	if err = errors.Join(err, out.Flush()); err != nil {
		log.Fatal(err)
	}
}

func query(db *sql.DB, text string, out io.Writer) error {
	rows, err := db.Query(text)
	if err != nil {
		return err
	}
	names, err := rows.Columns()
	values, cells := make([]any, len(names)), make([]string, len(names))
	targets := make([]any, len(names))
	for i := range targets {
		targets[i] = &values[i]
	}
	for err == nil && rows.Next() {
		err = rows.Scan(targets...)
		for i, value := range values {
			if cells[i] = "NULL"; value != nil {
				cells[i] = fmt.Sprint(value)
			}
		}
		fmt.Fprintln(out, strings.Join(cells, "|"))
	}
	return errors.Join(err, rows.Err(), rows.Close())
}
