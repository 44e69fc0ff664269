// Package workload makes the domains that a relay is measured with, valid traffic for any
// domain, and the frames that must come out. It is all seeded, so every run is the same.
package workload

import (
	"fmt"
	"math/rand/v2"
	"net/netip"

	"mapbr/addr"
	"mapbr/rules"
)

// Subscribers have addresses in 10.0.0.0/8 and 3fff::/20 (RFC 9637).
const (
	subscribers4    addr.V4 = 10 << 24
	subscribers4Len         = 8
	subscribers6    uint64  = 0x3fff << 48
	subscribers6Len         = 20
)

// MTU is that of both ports and of the domain.
const MTU = 1500

func seeded() *rand.Rand { return rand.New(rand.NewPCG(7597, 7599)) }

func newDomain(mode rules.Mode) rules.Domain {
	d := rules.Domain{Name: "bench", Mode: mode, MTU: MTU, Hairpin: true}
	if mode == rules.MapT {
		d.DMRPrefix = netip.MustParsePrefix("2001:db8:ffff::/64")
	} else {
		d.BRAddress = netip.MustParseAddr("2001:db8:ffff::1")
	}
	return d
}

// A shape is a kind of rule, and how many there are of it.
type shape struct {
	count, ipv4Bits      int
	eaLength, psidOffset uint8
}

// FourRules returns a domain whose rules each share a /16 among 256 subscribers an address.
func FourRules(mode rules.Mode) rules.Domain {
	s := shape{count: 4, ipv4Bits: 16, eaLength: 24, psidOffset: 6}
	if mode == rules.FourRD {
		s.psidOffset = 0 // its port sets have no offset
	}
	return ruled(mode, s)
}

// ManyRules returns a MAP-E domain of 426 rules, with the sizes of those in service in Japan.
func ManyRules() rules.Domain {
	return ruled(rules.MapE,
		shape{6, 15, 25, 4}, shape{1, 15, 23, 6}, shape{6, 16, 22, 6}, shape{6, 17, 21, 6}, shape{29, 18, 20, 6},
		shape{74, 19, 19, 6}, shape{23, 20, 18, 6}, shape{4, 20, 20, 4}, shape{21, 21, 17, 6}, shape{256, 22, 18, 4})
}

// ruled scatters rules over the subscribers' addresses. Larger shapes must come first.
func ruled(mode rules.Mode, shapes ...shape) rules.Domain {
	const delegatedBits, ruleNumberBits = 56, 9
	d, random := newDomain(mode), seeded()
	for _, s := range shapes {
		for range s.count {
			number := addr.V6{Hi: subscribers6}.WithField(subscribers6Len, ruleNumberBits, uint64(len(d.Rules)))
			d.Rules = append(d.Rules, rules.Rule{
				IPv6Prefix: netip.PrefixFrom(number.Addr(), delegatedBits-int(s.eaLength)),
				IPv4Prefix: freePrefix(random, s.ipv4Bits, d.Rules),
				EALength:   s.eaLength,
				PSIDOffset: s.psidOffset,
			})
		}
	}
	return d
}

func freePrefix(random *rand.Rand, bits int, taken []rules.Rule) netip.Prefix {
	a := subscribers4 | addr.V4(random.Uint32()>>subscribers4Len)
	prefix := netip.PrefixFrom(a.Addr(), bits).Masked()
	for i := range taken {
		if taken[i].IPv4Prefix.Overlaps(prefix) {
			return freePrefix(random, bits, taken)
		}
	}
	return prefix
}

// Bindings returns an lw4o6 domain of n bindings in no order, 63 to an address: the port set
// with the well-known ports is left out.
func Bindings(n int) rules.Domain {
	const psidLength, perAddress = 6, 63
	d, random := newDomain(rules.LW4o6), seeded()
	d.Bindings = make([]rules.Binding, n)
	for i, number := range random.Perm(n) {
		a, psid := subscribers4+addr.V4(number/perAddress), uint16(1+number%perAddress)
		b := &d.Bindings[i]
		b.PSID, b.PSIDLength = psid, psidLength
		a.Put(b.IPv4[:])
		addr.V6{Hi: subscribers6 | random.Uint64()>>subscribers6Len&^0xff, Lo: uint64(a)<<16 | uint64(psid)}.Put(b.IPv6[:])
	}
	return d
}

// Zone returns a SAM domain that carries IPv4 in IPv6, with 16 branches to an address.
func Zone() rules.Domain {
	d := newDomain(rules.SAM)
	d.BRAddress = netip.MustParseAddr("fc00::1:1")
	var err error
	if d.Zone, err = rules.NewZone(rules.ZoneParams{
		LocalPrefixes: []netip.Prefix{netip.MustParsePrefix("fc00::/8")},
		Globals:       []rules.ZoneGlobal{{Block: rules.ZoneBlock{IP: netip.MustParsePrefix("100.64.0.0/16")}, Root: d.BRAddress}},
		Formats:       []rules.ZoneFormat{{IndexBits: 20}},
		Firewall:      true,
	}); err != nil {
		panic(err) // The parameters are constants.
	}
	return d
}

// EveryMode returns a domain of each mode, with addresses of its own.
func EveryMode(bindings int) []rules.Domain {
	domains := []rules.Domain{Bindings(bindings), FourRules(rules.MapE), FourRules(rules.MapT), FourRules(rules.FourRD), Zone()}
	for n := range domains {
		d := &domains[n]
		if d.Name = d.Mode.String(); d.Mode != rules.MapT && d.Mode != rules.SAM {
			d.BRAddress = netip.MustParseAddr(fmt.Sprintf("2001:db8:fffd::%d", n+1))
		}
		for i := range d.Rules {
			d.Rules[i].IPv4Prefix = netip.MustParsePrefix(fmt.Sprintf("10.%d%d.0.0/16", n, i))
			d.Rules[i].IPv6Prefix = netip.MustParsePrefix(fmt.Sprintf("3fff:%d%d::/32", n, i))
		}
	}
	return domains
}
