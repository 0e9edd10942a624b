package device

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"
)

// profile is the mechanics of one kind of disk. docs/layouts.md says which of the numbers are
// published and which assumed.
type profile struct {
	rpm, heads, cylinders int64
	// Tracks shorten evenly over the zones, from outer blocks to inner ones.
	zones, outer, inner int64
	// A change of head, or a seek of up to settleCylinders, takes settle. Beyond those the time
	// grows with the root of the distance, up to fullSeek.
	settleCylinders  int64
	settle, fullSeek time.Duration
	// skew is how much later each track starts than the one before.
	skew time.Duration
	// command is the time that a request takes to reach the disk, and buffer how far that reads
	// or writes on while it waits for one that continues the last.
	command, buffer time.Duration
}

const microsecond = time.Microsecond

var profiles = map[string]*profile{
	"cheetah": {
		rpm: 10_000, heads: 2, cylinders: 48_000, zones: 12, outer: 128, inner: 62,
		settleCylinders: 16, settle: 600 * microsecond, fullSeek: 8500 * microsecond, skew: 650 * microsecond, command: 100 * microsecond, buffer: 24 * time.Millisecond,
	},
	"exos": {
		rpm: 7200, heads: 9, cylinders: 544_000, zones: 24, outer: 621, inner: 276,
		settleCylinders: 16, settle: 800 * microsecond, fullSeek: 15 * time.Millisecond, skew: 850 * microsecond, command: 50 * microsecond, buffer: 50 * time.Millisecond,
	},
}

func profileNamed(name string) (*profile, error) {
	if p := profiles[name]; p != nil {
		return p, nil
	}
	return nil, fmt.Errorf("there is no model %q, only %s", name, strings.Join(slices.Sorted(maps.Keys(profiles)), " and "))
}

// CheckModel says whether there is a model of some profile.
func CheckModel(name string) error {
	_, err := profileNamed(name)
	return err
}

func (p *profile) revolutions(d time.Duration) float64 { return d.Minutes() * float64(p.rpm) }

func (p *profile) duration(revolutions float64) time.Duration {
	return time.Duration(revolutions / float64(p.rpm) * float64(time.Minute))
}

func (p *profile) tracksInZone() int64 { return p.cylinders / p.zones * p.heads }

// geometry is what the disk would tell of itself, with its capacity.
func (p *profile) geometry() (g Geometry, capacity int64) {
	g = Flash
	// From a cylinder's last head, one track more would be one cylinder too far.
	g.Settle, g.Reach = p.revolutions(p.settle), p.settleCylinders*p.heads
	for zone := range p.zones {
		track := BlockSize * (p.outer - (p.outer-p.inner)*zone/(p.zones-1))
		g.Zones = append(g.Zones, Zone{Offset: capacity, Track: track, Skew: p.revolutions(p.skew)})
		capacity += track * p.tracksInZone()
	}
	return g, capacity
}

// arm is the state of a disk. Its times are in revolutions, so that their fraction is the
// angle of the platter. It knows only offsets.
type arm struct {
	*profile
	layout Geometry
	track  int64
	// free is when the last request left the platter, and next the offset after it.
	free     float64
	next     int64
	wasWrite bool
}

func newArm(p *profile) arm {
	layout, _ := p.geometry()
	return arm{profile: p, layout: layout, next: -1}
}

func (a *arm) serveAll(now time.Duration, requests []Request, isWrite bool) time.Duration {
	done := 0.0
	for _, r := range requests {
		done = a.serve(a.revolutions(now), r.Run(), isWrite)
	}
	return a.duration(done)
}

func (a *arm) seek(to int64) float64 {
	distance := math.Abs(float64(to/a.heads-a.track/a.heads)) - float64(a.settleCylinders)
	if to == a.track {
		return 0
	}
	return a.revolutions(a.settle) + a.revolutions(a.fullSeek-a.settle)*math.Sqrt(max(0, distance)/float64(a.cylinders))
}

// serve returns when a request is done that is made at some time.
func (a *arm) serve(now float64, run Run, isWrite bool) float64 {
	now += a.revolutions(a.command)
	at, continues := max(a.free, now), run.Offset == a.next && isWrite == a.wasWrite
	if continues {
		at = max(a.free, now-a.revolutions(a.buffer))
	}
	isKnown := at >= now // else the disk is reading on, and cannot tell how far it is to
	for offset := run.Offset; offset < run.End(); {
		t := a.layout.TrackAt(offset)
		end, number := min(t.End(), run.End()), int64(t.Zone)*a.tracksInZone()+t.Index
		at, a.track = at+a.seek(number), number
		start := turn(float64(number)*a.revolutions(a.skew)) + float64(offset-t.Offset)/float64(t.Length)
		wait, length := turn(start-at), float64(end-offset)/float64(t.Length)
		if blocks := float64(t.Length / BlockSize); wait+length > 1 && isKnown && end == run.End() && offset == run.Offset {
			// The head has come down among the blocks, and takes them as they come.
			at += turn(wait*blocks)/blocks + 1
		} else {
			at += wait + length
		}
		offset = end
	}
	a.free, a.next, a.wasWrite = at, run.End(), isWrite
	return max(at, now)
}
