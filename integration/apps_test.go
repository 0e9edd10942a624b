package integration

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

var buildTools = sync.OnceValue(func() error {
	build := exec.Command("go", "build", "-o", binDirectory, "./duck", "./tpch")
	build.Dir = "../tools"
	if output, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	return nil
})

// withTools puts duck, which is DuckDB, and tpch on the PATH.
func (s *sandbox) withTools() *sandbox {
	s.ok(buildTools())
	return s
}

// mapped reads a session through a shared mapping.
func (s *sandbox) mapped(name, format string) grid {
	f := s.open(name, os.O_RDONLY)
	info, err := f.Stat()
	s.ok(err)
	memory, err := unix.Mmap(int(f.Fd()), 0, int(info.Size()), unix.PROT_READ, unix.MAP_SHARED)
	s.ok(err)
	g, err := readGrid(format, memory)
	s.ok(err)
	s.ok(unix.Munmap(memory))
	s.ok(f.Close())
	return g
}

func TestProgramsGetTheValuesOfEveryRealTable(t *testing.T) {
	paths := append(testData(t, "tables/*.csv", 6), testData(t, "csv-spectrum/csvs/*.csv", 12)...)
	s := mounted(t).withTools()
	for _, path := range paths {
		var d osd.Description
		s.ok(json.Unmarshal([]byte(s.sh(`cat "$1" > t; put schema auto t; get description t`, path)), &d))
		families, want := s.valuesOf(path, &d)
		compare := func(program string, got grid, families []family, want [][]string) {
			if difference := got.differs(families, want); difference != "" {
				t.Errorf("%s of %s: %s", program, filepath.Base(path), difference)
			}
		}
		output := func(format, script string) grid {
			g, err := readGrid(format, []byte(s.sh(script)))
			s.ok(err)
			return g
		}
		for _, format := range formats {
			compare("a mapping as "+format, s.mapped("t@all."+format, format), families, want)
		}
		const copied = `duck "copy (from $from) to '$LOCAL/out.csv'" > /dev/null; cat "$LOCAL/out.csv"`
		compare("DuckDB on Parquet", output("csv", `from="'t@all.parquet'"; `+copied), families, want)
		compare("DuckDB on CSV", output("csv", `from="read_csv('t@all.csv', header=true, all_varchar=true, allow_quoted_nulls=false)"; `+copied), families, want)
		compare("tail", output("jsonl", `tail -n 1 t@all.jsonl`), families, want[len(want)-1:])

		// SQLite imports a null as an empty string, and jq's numbers are doubles.
		compare("sqlite3", output("jsonl", `sqlite3 -json :memory: '.import --csv t@all.csv t' 'select * from t' | jq -c '.[]'`), families,
			mapValues(want, func(_ int, value string) string { return strings.TrimPrefix(value, null) }))
		doubles := slices.Clone(families)
		for i := range doubles {
			doubles[i] = family(strings.Replace(string(doubles[i]), "number", "float64", 1))
		}
		compare("jq", output("jsonl", `jq -c . t@all.jsonl`), doubles, mapValues(want, func(i int, value string) string { return doubleOf(families[i], value) }))

		// A record of awk's goes on while it has an odd number of quotes.
		last := len(families) - 1
		compare("awk", output("tsv", `awk '{ row = row $0 } gsub(/"/, "&", row) % 2 { row = row "\n"; next } { print cell[split(row, cell, "\t")]; row = "" }' t@all.tsv`),
			families[last:], columnOf(want, last))
	}
}

func mapValues(rows [][]string, change func(column int, value string) string) (changed [][]string) {
	for _, row := range rows {
		row = slices.Clone(row)
		for i := range row {
			row[i] = change(i, row[i])
		}
		changed = append(changed, row)
	}
	return changed
}

func columnOf(rows [][]string, i int) (column [][]string) {
	for _, row := range rows {
		column = append(column, row[i:i+1])
	}
	return column
}

// valuesOf reads a real table by itself, and takes only the types from its description.
func (s *sandbox) valuesOf(path string, d *osd.Description) (families []family, rows [][]string) {
	original, err := os.ReadFile(path)
	s.ok(err)
	text, delimiter, head, missing := string(original), ",", 1, []string{"NA"}
	if strings.Contains(path, "semicolon") {
		delimiter, head, missing = ";", 6, []string{"-", "."}
	}
	// Line ends become LF, but not those in quotes.
	parts := strings.Split(text, `"`)
	for i := 0; i < len(parts); i += 2 {
		parts[i] = strings.ReplaceAll(parts[i], "\r\n", "\n")
	}
	text = strings.TrimSuffix(strings.Join(parts, `"`), "\n") + "\n"
	for _, c := range d.Columns {
		kinds := map[string]family{"int6": "number", "deci": "number", "date": "time", "time": "time", "text": "text"}
		families = append(families, kinds[c.Type[:4]])
	}
	return families, mapValues(splitRFC4180(text, delimiter)[head:], func(i int, value string) string {
		switch {
		case families[i] == "text":
			return value
		case value == "" || slices.Contains(missing, value):
			return null
		}
		return families[i].normal(strings.Replace(value, ",", ".", 1))
	})
}

