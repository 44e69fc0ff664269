package acl

import (
	"math"
	"math/bits"

	"mapbr/addr"
	"mapbr/filter"
	"mapbr/internal/worker/lanes"
	"mapbr/internal/worker/resident"
	"mapbr/rules"
)

// This file matches a batch at once. A kernel reads one byte and one summary for each field of a
// packet, without a branch. That decides most packets, and Match takes the others.

// A Batch holds what a rules.Batch lacks of each packet's Flow, and the results.
type Batch struct {
	Remote    [lanes.Count]addr.V4
	Transport [lanes.Count]uint32 // as made by Transport
	Match     [lanes.Count]uint16
}

// Transport joins a protocol and a far port, for a Batch.
func Transport(protocol uint8, remotePort uint16) uint32 {
	return uint32(remotePort)<<16 | uint32(protocol)
}

// MatchBatch is Match for a set of lanes, whose subscribers q has resolved. It may overwrite the results of the
// other lanes. It returns those that a filter matches, and those of them whose filter drops or limits.
func (l *List) MatchBatch(b *Batch, q *rules.Batch, d filter.Direction, set lanes.Set) (matched, acting lanes.Set) {
	left := set
	if lanes.AVX2 && set.Len() > set.End()/8 {
		matched, acting, left = matchAVX2(l.kernel, &l.kernel.protocols[d&1], b, q, set.End())
		left &= set
		matched, acting = matched&set&^left, acting&set&^left
	}
	for ; left != 0; left = left.Rest() {
		i := left.First()
		b.Match[i] = l.Match(&Flow{
			Direction: d, Protocol: uint8(b.Transport[i]), Remote: b.Remote[i], RemotePort: uint16(b.Transport[i] >> 16),
			CE: q.IPv6[i], Subscriber: q.IPv4[i], SubscriberPort: q.Port[i],
		})
		if b.Match[i] == None {
			continue
		}
		if matched |= lanes.Only(i); l.Actions[b.Match[i]].acts() {
			acting |= lanes.Only(i)
		}
	}
	return matched, acting
}

// kernelTables are a List in the form that the kernel reads. A summary has the bit exact if its slot stands for one row.
type kernelTables struct {
	protocols                  [2][256]uint64 // summaries, by direction and protocol
	remotePort, subscriberPort portSlots
	remote, subscriber, ce     rootSlots

	// inexact has the bits of the words that hold several filters. Without them, the first bit
	// of a packet's summary names its filter, and indexes results.
	inexact uint64
	results [64]uint32
}

const exact = 1 << summaryBits

// cachedSlots is how many slots of a root stay in the cache by themselves.
const cachedSlots = 1 << 17 //nolint:unused // only the assembly uses it

// These mark a result, whose low half is the number of a filter.
const (
	resultMatches = 1 << 31
	resultActs    = 1 << 30
)

// A slot is the index of a summary. It has one byte, so that more of them stay in the cache.
// Slot 0 is for the values that Match must look up: those of a node, and those that found no room.
type summarySlots struct{ summaries [256]uint64 }

type portSlots struct {
	summarySlots
	slots [1 << 16]uint8
}

// rootSlots are the root of a prefixField. For IPv4, the key is the address itself.
type rootSlots struct {
	summarySlots
	shared, last, shift uint64
	slots               []uint8
}

// assign fills the summaries, and returns the slot of each row.
func (s *summarySlots) assign(t *rowTable) []uint8 {
	s.summaries[0] = math.MaxUint64 &^ exact
	slots, known := make([]uint8, len(t.summaries)), map[uint64]uint8{}
	for r, summary := range t.summaries {
		if known[summary] == 0 && len(known) < len(s.summaries)-1 {
			known[summary] = uint8(len(known) + 1)
			s.summaries[known[summary]] = summary | exact
		}
		slots[r] = known[summary]
	}
	return slots
}

func (s *portSlots) fill(f *portField) {
	slots := s.assign(&f.rowTable)
	for port, r := range f.rows {
		s.slots[port] = slots[r]
	}
}

// fill takes the number of bits by which the kernel's key lies lower than the trie's.
func (s *rootSlots) fill(f *prefixField, lower uint8) {
	s.shared, s.last, s.shift = f.root.shared>>lower, f.root.last, uint64(max(f.root.shift, lower)-lower)
	s.slots = resident.Make[uint8](int(s.last) + 1)
	slots := s.assign(&f.rowTable)
	for i := range s.slots {
		if r := f.slots[i]; r&isNode == 0 {
			s.slots[i] = slots[r]
		}
	}
}

func newKernelTables(l *List) *kernelTables {
	k := new(kernelTables)
	for d := range k.protocols {
		for protocol := range k.protocols[d] {
			k.protocols[d][protocol] = l.protocol.summary(l.protocol.find(filter.Direction(d), uint8(protocol))) | exact
		}
	}
	k.remotePort.fill(&l.remotePort)
	k.subscriberPort.fill(&l.subscriberPort)
	k.remote.fill(&l.remote, 32)
	k.subscriber.fill(&l.subscriber, 32)
	k.ce.fill(&l.ce, 0)
	// Either of these two may match, so the kernel joins them with OR. That keeps a bit only if it says the opposite.
	for i := range k.ce.summaries {
		k.subscriber.summaries[i] ^= exact
		k.ce.summaries[i] ^= exact
	}

	k.inexact = math.MaxUint64 << l.singles
	k.results[bits.TrailingZeros64(exact)] = None
	for w := range l.singles {
		i := l.filterAt[64*w]
		if k.results[w] = resultMatches | uint32(i); l.Actions[i].acts() {
			k.results[w] |= resultActs
		}
	}
	return k
}
