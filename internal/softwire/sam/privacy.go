package sam

import (
	"math/bits"
	"net/netip"

	"mapbr/addr"
)

// privatePortBits is how many bits of a port are scrambled: bits 2 to 14. The last bit is
// kept, so that an even port and the next remain a pair (section 3.5).
const privatePortBits = portBits - 1

// A scrambler is a compiled privacy option.
type scrambler struct {
	prefix              Prefix
	multiplier, inverse addr.V6 // numbers of 128 bits
	inherited           bool
}

func newScrambler(option Privacy) scrambler {
	m := option.factor()
	// The odd numbers modulo 2^128 form a group of order 2^127, so the inverse is m^(2^127-1).
	inverse := m
	for range 126 {
		inverse = multiply(multiply(inverse, inverse), m)
	}
	return scrambler{option.Prefix(), m, inverse, option.Inherited}
}

func multiply(a, b addr.V6) addr.V6 {
	hi, lo := bits.Mul64(a.Lo, b.Lo)
	return addr.V6{Hi: hi + a.Hi*b.Lo + a.Lo*b.Hi, Lo: lo}
}

// apply takes the n address and port bits that follow the prefix as a number, and multiplies
// it by factor modulo 2^n.
func (s *scrambler) apply(e netip.AddrPort, factor addr.V6) netip.AddrPort {
	const portMask = 1<<privatePortBits - 1
	a, port := hostPrefix(e.Addr()), e.Port()
	fromPort := 0
	if port >= FirstDynamicPort {
		fromPort = privatePortBits
	}
	// The number is the address followed by the port's bits. For IPv6 the shift loses the top
	// bits, but those belong to the prefix, which is restored below.
	number := a.bits.Right(128 - a.length).Left(fromPort)
	number.Lo |= uint64(port>>1) & (1<<fromPort - 1)
	kept := addr.Mask(128 - (a.length + fromPort - s.prefix.length))
	number = number.And(kept).Or(multiply(number, factor).AndNot(kept))

	if fromPort != 0 {
		port = port&^(portMask<<1) | uint16(number.Lo&portMask)<<1
	}
	a.bits = s.prefix.bits.Or(number.Right(fromPort).Left(128 - a.length))
	return netip.AddrPortFrom(a.first(), port)
}

func (z *Zone) scramblerOf(e netip.AddrPort) *scrambler {
	p := Endpoint(e)
	if s := z.scramblers.Find(p); s != nil && s.prefix.Covers(p) {
		return s
	}
	return nil
}

// HasPrivacy reports whether a privacy option covers an endpoint, which may be scrambled or
// not.
func (z *Zone) HasPrivacy(e netip.AddrPort) bool { return z.scramblerOf(e) != nil }

// Hidden scrambles an endpoint into the form that the Internet sees. If the port is not
// dynamic, only the address is scrambled.
func (z *Zone) Hidden(e netip.AddrPort) netip.AddrPort {
	if s := z.scramblerOf(e); s != nil {
		return s.apply(e, s.multiplier)
	}
	return e
}

// Clear is the inverse of Hidden.
func (z *Zone) Clear(e netip.AddrPort) netip.AddrPort {
	if s := z.scramblerOf(e); s != nil {
		return s.apply(e, s.inverse)
	}
	return e
}

// Outward returns an endpoint as it leaves this zone's root. It is Hidden, except that it
// ignores inherited options.
func (z *Zone) Outward(e netip.AddrPort) netip.AddrPort {
	if s := z.scramblerOf(e); s != nil && !s.inherited {
		return s.apply(e, s.multiplier)
	}
	return e
}

// Inward is the inverse of Outward.
func (z *Zone) Inward(e netip.AddrPort) netip.AddrPort {
	if s := z.scramblerOf(e); s != nil && !s.inherited {
		return s.apply(e, s.inverse)
	}
	return e
}

// IsPrivate reports whether the zone's root rewrites endpoints with the address.
func (z *Zone) IsPrivate(a netip.Addr) bool {
	s := z.scramblers.Find(hostPrefix(a))
	return s != nil && (!s.inherited || s.prefix.IsShared()) // other ports may have other options
}

// NeedsPort reports whether a root needs the port, and so the whole datagram,
// to handle a packet from or to the address.
func (z *Zone) NeedsPort(a netip.Addr) bool { return z.IsShared(a) || z.IsPrivate(a) }
