package reasm

import (
	"bytes"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/require"

	"mapbr/addr"
	"mapbr/packet"
	"mapbr/test/packettest"
)

const (
	timeout = 2 * time.Second
	memory  = 1 << 20
)

// A rig is a Shard that keeps count of what goes in and comes out.
type rig struct {
	*Shard
	now     time.Duration
	via     addr.V6
	out     *packet.Buffer
	added   int
	whole   [][]byte
	largest int
}

func newRig(memory int) *rig { return &rig{Shard: New(memory, timeout), out: packet.NewBuffer()} }

func (r *rig) offer(p []byte) (largest int, done bool) {
	if p[0]>>4 == 4 {
		return r.Add4(r.now, p, r.via, r.out)
	}
	chain, _ := packet.IPv6(p).Walk()
	return r.Add6(r.now, p, &chain, r.out)
}

func (r *rig) send(fragments ...[]byte) {
	for _, f := range fragments {
		r.added++
		if largest, done := r.offer(f); done {
			r.whole, r.largest = append(r.whole, bytes.Clone(r.out.Bytes())), largest
		}
	}
}

// settle empties the Shard, and checks that no fragment and no cell is lost.
func (r *rig) settle(t require.TestingT) Tally {
	r.Flush()
	n := r.TakeTally()
	require.EqualValues(t, r.added, int(n.Joined+n.Duplicate+n.Overlap+n.Malformed+n.TimedOut+n.Evicted)+len(r.whole))
	require.Equal(t, Usage{Capacity: r.Usage().Capacity}, r.Usage())
	require.True(t, r.evictor.queues == evictor{}.queues, "a queue is not empty")
	free := 0
	for i := r.store.free; i != none; i = r.store.cells[i].next {
		free++
	}
	require.Equal(t, len(r.datagrams)-1, free)
	require.False(t, slices.ContainsFunc(r.table, func(b bucket) bool { return b.overflow != 0 || b.tags != bucket{}.tags }), "the table is not empty")
	return n
}

// versions makes a datagram of each IP version with a payload of some size.
var versions = map[string]func(size int) []byte{
	"IPv4": func(size int) []byte { return datagramOf("198.51.100.1", "192.0.2.1", size) },
	"IPv6": func(size int) []byte { return datagramOf("2001:db8:1::1", "2001:db8:ffff::1", size) },
}

func datagramOf(src, dst string, size int) []byte {
	return packettest.Build(packettest.IP(src, dst, layers.IPProtocolUDP), packettest.Payload(size))
}

func cut(p []byte, at ...int) [][]byte { return packettest.Fragments(p, 7, at...) }

// withID is cut for the datagram with the given ID.
func withID(p []byte, id int, at ...int) [][]byte {
	if p[0]>>4 == 4 {
		p = packettest.Edit(p, func(ip *layers.IPv4) { ip.Id = uint16(id) })
	}
	return packettest.Fragments(p, uint32(id), at...)
}

// A span is a fragment of the datagram that packettest.Payload fills.
type span struct {
	start, end int
	more       bool
}

var filling = packettest.Payload(1 << 17)

func (s span) of(p []byte) []byte {
	return packettest.Fragment(p, 7, s.start, filling[s.start:s.end], s.more)
}

func withECN(p []byte, ecn uint8) []byte {
	if p[0]>>4 == 4 {
		return packettest.Edit(p, func(ip *layers.IPv4) { ip.TOS = ecn })
	}
	p = bytes.Clone(p)
	p[1] = ecn << 4
	return p
}
