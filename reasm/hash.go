package reasm

import (
	"crypto/rand"
	"encoding/binary"
	"math/bits"

	"mapbr/addr"
	"mapbr/packet"
)

// A Hasher gives all fragments of a datagram the same hash. It has a secret key,
// so that a sender cannot aim at one shard. Copies agree, and may be used at once.
type Hasher struct{ secret secret }

// NewHasher returns a Hasher with a random key.
func NewHasher() Hasher { return Hasher{newSecret()} }

// Sum4 hashes what Add4 would take.
func (h Hasher) Sum4(p packet.IPv4, via addr.V6) uint64 {
	var k key
	k.read4(p, via)
	return h.secret.sum(&k)
}

// Sum6 hashes what Add6 would take.
func (h Hasher) Sum6(p packet.IPv6, c *packet.Chain) uint64 {
	var k key
	k.read6(p, c)
	return h.secret.sum(&k)
}

// A secret is the key of a hash that multiplies words and folds each product, as Go's maps do
// on a CPU without AES. Package maphash would read the words back from memory in wider
// loads. Those wait for all earlier stores, and stores to a frame often miss the cache.
type secret [8]uint64

func newSecret() (s secret) {
	var random [8]byte
	for i := range s {
		_, _ = rand.Read(random[:]) // This never fails.
		s[i] = binary.NativeEndian.Uint64(random[:])
	}
	return s
}

func fold(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return hi ^ lo
}

func (s *secret) sum(k *key) uint64 {
	sender, target := fold(k.sender.Hi^s[0], k.sender.Lo^s[1]), fold(k.target.Hi^s[2], k.target.Lo^s[3])
	return scramble(fold(sender^target^s[4], k.id^s[5]))
}

// queue returns the eviction queue of an address.
func (s *secret) queue(a addr.V6) uint16 {
	return uint16(scramble(fold(a.Hi^s[6], a.Lo^s[7])) % queuesPerGrouping)
}

// scramble makes every bit depend on all the others, so that consecutive inputs spread with any secret.
func scramble(h uint64) uint64 {
	const goldenRatio = 0x9e3779b97f4a7c15
	return fold(h, goldenRatio)
}
