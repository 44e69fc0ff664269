package rules

import (
	"fmt"
	"iter"
	"net/netip"

	"mapbr/addr"
)

// A Subscriber is one customer's share of a domain.
type Subscriber struct {
	Domain      *Domain
	Rule        *Rule        // nil for a binding
	IPv4        netip.Prefix // a /32 unless the subscriber holds a prefix
	Ports       PortSet
	IPv6Prefix  netip.Prefix // the rule's prefix, the EA bits and any suffix; a /128 for a binding
	IPv6Address netip.Addr
	BRAddress   netip.Addr // unused in MAP-T
}

// ByIPv4 returns who owns a port of an address. The error says why nobody does.
func (t *Table) ByIPv4(a netip.Addr, port uint16) (Subscriber, error) {
	if !a.Is4() {
		return Subscriber{}, fmt.Errorf("%v is not an IPv4 address", a)
	}
	v4 := addr.From4(a)
	if s := t.bindingsOf(v4).lookup(v4, port); s != nil {
		return t.bindingSubscriber(v4, s), nil
	}
	if ce, e := t.Map(v4, port); e != 0 {
		s := t.ruleSubscriber(e, ce)
		s.IPv6Address = ce.Addr() // in MAP-T it differs within a subscriber's prefix
		return s, nil
	}
	switch e, _ := t.Holder(v4); {
	case e == 0:
		return Subscriber{}, fmt.Errorf("no rule or binding covers %v", a)
	case t.domain(e).Zone != nil:
		return Subscriber{}, fmt.Errorf("%v is in a sam domain, which has branches instead of subscribers", a)
	case port < t.formulas[e].minPort:
		return Subscriber{}, fmt.Errorf("%v is shared, and its ports below %d belong to nobody", a, t.formulas[e].minPort)
	}
	return Subscriber{}, fmt.Errorf("%v is shared, and no binding or rule has port %d", a, port)
}

// ByIPv6 returns the subscribers of an IPv6 prefix. First come the bindings whose address lies
// in p. Then comes the subscriber that the longest matching rule gives, once for each domain
// that has a rule with that prefix. The error says why there are none. ByIPv6 reads every
// binding, so it is slow on a large table.
func (t *Table) ByIPv6(p netip.Prefix) ([]Subscriber, error) {
	if !p.IsValid() || !p.Addr().Is6() {
		return nil, fmt.Errorf("%v is not an IPv6 prefix", p)
	}
	var found []Subscriber
	want, mask := addr.From6(p.Masked().Addr()), addr.Mask(p.Bits())
	for g, slots := range t.bindingGroups() {
		for i := range slots {
			if s := &slots[i]; s.ipv6.And(mask) == want && startsBinding(slots, i) {
				found = append(found, t.bindingSubscriber(g.ipv4, s))
			}
		}
	}

	err := fmt.Errorf("no rule or binding covers %v", p)
	for _, e := range t.longestIPv6(p) {
		s := t.ruleSubscriber(e, want)
		if need := s.Rule.IPv6Prefix.Bits() + int(s.Rule.EALength); p.Bits() < need {
			err = fmt.Errorf("%v holds many subscribers: rule %v gives each a /%d", p, s.Rule.IPv6Prefix, need)
			continue
		}
		found = append(found, s)
	}
	if len(found) == 0 {
		return nil, err
	}
	return found, nil
}

// ByRule returns the subscriber whose prefix holds an IPv6 address, under the longest matching
// rule. It does not look at bindings, and so is quick on any table.
func (t *Table) ByRule(a netip.Addr) (Subscriber, bool) {
	if entries := t.longestIPv6(netip.PrefixFrom(a, 128)); a.Is6() && entries != nil {
		return t.ruleSubscriber(entries[0], addr.From6(a)), true
	}
	return Subscriber{}, false
}

// AllByRule is ByRule for each domain that has a rule with that prefix.
func (t *Table) AllByRule(a netip.Addr) (found []Subscriber) {
	if !a.Is6() {
		return nil
	}
	for _, e := range t.longestIPv6(netip.PrefixFrom(a, 128)) {
		found = append(found, t.ruleSubscriber(e, addr.From6(a)))
	}
	return found
}

func (t *Table) longestIPv6(p netip.Prefix) []Entry {
	for _, length := range t.lengths6 {
		if entries := t.rulesAt(addr.From6(p.Addr()), length); length <= p.Bits() && entries != nil {
			return entries
		}
	}
	return nil
}

// Bindings yields every binding, ordered by IPv4 address, then by port set.
func (t *Table) Bindings() iter.Seq[Subscriber] {
	return func(yield func(Subscriber) bool) {
		for g, slots := range t.bindingGroups() {
			for i := range slots {
				if startsBinding(slots, i) && !yield(t.bindingSubscriber(g.ipv4, &slots[i])) {
					return
				}
			}
		}
	}
}

func (t *Table) bindingSubscriber(a addr.V4, s *slot) Subscriber {
	ports := t.formulas[s.entry].format.portSet(s.firstKey, s.length)
	return newBindingSubscriber(t.domain(s.entry), a, ports, s.ipv6, t.origins[s.entry].BRAddress)
}

func newBindingSubscriber(d *Domain, a addr.V4, ports PortSet, ipv6 addr.V6, br netip.Addr) Subscriber {
	return Subscriber{
		Domain:      d,
		IPv4:        netip.PrefixFrom(a.Addr(), 32),
		Ports:       ports,
		IPv6Prefix:  netip.PrefixFrom(ipv6.Addr(), 128),
		IPv6Address: ipv6.Addr(),
		BRAddress:   br,
	}
}

// ruleSubscriber returns the subscriber of rule e that has the EA bits of ce.
func (t *Table) ruleSubscriber(e Entry, ce addr.V6) Subscriber {
	d, r := t.domain(e), t.rule(e)
	a, ports := r.decode(d.Mode, ce)
	address := t.formulas[e].derive(a, ports.firstKey()).Addr()
	length := r.IPv6Prefix.Bits() + int(r.EALength) + max(r.IPv6Suffix.Bits(), 0)
	return Subscriber{
		Domain:      d,
		Rule:        r,
		IPv4:        netip.PrefixFrom(a.Addr(), 32-r.hostBits()),
		Ports:       ports,
		IPv6Prefix:  netip.PrefixFrom(address, length).Masked(),
		IPv6Address: address,
		BRAddress:   t.origins[e].BRAddress,
	}
}
