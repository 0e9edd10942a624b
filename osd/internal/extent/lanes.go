package extent

import (
	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/layout"
)

// Series stores the row groups of one placement so that each continues the one before. Its
// calls come in the groups' order, one at a time.
type Series struct {
	pool  *Pool
	lanes *device.Lanes
}

// NewSeries returns a series, which the caller must Close.
func (p *Pool) NewSeries() *Series {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := &Series{p, device.NewLanes(p.allocator, p.Geometry())}
	p.series[s] = struct{}{}
	return s
}

// Store is the pool's, for one of about so many groups that are left. Where space is short, it
// goes wherever it fits.
func (s *Series) Store(group *layout.Group, payload, descriptor []byte, left int64) (*Extent, error) {
	p := s.pool
	return p.store(payload, descriptor, group.Size(nil), 0, func(size int64) ([]device.Run, error) {
		spare := (p.allocator.Free() - p.promised - p.allotted - p.slack()) / 2
		if runs := s.lanes.Allocate(group.Needs(len(payload)), left, spare); runs != nil {
			return runs, nil
		}
		s.lanes.Close()
		return p.allocator.Allocate(size)
	})
}

// Close frees the space that was set aside for groups to come.
func (s *Series) Close() {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	s.lanes.Close()
	delete(s.pool.series, s)
}
