package acl

import (
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
	"time"
	"unsafe"

	"mapbr/addr"
	"mapbr/filter"
	"mapbr/internal/worker/lanes"
	"mapbr/internal/worker/prefetch"
	"mapbr/internal/worker/resident"
)

// A Policer holds the token buckets of all limits and subscribers, in fixed memory. All workers
// share it, so the rate holds however a subscriber's packets are spread over them.
//
// A bucket is one word: a tag, and the time when it will be full again. A full bucket is the same
// as none, so only subscribers who have just sent take up room. A keyed hash names a set of four
// buckets. If all belong to others, the fullest is given up, so lack of room only ever lets more pass.
//
// A packet that passes costs one compare-and-swap. One that is dropped only reads, so a flood
// does not make the workers fight over a cache line.
type Policer struct {
	sets []bucketSet
	key  addr.V6
}

type bucketSet [4]atomic.Uint64

// PolicerMemory is the size of a relay's Policer, in bytes.
const PolicerMemory = 32 << 20

// The bounds of a limit.
const (
	MinBitRate = 1000
	MaxBurst   = 10 * time.Second
)

// The time has no more bits than the largest debt needs. The tag has the others, because two
// subscribers with the same tag and set share a bucket.
const (
	timeBits = 38 // of nanoseconds, so the time wraps after 275 s
	timeMask = 1<<timeBits - 1
	maxDebt  = 1 << 35
	maxCost  = 1 << 34 // Only a large datagram at the lowest rates would cost more.

	goldenRatio = 0x9e3779b97f4a7c15 // a multiplier that mixes well
)

// NewPolicer returns a Policer of so many bytes, in which every bucket is full.
func NewPolicer(memory int) *Policer {
	return &Policer{sets: resident.Aligned[bucketSet](memory / int(unsafe.Sizeof(bucketSet{}))), key: addr.V6{Hi: rand.Uint64(), Lo: rand.Uint64()}}
}

// A Key names a bucket.
type Key struct {
	set uint32
	tag uint64 // in the bits above the time
}

// A Scope is the part of a key that the packets of a batch share.
type Scope uint64

// ScopeOf changes twice for each wrap of the time, so that no subscriber finds a bucket that is too old to read.
func ScopeOf(d filter.Direction, now time.Duration) Scope {
	return Scope(now>>(timeBits-1)<<1) | Scope(d)
}

// Key returns the key of a subscriber's bucket.
func (p *Policer) Key(a *Action, subscriber addr.V6, scope Scope) Key {
	hi, lo := bits.Mul64(subscriber.Hi^p.key.Hi, subscriber.Lo^p.key.Lo)
	hi, lo = bits.Mul64(hi^lo^a.salt^uint64(scope), goldenRatio)
	return Key{uint32(uint64(uint32(hi^lo)) * min(a.sets, uint64(len(p.sets))) >> 32), (hi ^ lo) &^ timeMask}
}

// Keys holds a key for each lane of a batch.
type Keys struct {
	tags [lanes.Count]uint64
	sets [lanes.Count]uint32
}

// Set stores the key of a lane.
func (k *Keys) Set(lane int, key Key) { k.sets[lane], k.tags[lane] = key.set, key.tag }

// Get returns the key of a lane.
func (k *Keys) Get(lane int) Key { return Key{k.sets[lane], k.tags[lane]} }

// Prefetch starts to load the buckets of a set of lanes, which must not be empty. Those of the lanes between them do no harm.
func (p *Policer) Prefetch(k *Keys, set lanes.Set) {
	prefetch.Indexed(unsafe.Pointer(&p.sets[0]), unsafe.Sizeof(bucketSet{}), k.sets[set.First():set.End()])
}

// Take reports whether a packet of so many bytes is within the limit, and if so charges for it.
// Any packet passes while the bucket is not empty, so that one which exceeds the burst can.
func (p *Policer) Take(a *Action, k Key, bytes int, now time.Duration) bool {
	// What one of the key's buckets has beyond full is its debt. Another key's seems to have far too much.
	set, full := &p.sets[k.set], k.tag+uint64(now)&timeMask
	// A key without a debt takes the bucket that its tag names, if that is full.
	// The swap fails only if another worker has just passed a packet, and the limit bounds those.
	for {
		d0, d1, d2, d3 := set[0].Load()-full, set[1].Load()-full, set[2].Load()-full, set[3].Load()-full
		i := k.tag >> 62
		if most := a.mostDebt; min(d0, d1, d2, d3) < most {
			// Two workers may have given the key a bucket each. Only the first is used, or the rate would double.
			i = uint64(bits.TrailingZeros64(one(d0 < most) | one(d1 < most)<<1 | one(d2 < most)<<2 | 1<<3))
		} else if owed(set[i].Load(), now) < maxDebt {
			i = set.fullest(now)
		}
		old := set[i&3].Load()
		debt := old - full
		if debt >= a.mostDebt {
			debt = 0
		} else if debt >= a.burst {
			return false
		}
		if set[i&3].CompareAndSwap(old, full+debt+a.cost(bytes)) {
			return true
		}
	}
}

func one(is bool) uint64 {
	if is {
		return 1
	}
	return 0
}

// owed returns the debt of any key's bucket, or at least maxDebt for one that is full.
func owed(bucket uint64, now time.Duration) uint64 { return (bucket - uint64(now)) & timeMask }

// fullest returns the number of a bucket that is full, or else of the one that soon will be.
func (s *bucketSet) fullest(now time.Duration) uint64 {
	rank := func(i uint64) uint64 { return owed(s[i].Load(), now+maxDebt)<<2 | i }
	return min(rank(0), rank(1), rank(2), rank(3)) & 3
}
