package main

import (
	"errors"
	"io"
	"os"
	"slices"
	"time"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd"
)

// batchBytes is what the paper's buffer pool asks for at a time.
const batchBytes = 20 << 20

// disk is a store on a model, whose clock only its requests move; or without one on the host's disk.
type disk struct {
	model             string
	rounds            int
	tables, directory string

	*osd.Store
	device device.Device
}

func (d *disk) String() string {
	if d.model != "" {
		return "modelled: " + d.model
	}
	return "real disk"
}

var started = time.Now()

func (d *disk) now() time.Duration {
	if clocked, ok := d.device.(device.Clocked); ok {
		return clocked.Now()
	}
	return time.Since(started)
}

func (d *disk) close() (err error) {
	if d.Store != nil {
		err, d.Store = d.Close(), nil
	}
	return err
}

func (d *disk) destroy() error { return errors.Join(d.close(), os.RemoveAll(d.directory)) }

// format starts again with an empty store.
func (d *disk) format() error {
	var options osd.FormatOptions
	if d.model != "" {
		options.Devices = []string{"model:" + d.model}
	}
	if err := errors.Join(d.destroy(), osd.Format(d.directory, options)); err != nil {
		return err
	}
	return d.reopen()
}

// reopen leaves nothing at hand: the device's reads pass the host's cache by.
func (d *disk) reopen() (err error) {
	if err = d.close(); err == nil {
		d.Store, err = osd.Open(d.directory, osd.Options{VirtualTime: true, WrapDevice: func(opened device.Device) device.Device {
			d.device = opened
			return opened
		}})
	}
	return err
}

// time returns the median time of work on a store that has just been opened.
func (d *disk) time(work func() error) (time.Duration, error) {
	times := make([]time.Duration, d.rounds)
	for i := range times {
		if err := d.reopen(); err != nil {
			return 0, err
		}
		start := d.now()
		if err := work(); err != nil {
			return 0, err
		}
		times[i] = d.now() - start
	}
	slices.Sort(times)
	return times[len(times)/2], nil
}

// load makes a table of a file.
func (d *disk) load(path, schema, arrangement string) (osd.ID, error) {
	source, err := os.Open(path)
	if err != nil {
		return osd.ID{}, err
	}
	id, err := d.Create(osd.DefaultPartition, 0)
	for batch := make([]byte, batchBytes); err == nil; {
		var n int
		if n, err = source.Read(batch); n > 0 {
			_, err = d.Append(id, batch[:n])
		}
	}
	if errors.Is(err, io.EOF) {
		err = d.SetAttributes(id, osd.Attribute{AttributeID: osd.LayoutAttribute, Value: []byte(arrangement)}, osd.Attribute{AttributeID: osd.SchemaAttribute, Value: []byte(schema)})
	}
	return id, errors.Join(err, source.Close(), d.Flush())
}

var batch = device.Aligned(batchBytes)

// scan reads some fields of a table, which take so many bytes a record, in batches of whole records.
func (d *disk) scan(id osd.ID, fields string, stride int, use func(records []byte)) error {
	session, err := d.OpenSession(id, layout.Request{Fields: fields})
	if err != nil {
		return err
	}
	for offset := int64(0); offset < session.Size() && err == nil; {
		records := batch[:min(int64(batchBytes/stride*stride), session.Size()-offset)]
		if _, err = session.ReadAt(records, offset); err == nil {
			use(records)
		}
		offset += int64(len(records))
	}
	return errors.Join(err, session.Close())
}
