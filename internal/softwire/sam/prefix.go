package sam

import (
	"fmt"
	"math/bits"
	"net/netip"

	"mapbr/addr"
)

// Only the dynamic ports, which start with binary 11, extend an IPv4 address or
// take part in the privacy option (sections 3.5 and 3.7).
const (
	FirstDynamicPort = 0xc000
	portBits         = 14
)

// A Prefix is the leading bits of an IP address. For IPv4 it may go on into the
// bits of a dynamic port. The zero value is ::/0.
type Prefix struct {
	bits   addr.V6 // left-aligned, for IPv4 too
	length int
	is4    bool
}

// PrefixOf converts a valid IP prefix.
func PrefixOf(p netip.Prefix) Prefix { return hostPrefix(p.Addr()).truncate(p.Bits()) }

// Endpoint returns the longest Prefix of an address and port: the address, followed for IPv4
// by the bits of a dynamic port. Port 0 means no port, everywhere in this package.
func Endpoint(e netip.AddrPort) Prefix {
	if e.Addr().Is4() {
		return Endpoint4(addr.From4(e.Addr()), e.Port())
	}
	return hostPrefix(e.Addr())
}

// Endpoint4 is Endpoint for IPv4.
func Endpoint4(a addr.V4, port uint16) Prefix {
	if port < FirstDynamicPort {
		return Prefix{addr.V6{Hi: uint64(a) << 32}, 32, true}
	}
	return Prefix{addr.V6{Hi: uint64(a)<<32 | uint64(port-FirstDynamicPort)<<(32-portBits)}, 32 + portBits, true}
}

func hostPrefix(a netip.Addr) Prefix {
	if a.Is4() {
		return Endpoint4(addr.From4(a), 0)
	}
	return Prefix{addr.From6(a), a.BitLen(), false}
}

func (p Prefix) truncate(length int) Prefix {
	return Prefix{p.bits.And(addr.Mask(length)), length, p.is4}
}

// extend appends the low n bits of v.
func (p Prefix) extend(v uint64, n int) Prefix {
	return Prefix{p.bits.WithField(p.length, n, v), p.length + n, p.is4}
}

// join appends the n bits of from that begin at start.
func (p Prefix) join(from addr.V6, start, n int) Prefix {
	return Prefix{p.bits.Or(from.Left(start).And(addr.Mask(n)).Right(p.length)), p.length + n, p.is4}
}

// addrBits returns the length of an address of p's IP version.
func (p Prefix) addrBits() int {
	if p.is4 {
		return 32
	}
	return 128
}

// maxBits returns the greatest length that a prefix of p's IP version can have.
func (p Prefix) maxBits() int {
	if p.is4 {
		return 32 + portBits
	}
	return 128
}

// mapped is first, with an IPv4 address in its mapped form.
func (p Prefix) mapped() addr.V6 {
	if p.is4 {
		return addr.V4(p.bits.Hi >> 32).Mapped()
	}
	return p.bits
}

func (p Prefix) first() netip.Addr {
	if p.is4 {
		return addr.V4(p.bits.Hi >> 32).Addr()
	}
	return p.bits.Addr()
}

// compare orders prefixes, IPv4 first. It returns 0 for prefixes that overlap.
func (p Prefix) compare(q Prefix) int {
	if p.is4 != q.is4 {
		return p.addrBits() - q.addrBits()
	}
	if p.Overlaps(q) {
		return 0
	}
	return p.bits.Compare(q.bits)
}

// Overlaps reports whether one of the two covers the other.
func (p Prefix) Overlaps(q Prefix) bool {
	common := bits.LeadingZeros64(p.bits.Hi ^ q.bits.Hi)
	if common == 64 {
		common += bits.LeadingZeros64(p.bits.Lo ^ q.bits.Lo)
	}
	return common >= min(p.length, q.length) && p.is4 == q.is4
}

// Covers reports whether q starts with p.
func (p Prefix) Covers(q Prefix) bool { return p.length <= q.length && p.Overlaps(q) }

// IP returns the prefix without its port extension.
func (p Prefix) IP() netip.Prefix { return netip.PrefixFrom(p.first(), min(p.length, p.addrBits())) }

// PSID returns the port extension. Its length is 0 if there is none.
func (p Prefix) PSID() (id uint16, length int) {
	length = max(p.length-p.addrBits(), 0)
	return uint16(p.bits.Field(32, length)), length
}

// IsShared reports whether the prefix has a port extension.
func (p Prefix) IsShared() bool { return p.length > p.addrBits() }

// Ports returns the first and the last port that go with the prefix.
func (p Prefix) Ports() (first, last uint16) {
	id, length := p.PSID()
	if length == 0 {
		return 0, 0xffff
	}
	first = FirstDynamicPort | id<<(portBits-length)
	return first, first | (1<<(portBits-length) - 1)
}

// Address returns the address that a branch takes for itself: its prefix, then
// a 1 if there is room, then zeros.
func (p Prefix) Address() netip.Addr {
	if p.length < p.addrBits() {
		p = p.extend(1, 1)
	}
	return p.first()
}

func (p Prefix) String() string {
	if !p.IsShared() {
		return p.IP().String()
	}
	first, last := p.Ports()
	return fmt.Sprintf("%v ports %d-%d", p.first(), first, last)
}

// Routable reports whether a router may forward from or to the address.
func Routable(a netip.Addr) bool {
	if a.Is4() {
		return addr.From4(a).Routable()
	}
	return !a.Is4In6() && addr.From6(a).Routable()
}
