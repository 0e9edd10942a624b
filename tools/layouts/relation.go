package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/tools/internal/chart"
	"github.com/osdfs/osdfs/tools/internal/generate"
)

const (
	fieldBytes  = generate.RFieldBytes
	recordBytes = generate.RFields * fieldBytes
	pointReads  = 300

	// On the model, a scan of CSM takes at most mostScanRatio of the better rival's time, and
	// DSM at least leastPointRatio of CSM's to read a whole record.
	mostScanRatio, leastPointRatio = 1.05, 2
)

// relation is R as a file, which gives the right answers.
type relation struct {
	*os.File
	sums [generate.RFields]uint64
}

// relationR draws Figures 7 and 8.
func relationR(d *disk) (_ []*chart.Figure, err error) {
	path, err := generate.Kept(d.tables, "R", 1, generate.R)
	r := &relation{}
	if err == nil {
		r.File, err = os.Open(path)
	}
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	for records := batch[:recordBytes*100_000]; err == nil; {
		if _, err = io.ReadFull(r, records); err == nil {
			addUp(r.sums[:], records)
		}
	}
	scans := &chart.Figure{Title: fmt.Sprintf("7. Scans of R (%v)", d), X: "Fields", Y: "Time (s)"}
	points := &chart.Figure{Title: fmt.Sprintf("8. Point reads of R (%v)", d), X: "Fields", Y: "Time (ms)"}
	scanned, pointed := map[string][]time.Duration{}, map[string]time.Duration{}
	for _, arrangement := range layouts {
		if err := d.format(); err != nil {
			return nil, err
		}
		id, err := d.load(path, strings.Repeat("8,", generate.RFields-1)+"8", arrangement)
		for width := 1; width <= generate.RFields && err == nil; width++ {
			// The same for each layout, and no more often neighbours than by chance.
			fields := slices.Sorted(slices.Values(rand.New(rand.NewPCG(7, uint64(width))).Perm(generate.RFields)[:width]))
			scan, scanErr := d.time(func() error { return r.scan(d, id, fields) })
			point, pointErr := r.timePoints(d, id, fields)
			err, scanned[arrangement], pointed[arrangement] = errors.Join(scanErr, pointErr), append(scanned[arrangement], scan), point
			record(scans, strings.ToUpper(arrangement), float64(width), scan.Seconds())
			record(points, strings.ToUpper(arrangement), float64(width), point.Seconds()*1e3)
		}
		if err != nil {
			return nil, err
		}
	}
	return []*chart.Figure{scans, points}, judge(d, scanned, pointed)
}

func judge(d *disk, scanned map[string][]time.Duration, pointed map[string]time.Duration) error {
	worst, point := 0.0, pointed["dsm"].Seconds()/pointed["csm"].Seconds()
	for i, took := range scanned["csm"] {
		worst = max(worst, took.Seconds()/min(scanned["nsm"][i], scanned["dsm"][i]).Seconds())
	}
	fmt.Printf("%v: a scan of CSM takes at most %.3fx the better rival's time; a whole record comes %.2fx faster than from DSM\n", d, worst, point)
	if d.model != "" && (worst > mostScanRatio || point < leastPointRatio) {
		return fmt.Errorf("%w: those are to be %vx and %vx", errMissed, mostScanRatio, leastPointRatio)
	}
	return nil
}

func addUp(sums []uint64, records []byte) {
	for ; len(records) > 0; records = records[len(sums)*fieldBytes:] {
		for i := range sums {
			sums[i] += binary.LittleEndian.Uint64(records[i*fieldBytes:])
		}
	}
}

func bitmap(fields []int) string {
	digits := bytes.Repeat([]byte("0"), generate.RFields)
	for _, field := range fields {
		digits[field] = '1'
	}
	return string(digits)
}

func (r *relation) scan(d *disk, id osd.ID, fields []int) error {
	sums := make([]uint64, len(fields))
	err := d.scan(id, bitmap(fields), len(fields)*fieldBytes, func(records []byte) { addUp(sums, records) })
	for i, field := range fields {
		if err == nil && sums[i] != r.sums[field] {
			err = fmt.Errorf("field %d has the wrong sum", field+1)
		}
	}
	return err
}

// timePoints returns the mean time to read some fields of a random record.
func (r *relation) timePoints(d *disk, id osd.ID, fields []int) (time.Duration, error) {
	rng, stride := rand.New(rand.NewPCG(8, uint64(len(fields)))), len(fields)*fieldBytes
	rows, want, got := make([]int64, pointReads), []byte{}, make([]byte, pointReads*stride)
	for i := range rows {
		rows[i] = rng.Int64N(generate.RRecords)
		if _, err := r.ReadAt(batch[:recordBytes], rows[i]*recordBytes); err != nil {
			return 0, err
		}
		for _, field := range fields {
			want = append(want, batch[field*fieldBytes:][:fieldBytes]...)
		}
	}
	took, err := d.time(func() error {
		session, err := d.OpenSession(id, layout.Request{Fields: bitmap(fields)})
		if err != nil {
			return err
		}
		for i := 0; i < len(rows) && err == nil; i++ {
			_, err = session.ReadAt(got[i*stride:][:stride], rows[i]*int64(stride))
		}
		return errors.Join(err, session.Close())
	})
	if err == nil && !bytes.Equal(got, want) {
		err = errors.New("a point read is wrong")
	}
	return took / pointReads, err
}
