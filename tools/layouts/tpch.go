package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/tools/internal/chart"
	"github.com/osdfs/osdfs/tools/internal/generate"
)

// The tables are binary records, as a database has them, so that no layout gains by compression.
// As in the paper, the device projects and the client does the rest. Money is in hundredths.

type tpch struct {
	*disk
	lineitem, part osd.ID
}

// The answers are those that TPC-H publishes for scale 1.
var tpchQueries = []struct {
	name, answer string
	run          func(*tpch) (string, error)
}{
	{"Q1", `AF 37734107 56586554400.73 53758257134.8700 55909065222.827692 1478493
NF 991417 1487504710.38 1413082168.0541 1469649223.194375 38854
NO 74476040 111701729697.74 106118230307.6056 110367043872.497010 2920374
RF 37719753 56568041380.90 53741292684.6040 55889619119.831932 1478870
`, (*tpch).q1},
	{"Q6", "123141078.2283", (*tpch).q6},
	{"Q14", "16.38", (*tpch).q14},
}

// queries draws Figure 9.
func queries(d *disk) ([]*chart.Figure, error) {
	lineitem, lineitemErr := generate.Kept(d.tables, "lineitem", 1, generate.LineitemRecords)
	part, partErr := generate.Kept(d.tables, "part", 1, generate.PartRecords)
	if err := errors.Join(lineitemErr, partErr); err != nil {
		return nil, err
	}
	f := &chart.Figure{Title: fmt.Sprintf("9. TPC-H (%v)", d), Y: "Time (s)", Categories: []string{"Q1", "Q6", "Q14"}}
	for _, arrangement := range layouts {
		if err := d.format(); err != nil {
			return nil, err
		}
		t := &tpch{disk: d}
		t.lineitem, lineitemErr = d.load(lineitem, generate.LineitemSchema, arrangement)
		t.part, partErr = d.load(part, generate.PartSchema, arrangement)
		for i, q := range tpchQueries {
			took, err := d.time(func() error {
				answer, err := q.run(t)
				if err == nil && answer != q.answer {
					err = fmt.Errorf("%s in %s gives %s, not %s", q.name, arrangement, answer, q.answer)
				}
				return err
			})
			if err = errors.Join(lineitemErr, partErr, err); err != nil {
				return nil, err
			}
			record(f, strings.ToUpper(arrangement), float64(i), took.Seconds())
		}
	}
	return []*chart.Figure{f}, nil
}

func (t *tpch) each(id osd.ID, fields string, stride int, use func(record []byte)) error {
	return t.scan(id, fields, stride, func(records []byte) {
		for record := range slices.Chunk(records, stride) {
			use(record)
		}
	})
}

func long(record []byte, at int) int64  { return int64(binary.LittleEndian.Uint64(record[at:])) }
func short(record []byte, at int) int64 { return int64(int32(binary.LittleEndian.Uint32(record[at:]))) }

func day(year int, month time.Month, day int) int64 {
	return time.Date(year, month, day, 0, 0, 0, 0, time.UTC).Unix() / (24 * 60 * 60)
}

func decimal(n int64, places int) string {
	digits := fmt.Sprintf("%0*d", places+1, n)
	return digits[:len(digits)-places] + "." + digits[len(digits)-places:]
}

// q1 leaves out the averages, which follow from the sums.
func (t *tpch) q1() (answer string, _ error) {
	type sums struct{ quantity, price, discounted, charge, count int64 }
	groups, last := map[uint16]*sums{}, day(1998, 9, 2)
	err := t.each(t.lineitem, "quantity,extendedprice,discount,tax,returnflag,linestatus,shipdate", 38, func(r []byte) {
		if short(r, 34) > last {
			return
		}
		key := binary.BigEndian.Uint16(r[32:])
		s := groups[key]
		if s == nil {
			s = &sums{}
			groups[key] = s
		}
		discounted := long(r, 8) * (100 - long(r, 16))
		*s = sums{s.quantity + long(r, 0), s.price + long(r, 8), s.discounted + discounted, s.charge + discounted*(100+long(r, 24)), s.count + 1}
	})
	for _, key := range slices.Sorted(maps.Keys(groups)) {
		s := groups[key]
		answer += fmt.Sprintf("%c%c %d %s %s %s %d\n", key>>8, key&0xFF, s.quantity/100, decimal(s.price, 2), decimal(s.discounted, 4), decimal(s.charge, 6), s.count)
	}
	return answer, err
}

func (t *tpch) q6() (string, error) {
	revenue, from, to := int64(0), day(1994, 1, 1), day(1995, 1, 1)
	err := t.each(t.lineitem, "quantity,extendedprice,discount,shipdate", 28, func(r []byte) {
		if shipped, discount := short(r, 24), long(r, 16); from <= shipped && shipped < to && 5 <= discount && discount <= 7 && long(r, 0) < 2400 {
			revenue += long(r, 8) * discount
		}
	})
	return decimal(revenue, 4), err
}

func (t *tpch) q14() (string, error) {
	isPromoted := map[int64]bool{}
	partErr := t.each(t.part, "partkey,type", 29, func(r []byte) { isPromoted[short(r, 0)] = bytes.HasPrefix(r[4:], []byte("PROMO")) })
	promoted, all, from, to := int64(0), int64(0), day(1995, 9, 1), day(1995, 10, 1)
	err := t.each(t.lineitem, "partkey,extendedprice,discount,shipdate", 24, func(r []byte) {
		if shipped := short(r, 20); from <= shipped && shipped < to {
			revenue := long(r, 4) * (100 - long(r, 12))
			if all += revenue; isPromoted[short(r, 0)] {
				promoted += revenue
			}
		}
	})
	return fmt.Sprintf("%.2f", 100*float64(promoted)/float64(all)), errors.Join(partErr, err)
}
