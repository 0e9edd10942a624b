package table

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/osdfs/osdfs/layout"
	"github.com/osdfs/osdfs/osd/internal/cache"
	"github.com/osdfs/osdfs/osd/internal/extent"
	"github.com/osdfs/osdfs/osd/internal/qos"
	"github.com/osdfs/osdfs/osd/internal/readahead"
)

// Session is the bytes of a session. Releasing it releases its snapshot.
type Session interface {
	Size() int64
	Retain()
	Release()
	// For returns the bytes for a flow to read. That adds no holder.
	For(flow qos.Flow) readahead.Source
}

// Plans keeps the plans of sessions, so that a condition is tested on a table
// once for each of its versions.
type Plans struct{ cache *cache.Cache[planKey, *plan] }

// NewPlans returns a cache of at most so many bytes.
func NewPlans(bytes int64) Plans { return Plans{cache.New[planKey, *plan](bytes)} }

type planKey struct {
	view    int64
	request layout.Request
}

// plan is an output, with the key of its pieces in the pool's cache.
type plan struct {
	*layout.Output
	id int64
}

// Open returns a session of a view that is not Broken, read through a snapshot of
// the same generation.
func (v *View) Open(ctx context.Context, snapshot *extent.Snapshot, request layout.Request, plans Plans) (Session, error) {
	query, err := v.Query(request)
	if misfit, ok := errors.AsType[*layout.ValueError](err); ok {
		place, _ := errors.AsType[*layout.Misfit](v.locate(snapshot, v.opening.Checker(v.State.Schema()).Only(misfit.Field)))
		if place = cmp.Or(place, v.Misfit); place != nil {
			return nil, fmt.Errorf("%w: %s", layout.ErrValue, place.Detail())
		}
	}
	if err != nil {
		return nil, err
	}
	if fields, plain := query.Selection(); plain {
		return v.project(snapshot, fields)
	}
	c := &conversion{Snapshot: snapshot, view: v}
	c.plan, err = plans.cache.Get(qos.Flow{}, planKey{v.id, request}, func() (*plan, int, error) {
		output, err := query.Plan(ctx, c, v.opening.Mark)
		if err != nil {
			return nil, 0, err
		}
		return &plan{output, snapshot.Pool().TransientID()}, output.Footprint(), nil
	})
	return c, err
}

// conversion is a session that is more than a projection. It is the layout.Source
// of its own plan.
type conversion struct {
	*extent.Snapshot
	view *View
	plan *plan
}

func (c *conversion) Size() int64                         { return c.plan.Size() }
func (c *conversion) Boundary(offset int64) int64         { return c.plan.Boundary(offset) }
func (c *conversion) Fill(dst []byte, offset int64) error { return c.plan.Fill(dst, offset, c) }

func (c *conversion) For(flow qos.Flow) readahead.Source {
	return &conversion{c.Snapshot.For(flow), c.view, c.plan}
}

func (c *conversion) Cached(piece int, make func() ([]byte, error)) ([]byte, error) {
	return c.Pool().Cached(c.plan.id, piece, make)
}

// blankParts is one if empty lines before the first record are rows.
func (c *conversion) blankParts() int { return int(min(c.view.Blanks, 1)) }

func (c *conversion) Parts() int { return c.blankParts() + len(c.view.segments) }

func (c *conversion) Part(index int) (layout.Part, error) {
	v := c.view
	if index -= c.blankParts(); index < 0 {
		return layout.Part{Group: v.opening.Blank(), Copies: v.Blanks, Fetch: func(plan []layout.Range, use func([][]byte) error) error {
			return use(layout.Slice(nil, plan))
		}}, nil
	}
	s := &v.segments[index]
	rows, err := s.rows(c.Pool())
	part := layout.Part{Group: rows.Group, Copies: s.copies, Header: index == 0 && v.Header, Fetch: func(plan []layout.Range, use func([][]byte) error) error {
		return rows.Fetch(plan, func() ([]byte, error) { return v.remake(c.Snapshot, s) }, use)
	}}
	if s.extent != nil && v.Placed <= c.Pool().CacheBytes/2 {
		part.Cached = rows.Cached
	}
	return part, err
}
