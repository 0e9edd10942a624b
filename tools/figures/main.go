// Command figures repeats the experiments of "Attribute Storage Design for Object-based
// Storage Devices" (Devulapalli, Dalessandro, Wyckoff and Ali, 2007) on our engine, and draws
// its Figures 1 to 7. It prints each point too.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"path/filepath"
	"time"

	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/tools/internal/chart"
	"github.com/osdfs/osdfs/tools/internal/crowd"
)

func main() {
	directory := flag.String("dir", "osdfs-figures", "where the stores are made")
	out := flag.String("out", "attributes.svg", "the picture")
	most := flag.Int("objects", 1_000_000, "the most objects; with 100 attributes each, a tenth of that")
	flag.Parse()
	log.SetFlags(0)
	e := &experiments{figures: newFigures()}
	for _, attributes := range []int{2, 10, 100} {
		if err := e.run(filepath.Join(*directory, "store"), attributes, *most/max(1, attributes/10)); err != nil {
			log.Fatal(err)
		}
	}
	if err := chart.Draw(e.figures, *out); err != nil {
		log.Fatal(err)
	}
}

func newFigures() []*chart.Figure {
	const device, collection = "Objects in the device", "Objects in the collection"
	figures := []*chart.Figure{
		{Title: "1. CREATE, GET and SET ATTRIBUTES", X: device}, {Title: "2. LIST with attributes", X: device},
		{Title: "3. QUERY, by matches", X: collection}, {Title: "4. QUERY, by criteria", X: collection},
		{Title: "5. QUERY, by attributes of an object", X: collection}, {Title: "6. SET MEMBER ATTRIBUTES, by attributes held", X: collection},
		{Title: "7. SET MEMBER ATTRIBUTES, by attributes set", X: collection},
	}
	for _, f := range figures {
		f.Y, f.LogX, f.LogY = "Time (µs)", true, true
	}
	return figures
}

// experiments keeps its first error, and does nothing after it.
type experiments struct {
	figures []*chart.Figure
	*crowd.Crowd
	version int
	err     error
}

// run grows one store, and measures it at each power of ten.
func (e *experiments) run(directory string, attributes, most int) error {
	if e.Crowd, e.err = crowd.New(directory); e.err != nil {
		return e.err
	}
	for objects := 10; objects <= most && e.err == nil; objects *= 10 {
		if e.err = e.Grow(objects, attributes); attributes == 10 {
			e.primary()
			e.queries()
			e.measure(2, "IDs only", func() error { return e.ListAll(0) })
		}
		for _, wanted := range []int{1, 10} {
			if attributes >= 10 {
				e.measure(2, fmt.Sprintf("%d of %d attributes", wanted, attributes), func() error { return e.ListAll(wanted) })
			}
		}
		label := fmt.Sprint(attributes, " attributes")
		e.measure(5, label, func() error { return e.Query(2, 10) })
		took := e.measure(6, label, e.setMembers(1))
		if attributes == 10 {
			e.record(7, "1 set", took)
			e.measure(7, "2 set", e.setMembers(2))
			e.measure(7, "5 set", e.setMembers(5))
		}
	}
	return errors.Join(e.err, e.Destroy())
}

func (e *experiments) primary() {
	var last crowd.Primary
	for round := 0; round < 2 && e.err == nil; round++ { // the first prepares the statements
		last, e.err = e.TimePrimary()
	}
	e.record(1, "CREATE", last.Create)
	e.record(1, "SET", last.Set)
	e.record(1, "GET", last.Get)
}

func (e *experiments) queries() {
	for matches := 1; matches <= min(1000, len(e.Objects)); matches *= 10 {
		e.measure(3, fmt.Sprint(matches, " matching"), func() error { return e.Query(2, matches) })
	}
	for criteria := 1; criteria <= 8; criteria *= 2 {
		e.measure(4, fmt.Sprint(criteria, " to meet"), func() error { return e.Query(criteria, 10) })
	}
}

// setMembers sets attributes that no query reads, each time to a new value.
func (e *experiments) setMembers(count int) func() error {
	return e.Durably(func() error {
		e.version++
		attributes := crowd.Attributes(count, e.version)
		for i := range attributes {
			attributes[i].Page++
		}
		return e.SetMemberAttributes(e.Collection, osd.User{}, attributes...)
	})
}

func (e *experiments) measure(number int, label string, work func() error) (took time.Duration) {
	if e.err == nil {
		took, e.err = crowd.Median(work)
	}
	e.record(number, label, took)
	return took
}

func (e *experiments) record(number int, label string, took time.Duration) {
	if e.err == nil {
		e.figures[number-1].Add(label, float64(len(e.Objects)), took.Seconds()*1e6)
		fmt.Printf("figure %d\t%s\t%d objects\t%v\n", number, label, len(e.Objects), took)
	}
}
