package device

const (
	// maxRegion is the most that a lane sets aside at once, and trackStock the same for tracks.
	maxRegion  = 256 << 20
	trackStock = 32 << 20
)

// Need is what one extent has to put in one lane.
type Need struct {
	Lane int
	// Bytes is a multiple of BlockSize.
	Bytes int64
	// OnTracks asks for whole tracks, in turn with the other lanes that do, and Record is then
	// how much of each a read of one record takes. Otherwise the lane is one long run.
	OnTracks bool
	Record   int64
}

// Lanes allocates for a series of extents, such that one part of each continues the same part
// of the one before: a column, in a table. What it has set aside is in memory only, so a crash
// loses no space. It shares the lock of its Allocator.
type Lanes struct {
	allocator *Allocator
	geometry  Geometry
	// ahead is what each lane will take next, in order.
	ahead  map[int][]Run
	tracks []Track
	record int64
}

// NewLanes returns lanes that have nothing set aside.
func NewLanes(allocator *Allocator, geometry Geometry) *Lanes {
	return &Lanes{allocator: allocator, geometry: geometry, ahead: map[int][]Run{}}
}

// Allocate returns the runs of one extent, whose parts are the needs in order. Extents is about
// how many are to come, this one included. It sets aside no more than spare bytes, and returns
// nil if those do not suffice.
func (l *Lanes) Allocate(needs []Need, extents, spare int64) []Run {
	if l.record == 0 {
		l.record = meanRecord(needs)
	}
	// One track for each lane in each round: that makes the columns of a record neighbours.
	for short := true; short; {
		short = false
		for _, need := range needs {
			lack := need.Bytes - total(l.ahead[need.Lane])
			if lack <= 0 {
				continue
			}
			if short = true; !l.extend(need, lack, extents, &spare) {
				return nil
			}
		}
	}
	var runs []Run
	for _, need := range needs {
		ahead := l.ahead[need.Lane]
		for left := need.Bytes; left > 0; {
			run := Run{Offset: ahead[0].Offset, Length: min(left, ahead[0].Length)}
			if ahead[0] = (Run{Offset: run.End(), Length: ahead[0].Length - run.Length}); ahead[0].Length == 0 {
				ahead = ahead[1:]
			}
			if left -= run.Length; len(runs) > 0 && runs[len(runs)-1].End() == run.Offset {
				runs[len(runs)-1].Length += run.Length
			} else {
				runs = append(runs, run)
			}
		}
		l.ahead[need.Lane] = ahead
	}
	return runs
}

func meanRecord(needs []Need) int64 {
	var sum, count int64
	for _, need := range needs {
		if need.OnTracks {
			sum, count = sum+need.Record, count+1
		}
	}
	return RoundUp(sum / max(count, 1))
}

func total(runs []Run) (bytes int64) {
	for _, run := range runs {
		bytes += run.Length
	}
	return bytes
}

func (l *Lanes) extend(need Need, lack, extents int64, spare *int64) bool {
	if !need.OnTracks {
		// A sixteenth more, for the extents that turn out larger.
		runs := l.setAside(max(lack, min(need.Bytes*extents*17/16, maxRegion)), spare)
		l.ahead[need.Lane] = append(l.ahead[need.Lane], runs...)
		return runs != nil
	}
	if len(l.tracks) == 0 && !l.stock(spare) {
		return false
	}
	t := l.tracks[0]
	start := l.geometry.Stagger(t, l.record)
	l.tracks, l.ahead[need.Lane] = l.tracks[1:], append(l.ahead[need.Lane], Run{Offset: t.Offset + start, Length: t.Length - start})
	if start > 0 {
		l.ahead[need.Lane] = append(l.ahead[need.Lane], Run{Offset: t.Offset, Length: start})
	}
	return true
}

func (l *Lanes) setAside(bytes int64, spare *int64) []Run {
	if *spare -= RoundUp(bytes); *spare < 0 {
		return nil
	}
	runs, _ := l.allocator.Allocate(bytes) // or there is no space, which nil says too
	return runs
}

// stock sets whole tracks aside, and says whether there were any.
func (l *Lanes) stock(spare *int64) bool {
	for _, run := range l.setAside(trackStock, spare) {
		l.geometry.EachTrack(run, func(t Track, part Run) {
			if part == t.Run {
				l.tracks = append(l.tracks, t)
			} else {
				l.allocator.Release(part)
			}
		})
	}
	return len(l.tracks) > 0
}

// Close gives back what has been set aside.
func (l *Lanes) Close() {
	for _, t := range l.tracks {
		l.allocator.Release(t.Run)
	}
	for _, runs := range l.ahead {
		for _, run := range runs {
			l.allocator.Release(run)
		}
	}
	l.tracks, l.ahead = nil, map[int][]Run{}
}
