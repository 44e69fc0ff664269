// Package census finds out which subscribers of a table's rules are really served.
//
// A rule promises a subscriber for each value of its EA bits. A longer rule or a binding may
// take that subscriber's prefix, address or ports, and some addresses cannot be routed at
// all. A subscriber who lacks any part of its share counts as lost, because its CE cannot
// know which connections will fail.
package census

import (
	"maps"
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
	var blockRules, portRules []int32
	for i := range c.Rules {
		if c.Rules[i].PSIDLength == 0 {
			blockRules = append(blockRules, int32(i))
		} else {
			portRules = append(portRules, int32(i))
		}
	}
	ipv4 := func(r *Rule) netip.Prefix { return r.IPv4Prefix }
	c.blockRules, c.portRules = c.indexOf(blockRules, ipv4), c.indexOf(portRules, ipv4)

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
	if r := c.blockRuleOf(host); r != nil {
		r.loseToBinding(at, c.owners(r, host, ports))
	}
	for i := range c.portRules.covering(host) {
		r := &c.Rules[i]
		r.loseToBinding(at, c.owners(r, host, ports))
	}
}

// blockRuleOf returns the longest rule that covers p and fixes no PSID bits, or nil.
func (c *Census) blockRuleOf(p netip.Prefix) *Rule {
	for i := range c.blockRules.covering(p) {
		return &c.Rules[i]
	}
	return nil
}

// findNested finds what each rule takes from the next shorter one, on either side.
func (c *Census) findNested() {
	outer4, outer6 := c.outerByIPv4(), c.outerByIPv6()
	for i := range c.Rules {
		r, by4, by6 := &c.Rules[i], outer4[i], outer6[i]
		var lost4, lost6 spans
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

// outerByIPv4 returns, for each rule, the rule whose addresses or ports it takes, or nil.
func (c *Census) outerByIPv4() []*Rule {
	outers := make([]*Rule, len(c.Rules))
	for inner, outer := range c.blockRules.nested {
		outers[inner] = &c.Rules[outer]
	}
	for _, n := range c.portRules {
		outers[n.item] = c.blockRuleOf(c.Rules[n.item].IPv4Prefix)
	}
	return outers
}

// outerByIPv6 returns, for each rule, the rule whose IPv6 prefix it overrides, or nil.
// Rules compete within a domain, and in MAP-T within all domains of one DMR prefix.
func (c *Census) outerByIPv6() []*Rule {
	domains := c.table.Domains()
	scopes, firstWithDMR := make([]int, len(domains)), map[netip.Prefix]int{}
	for i := range domains {
		scopes[i] = i
		if d := &domains[i]; d.Mode == rules.MapT {
			if first, seen := firstWithDMR[d.DMRPrefix]; seen {
				scopes[i] = first
			}
			firstWithDMR[d.DMRPrefix] = scopes[i]
		}
	}
	rivals := make([][]int32, len(domains))
	for i := range c.Rules {
		scope := scopes[c.Rules[i].Ref.Domain]
		rivals[scope] = append(rivals[scope], int32(i))
	}
	outers := make([]*Rule, len(c.Rules))
	for _, list := range rivals {
		for inner, outer := range c.indexOf(list, func(r *Rule) netip.Prefix { return r.IPv6Prefix }).nested {
			outers[inner] = &c.Rules[outer]
		}
	}
	return outers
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

func brAddresses(t *rules.Table) []netip.Addr {
	found := map[netip.Addr]bool{}
	for _, o := range t.Origins() {
		if !found[o.BRAddress] && o.BRAddress.Is6() && t.IsBR(addr.From6(o.BRAddress)) {
			found[o.BRAddress] = true
		}
	}
	return slices.SortedFunc(maps.Keys(found), netip.Addr.Compare)
}

// PortsOf returns the port set of a PSID, which is every port if its length is 0.
func PortsOf(mode rules.Mode, offset uint8, psid uint16, length uint8) rules.PortSet {
	r := rules.Rule{PSIDOffset: offset, PSID: psid, PSIDLength: length}
	return r.PortSet(mode)
}
