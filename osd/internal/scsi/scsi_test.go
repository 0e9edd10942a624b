package scsi

import (
	"bytes"
	"fmt"
	"reflect"
	"strings"
	"testing"
)

func TestOffsetsAreThoseOfTheStandard(t *testing.T) {
	for word, want := range map[uint32]string{0: "0 true", 0xB0000001: "8 true", 0xB0000200: "4096 true", 0x10: "4096 true", 0xA0000001: "4 false"} {
		if got := fmt.Sprintln(decodeOffset(word)); got != want+"\n" {
			t.Errorf("%x is %s", word, got)
		}
	}
}

func example() (*CDB, []byte, Parameters, QueryList) {
	c := NewCDB(Query, 0x10000, 0x10001)
	q := QueryList{MatchesAll: true, Criteria: []Criterion{{Name{0x10000, 1}, []byte("a"), []byte{}}, {Name{0x10000, 2}, []byte{}, []byte("zzz")}}}
	p := Parameters{Set: []Entry{{Name{0x10001, 7}, []byte("seven")}, {Name{1, 9}, []byte{}}}, Get: []Name{{1, 0x82}}, At: 4096, Room: 100}
	return c, c.SetParameters(c.SetQuery(q), p), p, q
}

func TestWhatIsSpelledIsRead(t *testing.T) {
	c, out, parameters, query := example()
	p, err := c.Parameters(out)
	q, queryErr := c.Query(out)
	if err != nil || queryErr != nil || !reflect.DeepEqual(p, parameters) || !reflect.DeepEqual(q, query) {
		t.Errorf("got %+v, %v; %+v, %v", p, err, q, queryErr)
	}
	fault := &Fault{Key: DataProtect, Code: OverQuota, Field: 24, Done: 5, Partition: 1, Object: 2, Reason: 3, Text: strings.Repeat("é", 200)}
	sense := fault.Sense()
	got := ParseSense(sense)
	if fault.Text = fault.Text[:188]; len(sense) > maxSense || *got != *fault {
		t.Errorf("got %+v from %d bytes", got, len(sense))
	}
}

func FuzzCommands(f *testing.F) {
	c, out, _, _ := example()
	f.Add(c[:], out)
	f.Add(c[:], (&Active{Parameters: "a,b", Data: out}).Bytes())
	f.Add([]byte{inquiry, 1, 0x83, 0, 255, 15: 0}, Listing(UserType, true, 1, make([]byte, 16)))
	f.Add(c[:], (&Fault{Field: 1, Done: 1, Text: "x"}).Sense())
	f.Fuzz(func(t *testing.T, cdb, out []byte) {
		before := bytes.Clone(out)
		if c, err := ParseCDB(cdb); err == nil {
			if p, err := c.Parameters(out); err == nil && (p.At < 0 || len(p.Set) > MaxEntries || len(p.Get) > MaxEntries) {
				t.Errorf("got %+v", p)
			}
			_, _ = c.Query(out)
		} else if len(cdb) >= 16 {
			_, _ = Primary(cdb, uint64(len(out)%2), "serial")
		}
		if a, err := ParseActive(out); err == nil && len(out) > 0 && !bytes.HasPrefix(out, a.Bytes()) {
			t.Errorf("got %+v", a)
		}
		_, _, _ = ParseListing(out)
		_, _ = ParseMatches(out)
		_, _ = ParseBlockList(out)
		if sense := ParseSense(out).Sense(); len(sense) > maxSense || !bytes.Equal(out, before) {
			t.Errorf("the data has changed, or its sense has %d bytes", len(sense))
		}
	})
}
