package acl

import (
	"mapbr/addr"
	"mapbr/filter"
	"mapbr/internal/worker/lanes"
	"mapbr/rules"
)

// A Batch holds what a rules.Batch lacks of each packet's Flow, and the results.
type Batch struct {
	Remote    [lanes.Count]addr.V4
	Transport [lanes.Count]uint32 // as made by Transport
	results   [lanes.Count]uint32

	remoteSlot, subscriberSlot, ceSlot [lanes.Count]uint32 //nolint:unused // only the assembly uses them
}

// Transport joins a protocol and a far port, for a Batch.
func Transport(protocol uint8, remotePort uint16) uint32 {
	return uint32(remotePort)<<16 | uint32(protocol)
}

// Match returns the result of a lane.
func (b *Batch) Match(lane int) uint16 { return uint16(b.results[lane]) }

// MatchBatch is Match for a set of lanes, whose subscribers q has resolved. It may overwrite the results of the
// other lanes. It returns those that a filter matches, and those of them whose filter drops or limits.
func (l *List) MatchBatch(b *Batch, q *rules.Batch, d filter.Direction, set lanes.Set) (matched, acting lanes.Set) {
	left := set
	if k := l.kernel; lanes.AVX2 && set.Len() > set.End()/8 {
		left, matched, acting = matchAVX2(k, &k.protocols[d&1], b, q, set.End())
		if k.longPrefixes != nil {
			left |= k.longPrefixes.lanesIn(b.Remote[:set.End()])
		}
		left &= set
		matched, acting = matched&set&^left, acting&set&^left
	}
	for ; left != 0; left = left.Rest() {
		i := left.First()
		match := l.Match(&Flow{
			Direction: d, Protocol: uint8(b.Transport[i]), Remote: b.Remote[i], RemotePort: uint16(b.Transport[i] >> 16),
			CE: q.IPv6[i], Subscriber: q.IPv4[i], SubscriberPort: q.Port[i],
		})
		if b.results[i] = uint32(match); match == None {
			continue
		}
		if matched |= lanes.Only(i); l.Actions[match].acts() {
			acting |= lanes.Only(i)
		}
	}
	return matched, acting
}
