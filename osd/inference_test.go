package osd

import (
	"encoding/binary"
	"errors"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/osdfs/osdfs/layout"
)

func utf16Of(s string, order binary.AppendByteOrder) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func TestFoundTypes(t *testing.T) {
	f := newFixture(t, 0)
	for values, want := range map[string]string{
		"1|-2|":                 "int64",
		"1|NA|null":             "int64",
		"NA|NA":                 "text",
		`1|""`:                  "text",
		`"1"|"2"`:               "int64",
		"00501|10001":           "text",
		"+49|1":                 "text",
		"0E8|1E2":               "text",
		"1.5e3|2|NaN":           "float64",
		"1e-3|9007199254740993": "text",
		"1e-999":                "text",
		"Nan|Inf":               "text",
		"9223372036854775807|-9223372036854775808": "int64",
		"9223372036854775808":                      "uint64",
		"18446744073709551617|-1":                  "decimal(38,0)",
		"1.10|0.5|7":                               "decimal(18,2)",
		"123456789012345678.91":                    "decimal(38,2)",
		strings.Repeat("1", 39):                    "text",
		"1,5|2":                                    "decimal(18,1)",
		"1,500|2,250":                              "text",
		"true|FALSE":                               "bool",
		"0|1":                                      "int64",
		"2020-02-29|2020-1-5":                      "date",
		"2021-02-29":                               "text",
		"03/04/2020|25/04/2020":                    "date",
		"03/04/2020|05/04/2020":                    "text",
		"25/04/2020|04/25/2020":                    "text",
		"03.04.2020":                               "date",
		"2020-04-03 01:00:00+02|2020-04-03T01:00:00.5Z": "timestamp",
		"2020-04-03 01:00|2020-04-03":                   "timestamp",
		"2020-04-03 01:00:00+02|2020-04-03 01:00:00":    "text",
		"1969-12-31 23:59:59.123456789":                 "text",
	} {
		content := "k;v\nkey;" + strings.ReplaceAll(values, "|", "\nkey;") + "\n"
		if got := f.describe(f.table(content, "auto")).Columns[1].Type; got != want {
			t.Errorf("%s: got %s, want %s", values, got, want)
		}
	}
}

