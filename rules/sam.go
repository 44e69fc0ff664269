package rules

import (
	"net/netip"
	"slices"

	"mapbr/addr"
	"mapbr/internal/softwire/sam"
)

// A SAM domain has one Entry. Holder finds its IPv4 addresses, so that they are not
// mistaken for the Internet's. Map and Check ignore it, because its Zone does the mapping.

// ZoneOf returns the entry of a SAM domain whose global prefixes overlap p, or 0.
func (t *Table) ZoneOf(p ZonePrefix) Entry {
	if e := t.zones.Find(p); e != nil {
		return *e
	}
	return 0
}

// IsRoot reports whether a SAM domain has a as its root's address.
func (t *Table) IsRoot(a netip.Addr) bool {
	_, found := slices.BinarySearchFunc(t.roots, a, netip.Addr.Compare)
	return found
}

// zoneHolder is Holder for an address that no rule or binding has. An address with the privacy
// option counts as shared, because its branch depends on the port too.
func (t *Table) zoneHolder(a addr.V4) (e Entry, shared bool) {
	ip := a.Addr()
	if e = t.ZoneOf(sam.PrefixOf(netip.PrefixFrom(ip, 32))); e == 0 {
		return 0, false
	}
	return e, t.domain(e).Zone.NeedsPort(ip)
}

func (c *compiler) addZone(at Ref, d *Domain) {
	t := c.table
	e := t.addEntry(formula{}, Origin{at.Domain, NoRule, d.BRAddress})
	for _, g := range d.Zone.Params().Globals {
		if other := t.zones.Add(g.Prefix(), e); other != nil {
			c.problems.conflict(at, Ref{KindDomain, t.origins[*other].Domain, 0}, "global",
				"%v overlaps a global prefix of another domain; give each its own addresses or psid", g.Prefix())
		}
	}
	t.roots = append(t.roots, d.BRAddress)
}

// findZoneConflicts reports rules, bindings and relay addresses that lie in a global prefix of
// a SAM domain.
func (c *compiler) findZoneConflicts() {
	t := c.table
	if len(t.roots) == 0 {
		return
	}
	for i, d := range c.domains {
		c.findInZones(Ref{KindDomain, i, 0}, "br_address", hostPrefix(d.BRAddress))
		c.findInZones(Ref{KindDomain, i, 0}, "dmr_prefix", d.DMRPrefix)
		for j, r := range d.Rules {
			c.findInZones(Ref{KindRule, i, j}, "ipv4_prefix", r.IPv4Prefix)
			c.findInZones(Ref{KindRule, i, j}, "br_address", hostPrefix(r.BRAddress))
		}
		for j := range d.Bindings {
			c.findBindingInZones(Ref{KindBinding, i, j}, &d.Bindings[j])
		}
	}
}

func (c *compiler) findBindingInZones(at Ref, b *Binding) {
	c.findInZones(at, "ipv4", hostPrefix(netip.AddrFrom4(b.IPv4)))
	c.findInZones(at, "br_address", hostPrefix(netip.AddrFrom16(b.BRAddress)))
}

func (c *compiler) findInZones(at Ref, key string, p netip.Prefix) {
	if !p.IsValid() {
		return
	}
	if e := c.table.ZoneOf(sam.PrefixOf(p)); e != 0 {
		c.problems.add(at, key, "%v overlaps a global prefix of the sam domain %q; give each its own addresses", p, c.table.domain(e).Name)
	}
}

func hostPrefix(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

// buildZones must run after build, because it calls Holder.
func (c *compiler) buildZones() {
	t := c.table
	slices.SortFunc(t.roots, netip.Addr.Compare)
	for i, d := range t.domains {
		if d.Zone == nil || !d.BRAddress.Is4() {
			continue
		}
		if e, _ := t.Holder(addr.From4(d.BRAddress)); e != 0 {
			c.problems.add(Ref{KindDomain, i, 0}, "br_address", "%v belongs to a subscriber of domain %q; use the root's local address", d.BRAddress, t.domain(e).Name)
		}
	}
	for _, p := range t.zoneRoutes() {
		if p.Addr().Is4() {
			t.markBlocks(p, blockZones)
		}
	}
}

// zoneRoutes returns the global prefixes of the SAM domains, and their roots' IPv4 addresses.
func (t *Table) zoneRoutes() (routes []netip.Prefix) {
	for _, d := range t.domains {
		if d.Zone == nil {
			continue
		}
		for _, g := range d.Zone.Params().Globals {
			routes = append(routes, g.IP)
		}
		if d.BRAddress.Is4() {
			routes = append(routes, netip.PrefixFrom(d.BRAddress, 32))
		}
	}
	return routes
}
