package xlat

import (
	"math/bits"

	"mapbr/addr"
	"mapbr/packet"
)

// Plain is the fast path's view of TCP or UDP behind a header without options:
// an IPv6 header, or an IPv4 header that ends where that would. Translation
// leaves the transport header where it is, and writes whole words.
type Plain [packet.IPv6Len + packet.TCPLen]byte

const (
	plainUDPChecksum = packet.IPv6Len + 6
	plainTCPChecksum = packet.IPv6Len + 16
)

// IPv4 returns the packet if it is IPv4.
func (p *Plain) IPv4() *packet.Plain4 { return (*packet.Plain4)(p[Growth:]) }

// IPv6 returns the header if it is IPv6.
func (p *Plain) IPv6() *packet.Plain6 { return (*packet.Plain6)(p[:]) }

// Src returns the IPv6 source.
func (p *Plain) Src() addr.V6 { return addr.Read6(p[8:]) }

// Dst returns the IPv6 destination.
func (p *Plain) Dst() addr.V6 { return addr.Read6(p[24:]) }

// SrcPort returns the source port.
func (p *Plain) SrcPort() uint16 { return be.Uint16(p[packet.IPv6Len:]) }

// DstPort returns the destination port.
func (p *Plain) DstPort() uint16 { return be.Uint16(p[packet.IPv6Len+2:]) }

// HopLimit returns the hop limit of the IPv6 packet.
func (p *Plain) HopLimit() uint8 { return p[7] }

// HasPorts6 reports whether the IPv6 packet holds a whole TCP or UDP header.
func (p *Plain) HasPorts6() bool {
	size := be.Uint16(p[4:])
	return p[6] == packet.ProtoTCP && size >= packet.TCPLen || p[6] == packet.ProtoUDP && size >= packet.UDPLen
}

// Unsummed6 reports whether the IPv6 packet is UDP without a checksum.
func (p *Plain) Unsummed6() bool {
	return p[6] == packet.ProtoUDP && be.Uint16(p[plainUDPChecksum:]) == 0
}

// ForwardUnsummedAs6 is ForwardAs6 for UDP that has no checksum, and is to get none.
func (p *Plain) ForwardUnsummedAs6(src, dst addr.V6) {
	be.PutUint16(p[plainUDPChecksum:], 0xffff) // any checksum lets ForwardAs6 take the packet
	p.ForwardAs6(src, dst)
	p.ClearUDPChecksum()
}

// ClearUDPChecksum says that a UDP packet has no checksum.
func (p *Plain) ClearUDPChecksum() { be.PutUint16(p[plainUDPChecksum:], 0) }

// ForwardAs6 is To6 with the TTL lowered by one, for a packet that is no fragment.
// It leaves UDP without a checksum untouched, and reports false.
func (p *Plain) ForwardAs6(src, dst addr.V6) bool {
	h := p[Growth:]
	tos, size, ttl, protocol := uint64(h[1]), uint64(be.Uint16(h[2:])), uint64(h[8]), h[9]
	if protocol == packet.ProtoUDP && be.Uint16(p[plainUDPChecksum:]) == 0 {
		return false
	}
	p.adjust(protocol, sum(src, dst, ^be.Uint64(h[12:])))
	be.PutUint64(p[:], 6<<60|tos<<52|(size-packet.IPv4Len)<<16|uint64(protocol)<<8|(ttl-1))
	src.Put(p[8:])
	dst.Put(p[24:])
	return true
}

// ForwardAs4 is To4 with the TTL lowered by one, for a packet that HasPorts6, and has hops to spare.
func (p *Plain) ForwardAs4(src, dst addr.V4, id uint16) {
	fixed, addresses := be.Uint64(p[:]), uint64(src)<<32|uint64(dst)
	p.adjust(p[6], ^sum(p.Src(), p.Dst(), ^addresses))

	size := fixed>>16&0xffff + packet.IPv4Len
	first := (4<<4|packet.IPv4Len/4)<<56 | fixed>>52&0xff<<48 | size<<32 | uint64(id)<<16
	if size > MaxFragmentable {
		first |= dontFragment
	}
	second := uint32(bits.ReverseBytes16(uint16(fixed-1))) << 16 // TTL and protocol
	checksum := packet.Sum(first).Add(addresses).Add(uint64(second)).Checksum()
	h := p[Growth:]
	be.PutUint64(h, first)
	be.PutUint32(h[8:], second|uint32(checksum))
	be.PutUint64(h[12:], addresses)
}

const dontFragment = 0x4000

func sum(a, b addr.V6, c uint64) uint64 {
	s, carry := bits.Add64(a.Hi, a.Lo, 0)
	s, carry = bits.Add64(s, b.Hi, carry)
	s, carry = bits.Add64(s, b.Lo, carry)
	s, carry = bits.Add64(s, c, carry)
	s, carry = bits.Add64(s, 0, carry)
	return s + carry
}

// adjust updates the transport checksum for data whose sum has grown by change.
func (p *Plain) adjust(protocol uint8, change uint64) {
	field := (*[2]byte)(p[plainUDPChecksum:])
	if protocol == packet.ProtoTCP {
		field = (*[2]byte)(p[plainTCPChecksum:])
	}
	checksum := packet.Sum(change).Add(^uint64(be.Uint16(field[:]))).Checksum()
	if checksum == 0 && protocol == packet.ProtoUDP {
		checksum = 0xffff
	}
	be.PutUint16(field[:], checksum)
}
