package integration

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// These are faults that users of other readers of tables have met.

// table writes a file, sets auto, and checks that its bytes are still there.
const table = `table() { printf -- "$2" > "$1"; put schema "${3:-auto}" "$1"; holds "$1" "$2"; holds "$1@all.session" "$2"; }; `

func TestCodesAndLongNumbersStayExact(t *testing.T) {
	mounted(t).withTools().sh(table + `
		table t 'z,c\n00501,0E8\n10001,1E2\n'; cmp t t@all.csv
		holds t@all.jsonl '{"z":"00501","c":"0E8"}\n{"z":"10001","c":"1E2"}\n'
		is "$(duck "from 't@all.parquet'")" $'00501|0E8\n10001|1E2'

		table t2 'i,d\n9007199254740993,1.10\n18446744073709551617,123456789012345678.91\n'; cmp t2 t2@all.csv
		holds t2@all.jsonl '{"i":9007199254740993,"d":1.10}\n{"i":18446744073709551617,"d":123456789012345678.91}\n'
		is "$(duck "select (i + 0)::text, (d + 0)::text from 't2@all.parquet'")" $'9007199254740993|1.10\n18446744073709551617|123456789012345678.91'
		holds 't2@d@where=i=9007199254740992.csv' 'd\n'`)
}

func TestAColumnHasOneOrderOfDayAndMonth(t *testing.T) {
	mounted(t).sh(table + `
		table t 'd,t\n03/04/2020,2020-04-03 01:00:00+02\n25/04/2020,1969-12-31 23:59:59.123456789\n'
		holds t@all.csv 'd,t\n2020-04-03,2020-04-03 01:00:00+02\n2020-04-25,1969-12-31 23:59:59.123456789\n'
		table u 'd\n03/04/2020\n05/04/2020\n'; holds u@all.jsonl '{"d":"03/04/2020"}\n{"d":"05/04/2020"}\n'
		has "$(osdfs table u)" 'add date=dmy or date=mdy'
		put schema 'auto(date=mdy)' u; holds u@all.csv 'd\n2020-03-04\n2020-05-04\n'`)
}

func TestNullAndTheEmptyStringStayApart(t *testing.T) {
	mounted(t).withTools().sh(table + `
		table t 'k,s\n1,\n2,""\n3,NA\n'; cmp t t@all.csv
		holds t@s.jsonl '{"s":null}\n{"s":""}\n{"s":"NA"}\n'; is "$(duck "from 't@all.parquet'")" $'1|NULL\n2|\n3|NA'
		holds 't@k@where=s is null.csv' 'k\n1\n'; holds "t@k@where=s != 'NA'.csv" 'k\n2\n'
		table u 's\na\n\nb\n'; holds u@all.jsonl '{"s":"a"}\n{"s":null}\n{"s":"b"}\n'; is "$(duck "select count(*), count(s) from 'u@all.parquet'")" '3|2'`)
}

func TestAMarkJoinsNoNameAndACarriageReturnEndsALine(t *testing.T) {
	mounted(t).sh(table + `
		table t '\xef\xbb\xbf"a",b\r\n1,2\r\n'; table u 'a,b\r1,2\r'
		holds t@all.csv 'a,b\n1,2\n'; holds u@all.csv 'a,b\n1,2\n'`)
}

func TestNoRowIsSkippedForANaN(t *testing.T) {
	mounted(t).withTools().sh(table + `
		table t 'x\n7.5\nNaN\n7.5\n' 'csv x:float64'
		printf '\0\0\0\0\0\0\x1e\x40\0\0\0\0\0\0\xf8\x7f' > b; put schema x:float64 b
		for f in t b; do for where in 'x<>7.5' 'x>8' 'not x<=7.5' "x='NaN'"; do
			is "$(duck "select count(*) from '$f@all.parquet' where $where")" 1; holds "$f@x@where=$where.csv" 'x\nNaN\n'
		done; done`)
}

func TestEveryFormatHasATrueSizeAndCanBeMapped(t *testing.T) {
	s := mounted(t)
	s.sh(`seq 2000 > t.csv; put schema auto t.csv`)
	for _, format := range append(formats, "session") {
		for _, options := range []string{"", "@where=f1>7"} {
			name := "t.csv@all" + options + "." + format
			want := s.sh(`size=$(stat -c %s "$1"); tar -cf "$LOCAL/t" "$1"; is "$(wc -c < <(cat "$1")) $(tar -xOf "$LOCAL/t" | wc -c)" "$size $size"; cat "$1"`, name)
			f := s.open(name, os.O_RDONLY)
			for _, kind := range []int{unix.MAP_SHARED, unix.MAP_PRIVATE} {
				s.ok(unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED))
				memory, err := unix.Mmap(int(f.Fd()), 0, len(want), unix.PROT_READ, kind)
				s.ok(err)
				s.equal(string(memory), want)
				s.ok(unix.Munmap(memory))
			}
			s.ok(f.Close())
		}
	}
	s.sh(`is "$(tail -n 1 t.csv@all.csv)" 2000`)
}
