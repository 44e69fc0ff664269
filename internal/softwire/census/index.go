package census

import (
	"iter"
	"net/netip"
	"slices"
	"sort"
)

// An index finds the rules whose prefix covers another prefix. It is sorted so that a prefix
// comes before all that it covers.
type index []node

type node struct {
	prefix netip.Prefix
	rule   *Rule
	parent int // the nearest earlier node that covers this one, or -1
}

func newIndex(list []*Rule, prefixOf func(*Rule) netip.Prefix) index {
	x := make(index, len(list))
	for i, r := range list {
		x[i] = node{prefix: prefixOf(r), rule: r}
	}
	slices.SortStableFunc(x, func(a, b node) int { return a.prefix.Compare(b.prefix) })
	for i := range x {
		x[i].parent = x.climb(i-1, x[i].prefix)
	}
	return x
}

// climb returns the first of node i and its ancestors that covers p, or -1. Node i must not
// sort after p.
func (x index) climb(i int, p netip.Prefix) int {
	for i >= 0 && !x[i].prefix.Contains(p.Addr()) {
		i = x[i].parent
	}
	return i
}

// covering yields the rules whose prefix covers p, longest first.
func (x index) covering(p netip.Prefix) iter.Seq[*Rule] {
	return func(yield func(*Rule) bool) {
		last := sort.Search(len(x), func(i int) bool { return x[i].prefix.Compare(p) > 0 }) - 1
		for i := x.climb(last, p); i >= 0 && yield(x[i].rule); {
			i = x[i].parent
		}
	}
}

// longest returns the longest rule other than except that covers p, or nil.
func (x index) longest(p netip.Prefix, except *Rule) *Rule {
	for r := range x.covering(p) {
		if r != except {
			return r
		}
	}
	return nil
}
