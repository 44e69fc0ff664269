package rules

import (
	"mapbr/addr"
	"mapbr/internal/worker/lanes"
)

// A Batch holds the arguments of many calls of Map in IPv4 and Port, and their results in IPv6
// and Entry. Each call has one index, its lane. There is an array for each field, so that
// vector instructions can load and store several lanes at once.
type Batch struct {
	IPv6  [lanes.Count]addr.V6 // meaningless where Entry is 0
	IPv4  [lanes.Count]addr.V4
	Entry [lanes.Count]Entry
	Port  [lanes.Count]uint16
}

// Lanes is a set of a Batch's lanes. Bit i stands for lane i.
type Lanes = lanes.Set

func (b *Batch) setResult(i int, ce addr.V6, e Entry) { b.IPv6[i], b.Entry[i] = ce, e }

// Resolve does Map for the active lanes, faster than one call for each would. It may overwrite
// the results of the other lanes.
func (t *Table) Resolve(b *Batch, active Lanes) {
	var withBindings lanes.Set
	if lanes.AVX2 && active.Len() >= active.End()/4 {
		if withBindings = walkAVX2(t.trie, b, active.End()) & active; withBindings != active {
			deriveAVX2(&t.formulas[0], b, active.End())
		}
	} else {
		withBindings = t.resolveRules(b, active)
	}
	if withBindings != 0 {
		t.resolveBindings(b, withBindings)
	}
}

// resolveRules resolves lanes from the trie. It skips and returns those whose /16 has
// bindings.
func (t *Table) resolveRules(b *Batch, active lanes.Set) (withBindings lanes.Set) {
	for ; active != 0; active = active.Rest() {
		i := active.First()
		a, port := b.IPv4[i], b.Port[i]
		if t.trie.hasBindings(a) {
			withBindings |= lanes.Only(i)
			continue
		}
		e := t.trie.find(a)
		f := &t.formulas[e]
		if port < f.minPort {
			e = 0
		}
		b.setResult(i, f.derive(a, f.format.key(port)), e)
	}
	return withBindings
}

// resolveBindings resolves lanes whose /16 has bindings. The AVX2 kernels find a binding only
// in the main table and in the first group of its address, and Map does the rest.
func (t *Table) resolveBindings(b *Batch, active lanes.Set) {
	if table := &t.bindings; lanes.AVX2 && len(table.groups) > 0 {
		// In a large table each read misses the cache. Every pass prefetches
		// for the next, so that the misses overlap.
		var at [lanes.Count]uint32
		hashAVX2(table, b, &at, active.End())
		located := locateAVX2(table, b, &at, active.End()) & active
		if t.overlay != nil {
			located &^= t.overlay.lanesIn(b, located)
		}
		if located != 0 {
			active &^= copyAVX2(table, b, &at, &t.formulas[0], located)
		}
	}
	for ; active != 0; active = active.Rest() {
		i := active.First()
		ce, e := t.Map(b.IPv4[i], b.Port[i])
		b.setResult(i, ce, e)
	}
}

// MayHold reports whether a domain has any address in the /16 of a. It is a cheap test to make
// before Holder.
func (t *Table) MayHold(a addr.V4) bool { return t.blocks[a>>16] != 0 }
