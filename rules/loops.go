package rules

import "slices"

// Loops reports whether a subscriber of the entry has a BR address as its own. A tunnel to that
// subscriber would end at the relay itself.
func (t *Table) Loops(e Entry) bool { return t.formulas[e].loops }

// markLoops marks the entries that have a subscriber at a BR address. The table must be built.
func (t *Table) markLoops() {
	t.formulas = slices.Clone(t.formulas) // A table before an edit still uses them.
	for _, br := range t.brAddresses {
		for _, length := range t.lengths6 {
			for _, e := range t.rulesAt(br, length) {
				if t.domain(e).Mode != MapT && t.ruleSubscriber(e, br).IPv6Address == br.Addr() {
					t.formulas[e].loops = true
				}
			}
		}
	}
	t.markLoopsIn(&t.bindings)
	for _, edited := range t.overlay.all() {
		t.markLoopsIn(edited)
	}
}

func (t *Table) markLoopsIn(bindings *bindingTable) {
	for i := range bindings.slots {
		if s := &bindings.slots[i]; s.entry != 0 && t.IsBR(s.ipv6) {
			t.formulas[s.entry].loops = true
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
