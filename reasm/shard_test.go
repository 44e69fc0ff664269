package reasm

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/addr"
	"mapbr/packet"
	"mapbr/test/packettest"
)

func eachVersion(t *testing.T, test func(t *testing.T, datagram func(size int) []byte)) {
	for name, datagram := range versions {
		t.Run(name, func(t *testing.T) { test(t, datagram) })
	}
}

func TestFateOfFragments(t *testing.T) {
	first, middle, last := span{0, 16, true}, span{16, 32, true}, span{32, 45, false}
	for _, c := range []struct {
		name  string
		spans []span
		whole bool
		want  Tally
	}{
		{"in order", []span{first, middle, last}, true, Tally{Joined: 2}},
		{"backwards", []span{last, middle, first}, true, Tally{Joined: 2}},
		{"middle last", []span{first, last, middle}, true, Tally{Joined: 2}},
		{"duplicates", []span{first, first, last, last, middle}, true, Tally{Joined: 2, Duplicate: 2}},
		{"duplicate after the end", []span{first, middle, last, last}, true, Tally{Joined: 2, TimedOut: 1}},
		{"hole", []span{first, last}, false, Tally{TimedOut: 2}},
		{"overlap with the one before", []span{first, {8, 32, true}, last}, false, Tally{Overlap: 2, TimedOut: 1}},
		{"overlap with the one behind", []span{last, middle, {0, 24, true}}, false, Tally{Overlap: 3}},
		{"overlap inside", []span{{0, 32, true}, {8, 16, true}}, false, Tally{Overlap: 2}},
		{"overlap around", []span{{8, 16, true}, {0, 32, true}}, false, Tally{Overlap: 2}},
		{"same start, other length", []span{first, {0, 8, true}}, false, Tally{Overlap: 2}},
		{"same bytes, other flag", []span{middle, {16, 32, false}}, false, Tally{Overlap: 2}},
		{"empty", []span{first, {16, 16, true}, middle, last}, true, Tally{Joined: 2, Malformed: 1}},
		{"misaligned", []span{first, {16, 31, true}, middle, last}, true, Tally{Joined: 2, Malformed: 1}},
		{"past 65535", []span{first, {65528, 65536, false}, middle, last}, true, Tally{Joined: 2, Malformed: 1}},
		{"two ends", []span{last, {48, 56, false}}, false, Tally{Malformed: 2}},
		{"data behind the end", []span{last, {48, 56, true}}, false, Tally{Malformed: 2}},
		{"end before data", []span{{48, 56, true}, last}, false, Tally{Malformed: 2}},
		{"atomic fragment among others", []span{first, {0, 45, false}, middle}, true, Tally{TimedOut: 2}},
	} {
		t.Run(c.name, func(t *testing.T) {
			eachVersion(t, func(t *testing.T, datagram func(int) []byte) {
				r, p := newRig(0), datagram(45)
				for _, s := range c.spans {
					r.send(s.of(p))
				}
				assert.Equal(t, c.want, r.settle(t))
				if c.whole {
					assert.Equal(t, [][]byte{p}, r.whole)
				}
			})
		})
	}
}

func TestSamePlaceWithOtherBytesIsAnOverlap(t *testing.T) {
	eachVersion(t, func(t *testing.T, datagram func(int) []byte) {
		r, pieces := newRig(0), cut(datagram(2000), 1400)
		forged := bytes.Clone(pieces[0])
		forged[len(forged)-1]++
		r.send(pieces[0], forged, pieces[1])
		assert.Equal(t, Tally{Overlap: 2, TimedOut: 1}, r.settle(t))
	})
}

func TestLargestDatagramFitsTheSmallestShard(t *testing.T) {
	for name, size := range map[string]int{"IPv4": 65535 - 20, "IPv6": 65535} {
		var at []int
		for offset := 552; offset < size; offset += 552 {
			at = append(at, offset)
		}
		r, p := newRig(0), versions[name](size)
		pieces := cut(p, at...)
		r.send(pieces...)
		assert.True(t, len(r.whole) == 1 && bytes.Equal(p, r.whole[0]), name)
		assert.Equal(t, len(pieces[0]), r.largest)
	}
}

