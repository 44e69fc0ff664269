package dataplane

import (
	"cmp"
	"net/netip"
	"slices"

	"mapbr/internal/addr"
	"mapbr/internal/packet"
	"mapbr/internal/xlat"
	"mapbr/rules"
)

// A translation is what MAP-T adds to a policy. It is zero in other modes.
type translation struct {
	dmr xlat.Prefix
	// The largest IPv4 packets that the short path may translate.
	shortTo, shortFrom uint16
	mtus               xlat.MTUs
}

// planTranslations needs the policies.
func (p *Plan) planTranslations() {
	p.translations = make([]translation, len(p.policies))
	mtu4, mtu6 := leastMTU(p.config.Ports, internet4), leastMTU(p.config.Ports, domain6)
	var prefixes []rulePrefix
	for e, o := range p.table.Origins() {
		policy := &p.policies[e]
		if policy.mode != rules.MapT {
			continue
		}
		d, path := &p.table.Domains()[o.Domain], int(policy.pathMTU)
		p.translations[e] = translation{
			dmr: xlat.NewPrefix(d.DMRPrefix), mtus: xlat.MTUs{IPv4: mtu4, IPv6: path},
			shortTo: min(policy.tunnelMTU, uint16(min(path, mtu6)-xlat.Growth)), shortFrom: uint16(mtu4),
		}
		if dmr := p.translations[e].dmr; !slices.Contains(p.dmrs, dmr) {
			p.dmrs = append(p.dmrs, dmr)
		}
		prefixes = append(prefixes, rulePrefix{d.Rules[o.Rule].IPv6Prefix, e})
	}

	// The short path does not look for a longer match of the IPv6 source
	// (RFC 7599 8.3), so it leaves out the rules for which there may be one.
	slices.SortStableFunc(prefixes, func(a, b rulePrefix) int {
		return cmp.Or(a.Addr().Compare(b.Addr()), a.Bits()-b.Bits())
	})
	for i, r := range prefixes {
		if i+1 < len(prefixes) && r.Overlaps(prefixes[i+1].Prefix) || i > 0 && r.Prefix == prefixes[i-1].Prefix {
			p.translations[r.entry].shortFrom = 0
		}
	}
}

type rulePrefix struct {
	netip.Prefix
	entry int
}

func leastMTU(ports []Port, d direction) int {
	least := packet.MaxDatagram
	for i := range ports {
		if ports[i].side(d) != nil {
			least = min(least, ports[i].MTU)
		}
	}
	return least
}

// dmrOf returns a DMR prefix that holds a, or nil.
func (p *Plan) dmrOf(a addr.V6) *xlat.Prefix {
	for i := range p.dmrs {
		if p.dmrs[i].Contains(a) {
			return &p.dmrs[i]
		}
	}
	return nil
}
