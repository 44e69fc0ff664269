package rules

import (
	"slices"

	"mapbr/addr"
)

// A Mismatch says why a CE may not send from an address and port.
type Mismatch uint8

// The mismatches.
const (
	Match        Mismatch = iota
	WrongAddress          // the IPv4 address is not the CE's, or the sender is not a CE
	WrongPort             // the address is the CE's, and the port is not
	WrongLayout           // the address and port are the CE's, but its interface ID has the other layout
)

// maxScan limits how many slots Check reads to explain a mismatch, so that spoofed packets
// stay cheap. Beyond the limit, a wrong port is reported as a wrong address.
const maxScan = 1024

// Check validates the source of a packet from a CE (RFC 7597 8.1). It returns the sender's
// entry and Match if a and port map to ce, and ce matches no longer rule. With WrongPort and
// WrongLayout, the entry is that of the subscriber who seems to be sending.
func (t *Table) Check(ce addr.V6, a addr.V4, port uint16) (Entry, Mismatch) {
	if want, e := t.Map(a, port); e != 0 && want == ce {
		if t.formulas[e].nested && t.hasLongerRule(e, ce) {
			return 0, WrongAddress
		}
		return e, Match
	}
	return t.Diagnose(ce, a, port)
}

// Diagnose is Check for a caller who knows that a and port do not map to ce.
func (t *Table) Diagnose(ce addr.V6, a addr.V4, port uint16) (Entry, Mismatch) {
	if e := t.trie.find(a); e != 0 {
		if m := t.formulas[e].diagnose(ce, a, port); m != WrongAddress {
			return e, m
		}
	}
	if !t.trie.hasBindings(a) {
		return 0, WrongAddress
	}
	bindings := t.bindingsOf(a)
	for i := bindings.firstGroup(a); i >= 0; i = bindings.groupAfter(a, i+1) {
		slots := bindings.slotsOf(&bindings.groups[i])
		for j := range slots[:min(len(slots), maxScan)] {
			if s := &slots[j]; s.ipv6 == ce && s.entry != 0 {
				return s.entry, WrongPort
			}
		}
	}
	for i := t.portRules.firstGroup(a); i >= 0; i = t.portRules.groupAfter(a, i+1) {
		slots := t.portRules.slotsOf(&t.portRules.groups[i])
		for j := range slots[:min(len(slots), maxScan)] {
			if e := slots[j].entry; e != 0 {
				if m := t.formulas[e].diagnose(ce, a, port); m != WrongAddress {
					return e, m
				}
			}
		}
	}
	return 0, WrongAddress
}

// hasLongerRule reports whether ce matches a longer IPv6 prefix than e's in the same domain.
// The CE then has the IPv4 addresses of that rule, and not those of e (RFC 7597 8.1).
func (t *Table) hasLongerRule(e Entry, ce addr.V6) bool {
	own := t.rule(e).IPv6Prefix.Bits()
	for _, length := range t.lengths6 {
		if length <= own {
			break
		}
		for _, other := range t.rulesAt(ce, length) {
			if t.origins[other].Domain == t.origins[e].Domain {
				return true
			}
		}
	}
	return false
}

// markNested marks the rules for which hasLongerRule may be true.
func (t *Table) markNested() {
	for e, o := range t.origins {
		if e == 0 || o.Rule == NoRule {
			continue
		}
		p := t.rule(Entry(e)).IPv6Prefix
		for _, length := range t.lengths6[slices.Index(t.lengths6, p.Bits())+1:] {
			for _, shorter := range t.rulesAt(addr.From6(p.Addr()), length) {
				t.formulas[shorter].nested = t.formulas[shorter].nested || t.origins[shorter].Domain == o.Domain
			}
		}
	}
}

// A prefix6 is an IPv6 prefix that a map hashes in one step, where netip.Prefix takes several.
type prefix6 struct {
	addr.V6
	length int
}

// rulesAt returns the rules whose IPv6 prefix is the first length bits of a.
func (t *Table) rulesAt(a addr.V6, length int) []Entry {
	return t.byIPv6[prefix6{a.And(addr.Mask(length)), length}]
}

// diagnose explains why a packet failed Check, given the formula of a rule that covers a. The
// result is WrongAddress unless ce is a subscriber of that rule.
func (f *formula) diagnose(ce addr.V6, a addr.V4, port uint16) Mismatch {
	key := f.keyOf(ce)
	switch want := f.derive(a, key); {
	case want.Hi != ce.Hi:
	case want.Lo != ce.Lo:
		if other := f.otherLayout(); other.derive(a, key) == ce {
			return WrongLayout
		}
	case port < f.minPort || uint32(f.format.key(port)^key)>>f.psidShift != 0:
		return WrongPort
	}
	return WrongAddress // If the port is the CE's too, a binding or a longer rule has taken it over.
}

// Sender returns the IPv4 address of a MAP-T CE, and its rule. That is the longest match for
// ce among the domains whose DMR prefix holds dst. The caller must still Check the result.
func (t *Table) Sender(ce, dst addr.V6) (addr.V4, Entry) {
	for _, length := range t.lengths6 {
		for _, e := range t.rulesAt(ce, length) {
			if d := t.domain(e); d.Mode == MapT && d.DMRPrefix.Contains(dst.Addr()) {
				r := t.rule(e)
				a, _ := r.decode(MapT, ce)
				return a | addr.V4(ce.Lo>>(16+t.formulas[e].idShift))&(1<<r.hostBits()-1), e
			}
		}
	}
	return 0, 0
}
