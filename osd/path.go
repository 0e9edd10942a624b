package osd

import (
	"fmt"
	"log/slog"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd/internal/meta"
)

// route is a path, with the directories on the way.
type route struct {
	path   string
	guards []guard
}

// Path returns a path from the root by which a user can reach an object, such as
// "/shop/sales.csv", or ErrNotFound.
func (s *Store) Path(id ID, user User) (string, error) {
	s.mu.Lock()
	o, err := s.get(id)
	var routes []route
	if err == nil {
		routes, err = s.routes(o, user.UID != 0)
	}
	s.mu.Unlock()
	if err != nil {
		return "", err
	}
	for _, r := range routes {
		if !slices.ContainsFunc(r.guards, func(g guard) bool { return !g.permits(user, unix.X_OK) }) {
			return r.path, nil
		}
	}
	return "", fmt.Errorf("%w: no path leads to %v", ErrNotFound, id)
}

// routes returns one route for each of an object's names.
func (s *Store) routes(o *object, guarded bool) (routes []route, err error) {
	if o.Serial == meta.RootSerial {
		return []route{{path: "/"}}, nil
	}
	entries, err := s.entriesOf(o)
	for i := 0; i < len(entries) && err == nil; i++ {
		var r route
		for above := entries[i : i+1]; len(above) > 0 && err == nil; {
			var directory *object
			if directory, err = s.getSerial(above[0].Parent); err != nil {
				break
			}
			if r.path = "/" + above[0].Name + r.path; guarded {
				r.guards = append(r.guards, guard{})
				r.guards[len(r.guards)-1], err = s.guardOf(directory)
			}
			if above = nil; err == nil && directory.Serial != meta.RootSerial {
				above, err = s.entriesOf(directory)
			}
		}
		routes = append(routes, r)
	}
	return routes, err
}

// logged names an object in the log: by its path, if it has one.
func (s *Store) logged(o *object) slog.Attr {
	if path, err := s.Path(o.id(), User{}); err == nil {
		return slog.String("path", s.mountPoint+path)
	}
	return slog.String("object", o.id().String())
}
