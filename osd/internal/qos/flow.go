// Package qos shares a device and a cache between flows, as OASIS does.
//
//	endpoint    watches one flow, and asks for bandwidth and latency
//	manager     answers with shares of the device's time and of the cache
//	commodity   the messages between those two, which know nothing else of each other
//	Controller  carries the messages, and holds the device's queue to the shares
//	Gate        is a Controller for goroutines, on a real clock, with the limits
//	lab         runs a Controller on a modelled disk, in virtual time
//
// All but the Gate is pure logic that is told the time.
//
// A limit makes a request wait before it takes any lock. The queue never waits for anything but
// the device, and so can be entered with locks held.
package qos

import "time"

// Flow is those whose requests count together. It is only a name, and can outlast its state.
type Flow struct {
	// A flow is all that lies under the object with the serial Holder, or else one program of one
	// user on one partition.
	Holder    int64
	UID       uint32
	Partition uint64
	Program   string
	// IsBackground marks the device's own work.
	IsBackground bool
}

// Bound is a setting, with the serial of the object that has it. Flows that have it from the same
// one share it. Zero is none.
type Bound struct {
	Value, Holder int64
}

// Bounds are what has been set for a flow by hand.
type Bounds struct {
	// Limit and Reserve are in bytes a second, IOPS in requests a second, Latency in nanoseconds.
	Limit, Reserve, IOPS, Weight, Latency Bound
}

// IsLimited says whether requests may have to wait though the device is idle.
func (b *Bounds) IsLimited() bool { return b.Limit.Value > 0 || b.IOPS.Value > 0 }

// Cache is one in which each flow has a share.
type Cache interface {
	// Review returns a flow's bytes, and its hits and misses since the last.
	Review(flow Flow) (bytes, hits, misses int64)
	SetShare(flow Flow, bytes int64)
	// Forget leaves a flow's entries to nobody.
	Forget(flow Flow)
	Limit() int64
}

const (
	// Period is how often end-points speak.
	Period = 500 * time.Millisecond
	// A flow that has done nothing for idleTime is forgotten.
	idleTime = 5 * time.Second
	// MaxFlows is the number beyond which a user's new programs count as one.
	MaxFlows = 256
	// OtherPrograms names that one.
	OtherPrograms = "(others)"
	// backgroundWeight leaves a fifth of the device to placement or compaction, beside one flow.
	backgroundWeight = 25
)
