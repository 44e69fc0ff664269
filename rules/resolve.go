package rules

import "mapbr/internal/addr"

// A Query is the question and the answer of one Map.
type Query struct {
	IPv6  addr.V6 // the answer, unless Entry is 0
	Entry Entry
	IPv4  addr.V4
	Port  uint16
}

// Resolve answers a burst of queries, faster than Map would one by one.
func (t *Table) Resolve(queries []Query) {
	for i := range queries {
		q := &queries[i]
		if t.blocks[q.IPv4>>16]&blockClaims != 0 {
			q.IPv6, q.Entry = t.Map(q.IPv4, q.Port)
			continue
		}
		e := t.trie.find(q.IPv4)
		f := &t.formulas[e]
		if q.Port < f.lowest {
			e = 0
		}
		q.IPv6, q.Entry = f.derive(q.IPv4, f.family.key(q.Port)), e
	}
}

// MayHold reports whether any address in the /16 of a has a Holder.
func (t *Table) MayHold(a addr.V4) bool { return t.blocks[a>>16] != 0 }