func TestFoundDialectsAndTheirSessions(t *testing.T) {
	f := newFixture(t, 0)
	for _, c := range []struct {
		content, schema, names string
		rows                   int64
		fields, session        string
	}{
		{"a,b\n1,2\n3,4", "auto", "a b", 2, "b,a", "b,a\n2,1\n4,3"},
		{"a\tb\r\n1,5\t2\r\n", "auto", "a b", 1, "a", "a\r\n1,5\r\n"},
		{"a,b\r1,2\r", "auto", "a b", 1, "b", "b\r2\r"},
		{"a,b\r5\" x,\"two\nlines\"\r1,2\r", "auto", "a b", 2, "a", "a\r5\" x\r1\r"},
		{"a,b\n\"x\ry\rz\rw\",1\n", "auto", "a b", 1, "b", "b\n1\n"},
		{"1;2,5\n3;4,5\n", "auto", "f1 f2", 2, "01", "2,5\n4,5\n"},
		{"1|x|\n2|y|\n", "auto", "f1 f2", 2, "f2", "x\ny\n"},
		{"a,b,\n1,2,\n", "auto", "a b", 1, "b", "b\n2\n"},
		{"a,b,c\n1,2,\n", "auto", "a b c", 1, "c", "c\n\n"},
		{"a,b\n1,", "auto", "a b", 1, "b", "b\n\n"},
		{"a,b\n1\n\n2,3,4\n", "auto", "a b f3", 2, "f3,a", ",a\n,1\n4,2\n"},
		{"s\na\n\nb\n", "auto", "s", 3, "s", "s\na\n\nb\n"},
		{"a,b\n", "auto", "a b", 0, "b", "b\n"},
		{"a,a,,f3,\"x\ny\"\n1,2,3,4,5\n", "auto", "a a_2 f3_2 f3 x y", 1, "a_2", "a\n2\n"},
		{"\xef\xbb\xbf\"a\",b\r\n1,2\r\n", "auto", "a b", 1, "a", "\xef\xbb\xbf\"a\"\r\n1\r\n"},
		{"gr\xf6\xdfe;\x80\n1;2\n", "auto", "größe €", 1, "größe", "gr\xf6\xdfe\n1\n"},
		{utf16Of("\ufeffé,b\n😀,2\n", binary.LittleEndian), "auto", "é b", 1, "é", utf16Of("\ufeffé\n😀\n", binary.LittleEndian)},
		{utf16Of("a\tb\n1\t2\n", binary.BigEndian), "auto", "a b", 1, "b", utf16Of("b\n2\n", binary.BigEndian)},
		{utf16Of("a,b\n😀,2\n😀,3\n", binary.LittleEndian), "auto", "a b", 2, "b", utf16Of("b\n2\n3\n", binary.LittleEndian)},
		{"Sales report\n\nid,n,m\n1,2,3\n4,5,6\n", "auto", "id n m", 2, "n", "n\n2\n5\n"},
		{"sep=;\na;b\n1,1;2\n", "auto", "a b", 1, "b", "b\n2\n"},
		{"land,2019,2020\nx,1.5,7\n", "auto", "land 2019 2020", 1, "2020", "2020\n7\n"},
		{"x,y\nu,v\n", "auto(header=no)", "f1 f2", 2, "f2", "y\nv\n"},
		{"5\" nail,1\n\"open,2\n", "csv(quote=none,header=no) item,n:int8", "item n", 2, "n", "1\n2\n"},
		{"'a:b':1\n", "csv(delimiter=colon,quote=single) s:char(3),n:uint8", "s n", 1, "s", "'a:b'\n"},
		{"junk \"\nA,B\n-,03/04/2020\n", `csv(skip=1,null="-",date=dmy) n:int64,d:date`, "n d", 1, "d", "B\n03/04/2020\n"},
		{"1,2,3\n", "csv id:int64", "id f2 f3", 1, "f3", "3\n"},
	} {
		id := f.table(c.content, c.schema)
		d := f.describe(id)
		if names := strings.Join(strings.Split(strings.TrimSpace(string(f.attribute(id, ColumnsAttribute))), "\n"), " "); names != c.names || d.Rows != c.rows {
			t.Errorf("%q: %d rows of %s (%s)", c.content, d.Rows, names, d.Schema)
			continue
		}
		f.equal(f.session(id, c.fields), c.session)
		f.equal(f.session(id, "all"), c.content)
		f.equal(f.describe(f.table(c.content, d.Schema)).Schema, d.Schema)
	}
}

func TestFilesThatDoNotFitAreRefusedWithThePlace(t *testing.T) {
	f := newFixture(t, 0)
	many := strings.Repeat("1,\"x\ny\"\n", 200_000)
	for _, c := range []struct{ content, schema, want string }{
		{"a,b\n1,2\n3,x\n", "csv a:int64,b:int64", `line 3, column 2: "x" does not fit the field "b", of type int64`},
		{"a,b\n" + many + "1.5,z\n", "csv a:int64", "line 400002, column 1"},
		{"127\n128\n", "csv n:int8", "line 2, column 1"},
		{"-1\n", "csv n:uint64", "line 1, column 1"},
		{"1.5\n1.25\n", "csv n:decimal(4,1)", "line 2, column 1"},
		{"x\nabcd\n", "csv(header=no) s:char(3)", "line 2, column 1"},
		{"25/04/2020\n04/25/2020\n", "csv d:date", "line 2, column 1"},
		{"03/04/2020\n", "csv d:date", "date=dmy"},
		{"a,b\n1,2\n", "csv a,b,c", "3 fields, but no line has more than 2"},
		{"region,id\n7,1\n", "csv id:int64,region:text", `line 1, column 2: the header has "id" here`},
		{"a,b\n\xff,1\n", "csv(encoding=utf-8)", "line 2, column 1"},
		{"a,b\n1,\"open", "auto", "line 2, column 2: a quote opens here"},
		{"a,b\n1,\"open\n2,3\n", "auto", "line 2, column 2: a quote opens here"},
		{"a,b\n1,\"open\n2,\"shut\"\n", "auto", "line 2, column 2: a quote opens here"},
		{"\"a,b\n1,2\n", "auto", "line 1, column 1: a quote opens here"},
		{strings.Repeat("\x01\x00\x02\x00", 100), "auto", "not delimited text"},
		{"\xff\xfe\x00\x00a\x00\x00\x00", "auto", "UTF-32"},
		{noise(1, 1<<20), "auto", "not delimited text"},
		{"a,b\n" + many + "2,\x00\n", "auto", "line 400002, column 2"},
		{"a\n" + strings.Repeat("x,", 4096) + "x\n", "auto", "at most 4096 fields"},
		{"a\n" + strings.Repeat("x,", 5000) + "x\n", "auto", "line 2, column 4098: a table has at most 4096 fields"},
		{"a,b\n1," + strings.Repeat("x", 17<<20) + "\n", "auto", "line 2, column 2: the record is longer than 16 MiB"},
		{"ab\x00\x00\x00\x00cd\xff\xff\xff\x7f", "2,var", "line 2, column 2"},
	} {
		id := f.object(c.content)
		err := f.setSchema(id, c.schema)
		if !errors.Is(err, layout.ErrMisfit) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.40q: got %v, want %q", c.content, err, c.want)
		}
		f.equal(f.stat(id).Table, false)
		f.equal(f.content(id), c.content)
		f.ok(f.Remove(id))
	}
	f.shrinksTo(0)
}

