package acl

import (
	"fmt"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"mapbr/filter"
	"mapbr/packet"
)

// An Action is what a filter does, in the form that the packet path reads.
type Action struct {
	// A packet costs so much of a subscriber's time. The costs are in units of 2^-costShift ns.
	packetCost, byteCost uint64
	burst                uint64 // in ns
	mostDebt             uint64 // A bucket that seems to owe more is full, or is an old one with the same tag.
	salt                 uint64 // It stays the same across reloads, so the buckets do too.
	sets                 uint64 // how many of the Policer's it may use

	Drops, Limits bool
}

const costShift = 16

// No more subscribers can be at a rate than the relay's own rate allows. A limit spreads over two buckets for each
// of those, and not over the whole Policer, so that a high rate stays in the cache. These are for a large relay.
const relayPackets, relayBits, leastSets = 100_000_000, 400_000_000_000, 1 << 13

func newAction(f *filter.Filter) Action {
	a := Action{Drops: f.Action == filter.Drop, Limits: f.Action == filter.Limit}
	if !a.Limits {
		return a
	}
	const second = uint64(time.Second) << costShift
	if rate := max(f.Rate.PerSecond, 1); f.Rate.Bits {
		a.byteCost, a.sets = 8*second/max(rate, MinBitRate), max(relayBits/rate/2, leastSets)
	} else {
		a.packetCost, a.sets = second/rate, max(relayPackets/rate/2, leastSets)
	}
	// Another rate or burst gets new buckets. What a subscriber owed under a longer burst would block it under a shorter one.
	a.burst, a.salt = uint64(min(max(f.Burst, 1), MaxBurst)), xxhash.Sum64String(fmt.Sprintln(f.Name, f.Rate, f.Burst))
	const clockSkew = time.Second // A worker that was held up has an old time.
	a.mostDebt = a.burst + a.cost(packet.MaxDatagram) + uint64(clockSkew)
	return a
}

// Limits reports whether any filter needs a Policer.
func (l *List) Limits() bool {
	return slices.ContainsFunc(l.Actions, func(a Action) bool { return a.Limits })
}

func (a *Action) acts() bool { return a.Drops || a.Limits }

func (a *Action) cost(bytes int) uint64 {
	const half = 1 << (costShift - 1)
	return min((a.packetCost+uint64(bytes)*a.byteCost+half)>>costShift, maxCost)
}
