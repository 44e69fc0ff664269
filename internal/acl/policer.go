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

// These keep a bucket's debt below maxDebt, even after the largest datagram.
const (
	MinBitRate = 1000
	MaxBurst   = time.Minute
)

const (
	timeBits = 44 // of nanoseconds, so the time wraps after 4.9 hours
	timeMask = 1<<timeBits - 1
	maxDebt  = 1 << 40
)

// NewPolicer returns a Policer of so many bytes, in which every bucket is full.
func NewPolicer(memory int) *Policer {
	return &Policer{sets: resident.Make[bucketSet](memory / int(unsafe.Sizeof(bucketSet{}))), key: addr.V6{Hi: rand.Uint64(), Lo: rand.Uint64()}}
}

// A Key names a bucket.
type Key struct {
	set uint32
	tag uint64 // in the bits above the time
}

// Key returns the key of a subscriber's bucket. Keys change twice for each wrap of the time,
// so that no subscriber finds a bucket that is too old to read.
func (p *Policer) Key(a *Action, subscriber addr.V6, d filter.Direction, now time.Duration) Key {
	const goldenRatio = 0x9e3779b97f4a7c15
	hash := fold(subscriber.Hi^p.key.Hi, subscriber.Lo^p.key.Lo)
	hash = fold(hash^a.salt^(uint64(now)>>(timeBits-1)<<1|uint64(d)), goldenRatio)
	return Key{uint32(uint64(uint32(hash)) * min(a.sets, uint64(len(p.sets))) >> 32), hash &^ timeMask}
}

func fold(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return hi ^ lo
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
	set, horizon := &p.sets[k.set], uint64(now)+maxDebt
	// The swap fails only if another worker has just passed a packet, and the limit bounds those.
	for {
		// Which bucket is the key's is random, so a branch on it would be mispredicted. This takes none.
		least := lesser(lesser(k.rank(set, 0, horizon), k.rank(set, 1, horizon)), lesser(k.rank(set, 2, horizon), k.rank(set, 3, horizon)))
		bucket := &set[least%uint64(len(set))]
		old := bucket.Load()
		debt := (old - uint64(now)) & timeMask
		debt &= isZero((old^k.tag)>>timeBits) & isLess(debt, a.mostDebt)
		if debt >= a.burst {
			return false
		}
		if bucket.CompareAndSwap(old, k.tag|(uint64(now)+debt+a.cost(bytes))&timeMask) {
			return true
		}
	}
}

// rank is least for the key's own bucket, and then orders the others by when they are full. No bucket is full later
// than the horizon, so a time that seems to be is from before a wrap. The low bits are the bucket's number.
func (k Key) rank(set *bucketSet, i, horizon uint64) uint64 {
	bucket := set[i].Load()
	return ((bucket-horizon)&timeMask+1)&^isZero((bucket^k.tag)>>timeBits)*uint64(len(set)) + i
}

// These take numbers below 2^63. The first two return all ones, or zero.

func isLess(a, b uint64) uint64 { return uint64(int64(a-b) >> 63) }
func isZero(n uint64) uint64    { return isLess(n, 1) }
func lesser(a, b uint64) uint64 { return b + (a-b)&isLess(a, b) }
