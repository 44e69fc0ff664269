package dataplane

import (
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
)

// An idSource hands out each ID of its range once before any repeats, in an
// order that cannot be guessed (RFC 7739): it enciphers a counter.
type idSource struct {
	first, size, counter uint64
	halfBits             int
	key                  maphash.Seed
}

// newIDSource splits space among relays, then this relay's range among workers.
func newIDSource(space uint64, relay, relays, worker, workers int) idSource {
	perRelay := space / uint64(max(relays, 1))
	size := perRelay / uint64(workers)
	return idSource{
		first:    uint64(relay)*perRelay + uint64(worker)*size,
		size:     max(size, 1),
		halfBits: (bits.Len64(max(size, 1)-1) + 1) / 2,
		key:      maphash.MakeSeed(),
	}
}

func (s *idSource) next() uint32 {
	id := s.permute(s.counter)
	for id >= s.size { // the cycle leads back into the range, in under four steps on average
		id = s.permute(id)
	}
	if s.counter++; s.counter == s.size {
		s.counter = 0
	}
	return uint32(s.first + id)
}

// permute is a Feistel network over twice halfBits bits.
func (s *idSource) permute(v uint64) uint64 {
	mask := uint64(1)<<s.halfBits - 1
	left, right := v>>s.halfBits, v&mask
	for round := range uint64(4) {
		left, right = right, left^maphash.Comparable(s.key, round<<32|right)&mask
	}
	return left<<s.halfBits | right
}

// An idCycle is an idSource of IPv4 IDs that has been shuffled beforehand,
// because MAP-T takes one for every packet.
type idCycle struct {
	ids []uint16
	at  int
}

func newIDCycle(s idSource) idCycle {
	ids := make([]uint16, s.size)
	for i := range ids {
		j := rand.IntN(i + 1) // ChaCha8, with a key from the kernel
		ids[i] = ids[j]
		ids[j] = uint16(s.first) + uint16(i)
	}
	return idCycle{ids: ids}
}

func (c *idCycle) next() uint16 {
	if c.at++; c.at == len(c.ids) {
		c.at = 0
	}
	return c.ids[c.at]
}
