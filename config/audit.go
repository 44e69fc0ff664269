package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"mapbr/addr"
	"mapbr/internal/format/textfile"
	"mapbr/internal/format/tomlfile"
	"mapbr/internal/softwire/census"
	"mapbr/rules"
)

// maxAuditWarnings keeps the warnings readable when a million rules have the same fault.
const maxAuditWarnings = 50

// An audit warns of rules and bindings that compile, and yet cannot do what their author meant.
type audit struct {
	*loader
	census   *census.Census
	warnings int
}

// audit needs a file without errors.
func (l *loader) audit(icmp *tomlfile.Table) {
	a := audit{loader: l, census: census.New(l.Table)}
	a.checkBindings()
	for i := range a.census.Rules {
		a.checkRule(&a.census.Rules[i])
	}
	a.checkDMRPrefixes()
	a.checkOwnAddresses(icmp)
	a.auditFilters()
	if more := a.warnings - maxAuditWarnings; more > 0 {
		l.file.Report.Warnf(textfile.Place{File: l.Path}, "", "%s about rules, bindings and filters left out; mend the others to see them",
			textfile.Plural(more, "more warning"))
	}
}

// warnf warns about a key of a domain, rule or binding, in whichever file that stands.
func (a *audit) warnf(at rules.Ref, key, format string, args ...any) {
	if a.warnings++; a.warnings > maxAuditWarnings {
		return
	}
	if table, place := a.source(at, key); table != nil {
		table.Warnf(key, format, args...)
	} else {
		a.file.Report.Warnf(place, key, format, args...)
	}
}

func (a *audit) checkBindings() {
	own, dmrs := a.ownIPv6Addresses(), a.dmrPrefixes()
	for i, d := range a.domains {
		for j := range d.Bindings {
			b, at := &d.Bindings[j], rules.Ref{Kind: rules.KindBinding, Domain: i, Index: j}
			a.census.AddBinding(at, netip.AddrFrom4(b.IPv4), census.PortsOf(d.Mode, d.PSIDOffset, b.PSID, b.PSIDLength))
			switch ce := addr.Read6(b.IPv6[:]); {
			case a.Table.IsBR(ce):
				a.warnf(at, "ipv6", "%v is the relay's own BR address, so the relay drops what it would send to this subscriber; give the CE's address", ce)
			case slices.Contains(own, ce):
				a.warnf(at, "ipv6", "%v is the address of one of the relay's ports, so the tunnel would end at the relay; give the CE's address", ce)
			case dmrs.holds(ce):
				a.warnf(at, "ipv6", "%v lies in a dmr_prefix, which is routed to the relay; give the CE's address", ce)
			}
		}
	}
}

// ownIPv6Addresses leaves the gateways out, because a CE on the relay's link is its own gateway.
func (a *audit) ownIPv6Addresses() (own []addr.V6) {
	for _, p := range a.Ports {
		if p.IPv6 != nil && p.IPv6.Address.IsValid() {
			own = append(own, addr.From6(p.IPv6.Address.Addr()))
		}
	}
	return own
}

// A prefixSet holds IPv6 prefixes by their length, of which there are few.
type prefixSet map[int]map[addr.V6]bool

func (s prefixSet) holds(a addr.V6) bool {
	for length, prefixes := range s {
		if prefixes[a.And(addr.Mask(length))] {
			return true
		}
	}
	return false
}

func (a *audit) dmrPrefixes() prefixSet {
	s := prefixSet{}
	for _, d := range a.domains {
		if p := d.DMRPrefix; d.Mode == rules.MapT {
			if s[p.Bits()] == nil {
				s[p.Bits()] = map[addr.V6]bool{}
			}
			s[p.Bits()][addr.From6(p.Addr())] = true
		}
	}
	return s
}

func (a *audit) checkRule(r *census.Rule) {
	for i := range r.Losses {
		a.explain(r, &r.Losses[i])
	}
	for _, br := range r.BRs {
		a.warnf(r.Ref, "ipv6_prefix", "the BR address %v lies in the prefix of the subscriber %v; move it out of %v, or never delegate that prefix",
			br, r.PrefixOf(br), r.IPv6Prefix)
	}
	// A rule for a single /128 names a CE's address, as a binding does, and says nothing of its LAN.
	const lan = 64
	if length := r.PrefixLength(); length > lan && !r.IPv6Prefix.IsSingleIP() {
		remedy := "lower ea_length"
		if fits := r.IPv6Prefix.Bits() - (length - lan); fits > 0 {
			remedy = fmt.Sprintf("make ipv6_prefix a /%d or shorter, or %s", fits, remedy)
		}
		a.warnf(r.Ref, "ea_length", "each subscriber gets a /%d, which leaves the home no /%d for its LAN; %s", length, lan, remedy)
	}
}

