package packet

import "mapbr/addr"

// Sizes in IPv6.
const (
	IPv6Len     = 40
	FragmentLen = 8
	MinIPv6MTU  = 1280
)

// IPv6 is an IPv6 packet with a whole fixed header.
type IPv6 []byte

// ParseIPv6 checks the version and length, and cuts off whatever follows the packet.
func ParseIPv6(b []byte) (IPv6, Fault) {
	p, fault := ParseQuotedIPv6(b)
	if fault == OK && len(p) < IPv6Len+p.PayloadLen() {
		return nil, Truncated
	}
	return p, fault
}

// ParseQuotedIPv6 accepts the start of a packet, as an ICMPv6 error quotes it.
func ParseQuotedIPv6(b []byte) (IPv6, Fault) {
	p := IPv6(b)
	switch {
	case len(p) < IPv6Len:
		return nil, Truncated
	case p[0]>>4 != 6:
		return nil, Malformed
	}
	return p[:min(len(p), IPv6Len+p.PayloadLen())], OK
}

// TrafficClass returns the DSCP and ECN fields.
func (p IPv6) TrafficClass() uint8 { return uint8(be.Uint16(p) >> 4) }

// SetTrafficClass sets the DSCP and ECN fields.
func (p IPv6) SetTrafficClass(class uint8) { be.PutUint16(p, be.Uint16(p)&0xf00f|uint16(class)<<4) }

// FlowLabel returns the flow label.
func (p IPv6) FlowLabel() uint32 { return be.Uint32(p) & 0xfffff }

// PayloadLen returns the length that the header states.
func (p IPv6) PayloadLen() int { return int(be.Uint16(p[4:])) }

// SetPayloadLen sets the length that the header states.
func (p IPv6) SetPayloadLen(n int) { be.PutUint16(p[4:], uint16(n)) }

// NextHeader returns the type of what follows the fixed header.
func (p IPv6) NextHeader() uint8 { return p[6] }

// SetNextHeader sets the type of what follows the fixed header.
func (p IPv6) SetNextHeader(proto uint8) { p[6] = proto }

// SetProtocolAt sets the type of what lies at offset. Only options and routing
// headers may come between the fixed header and it.
func (p IPv6) SetProtocolAt(offset int, proto uint8) {
	field := 6
	for at := IPv6Len; at < offset; at += (int(p[at+1]) + 1) * 8 {
		field = at
	}
	p[field] = proto
}

// HopLimit returns the hop limit.
func (p IPv6) HopLimit() uint8 { return p[7] }

// SetHopLimit sets the hop limit.
func (p IPv6) SetHopLimit(limit uint8) { p[7] = limit }

// Src returns the source address.
func (p IPv6) Src() addr.V6 { return addr.Read6(p[8:]) }

// Dst returns the destination address.
func (p IPv6) Dst() addr.V6 { return addr.Read6(p[24:]) }

// IPv6Header holds the fields of a fixed header.
type IPv6Header struct {
	Src, Dst                           addr.V6
	PayloadLen                         int
	FlowLabel                          uint32
	TrafficClass, NextHeader, HopLimit uint8
}

// Put writes the header to the start of b.
func (h IPv6Header) Put(b []byte) IPv6 {
	be.PutUint32(b, 6<<28|uint32(h.TrafficClass)<<20|h.FlowLabel)
	be.PutUint16(b[4:], uint16(h.PayloadLen))
	b[6], b[7] = h.NextHeader, h.HopLimit
	h.Src.Put(b[8:])
	h.Dst.Put(b[24:])
	return b
}

// Fragment holds the fields of a fragment header.
type Fragment struct {
	ID         uint32
	Offset     uint16 // in bytes
	More       bool
	NextHeader uint8
}

// Put writes the header to the start of b.
func (f Fragment) Put(b []byte) {
	word := f.Offset
	if f.More {
		word |= 1
	}
	b[0], b[1] = f.NextHeader, 0
	be.PutUint16(b[2:], word)
	be.PutUint32(b[4:], f.ID)
}

func readFragment(h []byte) Fragment {
	return Fragment{ID: be.Uint32(h[4:]), Offset: be.Uint16(h[2:]) &^ 7, More: h[3]&1 != 0, NextHeader: h[0]}
}

// A Chain is what the extension headers of a packet say.
type Chain struct {
	// Offset is where the walk stopped, and Protocol what lies there. In a later
	// fragment that is just behind the fragment header.
	Offset   int
	Protocol uint8

	// FragmentEnd is the offset behind the fragment header, or 0 without one.
	FragmentEnd int
	Fragment    Fragment

	quoted bool // The packet is quoted in an ICMP error, and may be cut short.
}

// IsFragment reports whether the packet is only part of a datagram. An atomic
// fragment, which has a fragment header but all of the data, is not (RFC 6946).
func (c *Chain) IsFragment() bool { return c.Fragment.More || c.Fragment.Offset != 0 }

// maxExtensions bounds the work that one packet can ask for (RFC 8504 5.3).
const maxExtensions = 8

// Walk skips hop-by-hop options, destination options, routing headers with no
// segments left, and one fragment header. It stops at a routing header with segments left.
func (p IPv6) Walk() (c Chain, fault Fault) {
	fault = c.walk(p)
	return c, fault
}

func (c *Chain) walk(p IPv6) Fault {
	const end = IPv6Len + FragmentLen
	if len(p) >= end && p.NextHeader() == ProtoFragment && !IsExtension(p[IPv6Len]) { // Most fragments need no loop.
		c.Offset, c.Protocol, c.FragmentEnd, c.Fragment, c.quoted = end, p[IPv6Len], end, readFragment(p[IPv6Len:end]), false
		return OK
	}
	*c = Chain{Offset: IPv6Len, Protocol: p.NextHeader()}
	for n := 0; IsExtension(c.Protocol) && c.Fragment.Offset == 0; n++ {
		h := p[c.Offset:]
		if len(h) < 8 {
			return Truncated
		}
		size := (int(h[1]) + 1) * 8
		switch {
		case n == maxExtensions, c.Protocol == ProtoHopByHop && n > 0, c.Protocol == ProtoFragment && c.FragmentEnd != 0:
			return Malformed
		case c.Protocol == ProtoRouting && h[3] != 0:
			return OK
		case c.Protocol == ProtoFragment:
			size, c.FragmentEnd = FragmentLen, c.Offset+FragmentLen
			c.Fragment = readFragment(h)
		case len(h) < size:
			return Truncated
		}
		c.Offset, c.Protocol = c.Offset+size, h[0]
	}
	return OK
}

// IsExtension reports whether proto is an extension header that Walk knows.
func IsExtension(proto uint8) bool {
	return proto == ProtoHopByHop || proto == ProtoRouting || proto == ProtoFragment || proto == ProtoDestOpts
}
