package census

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"sort"

	"mapbr/addr"
)

// A key is a prefix of either IP version, with its bits on the left. It compares several times
// faster than a netip.Prefix, and holds no pointer for the garbage collector to follow.
type key struct {
	addr.V6
	length int
}

func keyOf(p netip.Prefix) key {
	if p.Addr().Is4() {
		return key{addr.V6{Hi: uint64(addr.From4(p.Addr())) << 32}, p.Bits()}
	}
	return key{addr.From6(p.Addr()), p.Bits()}
}

func (k key) compare(other key) int {
	if k.V6 != other.V6 {
		return k.Compare(other.V6)
	}
	return k.length - other.length
}

func (k key) covers(other key) bool {
	return k.length <= other.length && other.And(addr.Mask(k.length)) == k.V6
}

// An index finds the rules whose prefix covers another prefix. It is sorted so that a prefix
// comes before all that it covers. Of two equal prefixes the earlier rule wins, so the index
// holds that one as the inner.
type index []node

type node struct {
	key
	item   int32 // in Census.Rules, or in Shares.all
	parent int32 // the nearest earlier node that covers this one, or -1
}

// indexOf indexes the listed rules by one of their prefixes.
func (c *Census) indexOf(list []int32, prefixOf func(*Rule) netip.Prefix) index {
	x := make(index, len(list))
	for i, rule := range list {
		x[i] = node{key: keyOf(prefixOf(&c.Rules[rule])), item: rule}
	}
	return newIndex(x)
}

func newIndex(x index) index {
	slices.SortFunc(x, func(a, b node) int {
		if a.key != b.key {
			return a.compare(b.key)
		}
		return cmp.Compare(b.item, a.item)
	})
	for i := range x {
		x[i].parent = x.climb(int32(i-1), x[i].key)
	}
	return x
}

// climb returns the first of node i and its ancestors that covers k, or -1. Node i must not
// sort after k.
func (x index) climb(i int32, k key) int32 {
	for i >= 0 && !x[i].covers(k) {
		i = x[i].parent
	}
	return i
}

// covering yields the rules whose prefix covers p, longest first.
func (x index) covering(p netip.Prefix) iter.Seq[int32] {
	return func(yield func(int32) bool) {
		k := keyOf(p)
		last := sort.Search(len(x), func(i int) bool { return x[i].compare(k) > 0 }) - 1
		for i := x.climb(int32(last), k); i >= 0 && yield(x[i].item); {
			i = x[i].parent
		}
	}
}

// overlapping yields what covers p, and then what p covers.
func (x index) overlapping(p netip.Prefix) iter.Seq[int32] {
	return func(yield func(int32) bool) {
		for item := range x.covering(p) {
			if !yield(item) {
				return
			}
		}
		k := keyOf(p)
		for i := sort.Search(len(x), func(i int) bool { return x[i].compare(k) > 0 }); i < len(x) && k.covers(x[i].key) && yield(x[i].item); {
			i++
		}
	}
}

// nested yields each rule that lies within another, and the longest such other.
func (x index) nested(yield func(inner, outer int32) bool) {
	for _, n := range x {
		if n.parent >= 0 && !yield(n.item, x[n.parent].item) {
			return
		}
	}
}