func TestFoundSchemasFollowTheFile(t *testing.T) {
	f := newFixture(t, 0)
	fields := func(id ID) string {
		_, after, _ := strings.Cut(string(f.attribute(id, SchemaAttribute)), ") ")
		return after
	}
	id := f.table("", "auto")
	f.equal(string(f.attribute(id, SchemaAttribute))+f.session(id, "all"), "auto")
	f.add(id, "1,2\n3,4\n")
	f.equal(fields(id), "f1:int64,f2:int64")
	f.add(id, "5.5,6,7\n")
	f.equal(fields(id), "f1:decimal(18,1),f2:int64,f3:int64")
	f.add(id, "x,y,z\n") // all text now, and still the first row is a row
	f.reopen()
	f.equal(fields(id), "f1:text,f2:text,f3:text")

	copied := f.table(f.content(id), string(f.attribute(id, SchemaAttribute)))
	for _, id := range []ID{id, copied} {
		f.truncate(id, 0)
		f.add(id, "name;day\nann;2020-01-01\n")
		f.equal(fields(id), "name:text,day:date")
	}
}

func TestAResolvedSchemaIsAcceptedOnACopyOfAnyTable(t *testing.T) {
	f := newFixture(t, 0)
	for _, c := range []struct{ content, schema, later, problem string }{
		{"n\n1\n", "csv n:int8", "oops\n", "line 3, column 1"},
		{"a,b\n1,2\n", "auto", "3,\"unfinished", "line 3, column 2"},
		{"a,b\n1,2\n", "auto", "3,\"broken\n4,5\n", "line 3, column 2"},
		{"a,b\n1,2\n", "auto", "3,\x00\n", "line 3, column 2"},
		{"", "2,var", "ab\xff\xff\xff\xff", "line 1, column 2"},
	} {
		id := f.table(c.content, c.schema)
		f.add(id, c.later)
		d := f.describe(id)
		if !strings.Contains(d.Problem, c.problem) {
			t.Errorf("%q: the problem is %q", c.later, d.Problem)
		}
		f.equal(f.describe(f.table(c.content+c.later, d.Schema)).Schema, d.Schema)
		f.truncate(id, int64(len(c.content)))
		f.equal(strings.Contains(f.describe(id).Schema, "check"), false)
	}
}

func TestRowsLongerThanTheHeaderAreNoted(t *testing.T) {
	f := newFixture(t, 0)
	columns := f.describe(f.table("name,n\nann,\\\"1,2\\\"\n", "auto")).Columns
	f.equal(columns[1].Note, "")
	f.equal(strings.Contains(columns[2].Note, "longer than the header"), true)
}
