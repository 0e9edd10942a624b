package osd

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/layout"
)

var layouts = []string{"nsm", "dsm", "csm"}

// on starts a fixture again, on some devices.
func (f *fixture) on(size int64, devices ...string) *fixture {
	f.ok(f.Close())
	for i, name := range devices {
		if !strings.HasPrefix(name, modelPrefix) {
			devices[i] = filepath.Join(f.t.TempDir(), name)
		}
	}
	f.ok(Format(f.directory, FormatOptions{Devices: devices, Size: size, Force: true}))
	f.open(Options{})
	return f
}

func (f *fixture) setLayout(id ID, name string) error {
	return f.SetAttributes(id, Attribute{LayoutAttribute, []byte(name)})
}

// Each table is of several groups, and so goes in lanes.
func TestALayoutNeverChangesBytes(t *testing.T) {
	var text, records []byte
	for i, words := 0, noise(1, 1<<16); len(text) < 10<<20; i++ {
		word := fmt.Sprintf("%x", words[i%60_000:][:i%29])
		text = fmt.Appendf(text, "%d,%d,\"%s\",%d.5%s\n", i*i%100_003, i%3, word, i%1000, strings.Repeat("\n", i%5000/4999))
		records = append(binary.LittleEndian.AppendUint32(append(records, words[i%50_000:][:13]...), uint32(len(word))), word...)
	}
	tables := [][2]string{{string(text), "auto(header=no)"}, {string(records), "8,4,1,var"}, {noise(2, 20<<20+5), "8,3,100,4"}}
	sessions := []string{"all.session", "0101.session", "f4,f1.session", "1.session", "1101@rows=70000-90000.csv", "all.parquet"}
	for _, devices := range [][]string{nil, {"model:cheetah"}, {"a", "b", "c"}, {"model:exos", "model:exos"}} {
		t.Run(fmt.Sprint(devices), func(t *testing.T) {
			f := newFixture(t, 0).on(0, devices...)
			for _, table := range tables {
				id, want := f.table(table[0], table[1]), map[string]string{}
				held, err := f.OpenSession(id, layout.Request{Fields: "0101"})
				f.ok(err)
				for _, name := range sessions {
					want[name] = f.read(id, name)
				}
				for i, name := range layouts {
					if f.ok(f.setLayout(id, name)); i == 0 {
						f.equal(f.readAll(held), want["0101.session"])
						f.ok(held.Close())
					}
					f.reopen()
					f.equal(f.describe(id).Layout, name)
					f.equal(f.content(id), table[0])
					for _, session := range sessions {
						f.equal(f.read(id, session), want[session])
					}
				}
				f.ok(f.Remove(id))
			}
			f.shrinksTo(0)
		})
	}
}

// In virtual time the model's clock is a count, the same on any machine.
func TestCSMScansAsAColumnStoreAndReadsRecordsFasterThanOne(t *testing.T) {
	content, f := noise(3, 120*800_000), newFixture(t, 0)
	scans, points := map[string][]time.Duration{}, map[string]time.Duration{}
	for _, name := range layouts {
		id := f.on(0, "model:cheetah").object(content)
		f.ok(errors.Join(f.setLayout(id, name), f.setSchema(id, strings.Repeat("8,", 14)+"8")))
		took := func(work func()) time.Duration {
			var disk device.Clocked
			f.ok(f.Close())
			f.open(Options{WrapDevice: func(d device.Device) device.Device {
				disk = d.(device.Clocked)
				return d
			}})
			work()
			return disk.Now()
		}
		for _, fields := range []string{"001", "101010101", "all"} {
			scans[name] = append(scans[name], took(func() { f.session(id, fields) }))
		}
		points[name] = took(func() {
			session, err := f.OpenSession(id, layout.Request{Fields: "all"})
			for rng, record, n := rand.New(rand.NewPCG(1, 1)), make([]byte, 120), 0; n < 50 && err == nil; n++ {
				at := 120 * rng.IntN(800_000)
				_, err = session.ReadAt(record, int64(at))
				f.equal(string(record), content[at:][:120])
			}
			f.ok(errors.Join(err, session.Close()))
		})
	}
	for i, took := range scans["csm"] {
		if took > min(scans["nsm"][i], scans["dsm"][i])*11/10 {
			t.Errorf("scan %d is slow: %v", i, scans)
		}
	}
	if scans["csm"][0] > scans["nsm"][0]/10 || points["nsm"] > points["csm"]/2 || points["csm"] > points["dsm"]*3/4 || points["csm"] > 50*16*time.Millisecond {
		t.Errorf("scans %v, points %v", scans, points)
	}
}

func TestAPlanAndAPlacementSayWhatIsRead(t *testing.T) {
	for _, devices := range [][]string{nil, {"model:cheetah"}} {
		t.Run(fmt.Sprint(devices), func(t *testing.T) {
			f := newFixture(t, 0).on(0, devices...)
			var content []byte
			for i := range uint64(500_000) {
				content = append(binary.LittleEndian.AppendUint64(content, i), make([]byte, 56)...)
			}
			id := f.table(string(content), "n:int64,a:int64,b:bytes(48)")
			for _, name := range layouts {
				f.ok(f.setLayout(id, name))
				f.reopen()
				plan, err := f.Explain(id, layout.Request{Fields: "a"})
				f.ok(err)
				f.equal(f.usage().DeviceReadBytes, int64(0))
				session, err := f.OpenSession(id, layout.Request{Fields: "a"})
				f.ok(err)
				_, err = session.ReadAt(make([]byte, session.Size()), 0)
				f.ok(errors.Join(err, session.Close()))
				// Only DSM reads on, past what is asked for.
				if read := f.usage().DeviceReadBytes; read != plan.Reading.DeviceBytes && (name != "dsm" || devices == nil || read > plan.Reading.DeviceBytes+2<<20) {
					t.Errorf("%s: read %d, by %+v", name, read, plan)
				}
				f.equal(plan.Reading.WholeTracks > 0, devices != nil && name != "nsm")
				plan, err = f.Explain(id, layout.Request{Fields: "a", Where: "n between 5 and 9", Format: layout.CSV})
				f.ok(err)
				f.equal(fmt.Sprint(plan.RowGroups, plan.Choosing.RowGroups, plan.Reading.RowGroups), "4 1 1")

				var placement Placement
				f.ok(json.Unmarshal(f.attribute(id, PlacementAttribute), &placement))
				bytes := int64(0)
				for _, cell := range placement.Columns[1].Whole {
					bytes += cell
				}
				f.equal(bytes/100_000, map[bool]int64{true: 320, false: 40}[name == "nsm"])
			}
		})
	}
}

func TestALayoutThatDoesNotFitChangesNothing(t *testing.T) {
	f, content := newFixture(t, 0).on(52<<20, "model:cheetah"), noise(4, 20<<20)
	id := f.table(content, "8,8")
	f.ok(f.setLayout(id, "dsm")) // though there is no room for lanes
	filler := f.object(noise(5, 16<<20))
	f.fails(f.setLayout(id, "nsm"), ErrNoSpace)
	f.fails(f.setLayout(id, "pax"), ErrInvalid)
	f.equal(string(f.attribute(id, LayoutAttribute)), "dsm")
	f.equal(f.content(id), content)
	f.ok(errors.Join(f.Remove(id), f.Remove(filler)))
	f.shrinksTo(0)
}
