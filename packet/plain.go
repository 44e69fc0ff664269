package packet

import (
	"math/bits"

	"mapbr/addr"
)

// This file has the fast path's views. They are pointers to arrays, so that
// the compiler checks no bounds, and they work on whole words. Each method is
// small enough to be inlined.

// A LinkPattern recognises the start of an IP packet behind one Ethernet header.
type LinkPattern struct {
	MAC        uint64 // as it lies in memory, shifted to the top
	Mask, Want uint64 // of the eight bytes behind the addresses
	// Len is the size of the Ethernet header.
	Len int
}

// LinkStart is the part of a frame that a LinkPattern looks at.
type LinkStart [20]byte

// NoLink matches no frame.
var NoLink = LinkPattern{Want: 1}

// NewLinkPattern matches frames like e that hold IPv6, or IPv4 without options.
func NewLinkPattern(e Ethernet) LinkPattern {
	var want, mask LinkStart
	e.Put(want[:])
	n := e.Len()
	for i := range n + 1 {
		mask[i] = 0xff
	}
	if e.VLAN != 0 {
		mask[14] = 0x0f // any priority
	}
	want[n] = 4<<4 | IPv4Len/4
	if e.Type == EtherIPv6 {
		want[n], mask[n] = 6<<4, 0xf0
	}
	return LinkPattern{le.Uint64(want[:]) << 16, le.Uint64(mask[12:]), le.Uint64(want[12:]), n}
}

// Matches reports whether the frame fits the pattern.
func (l *LinkPattern) Matches(f *LinkStart) bool {
	return le.Uint64(f[12:])&l.Mask == l.Want && le.Uint64(f[:])<<16 == l.MAC
}

// LinkHeader is an Ethernet header that ends where the array does, so that one
// copy of fixed size serves with a tag and without.
type LinkHeader [EthernetLen + VLANTagLen]byte

// NewLinkHeader prebuilds a header.
func NewLinkHeader(e Ethernet) (h LinkHeader) {
	e.Put(h[len(h)-e.Len():])
	return h
}

// Plain4 is an IPv4 header without options, and the start of a TCP or UDP
// header. The view may reach past the end of the packet, so the ports mean
// nothing until HasPorts has reported true.
type Plain4 [IPv4Len + TCPLen]byte

// TotalLen returns the length that the header states.
func (p *Plain4) TotalLen() int { return int(be.Uint16(p[2:])) }

// Src returns the source address.
func (p *Plain4) Src() addr.V4 { return addr.V4(be.Uint32(p[12:])) }

// Dst returns the destination address.
func (p *Plain4) Dst() addr.V4 { return addr.V4(be.Uint32(p[16:])) }

// SrcPort returns the source port.
func (p *Plain4) SrcPort() uint16 { return be.Uint16(p[IPv4Len:]) }

// DstPort returns the destination port.
func (p *Plain4) DstPort() uint16 { return be.Uint16(p[IPv4Len+2:]) }

// HasNoOptions reports whether the packet starts like IPv4 without options.
func (p *Plain4) HasNoOptions() bool { return p[0] == 4<<4|IPv4Len/4 }

// Forwardable reports whether the packet is no fragment and has TTL to spare.
func (p *Plain4) Forwardable() bool {
	const fragmentBits = (flagMF|offsetMask)>>8 | 0xff00 // as they lie in memory
	return le.Uint16(p[6:])&fragmentBits == 0 && p[8] > 1
}

// HasPorts reports whether the packet holds a whole UDP header, or a whole TCP
// header with none of the given flags.
func (p *Plain4) HasPorts(totalLen int, unwantedFlags uint8) bool {
	if p[9] == ProtoTCP {
		return totalLen >= IPv4Len+TCPLen && p[IPv4Len+13]&unwantedFlags == 0
	}
	return p[9] == ProtoUDP && totalLen >= IPv4Len+UDPLen
}

// ValidChecksum reports whether the header checksum is right. A one's
// complement sum is a sum modulo 0xffff, in either byte order.
func (p *Plain4) ValidChecksum() bool {
	sum, carry := bits.Add64(le.Uint64(p[:]), le.Uint64(p[8:]), 0)
	sum, carry = bits.Add64(sum, uint64(le.Uint32(p[16:])), carry)
	return (sum+carry)%0xffff == 0
}

// DecrementTTL lowers the time to live by one.
func (p *Plain4) DecrementTTL() {
	p[8]--
	sum := uint32(le.Uint16(p[10:])) + 1
	le.PutUint16(p[10:], uint16(sum+(sum+1)>>16))
}

// SetID sets the datagram ID.
func (p *Plain4) SetID(id uint16) {
	id = bits.ReverseBytes16(id) // The sum is taken in the order of memory, which saves four swaps.
	sum := 3*0xffff + uint32(id) - uint32(le.Uint16(p[10:])) - uint32(le.Uint16(p[4:]))
	le.PutUint16(p[4:], id)
	le.PutUint16(p[10:], ^uint16((sum+bits.RotateLeft32(sum, 16))>>16))
}

// FlowLabel returns the same label as IPv4.FlowLabel.
func (p *Plain4) FlowLabel() uint32 {
	return flowLabel(le.Uint64(p[12:]), le.Uint32(p[IPv4Len:]), p[9])
}

// TOS returns the DSCP and ECN fields.
func (p *Plain4) TOS() uint8 { return p[1] }

// Plain6 is a fixed IPv6 header.
type Plain6 [IPv6Len]byte

// PayloadLen returns the length that the header states.
func (p *Plain6) PayloadLen() int { return int(be.Uint16(p[4:])) }

// NextHeader returns the type of what follows.
func (p *Plain6) NextHeader() uint8 { return p[6] }

// KeepsECN reports true only if MergeECN would leave the inner TOS as it is.
func (p *Plain6) KeepsECN(inner uint8) bool {
	outer := p[1] >> 4
	return outer&ECT1 == 0 || (outer^inner)&ECNMask == 0
}

// SrcIs reports whether the source is a.
func (p *Plain6) SrcIs(a addr.V6) bool {
	return (be.Uint64(p[8:])^a.Hi)|(be.Uint64(p[16:])^a.Lo) == 0
}

// DstIs reports whether the destination is a.
func (p *Plain6) DstIs(a *[16]byte) bool { return *(*[16]byte)(p[24:]) == *a }

// PutTunnel writes all of a tunnel header but its addresses.
func (p *Plain6) PutTunnel(class uint8, label uint32, payloadLen int) {
	const fixed = 6<<60 | ProtoIPv4<<8 | DefaultTTL
	be.PutUint64(p[:], fixed|uint64(class)<<52|uint64(label)<<32|uint64(payloadLen)<<16)
}

// PutAddresses writes the addresses.
func (p *Plain6) PutAddresses(src *[16]byte, dst addr.V6) {
	*(*[16]byte)(p[8:]) = *src
	be.PutUint64(p[24:], dst.Hi)
	be.PutUint64(p[32:], dst.Lo)
}
