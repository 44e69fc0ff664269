package lcore

import (
	"sync/atomic"
	"time"

	"mapbr/dataplane"
	"mapbr/reasm"
)

// An Epoch is a period in which one worker uses one forwarding state and one set of
// counters. The worker owns the epoch from Assign until it is Over, so it counts without
// atomics. To change the state or to read the counters, assign the worker a new epoch.
type Epoch struct {
	State    *dataplane.State
	Observer dataplane.Observer // or nil
	Samplers []*dataplane.Sampler

	Counters *dataplane.Counters
	Ports    []PortCounts
	Polls
	Reassembly reasm.Usage // as it stood when the epoch ended

	// Plan is the former name of State. If it is set, Assign copies it there.
	//
	// Deprecated: Use State.
	Plan *dataplane.State

	matchObserver dataplane.MatchObserver // Observer, if it is one
	over          atomic.Bool
}

// PortCounts are a worker's traffic on one port.
type PortCounts struct {
	Received, ReceivedBytes uint64
	Sent, SentBytes         uint64
	Refused                 uint64 // by a full transmit queue

	// Polled counts the frames taken from the worker's own receive queue. With software spreading
	// it differs from Received, and Overflow counts those that found their worker's ring full.
	Polled, Overflow uint64
}

// Add adds the other counts to c.
func (c *PortCounts) Add(other PortCounts) {
	c.Received += other.Received
	c.ReceivedBytes += other.ReceivedBytes
	c.Sent += other.Sent
	c.SentBytes += other.SentBytes
	c.Refused += other.Refused
	c.Polled += other.Polled
	c.Overflow += other.Overflow
}

// Polls says how a worker spent its time.
type Polls struct {
	Busy, Empty    uint64
	Time, BusyTime time.Duration
	LongestGap     time.Duration // from one poll to the next
}

// Add adds the polls of a later period to p.
func (p *Polls) Add(later Polls) {
	p.Busy += later.Busy
	p.Empty += later.Empty
	p.Time += later.Time
	p.BusyTime += later.BusyTime
	p.LongestGap = max(p.LongestGap, later.LongestGap)
}

func (p *Polls) record(gap time.Duration, busy bool) {
	p.Time += gap
	p.LongestGap = max(p.LongestGap, gap)
	if busy {
		p.Busy++
		p.BusyTime += gap
	} else {
		p.Empty++
	}
}

// NewEpoch returns an epoch with the forwarding state, for a relay with that number of ports.
func NewEpoch(state *dataplane.State, ports int) *Epoch {
	return &Epoch{State: state, Counters: state.NewCounters(), Ports: make([]PortCounts, ports)}
}

// Over reports whether the worker is done with the epoch.
func (e *Epoch) Over() bool { return e.over.Load() }

// Reset clears the counts of an epoch that is over, so that it can be assigned again.
func (e *Epoch) Reset() {
	entries, filters := e.Counters.Entries, e.Counters.Filters
	clear(entries)
	clear(filters)
	clear(e.Ports)
	*e.Counters, e.Polls = dataplane.Counters{Entries: entries, Filters: filters}, Polls{}
	e.over.Store(false)
}