func TestMostFragments(t *testing.T) {
	r, p := newRig(8<<20), versions["IPv6"](65535)
	for i := range 8192 {
		start := i * 4099 % 8192 * 8
		r.send(span{start, min(start+8, 65535), start+8 < 65535}.of(p))
	}
	assert.True(t, len(r.whole) == 1 && bytes.Equal(p, r.whole[0]))
}

func withOptions(p []byte) []byte {
	return packettest.Edit(p, func(ip *layers.IPv4) {
		ip.Options = []layers.IPv4Option{{OptionType: 7, OptionLength: 8, OptionData: []byte{4, 0, 0, 0, 0, 0}}}
		ip.Flags |= layers.IPv4DontFragment
		ip.TTL = 9
	})
}

func TestHeaderIsThatOfTheFirstFragment(t *testing.T) {
	p := versions["IPv4"](100)
	r, pieces := newRig(0), cut(p, 48)
	r.send(pieces[1], withOptions(pieces[0]), withOptions(pieces[0]), pieces[1])
	assert.Equal(t, [][]byte{withOptions(p), withOptions(p)}, r.whole)
	assert.Equal(t, 20+8+48, r.largest)
}

func TestOptionsCountTowardsTheSizeLimit(t *testing.T) {
	r, pieces := newRig(0), cut(versions["IPv4"](65535-20), 8)
	r.send(withOptions(pieces[0]), pieces[1])
	assert.Equal(t, Tally{Malformed: 2}, r.settle(t))
}

func TestHeadersBeforeTheFragmentHeaderStay(t *testing.T) {
	extend := func(p []byte) []byte {
		extensions := slices.Concat([]byte{packet.ProtoDestOpts, 0, 1, 4, 0, 0, 0, 0}, []byte{p[6], 100}, make([]byte, 806))
		p = slices.Concat(p[:40], extensions, p[40:])
		p[4], p[5], p[6] = byte((len(p)-40)>>8), byte(len(p)-40), packet.ProtoHopByHop
		return p
	}
	p := versions["IPv6"](100)
	r, pieces := newRig(0), cut(p, 48)
	r.send(extend(pieces[0]), pieces[1], pieces[1], extend(pieces[0]))
	assert.Equal(t, [][]byte{extend(p), extend(p)}, r.whole)
}

func TestCongestionMarkSurvives(t *testing.T) {
	const dropped = 0xff
	eachVersion(t, func(t *testing.T, datagram func(int) []byte) {
		for _, c := range [][3]uint8{
			{packet.ECT0, packet.ECT0, packet.ECT0}, {packet.ECT1, packet.ECT0, packet.ECT1},
			{packet.ECT0, packet.CE, packet.CE}, {packet.CE, packet.ECT1, packet.CE},
			{packet.NotECT, packet.CE, dropped}, {packet.CE, packet.NotECT, dropped},
		} {
			r, p := newRig(0), datagram(20)
			r.send(withECN(cut(p, 8)[0], c[0]), withECN(cut(p, 8)[1], c[1]))
			if c[2] == dropped {
				assert.Equal(t, Tally{Malformed: 2}, r.settle(t))
			} else {
				assert.Equal(t, [][]byte{withECN(p, c[2])}, r.whole)
			}
		}
	})
}

func TestDatagramsAreKeptApart(t *testing.T) {
	p4, p6 := versions["IPv4"](20), versions["IPv6"](20)
	for name, c := range map[string]struct {
		first, other []byte
		via          addr.V6
	}{
		"IPv4 source":      {first: p4, other: cut(datagramOf("198.51.100.2", "192.0.2.1", 20), 8)[1]},
		"IPv4 destination": {first: p4, other: cut(datagramOf("198.51.100.1", "192.0.2.2", 20), 8)[1]},
		"IPv4 ID":          {first: p4, other: withID(p4, 8, 8)[1]},
		"protocol":         {first: p4, other: packettest.Edit(cut(p4, 8)[1], func(ip *layers.IPv4) { ip.Protocol++ })},
		"tunnel":           {first: p4, other: cut(p4, 8)[1], via: addr.V6{Lo: 1}},
		"IPv6 source":      {first: p6, other: cut(datagramOf("2001:db8:1::2", "2001:db8:ffff::1", 20), 8)[1]},
		"IPv6 destination": {first: p6, other: cut(datagramOf("2001:db8:1::1", "2001:db8:ffff::2", 20), 8)[1]},
		"IPv6 ID":          {first: p6, other: withID(p6, 7+1<<16, 8)[1]},
	} {
		r := newRig(0)
		r.send(cut(c.first, 8)[0])
		r.via = c.via
		r.send(c.other)
		assert.Equal(t, Tally{TimedOut: 2}, r.settle(t), name)
	}
}

