package device

import (
	"math"
	"slices"
	"time"
)

const (
	// A disk turns once in this range of times: 20,000 to 3,000 RPM.
	leastRevolution, mostRevolution = 3 * time.Millisecond, 20 * time.Millisecond
	// leastSkew is the least jump in angle that is taken for the end of a track, and mostTrack
	// the most blocks that one is looked for in.
	leastSkew, mostTrack = 0.02, 2048
	// stride is the blocks from one reading to the next while it is.
	stride = 8
	// Each angle is the median of so many readings.
	readings = 5
)

// timer is what a probe knows of a device: how long its reads take.
type timer interface {
	Read(p []byte, offset int64) error
	Now() time.Duration
}

// prober keeps its first error, after which all its angles are zero. Positions are in blocks.
type prober struct {
	timer
	block      []byte
	blocks     int64
	revolution float64
	err        error
}

// probe finds a disk's geometry by timing reads alone. It returns Flash for a device that shows
// no steady rotation, or no regular tracks.
func probe(device timer, capacity int64) (Geometry, error) {
	p := &prober{timer: device, block: Aligned(BlockSize), blocks: capacity / BlockSize}
	if !p.findRevolution() {
		return Flash, p.err
	}
	g := Flash
	for start := int64(0); p.blocks-start > 4*mostTrack || start == 0; {
		length := p.trackLength(start)
		if length == 0 || len(g.Zones) == maxZones {
			return Flash, p.err
		}
		tracks := p.countTracks(start, length)
		g.Zones = append(g.Zones, Zone{Offset: start * BlockSize, Track: length * BlockSize, Skew: p.skew(start, length, tracks)})
		start += tracks * length
	}
	if g.Settle, g.Reach = p.findNeighbours(&g); g.Reach == 0 || p.err != nil {
		return Flash, p.err
	}
	return g, nil
}

// read returns when a block has been read, in nanoseconds.
func (p *prober) read(block int64) float64 {
	if p.err == nil {
		p.err = p.Read(p.block, block*BlockSize)
	}
	return float64(p.Now())
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}

// findRevolution reads one block again and again. It comes round once each time.
func (p *prober) findRevolution() bool {
	times, gaps := make([]float64, 200), make([]float64, 0, 200)
	for i := range times {
		if times[i] = p.read(0); i > 0 {
			gaps = append(gaps, times[i]-times[i-1])
		}
	}
	rough := median(gaps)
	if p.err != nil || rough < float64(leastRevolution) || rough > float64(mostRevolution) || gaps[len(gaps)*3/4]-gaps[len(gaps)/4] > rough/10 {
		return false
	}
	// Long spans make little of the jitter at their ends.
	var finer []float64
	for i := range 20 {
		span := times[len(times)-1-i] - times[i]
		finer = append(finer, span/math.Round(span/rough))
	}
	p.revolution = median(finer)
	return true
}

// took returns the revolutions from the end of one block to the end of another that is read next.
func (p *prober) took(from, to int64) []float64 {
	all := make([]float64, readings)
	for i := range all {
		before := p.read(from)
		all[i] = (p.read(to) - before) / p.revolution
	}
	return all
}

// near returns an angle as the one that is within half a revolution of another.
func near(angle, other float64) float64 { return angle - math.Round(angle-other) }

// angle returns that from one block to another, as near as can be to a guess.
func (p *prober) angle(from, to int64, guess float64) float64 {
	all := p.took(from, to)
	for i := range all {
		all[i] = near(all[i], guess)
	}
	return median(all)
}

// startsTrack says whether the angle jumps before a block. It steps over one more, for a disk
// reads straight on into its buffer.
func (p *prober) startsTrack(block, length int64) bool {
	return p.angle(block-1, block+1, 0.25)-2/float64(length) > leastSkew && p.angle(block-2, block, 0.25)-2/float64(length) > leastSkew
}

// trackLength returns the blocks of the track that starts at one, or zero.
func (p *prober) trackLength(start int64) int64 {
	var steps []float64
	for at := start; at+2*stride < min(start+mostTrack, p.blocks) && p.err == nil; at += stride {
		step := p.angle(at, at+stride, 0.4)
		if len(steps) >= 3 && step-median(steps) > leastSkew {
			rough := int64(stride / median(steps))
			for block := at + 1; block <= at+stride; block++ {
				if p.startsTrack(block, rough) {
					return block - start
				}
			}
		}
		steps = append(steps, step)
	}
	return 0
}

// countTracks returns how many tracks of one length follow each other. Beyond them a boundary can
// fall where one is expected, but not two in a row.
func (p *prober) countTracks(start, length int64) int64 {
	low, high := int64(1), (p.blocks-start-2)/length+1
	for low+1 < high {
		middle := (low + high) / 2
		if p.startsTrack(start+middle*length, length) && (middle < 2 || p.startsTrack(start+(middle-1)*length, length)) {
			low = middle
		} else {
			high = middle
		}
	}
	return low
}

// skew is measured over more and more tracks, each result telling the next its whole revolutions.
func (p *prober) skew(start, length, tracks int64) float64 {
	skew := 0.25
	for distance := int64(1); distance < min(tracks, 1024) || distance == 1; distance *= 4 {
		skew = p.angle(start, start+distance*length, skew*float64(distance)) / float64(distance)
	}
	return skew
}

// findNeighbours finds how soon a block of the next track can be caught, and then on how far a
// track that is still so.
func (p *prober) findNeighbours(g *Geometry) (settle float64, reach int64) {
	const from = 0
	z := g.Zones[0]
	length := z.Track / BlockSize
	// catches reads the block that starts so many blocks' time after the end of the first.
	catches := func(tracks, blocks int64) bool {
		within := int64(math.Ceil(turn(float64(1+blocks)/float64(length)-float64(tracks)*z.Skew)*float64(length))) % length
		return median(p.took(from, tracks*length+within)) < float64(blocks)/float64(length)+0.5
	}
	blocks := int64(1)
	for blocks < length/2 && !catches(1, blocks) {
		blocks++
	}
	// The block that was caught may have started up to one later.
	for blocks++; reach < 256 && (reach+2)*length < p.blocks && blocks < length/2; reach++ {
		if !catches(reach+1, blocks) && !catches(reach+1, blocks+1) { // the skew is known only so well
			break
		}
	}
	return float64(blocks) / float64(length), reach
}
