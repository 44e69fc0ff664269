package acl

import (
	"math"
	"slices"

	"mapbr/addr"
	"mapbr/filter"
	"mapbr/internal/worker/lanes"
	"mapbr/internal/worker/resident"
)

// This file lays out a List for the AVX2 kernel. For each field of a packet, the kernel reads one slot
// and the mask that it names, without a branch. It joins the masks as Match does the summaries,
// and the first bit that is left gives the result. What that does not decide, it leaves to Match.

// A mask is a summary between two more bits.
const (
	// maskUnsure comes first. The subscriber's two fields are joined by OR, and have it only in a slot
	// that stands for several rows. The other fields always have it, and for such a slot have no bit at all.
	maskUnsure = 1
	maskNone   = 1 << 63 // Every mask has it. It comes first if no filter matches.
)

// These mark a result, whose low half is the number of a filter.
const (
	resultLeft    = 1 << 31
	resultMatches = 1 << 30
	resultActs    = 1 << 29
)

type kernelTables struct {
	remote, subscriber, ce     rootSlots
	remotePort, subscriberPort portSlots
	protocols                  [2][256]uint64 // masks, by direction and protocol
	results                    [65]uint32     // by the number of the first bit, which is 64 if there is none

	// The root of a long list of remote prefixes would not stay in the cache. The slots
	// then hold only its short prefixes, and a packet that is near one of the others is left to Match.
	longPrefixes blockSet
}

// A slotMasks gives the mask of a slot. A slot has one byte, so that more of them stay in the cache.
// Slot 0 is for the values that Match must look up: those of a node, and those whose mask found no room.
type slotMasks struct{ masks [256]uint64 }

// assign fills the masks, and returns the slot of each row. joinedByOR is true of the subscriber's fields.
func (s *slotMasks) assign(t *rowTable, joinedByOR bool) []uint8 {
	always := uint64(maskNone | maskUnsure)
	if joinedByOR {
		always, s.masks[0] = maskNone, math.MaxUint64
	}
	slots, known := make([]uint8, len(t.summaries)), map[uint64]uint8{}
	for r, summary := range t.summaries {
		if known[summary] == 0 && t.used[r] && len(known) < len(s.masks)-1 {
			known[summary] = uint8(len(known) + 1)
			s.masks[known[summary]] = summary<<1 | always
		}
		slots[r] = known[summary]
	}
	return slots
}

type portSlots struct {
	slotMasks
	slots [1 << 16]uint8
}

func (s *portSlots) fill(f *portField) {
	slots := s.assign(&f.rowTable, false)
	for port, r := range f.rows {
		s.slots[port] = slots[r]
	}
}

// rootSlots are the root of a prefixField. The vectors are node.index's operands.
type rootSlots struct {
	shared, shift, last lanes.Vector
	slots               []uint8
	slotMasks
}

// fill takes the size of the kernel's key: an IPv4 address, or the high half of an IPv6 one.
func (s *rootSlots) fill(f *prefixField, keyBits uint8, joinedByOR bool) {
	s.shared, s.shift, s.last = lanes.Fill(uint32(f.root.shared>>32)), lanes.Fill(uint32(f.root.shift)-32), lanes.Fill(uint32(f.root.last))
	for i := 0; keyBits == 64 && i < lanes.PerVector; i += 2 {
		s.shared[i], s.shift[i], s.shift[i+1] = uint32(f.root.shared), uint32(f.root.shift), 0
	}
	s.slots = resident.Make[uint8](int(f.root.last) + 1)
	slots := s.assign(&f.rowTable, joinedByOR)
	for i := range s.slots {
		if r := f.slots[i]; r&isNode == 0 {
			s.slots[i] = slots[r]
		}
	}
}

// A blockSet is a Bloom filter of /24s, with each one's three bits in the same word. For 100,000 of them
// it is an eighth of the size of a bit for each /24, so more of it stays in the cache.
type blockSet []uint64

// newBlockSet takes sorted prefixes. It holds about one in 200 of the other /24s too.
func newBlockSet(prefixes []prefix) blockSet {
	const perWord, mostWords = 3, 1 << 18
	var blocks []uint64
	for _, p := range prefixes {
		if first := p.key.Hi >> 40; len(blocks) == 0 || first > blocks[len(blocks)-1] {
			for i := range uint64(1) << max(24-p.length, 0) {
				blocks = append(blocks, first+i)
			}
		}
	}
	s := blockSet(resident.Aligned[uint64](min(len(blocks)/perWord+1, mostWords)))
	for _, block := range blocks {
		word, bits := s.find(block)
		*word |= bits
	}
	return s
}

func (s blockSet) find(block uint64) (word *uint64, bits uint64) {
	hash := block * goldenRatio
	hash = (hash ^ hash>>32) * goldenRatio
	return &s[hash>>32*uint64(len(s))>>32], 1<<(hash>>26&63) | 1<<(hash>>20&63) | 1<<(hash>>14&63)
}

// lanesIn returns the lanes whose address may be in the set. The loop has no branch, so its cache misses overlap.
func (s blockSet) lanesIn(addresses []addr.V4) (set lanes.Set) {
	for _, a := range slices.Backward(addresses) {
		word, bits := s.find(uint64(a >> 8))
		set = set<<1 | lanes.Set(one(*word&bits == bits))
	}
	return set
}

// newKernelTables takes the list's remote prefixes in their order, which it may overwrite, and the filters that name none.
func newKernelTables(l *List, remotes []prefix, anyRemote vector) *kernelTables {
	const shortBits, mostSlots = 16, 1 << 18
	k, remote := new(kernelTables), &l.remote
	if remote.root.last > mostSlots {
		short := slices.DeleteFunc(slices.Clone(remotes), func(p prefix) bool { return p.length > shortBits })
		k.longPrefixes = newBlockSet(slices.DeleteFunc(remotes, func(p prefix) bool { return p.length <= shortBits }))
		remote = new(prefixField)
		remote.build(short, shortBits, anyRemote)
	}
	k.remote.fill(remote, 32, false)
	k.subscriber.fill(&l.subscriber, 32, true)
	k.ce.fill(&l.ce, 64, true)
	k.remotePort.fill(&l.remotePort)
	k.subscriberPort.fill(&l.subscriberPort)
	for d := range k.protocols {
		for protocol := range k.protocols[d] {
			k.protocols[d][protocol] = l.protocol.summary(l.protocol.find(filter.Direction(d), uint8(protocol)))<<1 | maskNone | maskUnsure
		}
	}

	for bit := range k.results {
		k.results[bit] = resultLeft
	}
	k.results[summaryBits+1] = None
	for w := l.words - l.singles; w < l.words; w++ {
		i := l.filterAt[64*w]
		if k.results[w+1] = resultMatches | uint32(i); l.Actions[i].acts() {
			k.results[w+1] |= resultActs
		}
	}
	return k
}