func TestDuckDBGivesTheAnswersOfTPCH(t *testing.T) {
	s := mounted(t).withTools()
	s.sh(`
		put schema auto .; tpch part > part.tbl 2> /dev/null; tpch lineitem > lineitem.tbl 2> /dev/null
		is "$(get rows lineitem.tbl) $(get rows part.tbl)" '6001215 200000'`)
	s.remount()
	s.sh(`
		lineitem="'lineitem.tbl@all.parquet' l(orderkey, partkey, suppkey, linenumber, quantity, price, discount, tax, returnflag, linestatus, shipdate)"
		is "$(duck "select returnflag, linestatus, sum(quantity)::text, sum(price)::text, sum(price * (1 - discount))::text,
			sum(price::decimal(38, 2) * (1 - discount) * (1 + tax))::text, count(*)
			from $lineitem where shipdate <= date '1998-12-01' - interval 90 day group by all order by all")" \
'A|F|37734107|56586554400.73|53758257134.8700|55909065222.827692|1478493
N|F|991417|1487504710.38|1413082168.0541|1469649223.194375|38854
N|O|74476040|111701729697.74|106118230307.6056|110367043872.497010|2920374
R|F|37719753|56568041380.90|53741292684.6040|55889619119.831932|1478870'

		q6="shipdate >= '1994-01-01' and shipdate < '1995-01-01' and discount between 0.05 and 0.07 and quantity < 24"
		is "$(duck "select sum(price * discount)::text from $lineitem where $q6")" 123141078.2283
		q6=$(sed 's/shipdate/f11/g; s/discount/f7/; s/quantity/f5/; s/'\''//g' <<< "$q6")
		is "$(duck "select sum(f6 * f7)::text from 'lineitem.tbl@f6,f7@where=$q6.parquet'")" 123141078.2283

		is "$(duck "select 100.00 * sum(if(type like 'PROMO%', price * (1 - discount), 0)) / sum(price * (1 - discount))
			from $lineitem join 'part.tbl@all.parquet' p(partkey, name, maker, brand, type) using (partkey)
			where shipdate >= '1995-09-01' and shipdate < '1995-10-01'")" 16.380778626395543`)
}

func TestSkippingReachesTheDevice(t *testing.T) {
	s := mounted(t).withTools()
	s.sh(`
		awk 'BEGIN { print "id,small,noise"; for (i = 1; i <= 3000000; i++) printf "%d,%d,w%x%x\n", i, rand() * 100, rand() * 2e9, rand() * 2e9 }' > t
		put schema auto t`)
	s.remount()
	stored := s.counter("device_used_bytes")
	// Each of these may read so many hundredths of the table. The kernel reads up to 4 MiB past a column.
	for script, share := range map[string]int64{
		`for format in session csv tsv jsonl arrow parquet; do stat t@noise,id.$format; done; stat t@all@for=spreadsheet.csv`: 0,

		`is "$(duck "select count(*) from 't@all.parquet'")" 3000000`:                                 5,
		`is "$(duck "select max(small + 1) from 't@all.parquet'")" 100`:                               20,
		`is "$(duck "select count(distinct noise) from 't@all.parquet' where id between 5 and 9")" 5`: 25,
		`holds 't@id@where=id>2999998 and noise is not null.csv' 'id\n2999999\n3000000\n'`:            8,
		`holds 't@id@where=id<0 or small>99 or noise<%27a%27.csv' 'id\n'`:                             1,
		`is "$(cut -d, -f1 t@all@rows=1000000-1000000.csv)" $'id\n1000000'`:                           1,
		`is "$(tail -n 1 t@all.jsonl | jq .id)" 3000000`:                                              8,
	} {
		s.remount()
		s.sh(strings.ReplaceAll(script, "%27", `'\''`))
		if read := s.counter("device_read_bytes_total"); read > stored*share/100 {
			t.Errorf("%s: read %d of %d bytes", script, read, stored)
		}
	}
}
