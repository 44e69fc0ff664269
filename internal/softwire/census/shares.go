package census

import (
	"net/netip"
	"slices"
	"sync"

	"mapbr/addr"
	"mapbr/rules"
)

// Shares finds which ports the subscribers in a prefix have. The branches of a SAM zone count as having all.
type Shares struct {
	all      []share
	portSets []portSets // the distinct ones
	// Each index is built on first use, because there may be millions of bindings.
	byIPv4, byCE func() index
}

// A share is what a rule, a binding or a zone gives out. Either prefix of a zone may be invalid.
type share struct {
	ipv4, ce netip.Prefix
	ports    portSets
	rule     *Rule // or nil
}

// portSets are one port set, or with anyID, all that differ from it only in their ID.
type portSets struct {
	rules.PortSet
	anyID bool
}

func (s portSets) overlap(ranges [][2]uint16) bool {
	if s.anyID {
		return slices.ContainsFunc(ranges, func(r [2]uint16) bool { _, owned := s.PSIDOf(r[1]); return owned })
	}
	return slices.ContainsFunc(s.Ranges(), func(own [2]uint16) bool {
		return slices.ContainsFunc(ranges, func(r [2]uint16) bool { return r[0] <= own[1] && own[0] <= r[1] })
	})
}

// Shares takes the table's domains, with their bindings.
func (c *Census) Shares(domains []*rules.Domain) *Shares {
	s, known := new(Shares), map[portSets]bool{}
	add := func(x share) {
		if s.all = append(s.all, x); !known[x.ports] {
			known[x.ports], s.portSets = true, append(s.portSets, x.ports)
		}
	}
	for i := range c.Rules {
		r := &c.Rules[i]
		ports := r.PortSet(r.Domain.Mode)
		add(share{r.IPv4Prefix, r.IPv6Prefix, portSets{ports, ports.Length > r.PSIDLength}, r})
	}
	for _, d := range domains {
		for _, b := range d.Bindings {
			add(share{
				ipv4: netip.PrefixFrom(netip.AddrFrom4(b.IPv4), 32), ce: netip.PrefixFrom(netip.AddrFrom16(b.IPv6), 128),
				ports: portSets{PortSet: PortsOf(d.Mode, d.PSIDOffset, b.PSID, b.PSIDLength)},
			})
		}
		if d.Zone == nil {
			continue
		}
		for _, g := range d.Zone.Params().Globals {
			if g.IP.Addr().Is4() {
				add(share{ipv4: g.IP})
			}
		}
		for _, p := range d.Zone.Params().LocalPrefixes {
			add(share{ce: netip.PrefixFrom(addr.From6(p.Addr()).Addr(), 128-p.Addr().BitLen()+p.Bits())})
		}
	}
	s.byIPv4 = s.indexBy(func(x *share) netip.Prefix { return x.ipv4 })
	s.byCE = s.indexBy(func(x *share) netip.Prefix { return x.ce })
	return s
}

func (s *Shares) indexBy(prefixOf func(*share) netip.Prefix) func() index {
	return sync.OnceValue(func() index {
		var nodes []node
		for i := range s.all {
			if p := prefixOf(&s.all[i]); p.IsValid() {
				nodes = append(nodes, node{key: keyOf(p), item: int32(i)})
			}
		}
		return newIndex(nodes)
	})
}

// AnyHas reports whether any subscriber has a port in one of the ranges.
func (s *Shares) AnyHas(ranges [][2]uint16) bool {
	return slices.ContainsFunc(s.portSets, func(sets portSets) bool { return sets.overlap(ranges) })
}

// In reports whether a prefix has subscribers, and whether one of them has a port in one of the ranges.
// An IPv6 prefix is that of their CEs, and holds IPv4 in its mapped form.
func (s *Shares) In(p netip.Prefix, ranges [][2]uint16) (anybody, hasPort bool) {
	x, tried := s.byCE, map[portSets]bool{}
	if p.Addr().Is4() {
		x = s.byIPv4
	}
	for i := range x().overlapping(p) {
		ports := s.all[i].ports
		if r := s.all[i].rule; r != nil && p.Addr().Is6() && p.Bits() >= r.eaEnd() {
			_, own := r.share(r.eaBits(p.Addr()))
			ports = portSets{PortSet: own}
		}
		if !tried[ports] && ports.overlap(ranges) {
			return true, true
		}
		tried[ports] = true
	}
	return len(tried) > 0, false
}
