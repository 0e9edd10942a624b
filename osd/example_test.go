package osd_test

import (
	"io"
	"log"
	"os"

	"github.com/osdfs/osdfs/layout"

	"github.com/osdfs/osdfs/osd"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	directory, err := os.MkdirTemp("", "store")
	check(err)
	defer func() { check(os.RemoveAll(directory)) }()
	check(osd.Format(directory, osd.FormatOptions{}))
	store, err := osd.Open(directory, osd.Options{})
	check(err)
	defer func() { check(store.Close()) }()

	id, err := store.Create(osd.DefaultPartition, 0)
	check(err)
	_, err = store.Append(id, []byte("city,year,people\nOslo,2020,693494\n"))
	check(err)
	check(store.SetAttributes(id, osd.Attribute{AttributeID: osd.SchemaAttribute, Value: []byte("auto")}))

	session, err := store.OpenSession(id, layout.Request{Fields: "101"})
	check(err)
	_, err = io.Copy(os.Stdout, io.NewSectionReader(session, 0, session.Size()))
	check(err)
	check(session.Close())
	// Output:
	// city,people
	// Oslo,693494
}
