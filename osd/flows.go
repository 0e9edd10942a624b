package osd

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/osdfs/osdfs/osd/internal/qos"
)

// Traffic is the flows at some place, the busiest first.
type Traffic struct {
	// Enabled is false with Options.NoQoS.
	Enabled bool   `json:"enabled"`
	Flows   []Flow `json:"flows"`
	// More counts those that have been left out for lack of room.
	More int `json:"more,omitempty"`
}

// Flow is one flow in the last half second. Rates are for a second, and times in seconds.
type Flow struct {
	// Kind is "program", "bounded" for all under a QoS attribute, or "background".
	Kind    string  `json:"kind"`
	Program string  `json:"program,omitempty"`
	UID     *uint32 `json:"uid,omitempty"`
	// Path is from the root: of a program's partition, or of what has the attribute.
	Path string `json:"path,omitempty"`

	// Requests and Bytes are the reads and writes that it was answered, and Latency their mean,
	// without the wait for a limit.
	Requests float64 `json:"requests"`
	Bytes    int64   `json:"bytes"`
	Latency  float64 `json:"latency"`
	// Demand, Allocation and Use are bytes of the device, and DeviceTime the fraction that Use took.
	Demand     int64   `json:"demand"`
	Allocation int64   `json:"allocation"`
	Use        int64   `json:"use"`
	DeviceTime float64 `json:"deviceTime"`
	// Cache is the bytes that it has there, of which CacheShare are safe from others.
	Cache       int64 `json:"cache"`
	CacheShare  int64 `json:"cacheShare"`
	CacheHits   int64 `json:"cacheHits"`
	CacheMisses int64 `json:"cacheMisses"`

	// The bounds that are in force for it.
	Limit       int64   `json:"limit,omitempty"`
	Reserve     int64   `json:"reserve,omitempty"`
	IOPS        int64   `json:"iops,omitempty"`
	Weight      int64   `json:"weight,omitempty"`
	LatencyGoal float64 `json:"latencyGoal,omitempty"`
	// ReserveScaledTo is what it is sure of instead, if the device cannot do all reserves.
	ReserveScaledTo int64 `json:"reserveScaledTo,omitempty"`
}

// Traffic returns the flows that may use an object, or anything beneath it. A user other than
// root sees its own programs, and the bounded flows whose paths it could find.
func (s *Store) Traffic(id ID, user User) (Traffic, error) {
	o, err := s.pin(id)
	if err != nil {
		return Traffic{}, err
	}
	defer s.unpin(o)
	own, _ := s.flowOf(Caller{}, o)
	here, _ := s.Path(id, User{})
	t := Traffic{Enabled: s.pool.Gate != nil, Flows: []Flow{}}
	for _, r := range s.pool.Gate.Reports() {
		if r.Holder != 0 { // an idle flow still has those of its last request
			r.Bounds = s.boundsOfSerial(r.Holder)
		}
		f, isHere := flowIn(r), id == Root
		switch {
		case r.IsBackground:
			f.Kind = "background"
		case r.Holder != 0:
			f.Kind, f.Path = "bounded", s.pathOfSerial(r.Holder, user)
			isHere = (isHere || r.Holder == own.Holder || here != "" && strings.HasPrefix(f.Path, here+"/")) && (f.Path != "" || user.UID == 0)
		default:
			f.Kind, f.UID = "program", new(r.UID)
			if f.Path, _ = s.Path(ID{Partition: r.Partition}, User{}); r.Partition == DefaultPartition {
				f.Path = "/"
			}
			isHere = (isHere || own.Holder == 0 && r.Partition == id.Partition) && (user.UID == 0 || user.UID == r.UID)
		}
		if isHere {
			t.Flows = append(t.Flows, f)
		}
	}
	slices.SortFunc(t.Flows, func(x, y Flow) int {
		return cmp.Or(cmp.Compare(y.DeviceTime, x.DeviceTime), cmp.Compare(y.Bytes, x.Bytes), cmp.Compare(x.Path, y.Path), cmp.Compare(x.Program, y.Program))
	})
	return t, nil
}

func (s *Store) boundsOfSerial(serial int64) qos.Bounds {
	s.mu.Lock()
	defer s.mu.Unlock()
	if o, err := s.getSerial(serial); err == nil {
		return s.ruleOf(o).Bounds
	}
	return qos.Bounds{}
}

// pathOfSerial is empty if there is none.
func (s *Store) pathOfSerial(serial int64, user User) (path string) {
	s.mu.Lock()
	o, err := s.getSerial(serial)
	if s.mu.Unlock(); err == nil {
		path, _ = s.Path(o.id(), user)
	}
	return path
}

func flowIn(r qos.Report) Flow {
	f := Flow{
		Program: r.Program, Requests: math.Round(r.Requests*10) / 10, Bytes: int64(r.Bytes), Latency: r.Observation.Latency.Round(time.Microsecond).Seconds(),
		Demand: int64(r.Demand), Allocation: int64(r.Allocation), Use: int64(r.Use), DeviceTime: math.Round(r.Usage.Time*1000) / 1000,
		Cache: r.Usage.Cached, CacheShare: r.CacheShare, CacheHits: r.Usage.Hits, CacheMisses: r.Usage.Misses,
		Limit: r.Limit.Value, Reserve: r.Bounds.Reserve.Value, IOPS: r.IOPS.Value, Weight: r.Weight.Value, LatencyGoal: time.Duration(r.Bounds.Latency.Value).Seconds(),
	}
	if r.Reserved < r.Reserve {
		f.ReserveScaledTo = max(1, int64(r.Reserved))
	}
	return f
}
