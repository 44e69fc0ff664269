package offload

import (
	"golang.org/x/sys/unix"

	"mapbr/packet"
)

// Segments are the TCP segments that a large packet stands for.
type Segments struct {
	headers, data []byte
	tcpAt, size   int
	pseudo        packet.Sum // without the length
	done          int        // segments
}

// Split returns the segments of p, or false if p is not what h says.
func Split(h *Header, p []byte) (Segments, bool) {
	tcpAt := int(h.ChecksumStart)
	if h.SegmentSize == 0 || tcpAt+packet.TCPLen > len(p) {
		return Segments{}, false
	}
	fits4 := h.GSOType == unix.VIRTIO_NET_HDR_GSO_TCPV4 && is4(p) && tcpAt >= packet.IPv4Len && tcpAt == packet.IPv4(p).HeaderLen()
	fits6 := h.GSOType == unix.VIRTIO_NET_HDR_GSO_TCPV6 && !is4(p) && tcpAt >= packet.IPv6Len
	dataAt := tcpAt + tcpHeaderLen(p[tcpAt:])
	if !fits4 && !fits6 || dataAt < tcpAt+packet.TCPLen || dataAt >= len(p) {
		return Segments{}, false
	}
	// The kernel's sum of the pseudo-header is used, since it allows for a source route.
	pseudo := packet.Sum(be.Uint16(p[tcpAt+tcpChecksum:])).Sub(uint64(len(p) - tcpAt))
	return Segments{headers: p[:dataAt], data: p[dataAt:], tcpAt: tcpAt, size: int(h.SegmentSize), pseudo: pseudo}, true
}

// Next writes the next segment to b, and reports whether there was one.
func (s *Segments) Next(b *packet.Buffer) bool {
	size := min(s.size, len(s.data))
	if size == 0 {
		return false
	}
	p := b.Reset(len(s.headers) + size)
	copy(p[copy(p, s.headers):], s.data)
	setLength(p)
	if ip := packet.IPv4(p); is4(p) {
		ip.SetID(ip.ID() + uint16(s.done))
	}
	tcp := p[s.tcpAt:]
	be.PutUint32(tcp[tcpSequence:], be.Uint32(tcp[tcpSequence:])+uint32(s.done*s.size))
	if s.data, s.done = s.data[size:], s.done+1; len(s.data) > 0 {
		tcp[tcpFlags] &^= tcpFin | tcpPush
	}
	be.PutUint16(tcp[tcpChecksum:], 0)
	be.PutUint16(tcp[tcpChecksum:], s.pseudo.Add(uint64(len(tcp))).AddBytes(tcp).Checksum())
	return true
}
