package dataplane

import (
	"math/bits"
	"math/rand/v2"
	"time"

	"mapbr/addr"
)

// A bucket is a token bucket whose tokens are time. Its state is the time when it will be full again.
type bucket struct{ fullAt time.Duration }

// has reports whether a bucket of that depth holds cost.
func (b *bucket) has(now, cost, depth time.Duration) bool {
	return max(b.fullAt, now)+cost <= now+depth
}

// spend takes cost, and leaves the bucket in debt if it held less.
func (b *bucket) spend(now, cost time.Duration) { b.fullAt = max(b.fullAt, now) + cost }

func (b *bucket) take(now, cost, depth time.Duration) bool {
	ok := b.has(now, cost, depth)
	if ok {
		b.spend(now, cost)
	}
	return ok
}

// costAt returns what one event costs at a rate. No bucket holds the cost at a rate of zero.
func costAt(perSecond int) time.Duration {
	if perSecond <= 0 {
		return time.Hour
	}
	return time.Second / time.Duration(perSecond)
}

// A level is one way of grouping events. Each group at each level has a share of the rate.
type level int

// A home may send from any address of its prefix, whose length the packet does not show. So
// each usual length is a level. An IPv4 sender's /24 counts at the level of a /56.
const (
	bySender level = iota
	byHome
	byPrefix64
	byPrefix60
	byPrefix56
	byPrefix52
	byPrefix48
	levels
)

// weights holds the inverse of each level's share, in sixteenths. A prefix has an eighth of the
// rate more than the next longer one, so a home that uses all of its share leaves some to its neighbours.
var weights = [levels]time.Duration{
	bySender: 16 * 128, byHome: 16 * 8 / 2,
	byPrefix64: 16 * 8 / 2, byPrefix60: 16 * 8 / 3, byPrefix56: 16 * 8 / 4, byPrefix52: 16 * 8 / 5, byPrefix48: 16 * 8 / 6,
}

// costTo returns what an event costs its group. At any rate, a group may have one event a second.
func (l level) costTo(cost time.Duration) time.Duration { return min(cost*weights[l]>>4, time.Second) }

const groupBits = 10

// A fairBucket limits events to a rate, and keeps any sender or home from using it up.
//
// An event has priority if all of its groups are within their shares. It then passes even if the
// bucket is empty, and the other events wait until that debt is paid. So a sender that is alone has
// the whole rate, and the total keeps to the rate. Groups are hashed to a fixed number of buckets.
// Only events with priority are charged to them, so a flood from changing addresses cannot empty them all.
type fairBucket struct {
	all      bucket
	depth    time.Duration // of all; every other bucket holds one second
	priority bucket        // keeps the events with priority to the rate, which bounds the debt
	key      addr.V6       // of the hash, so that nobody can aim at another's bucket
	groups   [levels][1 << groupBits]bucket
}

func newFairBucket(depth time.Duration) *fairBucket {
	return &fairBucket{depth: depth, key: addr.V6{Hi: rand.Uint64(), Lo: rand.Uint64()}} // This is ChaCha8, with a key from the kernel.
}

func (b *fairBucket) group(l level, a addr.V6) *bucket {
	const goldenRatio = 0x9e3779b97f4a7c15
	hi, lo := bits.Mul64(a.Hi^b.key.Hi, a.Lo^b.key.Lo)
	return &b.groups[l][(hi^lo)*goldenRatio>>(64-groupBits)]
}

// refuses reports whether take would refuse the sender whatever the home. It is all that most floods cost.
func (b *fairBucket) refuses(now, cost time.Duration, sender addr.V6) bool {
	return !b.all.has(now, cost, b.depth) &&
		(!b.priority.has(now, cost, time.Second) || !b.group(bySender, sender).has(now, bySender.costTo(cost), time.Second))
}

// allows reports whether an event may pass. home is zero if the sender was not sending to one.
// An IPv4 address is in its mapped form.
func (b *fairBucket) allows(now, cost time.Duration, sender, home addr.V6) bool {
	return b.all.has(now, cost, b.depth) || b.priority.has(now, cost, time.Second) && b.withinShares(now, cost, sender, home)
}

// take is allows, and charges an event that may pass.
func (b *fairBucket) take(now, cost time.Duration, sender, home addr.V6) bool {
	if !b.priority.has(now, cost, time.Second) || !b.withinShares(now, cost, sender, home) {
		return b.all.take(now, cost, b.depth)
	}
	for l := range levels {
		if name, ok := l.groupOf(sender, home); ok {
			b.group(l, name).spend(now, l.costTo(cost))
		}
	}
	b.priority.spend(now, cost)
	b.all.spend(now, cost)
	return true
}

func (b *fairBucket) withinShares(now, cost time.Duration, sender, home addr.V6) bool {
	for l := range levels {
		if name, ok := l.groupOf(sender, home); ok && !b.group(l, name).has(now, l.costTo(cost), time.Second) {
			return false
		}
	}
	return true
}

// groupOf names an event's group at this level, and reports whether it has one.
func (l level) groupOf(sender, home addr.V6) (addr.V6, bool) {
	switch {
	case l == bySender:
		return sender, true
	case l == byHome:
		return home, home != addr.V6{}
	case sender.IsMapped():
		return addr.V6{Lo: sender.Lo >> 8}, l == byPrefix56
	}
	return addr.V6{Hi: sender.Hi >> (4 * uint(l-byPrefix64))}, true
}
