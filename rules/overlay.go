package rules

import (
	"cmp"
	"iter"
	"slices"

	"mapbr/addr"
	"mapbr/internal/worker/lanes"
)

// An overlay holds the addresses whose bindings an Editor has changed. Each address has a small
// table of its own, which hides its groups in the main binding table. So an edit copies the
// overlay and one address, and shares all else with the table before it.
type overlay struct {
	filter    [1 << 16 / 64]uint64 // a Bloom filter with one hash; it spares most lookups the search
	addresses []addr.V4            // sorted
	tables    []*bindingTable      // by index in addresses; empty if the address has no binding left
}

func filterBit(a addr.V4) uint32 { return uint32(a) * goldenRatio >> 16 }

func (o *overlay) mayHave(a addr.V4) bool {
	bit := filterBit(a)
	return o.filter[bit/64]>>(bit%64)&1 != 0
}

// find returns the table of an address, or nil. The overlay may be nil.
func (o *overlay) find(a addr.V4) *bindingTable {
	if o == nil || !o.mayHave(a) {
		return nil
	}
	if i, found := slices.BinarySearch(o.addresses, a); found {
		return o.tables[i]
	}
	return nil
}

// lanesIn returns the active lanes whose address may be in the overlay.
func (o *overlay) lanesIn(b *Batch, active lanes.Set) (in lanes.Set) {
	for ; active != 0; active = active.Rest() {
		if i := active.First(); o.mayHave(b.IPv4[i]) {
			in |= lanes.Only(i)
		}
	}
	return in
}

// all yields the addresses in ascending order. The overlay may be nil.
func (o *overlay) all() iter.Seq2[addr.V4, *bindingTable] {
	return func(yield func(addr.V4, *bindingTable) bool) {
		for i := 0; o != nil && i < len(o.addresses); i++ {
			if !yield(o.addresses[i], o.tables[i]) {
				return
			}
		}
	}
}

// with returns a copy of the overlay in which the address has the table, for each of the sorted
// addresses. The overlay may be nil.
func (o *overlay) with(addresses []addr.V4, tables []*bindingTable) *overlay {
	if len(addresses) == 0 {
		return o
	}
	old := cmp.Or(o, new(overlay))
	size := len(old.addresses) + len(addresses)
	next := &overlay{old.filter, make([]addr.V4, 0, size), make([]*bindingTable, 0, size)}
	from := 0
	for n, a := range addresses {
		to, replaced := slices.BinarySearch(old.addresses, a)
		next.addresses = append(append(next.addresses, old.addresses[from:to]...), a)
		next.tables = append(append(next.tables, old.tables[from:to]...), tables[n])
		if from = to; replaced {
			from++
		}
		next.filter[filterBit(a)/64] |= 1 << (filterBit(a) % 64)
	}
	next.addresses, next.tables = append(next.addresses, old.addresses[from:]...), append(next.tables, old.tables[from:]...)
	return next
}

// bindingsOf returns the table that has the bindings of an address, if there are any.
func (t *Table) bindingsOf(a addr.V4) *bindingTable {
	if t.overlay != nil {
		if edited := t.overlay.find(a); edited != nil {
			return edited
		}
	}
	return &t.bindings
}

// bindingGroups yields each group that is in force with its slots, by address and format.
func (t *Table) bindingGroups() iter.Seq2[group, []slot] {
	return func(yield func(group, []slot) bool) {
		main := t.bindings.sortedGroups()
		for a, edited := range t.overlay.all() {
			for ; len(main) > 0 && main[0].ipv4 <= a; main = main[1:] {
				if main[0].ipv4 < a && !yield(main[0], t.bindings.slotsOf(&main[0])) {
					return
				}
			}
			for _, g := range edited.sortedGroups() {
				if !yield(g, edited.slotsOf(&g)) {
					return
				}
			}
		}
		for i := range main {
			if !yield(main[i], t.bindings.slotsOf(&main[i])) {
				return
			}
		}
	}
}

// compactStep is how many groups Compact lists, or slots it copies, between pauses: a fraction of a millisecond's work.
const compactStep = 4096

// Compact moves the edited addresses into the main binding table, where lookups are faster and
// where later edits need not copy them. It takes time in proportion to all bindings, so edits may
// go on meanwhile. The function that it returns is quick: given t, or a table that was edited from
// t, it returns a table with the same bindings that profits from the work.
//
// Compact calls pause after each short step of the copy, unless it is nil.
func (t *Table) Compact(pause func()) func(latest *Table) *Table {
	if t.overlay == nil {
		return func(latest *Table) *Table { return latest }
	}
	type run struct {
		group
		slots []slot
	}
	if pause == nil {
		pause = func() {}
	}
	runs, size := make([]run, 0, len(t.bindings.groups)/2), 0
	for g, slots := range t.bindingGroups() {
		if len(runs)%compactStep == 0 { // The first follows the sorting of the groups.
			pause()
		}
		runs, size = append(runs, run{g, slots}), size+len(slots)
	}
	pause()
	merged := bindingTable{groups: make([]group, 2*len(runs)), slots: make([]slot, 0, size)}
	pause()
	for _, r := range runs {
		r.first = uint32(len(merged.slots))
		merged.slots = append(merged.slots, r.slots...)
		merged.insert(r.group)
		if int(r.first)/compactStep < len(merged.slots)/compactStep {
			pause()
		}
	}

	return func(latest *Table) *Table {
		var addresses []addr.V4
		var tables []*bindingTable
		for a, edited := range latest.overlay.all() {
			if edited != t.overlay.find(a) {
				addresses, tables = append(addresses, a), append(tables, edited)
			}
		}
		next := *latest
		next.useBindings(merged)
		next.overlay = (*overlay)(nil).with(addresses, tables)
		return &next
	}
}

// SharesEntries reports whether both tables come from one call of Compile, and have the same
// entries and the same answers to MayHold. What a caller has derived from those then fits both.
func (t *Table) SharesEntries(other *Table) bool {
	return &t.origins[0] == &other.origins[0] && &t.formulas[0] == &other.formulas[0] && t.blocks == other.blocks
}
