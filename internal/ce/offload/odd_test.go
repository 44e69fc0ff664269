package offload

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"mapbr/packet"
)

func TestOnlyTheLastSegmentHasFINAndPSH(t *testing.T) {
	for gsoType, ipv6 := range map[uint8]bool{unix.VIRTIO_NET_HDR_GSO_TCPV4: false, unix.VIRTIO_NET_HDR_GSO_TCPV6: true} {
		large := segment{ipv6: ipv6, class: packet.CE, id: 0xffff, seq: 0xffffff00, size: 2001, push: true, fin: true}
		p := large.bytes()
		tcpAt := findTCP(p)
		be.PutUint16(p[tcpAt+tcpChecksum:], pseudoHeader(p, len(p)-tcpAt).Fold())
		segments, ok := Split(&Header{GSOType: gsoType, SegmentSize: 1000, ChecksumStart: uint16(tcpAt)}, p)
		require.True(t, ok)

		want, b := large, packet.NewBuffer()
		for _, size := range []int{1000, 1000, 1} {
			want.size, want.push, want.fin = size, size == 1, size == 1
			require.True(t, segments.Next(b))
			assert.Equal(t, want.bytes(), b.Bytes())
			want = want.next()
		}
		assert.False(t, segments.Next(b))
	}
}

// The flipped bits give each flag, each wrong header length, and each kind of wrong checksum.
func TestCoalescingKeepsEveryBitOfATCPHeader(t *testing.T) {
	for _, first := range []segment{{size: 100}, {size: 100, ipv6: true}} {
		tcpAt := findTCP(first.bytes())
		for bit := range 8 * tcpHeaderLen(first.bytes()[tcpAt:]) {
			for odd := range 3 {
				for _, mendChecksum := range []bool{false, true} {
					sent := [][]byte{first.bytes(), first.next().bytes(), first.next().next().bytes()}
					tcp := sent[odd][tcpAt:]
					if tcp[bit/8] ^= 1 << (bit % 8); mendChecksum {
						be.PutUint16(tcp[tcpChecksum:], 0)
						be.PutUint16(tcp[tcpChecksum:], pseudoHeader(sent[odd], len(tcp)).AddBytes(tcp).Checksum())
					}
					d := newDevice(t)
					for _, p := range sent {
						_, _ = d.Write(slices.Clone(p))
						d.Settle("sent")
					}
					d.Flush()
					require.ElementsMatch(t, sent, d.wire, "bit %d of segment %d", bit, odd)
				}
			}
		}
	}
}

func TestSplitKeepsWithinAnyPacket(t *testing.T) {
	b := packet.NewBuffer()
	rapid.Check(t, func(t *rapid.T) {
		s, gsoType := segment{ipv6: rapid.Bool().Draw(t, "ipv6"), size: 50}, uint8(unix.VIRTIO_NET_HDR_GSO_TCPV4)
		if s.ipv6 {
			gsoType = unix.VIRTIO_NET_HDR_GSO_TCPV6
		}
		p := s.bytes()
		tcpAt := rapid.OneOf(rapid.Just(findTCP(p)), rapid.IntRange(0, len(p))).Draw(t, "start")
		p[rapid.SampledFrom([]int{0, findTCP(p) + tcpLength}).Draw(t, "field")] = rapid.Byte().Draw(t, "value")
		p = slices.Clip(p[:len(p)-rapid.IntRange(0, len(p)).Draw(t, "missing")])
		h := Header{GSOType: gsoType, SegmentSize: rapid.Uint16().Draw(t, "size"), ChecksumStart: uint16(tcpAt)}
		if segments, ok := Split(&h, p); ok {
			headers, data := len(segments.headers), []byte{}
			for segments.Next(b) {
				data = append(data, b.Bytes()[headers:]...)
			}
			require.Equal(t, p[headers:], data)
		}
	})
}
