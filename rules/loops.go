package rules

import (
	"slices"

	"mapbr/addr"
)

// Loops reports whether a subscriber of the entry has a BR address as its own. A tunnel to that
// subscriber would end at the relay itself.
func (t *Table) Loops(e Entry) bool { return t.formulas[e].loops }

// markLoops needs a table that is built.
func (c *compiler) markLoops() {
	t := c.table
	for _, br := range t.brAddresses {
		for _, length := range t.lengths6 {
			for _, e := range t.rulesAt(br, length) {
				if t.domain(e).Mode != MapT && t.ruleSubscriber(e, br).IPv6Address == br.Addr() {
					t.formulas[e].loops = true
				}
			}
		}
	}
	for i := range c.domains {
		d := &c.domains[i]
		for j := range d.Bindings {
			if b := &d.Bindings[j]; t.IsBR(addr.Read6(b.IPv6[:])) {
				_, e := t.Map(addr.Read4(b.IPv4[:]), d.bindingPorts(b).Ranges()[0][0])
				t.formulas[e].loops = true
			}
		}
	}
}

// markLoop marks the class of an edited binding, if that binding has a BR address.
func (t *Table) markLoop(b listedBinding) {
	if !t.IsBR(b.ipv6) {
		return
	}
	if e := t.classes[b.class()]; !t.Loops(e) {
		t.formulas = slices.Clone(t.formulas) // The table before the edit still uses them.
		t.formulas[e].loops = true
	}
}
