// Package census finds out which subscribers of a table's rules are really served.
//
// A rule promises a subscriber for each value of its EA bits. A longer rule or a binding may
// take that subscriber's prefix, address or ports, and some addresses cannot be routed at
// all. A subscriber who lacks any part of its share counts as lost, because its CE cannot
// know which connections will fail.
package census

import (
	"net/netip"
	"slices"

	"mapbr/addr"
	"mapbr/rules"
)

// A Census holds a table's rules, and what each has lost.
type Census struct {
	Rules []Rule // in the order of the configuration

	table                 *rules.Table
	blockRules, portRules index                      // by IPv4 prefix; the port rules are those that fix PSID bits
	psids                 map[[2]rules.PortSet]spans // the answers of psidsWith
}

// New takes the census of a table's rules. It is complete once the caller has passed each
// binding to AddBinding.
func New(t *rules.Table) *Census {
	c := &Census{Rules: make([]Rule, 0, len(t.Origins())), table: t, psids: map[[2]rules.PortSet]spans{}}
	for _, o := range t.Origins()[1:] {
		if o.Rule != rules.NoRule {
			d := &t.Domains()[o.Domain]
			c.Rules = append(c.Rules, Rule{Rule: &d.Rules[o.Rule], Domain: d, Ref: rules.Ref{Kind: rules.KindRule, Domain: o.Domain, Index: o.Rule}})
		}
	}
	var blockRules, portRules []*Rule
	for i := range c.Rules {
		if r := &c.Rules[i]; r.PSIDLength == 0 {
			blockRules = append(blockRules, r)
		} else {
			portRules = append(portRules, r)
		}
	}
	ipv4 := func(r *Rule) netip.Prefix { return r.IPv4Prefix }
	c.blockRules, c.portRules = newIndex(blockRules, ipv4), newIndex(portRules, ipv4)

	c.findNested()
	brs := brAddresses(t)
	for i := range c.Rules {
		c.Rules[i].findUnroutable()
		c.findBRs(&c.Rules[i], brs)
	}
	return c
}

// AddBinding takes a binding's ports from the rules that have its address.
func (c *Census) AddBinding(at rules.Ref, a netip.Addr, ports rules.PortSet) {
	host := netip.PrefixFrom(a, 32)
	if r := c.blockRules.longest(host, nil); r != nil {
		r.loseToBinding(at, c.owners(r, host, ports))
	}
	for r := range c.portRules.covering(host) {
		r.loseToBinding(at, c.owners(r, host, ports))
	}
}

// findNested finds what each rule takes from the next shorter one, on either side.
func (c *Census) findNested() {
	outer6 := c.outerByIPv6()
	for i := range c.Rules {
		r := &c.Rules[i]
		var lost4, lost6 spans
		by4, by6 := c.blockRules.longest(r.IPv4Prefix, r), outer6[r]
		if by4 != nil {
			lost4 = c.owners(by4, r.IPv4Prefix, PortsOf(r.Domain.Mode, r.PSIDOffset, r.PSID, r.PSIDLength))
		}
		if by6 != nil {
			lost6 = c.within(by6, r.IPv6Prefix)
		}
		if by4 != nil && by4 == by6 && slices.Equal(lost4, lost6) {
			// The same homes keep the same addresses under the longer rule, so nobody is harmed.
			by4.replaced = append(by4.replaced, lost4...)
			continue
		}
		by4.lose(Loss{Cause: LongerIPv4, By: r.Ref, spans: lost4})
		by6.lose(Loss{Cause: LongerIPv6, By: r.Ref, spans: lost6})
	}
}

// outerByIPv6 returns, for each rule that has one, the rule whose IPv6 prefix it overrides.
// Rules compete within a domain, and in MAP-T within all domains of one DMR prefix.
func (c *Census) outerByIPv6() map[*Rule]*Rule {
	type scope struct {
		domain *rules.Domain
		dmr    netip.Prefix
	}
	rivals := map[scope][]*Rule{}
	// Of two equal prefixes the earlier wins, so the index must hold it as the inner one.
	for i := range slices.Backward(c.Rules) {
		r := &c.Rules[i]
		s := scope{domain: r.Domain}
		if r.Domain.Mode == rules.MapT {
			s = scope{dmr: r.Domain.DMRPrefix}
		}
		rivals[s] = append(rivals[s], r)
	}
	outer := map[*Rule]*Rule{}
	for _, list := range rivals {
		x := newIndex(list, func(r *Rule) netip.Prefix { return r.IPv6Prefix })
		for _, n := range x {
			if n.parent >= 0 {
				outer[n.rule] = x[n.parent].rule
			}
		}
	}
	return outer
}

// within returns the subscribers of r whose CE has its address in p.
func (c *Census) within(r *Rule, p netip.Prefix) spans {
	s := r.overlapping(p)
	if s != nil && p.Bits() > r.eaEnd() && !p.Contains(c.ceOf(r, s[0].first)) {
		return nil
	}
	return s
}

// ceOf returns the CE address of a rule's subscriber. It returns the zero Addr if another
// rule or a binding has that subscriber's first port.
func (c *Census) ceOf(r *Rule, subscriber uint64) netip.Addr {
	a, ports := r.share(subscriber)
	ce, e := c.table.Map(a, ports.Ranges()[0][0])
	if o := c.table.Origins()[e]; e == 0 || o.Domain != r.Ref.Domain || o.Rule != r.Ref.Index {
		return netip.Addr{}
	}
	return ce.Addr()
}

// findBRs finds the BR addresses in a rule's IPv6 prefix, and the CEs that have one of them.
func (c *Census) findBRs(r *Rule, brs []netip.Addr) {
	first, _ := slices.BinarySearchFunc(brs, r.IPv6Prefix.Addr(), netip.Addr.Compare)
	for _, br := range brs[first:] {
		if !r.IPv6Prefix.Contains(br) {
			break
		}
		host := netip.PrefixFrom(br, 128)
		if s := c.within(r, host); s != nil && r.Domain.Mode != rules.MapT {
			r.lose(Loss{Cause: IsBR, Prefix: host, spans: s})
		} else if r.PrefixOf(br).Contains(br) {
			r.BRs = append(r.BRs, br)
		}
	}
}

func brAddresses(t *rules.Table) (brs []netip.Addr) {
	for _, o := range t.Origins() {
		if o.BRAddress.Is6() && t.IsBR(addr.From6(o.BRAddress)) {
			brs = append(brs, o.BRAddress)
		}
	}
	slices.SortFunc(brs, netip.Addr.Compare)
	return slices.Compact(brs)
}

// PortsOf returns the port set of a PSID, which is every port if its length is 0.
func PortsOf(mode rules.Mode, offset uint8, psid uint16, length uint8) rules.PortSet {
	r := rules.Rule{PSIDOffset: offset, PSID: psid, PSIDLength: length}
	return r.PortSet(mode)
}
