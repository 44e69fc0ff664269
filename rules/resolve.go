package rules

import (
	"unsafe"

	"mapbr/internal/addr"
	"mapbr/internal/lanes"
)

// A Batch is many questions for Map, and their answers. It is laid out field by
// field, so that vector instructions can fill it.
type Batch struct {
	IPv6  [lanes.Count]addr.V6 // meaningless where Entry is 0
	IPv4  [lanes.Count]addr.V4
	Entry [lanes.Count]Entry
	Port  [lanes.Count]uint16
}

func (b *Batch) answer(i int, ce addr.V6, e Entry) { b.IPv6[i], b.Entry[i] = ce, e }

// Resolve answers the lanes that are asked, faster than Map would one by one.
// The others may be overwritten.
func (t *Table) Resolve(b *Batch, asked lanes.Set) {
	var claimed lanes.Set
	if lanes.Wide && asked.Len() >= asked.End()/4 {
		if claimed = walkWide(&t.trie, b, asked.End()) & asked; claimed != asked {
			deriveWide(&t.formulas[0], b, asked.End())
		}
	} else {
		claimed = t.resolveRules(b, asked)
	}
	if claimed != 0 {
		t.resolveClaims(b, claimed)
	}
}

// resolveRules returns the lanes that the trie alone cannot answer.
func (t *Table) resolveRules(b *Batch, asked lanes.Set) (claimed lanes.Set) {
	for ; asked != 0; asked = asked.Rest() {
		i := asked.First()
		a, port := b.IPv4[i], b.Port[i]
		if t.trie.isClaimed(a) {
			claimed |= lanes.Only(i)
			continue
		}
		e := t.trie.find(a)
		f := &t.formulas[e]
		if port < f.lowest {
			e = 0
		}
		b.answer(i, f.derive(a, f.family.key(port)), e)
	}
	return claimed
}

// resolveClaims finds where each binding should be before it reads any. In a
// large table each read misses the cache, and this way the misses overlap.
func (t *Table) resolveClaims(b *Batch, asked lanes.Set) {
	var at [lanes.Count]uint32
	var located, answered lanes.Set
	if len(t.bindings.groups) > 0 {
		for s := asked; s != 0; s = s.Rest() {
			at[s.First()] = uint32(t.bindings.home(b.IPv4[s.First()]))
		}
		prefetchRows(t.bindings.groups, &at)
		for s := asked; s != 0; s = s.Rest() {
			i := s.First()
			if first := t.bindings.groupAfter(b.IPv4[i], int(at[i])); first >= 0 {
				g := &t.bindings.groups[first]
				if n := g.index(g.family.key(b.Port[i])); n < g.count && g.drop != sparse {
					at[i] = g.first + n
					located |= s &^ s.Rest()
				}
			}
		}
	}
	slots, formulas := t.bindings.slots, t.formulas
	if located != 0 {
		prefetchRows(slots, &at)
	}
	for s := located; s != 0; s = s.Rest() {
		i := s.First()
		slot := &slots[at[i]]
		if b.answer(i, slot.ipv6, slot.entry); slot.entry != 0 && b.Port[i] >= formulas[slot.entry].lowest {
			answered |= s &^ s.Rest()
		}
	}
	for s := asked &^ answered; s != 0; s = s.Rest() {
		i := s.First()
		ce, e := t.Map(b.IPv4[i], b.Port[i])
		b.answer(i, ce, e)
	}
}

// prefetchRows starts to load the rows with the given indexes, which need not exist.
func prefetchRows[Row any](rows []Row, at *[lanes.Count]uint32) {
	prefetch(unsafe.Pointer(&rows[0]), unsafe.Sizeof(rows[0]), at)
}

// MayHold reports whether any address in the /16 of a has a Holder.
func (t *Table) MayHold(a addr.V4) bool { return t.blocks[a>>16] != 0 }
