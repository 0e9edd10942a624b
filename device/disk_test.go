package device

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// formatted makes a device of each model, or for "" an image.
func formatted(t *testing.T, options FormatOptions, models ...string) (paths []string) {
	t.Helper()
	var blanks []Blank
	for i, model := range models {
		paths = append(paths, filepath.Join(t.TempDir(), fmt.Sprint("member", i)))
		blanks = append(blanks, Blank{Path: paths[i], Model: model})
	}
	_, err := Format(options, blanks...)
	must(t, err)
	return paths
}

func opened(t *testing.T, paths ...string) Device {
	t.Helper()
	d, err := Open(OpenOptions{VirtualTime: true}, paths...)
	must(t, err)
	t.Cleanup(func() { _ = d.Close() })
	return d
}

func random(seed byte, n int) []byte {
	data := Aligned(n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func TestTheModelChargesByMechanics(t *testing.T) {
	d := opened(t, formatted(t, FormatOptions{}, "cheetah")...).(Clocked)
	const track = 128 * BlockSize
	took := func(what string, least, most float64, reads ...Run) {
		t.Helper()
		start := d.Now()
		for _, r := range reads {
			must(t, d.Read(Aligned(int(r.Length)), r.Offset))
		}
		if ms := (d.Now() - start).Seconds() * 1e3 / float64(len(reads)); ms < least || ms > most {
			t.Errorf("%s takes %.3f ms, not %v to %v", what, ms, least, most)
		}
	}
	capacity, rng := d.Label().Capacity, rand.New(rand.NewPCG(1, 2))
	if capacity < 36e9 || capacity > 38e9 {
		t.Errorf("it has %d bytes", capacity)
	}
	took("the first read", 0, 7, Run{0, BlockSize})
	took("the same block again", 5.999, 6.001, Run{0, BlockSize})
	took("a whole track nearby", 6.6, 6.8, Run{9 * track, track})
	took("a hundred outer tracks", 660, 672, Run{20 * track, 100 * track})
	took("as many inner bytes", 1360, 1400, Run{capacity - 100*track, 100 * track})
	var scattered []Run
	for range 1000 {
		scattered = append(scattered, Run{rng.Int64N(capacity/BlockSize) * BlockSize, BlockSize})
	}
	took("a random block", 7, 8.2, scattered...)
}

func TestAModelInRealTimeTakesItsTime(t *testing.T) {
	d, err := Open(OpenOptions{}, formatted(t, FormatOptions{}, "cheetah")...)
	must(t, err)
	start := time.Now()
	for range 11 {
		must(t, d.Read(Aligned(BlockSize), 0))
	}
	if must(t, d.Close()); time.Since(start) < 60*time.Millisecond {
		t.Errorf("ten revolutions took %v", time.Since(start))
	}
}

// jittery hides a model, and reports the end of each read late: mostly by up to 50 µs, at times by milliseconds.
type jittery struct {
	disk Clocked
	rng  *rand.Rand
}

func (j *jittery) Read(p []byte, offset int64) error { return j.disk.Read(p, offset) }

func (j *jittery) Now() time.Duration {
	late := 50 * time.Microsecond
	if j.rng.IntN(100) == 0 {
		late = 5 * time.Millisecond
	}
	return j.disk.Now() + time.Duration(j.rng.Int64N(int64(late)))
}

func TestAProbeFindsTheGeometryByTimingAlone(t *testing.T) {
	for _, model := range []string{"cheetah", "exos"} {
		for seed := range uint64(20) {
			t.Run(fmt.Sprint(model, seed), func(t *testing.T) {
				t.Parallel()
				d := opened(t, formatted(t, FormatOptions{}, model)...).(Clocked)
				got, err := probe(&jittery{d, rand.New(rand.NewPCG(seed, 6))}, d.Label().Capacity)
				must(t, err)
				want := d.Label().Geometry
				same := func(x, y Zone) bool {
					return x.Offset == y.Offset && x.Track == y.Track && math.Abs(x.Skew-y.Skew) < 1e-4
				}
				if !slices.EqualFunc(got.Zones, want.Zones, same) {
					t.Fatalf("found the zones\n%v, not\n%v", got.Zones, want.Zones)
				}
				// It may take the head for a little slower than it is, and never for faster.
				if got.Settle < want.Settle || got.Settle > want.Settle+0.04 || got.Reach < want.Reach {
					t.Errorf("found %v within %d tracks, not %v within %d", got.Settle, got.Reach, want.Settle, want.Reach)
				}
				if perField := readRecord(t, d, got); perField > 1.2 {
					t.Errorf("by what was found, a field of a record takes %.2f ms", perField)
				}
			})
		}
	}
}

// readRecord lays out 15 columns by a geometry, and returns the mean milliseconds from one
// block of each to the next.
func readRecord(t *testing.T, d Clocked, g Geometry) float64 {
	lanes, needs := NewLanes(NewAllocator([]Run{d.Label().Usable()}), g), make([]Need, 15)
	for i := range needs {
		needs[i] = Need{Lane: i, Bytes: BlockSize, OnTracks: true, Record: BlockSize}
	}
	var requests []Request
	for _, run := range lanes.Allocate(needs, 1, 1<<30) {
		requests = append(requests, Request{Aligned(BlockSize), run.Offset})
	}
	g.Order(requests)
	must(t, Gather(d, requests[:1]))
	start := d.Now()
	must(t, Gather(d, requests)) // the first comes round again
	revolution := time.Minute / time.Duration(profiles[d.Label().Model].rpm)
	return (d.Now() - start - revolution).Seconds() * 1e3 / float64(len(needs)-1)
}

// erratic takes any time up to a limit for any read.
type erratic struct {
	now, most time.Duration
	rng       *rand.Rand
}

func (e *erratic) Now() time.Duration { return e.now }

func (e *erratic) Read([]byte, int64) error {
	e.now += e.most - time.Duration(e.rng.Int64N(int64(e.most)/2))
	return nil
}

// steady is slow, and has no tracks.
type steady struct{ erratic }

func (s *steady) Read([]byte, int64) error {
	s.now += 8 * time.Millisecond
	return nil
}

func TestAProbeFallsBackToFlash(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, d := range []timer{&erratic{most: 100 * time.Microsecond, rng: rng}, &erratic{most: 10 * time.Millisecond, rng: rng}, &steady{}} {
		if g, err := probe(d, 1<<40); err != nil || !reflect.DeepEqual(g, Flash) {
			t.Errorf("%+v has %+v: %v", d, g, err)
		}
	}
	if g := opened(t, formatted(t, FormatOptions{Size: 8 << 20, Probe: true}, "")...).Label().Geometry; g.Rotates() {
		t.Errorf("an image has %+v", g)
	}
}

func TestAVolumeOpensInAnyOrder(t *testing.T) {
	for _, models := range [][]string{{"", "", ""}, {"cheetah", "cheetah", "cheetah"}, {"cheetah", "", "exos"}} {
		paths := formatted(t, FormatOptions{Store: [16]byte{1}, Size: 16 << 20}, models...)
		d := opened(t, paths...)
		usable := d.Label().Usable()
		if g := d.Label().Geometry; usable.Length < 3*15<<20 || g.Rotates() != (models[1] != "") || g.Members != 3 {
			t.Fatalf("%q: %+v", models, d.Label())
		}
		want, got := random(1, int(usable.Length)), Aligned(int(usable.Length)-BlockSize)
		must(t, errors.Join(d.Write(want, usable.Offset), d.Sync(), d.Close()))
		d = opened(t, paths[2], paths[0], paths[1])
		if must(t, d.Read(got, usable.Offset+BlockSize)); !bytes.Equal(got, want[BlockSize:]) {
			t.Errorf("%q: the data differs", models)
		}
		// A stripe is a track, and the second is on the second member.
		second, err := os.ReadFile(paths[1])
		if must(t, err); !bytes.Contains(second, want[512<<10:][:512<<10]) {
			t.Errorf("%q: the second stripe is not whole on the second member", models)
		}
	}
}

func TestAVolumeRefusesAMemberByName(t *testing.T) {
	ours := formatted(t, FormatOptions{Store: [16]byte{1}, Size: 4 << 20}, "", "")
	theirs := formatted(t, FormatOptions{Store: [16]byte{2}, Size: 4 << 20}, "", "")
	image, err := os.ReadFile(ours[0])
	must(t, errors.Join(err, os.WriteFile(ours[0]+".copy", image, 0o600)))
	for other, reason := range map[string]string{ours[1] + ".gone": "is missing", theirs[1]: "another store", ours[0] + ".copy": "is a copy"} {
		if _, err := Open(OpenOptions{Store: [16]byte{1}}, ours[0], other); err == nil || !strings.Contains(err.Error(), reason) || !strings.Contains(err.Error(), other) {
			t.Errorf("with %s: %v", other, err)
		}
	}
	if _, err := Open(OpenOptions{}, ours[1]); err == nil || !strings.Contains(err.Error(), "a volume of 2") {
		t.Errorf("one alone: %v", err)
	}
	fresh := ours[0] + ".new"
	if _, err := Format(FormatOptions{}, Blank{Path: fresh}, Blank{Path: ours[0]}); !errors.Is(err, ErrNotEmpty) {
		t.Errorf("over data: %v", err)
	}
	if _, err := os.Stat(fresh); err == nil {
		t.Error("a refused format left an image")
	}
}

func TestLanesTakeTracksInTurnAndLoseNoSpace(t *testing.T) {
	g, capacity := profiles["cheetah"].geometry()
	allocator := NewAllocator([]Run{{BlockSize, capacity - BlockSize}})
	before, lanes, rng := allocator.Free(), NewLanes(allocator, g), rand.New(rand.NewPCG(3, 4))
	owners, taken := map[int64]int{}, []Run{}
	for range 200 {
		needs := make([]Need, 5)
		for i := range needs {
			needs[i] = Need{Lane: i, Bytes: BlockSize * (1 + rng.Int64N(200)), OnTracks: i != 2, Record: BlockSize}
		}
		runs := lanes.Allocate(needs, 10, 1<<30)
		taken = append(taken, runs...)
		for _, need := range needs {
			for left := need.Bytes; left > 0; {
				part := Run{runs[0].Offset, min(left, runs[0].Length)}
				if runs[0], left = (Run{part.End(), runs[0].Length - part.Length}), left-part.Length; runs[0].Length == 0 {
					runs = runs[1:]
				}
				g.EachTrack(part, func(track Track, _ Run) {
					if owner, ok := owners[track.Offset]; ok && owner != need.Lane {
						t.Fatalf("lanes %d and %d share a track", owner, need.Lane)
					}
					owners[track.Offset] = need.Lane
				})
			}
		}
	}
	lanes.Close()
	if sum := total(taken); total(Coalesce(taken)) != sum || allocator.Free() != before-sum {
		t.Errorf("runs overlap, or %d bytes are lost", before-sum-allocator.Free())
	}
}

// flawed cannot read one block.
type flawed struct {
	Device
	bad int64
}

func (f flawed) Read(p []byte, offset int64) error {
	if offset <= f.bad && f.bad < offset+int64(len(p)) {
		return errors.New("a bad block")
	}
	return f.Device.Read(p, offset)
}

func TestAScanKeepsTracksButNeverStaleOnes(t *testing.T) {
	const track = 128 * BlockSize
	p := NewPlanner(flawed{opened(t, formatted(t, FormatOptions{}, "cheetah")...), 8 * track})
	atOnce := func(requests []Request, move func([]Request) error) error { return move(requests) }
	scan := func(offset int64, want []byte, fromDevice int64) {
		t.Helper()
		got, before := Aligned(len(want)), p.BytesRead()
		if must(t, p.Read([]Planned{{Request: Request{got, offset}, Access: Tracks}}, atOnce)); !bytes.Equal(got, want) || p.BytesRead()-before != fromDevice {
			t.Fatalf("at %d: the bytes differ, or took %d", offset, p.BytesRead()-before)
		}
	}
	data := random(2, 8*track)
	must(t, p.Write([]Request{{data, track}}))
	scan(track+BlockSize, data[BlockSize:][:track], 2*track)
	scan(track, data[:2*track], 0)
	must(t, p.Write([]Request{{data[:BlockSize], 2 * track}}))
	scan(2*track, data[:BlockSize], track)
	scan(8*track+BlockSize, data[7*track+BlockSize:][:BlockSize], track+BlockSize)
}
