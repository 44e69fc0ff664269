package acl

import (
	"net/netip"
	"slices"

	"mapbr/addr"
	"mapbr/filter"
	"mapbr/internal/tool/lookup"
	"mapbr/rules"
)

// A source is the table that a List was compiled for, and what the List has taken from its bindings.
type source struct {
	table   *rules.Table
	holders []holder
}

// A holder is the CE that had a port, or zero.
type holder struct {
	ipv4 addr.V4
	port uint16
	ce   addr.V6
}

func holderIn(t *rules.Table, a addr.V4, port uint16) holder {
	if ce, e := t.Map(a, port); e != 0 {
		return holder{a, port, ce}
	}
	return holder{ipv4: a, port: port}
}

// holdsFor reports whether the subscribers are the same in another table.
func (s *source) holdsFor(t *rules.Table) bool {
	return t.SharesEntries(s.table) && !slices.ContainsFunc(s.holders, func(h holder) bool { return holderIn(t, h.ipv4, h.port) != h })
}

func (s *source) resolve(named filter.Subscriber) []netip.Prefix {
	if a := named.Prefix.Addr(); named.HasPort && a.Is4() {
		s.holders = append(s.holders, holderIn(s.table, addr.From4(a), named.Port))
	}
	return Resolve(named, s.table)
}

// Resolve returns the prefixes that a packet's subscriber must be in. An IPv4 prefix is for the
// packet's own address. An IPv6 prefix is for that of the CE, and holds IPv4 in its mapped form.
func Resolve(named filter.Subscriber, t *rules.Table) (prefixes []netip.Prefix) {
	p := named.Prefix
	branches, _ := lookup.Query(named).Branches(t) // The error only says why there are none.
	for _, b := range branches {
		prefixes = append(prefixes, netip.PrefixFrom(addr.From6(b.Local).Addr(), 128))
	}
	if p.Addr().Is6() {
		for _, s := range t.AllByRule(p.Addr()) {
			if p.Bits() > s.Rule.IPv6Prefix.Bits()+int(s.Rule.EALength) { // Any part of a home's prefix stands for the home.
				prefixes = append(prefixes, cePrefix(&s))
			}
		}
		return append(prefixes, p)
	}
	owner, err := t.ByIPv4(p.Addr(), named.Port)
	switch {
	case named.HasPort && err != nil:
		return prefixes
	case named.HasPort:
		return append(prefixes, owner.IPv6Prefix)
	case err == nil && owner.IPv4.Bits() < p.Bits():
		return append(prefixes, owner.IPv4)
	}
	if slices.ContainsFunc(t.Domains(), func(d rules.Domain) bool { return d.BRAddress.Is4() }) { // a SAM zone over IPv4
		prefixes = append(prefixes, netip.PrefixFrom(addr.From4(p.Addr()).Mapped().Addr(), 96+p.Bits()))
	}
	return append(prefixes, p)
}

// cePrefix returns the least prefix that is sure to hold a subscriber's CE addresses. Its whole prefix may
// also hold those of bindings, whom nobody has named. In MAP-T it has one for each of its IPv4 addresses.
func cePrefix(s *rules.Subscriber) netip.Prefix {
	if s.Domain.Mode == rules.MapT && !s.IPv4.IsSingleIP() {
		return s.IPv6Prefix
	}
	return netip.PrefixFrom(s.IPv6Address, 128)
}
