package rules

import (
	"cmp"
	"math/bits"
	"net/netip"
	"slices"

	"mapbr/addr"
)

// Routes returns what must be routed to a relay with this table: the fewest
// IPv4 prefixes that cover exactly its addresses, then its BR addresses, DMR
// prefixes and the global IPv6 prefixes of SAM domains.
func (t *Table) Routes() []netip.Prefix {
	var spans []span
	var dmrs []netip.Prefix
	for _, d := range t.domains {
		for _, r := range d.Rules {
			spans = append(spans, spanOf(r.IPv4Prefix))
		}
		if d.Mode == MapT && !slices.Contains(dmrs, d.DMRPrefix) {
			dmrs = append(dmrs, d.DMRPrefix)
		}
	}
	spans = append(spans, t.bindingSpans()...)
	var globals []netip.Prefix
	for _, p := range t.zoneRoutes() {
		if p.Addr().Is4() {
			spans = append(spans, spanOf(p))
		} else {
			globals = append(globals, p)
		}
	}
	routes := aggregate(spans)
	for _, br := range t.brAddresses {
		routes = append(routes, netip.PrefixFrom(br.Addr(), 128))
	}
	return slices.Concat(routes, dmrs, globals)
}

// A span is the IPv4 addresses from first up to, but not including, end.
type span struct{ first, end uint64 }

func spanOf(p netip.Prefix) span {
	first := uint64(addr.From4(p.Addr()))
	return span{first, first + 1<<(32-p.Bits())}
}

// spans returns the table's addresses in ascending order.
func (t *bindingTable) spans() (spans []span) {
	for _, g := range t.sortedGroups() {
		if a, last := uint64(g.ipv4), len(spans)-1; last >= 0 && spans[last].end >= a {
			spans[last].end = a + 1
		} else {
			spans = append(spans, span{a, a + 1})
		}
	}
	return spans
}

// bindingSpans returns the addresses that have a binding. Tables that were edited from one another
// share the main table's spans, so that an edit does not cost a walk of all groups.
func (t *Table) bindingSpans() (spans []span) {
	main := slices.Clone(t.boundSpans())
	for v4, edited := range t.overlay.all() {
		a := uint64(v4)
		if len(edited.groups) > 0 {
			spans = append(spans, span{a, a + 1})
			continue
		}
		for ; len(main) > 0 && main[0].end <= a; main = main[1:] {
			spans = append(spans, main[0])
		}
		if len(main) > 0 && main[0].first <= a {
			spans = append(spans, span{main[0].first, a})
			main[0].first = a + 1
		}
	}
	return append(spans, main...)
}

func aggregate(spans []span) []netip.Prefix {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.first, b.first) })
	var prefixes []netip.Prefix
	for i := 0; i < len(spans); {
		s := spans[i]
		for i++; i < len(spans) && spans[i].first <= s.end; i++ {
			s.end = max(s.end, spans[i].end)
		}
		for s.first < s.end {
			hostBits := min(bits.TrailingZeros64(s.first), bits.Len64(s.end-s.first)-1)
			prefixes = append(prefixes, netip.PrefixFrom(addr.V4(s.first).Addr(), 32-hostBits))
			s.first += 1 << hostBits
		}
	}
	return prefixes
}