func TestFragmentMayLieInTheOutput(t *testing.T) {
	p := versions["IPv4"](3000)
	pieces := cut(p, 1000, 2000)
	for final := range pieces {
		r := newRig(0)
		r.send(slices.Delete(slices.Clone(pieces), final, final+1)...)
		r.send(cut(packettest.Tunnel("2001:db8:1::1", "2001:db8:ffff::1", pieces[final]), 512)...)
		r.out.Skip(packet.IPv6Len)
		r.send(r.out.Bytes())
		assert.Equal(t, p, r.whole[1])
	}
}

func TestTimeout(t *testing.T) {
	r, pieces := newRig(0), cut(versions["IPv4"](30), 8, 16)
	r.send(pieces[0])
	r.now = timeout - 1
	r.send(pieces[1])
	r.Expire(r.now)
	assert.Equal(t, Usage{Datagrams: 1, Fragments: 2, Bytes: 2 * cellCost, Capacity: leastCells * cellCost}, r.Usage())
	r.Expire(timeout)
	assert.Equal(t, Tally{TimedOut: 2}, r.TakeTally(), "a later fragment gives no more time")
	assert.Zero(t, r.TakeTally())

	r.now = timeout
	r.send(pieces[:2]...)
	r.now += timeout
	r.send(pieces[2])
	assert.Equal(t, Tally{TimedOut: 2}, r.TakeTally(), "a late fragment completes nothing, even before Expire")
}

func TestExpireIsBounded(t *testing.T) {
	r := newRig(memory)
	for id := range expiryBatch + 1 {
		r.send(withID(versions["IPv6"](20), id, 8)[0])
	}
	r.Expire(time.Hour)
	assert.Equal(t, 1, r.Usage().Datagrams)
	r.Expire(time.Hour)
	assert.Zero(t, r.Usage().Datagrams)
}

func TestHasherSpreadsDatagramsAndKeepsTheirFragmentsTogether(t *testing.T) {
	h := NewHasher()
	eachVersion(t, func(t *testing.T, datagram func(int) []byte) {
		sum := func(h Hasher, p []byte) uint64 {
			if p[0]>>4 == 4 {
				return h.Sum4(p, addr.V6{})
			}
			chain, _ := packet.IPv6(p).Walk()
			return h.Sum6(p, &chain)
		}
		var shards [4]int
		for id := range 1000 {
			pieces := withID(datagram(20), id, 8)
			require.Equal(t, sum(h, pieces[0]), sum(h, pieces[1]))
			require.NotEqual(t, sum(h, pieces[0]), sum(NewHasher(), pieces[0]))
			shards[sum(h, pieces[0])>>62]++
		}
		assert.Greater(t, slices.Min(shards[:]), 150, fmt.Sprint(shards))
	})
}

func TestNothingAllocates(t *testing.T) {
	eachVersion(t, func(t *testing.T, datagram func(int) []byte) {
		r, p := newRig(0), datagram(3000)
		traffic := cut(p, 1400, 2800)
		for id := range 200 {
			traffic = append(traffic, withID(p, id, 1400)[0])
		}
		assert.Zero(t, testing.AllocsPerRun(5, func() {
			for _, f := range traffic {
				r.offer(f)
			}
			r.now += timeout
			r.Expire(r.now)
		}))
		n := r.TakeTally()
		assert.True(t, n.Joined > 0 && n.Evicted > 0 && n.TimedOut > 0)
	})
}
