package integration

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func testData(t *testing.T, pattern string, atLeast int) []string {
	t.Helper()
	directory := os.Getenv("OSDFS_TEST_DATA")
	if directory == "" {
		t.Skip("OSDFS_TEST_DATA is not set, so there are no real tables to test on")
	}
	paths, err := filepath.Glob(filepath.Join(directory, pattern))
	if err != nil || len(paths) < atLeast {
		t.Fatalf("%s has %d files like %s, want %d: %v", directory, len(paths), pattern, atLeast, err)
	}
	return paths
}

// parseCSV is the independent reader. It drops empty lines.
func (s *sandbox) parseCSV(data []byte, delimiter rune) [][]string {
	s.t.Helper()
	r := csv.NewReader(bytes.NewReader(data))
	r.Comma, r.LazyQuotes, r.FieldsPerRecord = delimiter, true, -1
	records, err := r.ReadAll()
	s.ok(err)
	return records
}

func TestEveryRealTableGivesItsColumns(t *testing.T) {
	paths := append(testData(t, "tables/*.csv", 6), testData(t, "csv-spectrum/csvs/*.csv", 12)...)
	s := mounted(t)
	for _, path := range paths {
		s.sh(`cp --no-preserve=mode "$1" .; put schema auto "${1##*/}"`, path)
	}
	for range 2 {
		for _, path := range paths {
			s.checkColumns(path)
		}
		s.remount()
	}
}

func (s *sandbox) checkColumns(path string) {
	name := filepath.Base(path)
	original, err := os.ReadFile(path)
	s.ok(err)
	delimiter, titles := ',', 0
	if name == "nrw_investment_semicolon.csv" {
		delimiter, titles = ';', 4
	}
	records := s.parseCSV(original, delimiter)[titles:]
	if titles > 0 {
		records = slices.Delete(records, 1, 2) // a line of units
	}
	names := strings.Split(strings.TrimSuffix(s.sh(`get columns "$1"`, name), "\n"), "\n")
	s.sh(`cmp "$1" "$2"; cmp "$1" "$2@all.session"; is "$(get rows "$2")" "$3"`, path, name, strconv.Itoa(len(records)-1))
	if len(names) != len(records[0]) || titles == 0 && !slices.Equal(names, records[0]) {
		s.t.Fatalf("%s has the columns %q", name, names)
	}
	for column, field := range names {
		var want [][]string
		for _, record := range records {
			want = append(want, []string{record[column]})
		}
		session := s.sh(`cmp "$1" "$2"; is "$(stat -c %s "$1")" "$(cat "$1" | wc -c)"; cat "$1"`,
			name+"@"+strings.Repeat("0", column)+"1.session", name+"@"+strings.ReplaceAll(field, "/", "%2F")+".session")
		if got := s.parseCSV(quoteEmptyLines([]byte(session)), delimiter); !reflect.DeepEqual(got, want) {
			s.t.Errorf("%s: column %q has %d values that differ from the %d expected", name, field, len(got), len(want))
		}
	}
}

// quoteEmptyLines keeps a one-column session's nulls from being dropped. No real
// table has an empty line inside quotes.
func quoteEmptyLines(data []byte) (quoted []byte) {
	for line := range bytes.Lines(data) {
		if len(bytes.TrimRight(line, "\r\n")) == 0 {
			quoted = append(quoted, `""`...)
		}
		quoted = append(quoted, line...)
	}
	return quoted
}

func TestCSVSpectrumMatchesItsJSON(t *testing.T) {
	paths := testData(t, "csv-spectrum/csvs/*.csv", 12)
	s := mounted(t)
	for _, path := range paths {
		name := strings.TrimSuffix(filepath.Base(path), ".csv")
		if name == "location_coordinates" {
			continue // its JSON is wrong upstream
		}
		text, err := os.ReadFile(filepath.Join(path, "../../json", name+".json"))
		s.ok(err)
		var want []map[string]string
		s.ok(json.Unmarshal(text, &want))
		names := strings.Fields(s.sh(`cat "$1" > t; put schema auto t; get columns t; is "$(get rows t)" "$2"`, path, strconv.Itoa(len(want))))
		got := make([]map[string]string, len(want))
		for _, field := range names {
			// A session of one column has a value on each line but the header.
			_, values, _ := strings.Cut(s.sh(`cat "t@$1.session"`, field), "\n")
			for row := range got {
				if got[row] == nil {
					got[row] = map[string]string{}
				}
				got[row][field], values = cutValue(values)
			}
			if values != "" {
				t.Errorf("%s: column %s goes on with %q", name, field, values)
			}
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

// cutValue keeps a CRLF inside quotes, which encoding/csv would not.
func cutValue(text string) (value, rest string) {
	value, rest, _ = strings.Cut(text, "\n")
	for strings.Count(value, `"`)%2 == 1 && rest != "" {
		var more string
		more, rest, _ = strings.Cut(rest, "\n")
		value += "\n" + more
	}
	if value = strings.TrimSuffix(value, "\r"); strings.HasPrefix(value, `"`) {
		value = strings.ReplaceAll(value[1:len(value)-1], `""`, `"`)
	}
	return value, rest
}