// explain warns of a loss, at the line that causes it.
func (a *audit) explain(r *census.Rule, l *census.Loss) {
	_, place := a.source(r.Ref, "ipv6_prefix")
	victim := fmt.Sprintf("the rule %v, %v (%v)", r.IPv6Prefix, r.IPv4Prefix, place)
	count, who := textfile.Plural(int(l.Subscribers()), "subscriber"), prefixesOf(r, l)
	const cutOff = "%s from %s of %s, and so cuts off %s; use addresses outside that rule, or never delegate those prefixes"
	switch l.Cause {
	case census.LongerIPv4:
		by := &a.domains[l.By.Domain].Rules[l.By.Index]
		taken := fmt.Sprintf("the rule %v, %v takes its %s", by.IPv6Prefix, by.IPv4Prefix, portsOr("addresses", by.PSIDLength))
		a.warnf(l.By, "ipv4_prefix", cutOff, taken, count, victim, who)
	case census.Bindings:
		by := &a.domains[l.By.Domain].Bindings[l.By.Index]
		taken := fmt.Sprintf("the binding of %v takes its %s", netip.AddrFrom4(by.IPv4), portsOr("address", by.PSIDLength))
		if l.Count > 1 {
			taken = fmt.Sprintf("the binding of %v, with %s more, takes addresses or ports", netip.AddrFrom4(by.IPv4), textfile.Count(l.Count-1))
		}
		a.warnf(l.By, "ipv4", cutOff, taken, count, victim, who)
	case census.LongerIPv6:
		by := &a.domains[l.By.Domain].Rules[l.By.Index]
		a.warnf(l.By, "ipv6_prefix", "the rule %v, %v overrides %s for %s, in %s, whose IPv4 addresses and ports then serve nobody; give each rule its own IPv6 prefix",
			by.IPv6Prefix, by.IPv4Prefix, victim, count, who)
	case census.Unroutable:
		key, pool := "ipv6_prefix", r.IPv6Prefix
		if l.Prefix.Addr().Is4() {
			key, pool = "ipv4_prefix", r.IPv4Prefix
		}
		a.warnf(r.Ref, key, "the addresses of %v that lie in %v cannot be routed to subscribers, which cuts off %s; use unicast addresses of your own",
			pool, l.Prefix, count)
	case census.IsBR:
		a.warnf(r.Ref, "ipv6_prefix", "the subscriber %s has the relay's own BR address, %v, so the relay drops what it would send there; move the BR address out of %v",
			who, l.Prefix.Addr(), r.IPv6Prefix)
	}
}

func portsOr(whole string, psidLength uint8) string {
	if psidLength > 0 {
		return "ports"
	}
	return whole
}

// prefixesOf names the first few prefixes of the lost subscribers.
func prefixesOf(r *census.Rule, l *census.Loss) string {
	const most = 3
	var names []string
	for p := range r.Prefixes(l) {
		if len(names) == most {
			return strings.Join(names, ", ") + " and more"
		}
		names = append(names, p.String())
	}
	return strings.Join(names, ", ")
}

// checkDMRPrefixes warns of a DMR prefix that cannot be routed, or that subscribers hold.
func (a *audit) checkDMRPrefixes() {
	seen := map[netip.Prefix]bool{}
	for i, d := range a.domains {
		if d.Mode != rules.MapT || seen[d.DMRPrefix] {
			continue
		}
		seen[d.DMRPrefix] = true
		at := rules.Ref{Kind: rules.KindDomain, Domain: i}
		if block, found := census.UnroutableIn(d.DMRPrefix); found {
			a.warnf(at, "dmr_prefix", "the addresses of %v that lie in %v cannot be routed to the relay; use unicast addresses of your own", d.DMRPrefix, block)
		} else if r := a.ruleOverlapping(d.DMRPrefix); r != nil {
			a.warnf(at, "dmr_prefix", "%v overlaps the rule %v, whose subscriber %v holds some of the same addresses; move one of them",
				d.DMRPrefix, r.IPv6Prefix, r.PrefixOf(d.DMRPrefix.Addr()))
		}
	}
}

// ruleOverlapping returns the longest rule whose IPv6 prefix overlaps p, or nil.
func (a *audit) ruleOverlapping(p netip.Prefix) (longest *census.Rule) {
	for i := range a.census.Rules {
		if r := &a.census.Rules[i]; r.IPv6Prefix.Overlaps(p) && (longest == nil || r.IPv6Prefix.Bits() > longest.IPv6Prefix.Bits()) {
			longest = r
		}
	}
	return longest
}

// checkOwnAddresses warns of an address of the relay or of a gateway that a subscriber holds too.
func (a *audit) checkOwnAddresses(icmp *tomlfile.Table) {
	check := func(t *tomlfile.Table, key, what string, own netip.Addr) {
		if holders := a.holdersOf(own); holders != "" {
			t.Warnf(key, "%s %v also belongs to %s; use one outside every rule and binding", what, own, holders)
		}
	}
	checkSide := func(t *tomlfile.Table, key string, s *Side) {
		if s != nil {
			check(t, key, "the address", s.Address.Addr())
			check(t, key, "the gateway", s.Gateway)
		}
	}
	if icmp.Has("source") {
		check(icmp, "source", "the address", a.ICMP.Source)
	}
	for i, p := range a.Ports {
		checkSide(a.ports[i], "ipv4", p.IPv4)
		checkSide(a.ports[i], "ipv6", p.IPv6)
	}
}

// holdersOf names the subscribers who hold an address. It returns "" if there are none.
func (a *audit) holdersOf(own netip.Addr) string {
	if !own.Is4() {
		if r := a.ruleOverlapping(netip.PrefixFrom(own, 128)); r != nil {
			return fmt.Sprintf("the subscriber %v", r.PrefixOf(own))
		}
		return ""
	}
	var first rules.Subscriber
	ces := map[addr.V6]bool{}
	for port := range 1 << 16 {
		if ce, e := a.Table.Map(addr.From4(own), uint16(port)); e != 0 {
			if ces[ce] = true; first.Domain == nil {
				first, _ = a.Table.ByIPv4(own, uint16(port)) // Map has just found it
			}
		}
	}
	switch len(ces) {
	case 0:
		return ""
	case 1:
		return fmt.Sprintf("the subscriber %v", first.IPv6Prefix)
	}
	return fmt.Sprintf("the subscriber %v and %s more", first.IPv6Prefix, textfile.Count(len(ces)-1))
}
