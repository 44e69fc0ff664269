package reasm

import (
	"encoding/binary"

	"mapbr/addr"
	"mapbr/packet"
)

// A Fragment is what reassembly needs to know of a packet of either IP version. A
// Hasher fills it in. It holds no pointer, so the packet is passed beside it.
type Fragment struct {
	key        key
	sum        uint64
	start, end int // of the data in the datagram's payload
	headerLen  int // of the part that the datagram keeps, if this is its first fragment
	size       int // of the whole packet, which ends in the data
	more       bool
	ecn        uint8
	protocol   uint8 // IPv6: what follows the fragment header
}

// Read4 and Read6 fill a Fragment in place. Returning one would copy it, and the wide
// loads of a copy must wait for the narrow stores before them.

// Read4 describes in f what Add4 would take, and returns the same as Sum4.
func (h *Hasher) Read4(f *Fragment, p packet.IPv4, via addr.V6) (sum uint64) {
	header := p[:packet.IPv4Len] // This spares the bounds checks.
	f.key.read4(header, via)
	start, headerLen := header.FragmentOffset(), header.HeaderLen()
	f.start, f.end, f.headerLen, f.size = start, start+len(p)-headerLen, headerLen, len(p)
	f.more, f.ecn, f.protocol = header.MoreFragments(), header.TOS()&packet.ECNMask, 0
	f.sum = h.secret.sum(&f.key)
	return f.sum
}

// Read6 describes in f what Add6 would take, and returns the same as Sum6.
func (h *Hasher) Read6(f *Fragment, p packet.IPv6, c *packet.Chain) (sum uint64) {
	header := p[:packet.IPv6Len]
	f.key.read6(header, c)
	start := int(c.Fragment.Offset)
	f.start, f.end, f.headerLen, f.size = start, start+len(p)-c.FragmentEnd, c.FragmentEnd-packet.FragmentLen, len(p)
	f.more, f.ecn, f.protocol = c.Fragment.More, header.TrafficClass()&packet.ECNMask, c.Fragment.NextHeader
	f.sum = h.secret.sum(&f.key)
	return f.sum
}

func (f *Fragment) dataLen() int         { return f.end - f.start }
func (f *Fragment) data(p []byte) []byte { return p[f.size-f.dataLen() : f.size] }

// possible reports whether the fragment has data, is aligned, and ends within the largest datagram.
func (f *Fragment) possible() bool {
	return f.end > f.start && (!f.more || f.end%8 == 0) && f.headerLen+f.end <= f.key.sizeLimit()
}

// sizeLimit returns the size of the largest datagram, with its header.
func (k *key) sizeLimit() int {
	if !k.is4() {
		return packet.IPv6Len + packet.MaxDatagram
	}
	return packet.MaxDatagram
}

// keptLen returns the size of a first fragment's header, and 0 for any other fragment.
func (f *Fragment) keptLen() int {
	if f.start != 0 {
		return 0
	}
	return f.headerLen
}

// A progress is what the fragments so far say about their datagram.
type progress struct {
	largest   int32
	received  uint16 // bytes of payload
	end       uint16 // of the furthest fragment
	headerLen uint16 // 0 until the first fragment has come
	hasLast   bool
	ecnSeen   uint8 // a bit for each code point
	protocol  uint8
}

// begin is include for the earliest fragment.
func (pr *progress) begin(f *Fragment) {
	pr.received, pr.end, pr.largest = uint16(f.dataLen()), uint16(f.end), int32(f.size)
	pr.headerLen, pr.protocol = uint16(f.keptLen()), f.protocol
	pr.hasLast, pr.ecnSeen = !f.more, 1<<(f.ecn&packet.ECNMask)
}

// include adds a fragment that overlaps no other. It reports false if the
// fragment contradicts them.
func (pr *progress) include(f *Fragment) bool {
	end := uint16(f.end)
	if pr.hasLast && (!f.more || end > pr.end) || !f.more && end < pr.end {
		return false
	}
	pr.received += uint16(f.dataLen())
	pr.end, pr.largest = max(pr.end, end), max(pr.largest, int32(f.size))
	pr.hasLast = pr.hasLast || !f.more
	pr.ecnSeen |= 1 << (f.ecn & packet.ECNMask)
	if f.start == 0 {
		pr.headerLen, pr.protocol = uint16(f.headerLen), f.protocol
	}
	// A congestion mark must not be lost, nor put on a packet without ECN (RFC 3168 5.3).
	return pr.size() <= f.key.sizeLimit() && (!pr.saw(packet.CE) || !pr.saw(packet.NotECT))
}

func (pr *progress) saw(ecn uint8) bool { return pr.ecnSeen&(1<<ecn) != 0 }
func (pr *progress) complete() bool     { return pr.hasLast && pr.received == pr.end }
func (pr *progress) size() int          { return int(pr.headerLen) + int(pr.end) }

// finish4 makes the header of the first fragment that of the datagram.
func (pr *progress) finish4(p packet.IPv4) {
	// The length and the More flag change in one update of the checksum, which is quicker than two setters.
	const moreFragments = 0x2000
	be, header := binary.BigEndian, p[:packet.IPv4Len]
	length, flags := be.Uint16(header[2:]), be.Uint16(header[6:])
	be.PutUint16(header[2:], uint16(len(p)))
	be.PutUint16(header[6:], flags&^moreFragments)
	be.PutUint16(header[10:], packet.Adjust(be.Uint16(header[10:]), packet.Sum(length)+packet.Sum(flags&moreFragments), packet.Sum(len(p))))
	if pr.saw(packet.CE) {
		p.SetTOS(p.TOS() | packet.CE)
	}
}

func (pr *progress) finish6(p packet.IPv6) {
	p.SetPayloadLen(len(p) - packet.IPv6Len)
	p.SetProtocolAt(int(pr.headerLen), pr.protocol)
	if pr.saw(packet.CE) {
		p.SetTrafficClass(p.TrafficClass() | packet.CE)
	}
}
