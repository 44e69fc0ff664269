package acl

import (
	"cmp"
	"math/bits"
	"net/netip"
	"slices"

	"mapbr/addr"
	"mapbr/internal/worker/resident"
)

// A prefixField finds the row of an address in a level-compressed trie (Nilsson and Karlsson, 1999).
// A node skips the bits that all of its prefixes share, and has several slots for each of them,
// so most lookups end in the root. A key has 128 bits, and an IPv4 address is in the top ones.
type prefixField struct {
	rowTable
	root  node
	nodes []node
	slots []row
}

// isNode marks a slot that holds the number of a node in place of a row.
const isNode row = 1 << 31

// A node reads some bits of one half of the key. A key that differs in the bits before those gets an extra, last slot.
type node struct {
	shared    uint64 // the bits before those
	last      uint64
	first     uint32 // in prefixField.slots
	shift     uint8
	isLowHalf bool
}

func (n *node) index(half uint64) uint64 { return min((half^n.shared)>>(n.shift&63), n.last) }

func (n *node) halfOf(hi, lo uint64) uint64 {
	if n.isLowHalf {
		return lo
	}
	return hi
}

func key4(a addr.V4) uint64 { return uint64(a) << 32 }

func (f *prefixField) find(hi, lo uint64) row {
	slot := f.slots[f.root.index(hi)] // The root reads the high half, and its slots come first.
	for slot&isNode != 0 {
		n := &f.nodes[slot&^isNode]
		slot = f.slots[uint64(n.first)+n.index(n.halfOf(hi, lo))]
	}
	return slot
}

// A prefix is one item of a filter's list.
type prefix struct {
	key         addr.V6
	length, bit int
}

func newPrefix(p netip.Prefix, bit int) prefix {
	if a := p.Masked().Addr(); a.Is4() {
		return prefix{addr.V6{Hi: key4(addr.From4(a))}, p.Bits(), bit}
	}
	return prefix{addr.From6(p.Masked().Addr()), p.Bits(), bit}
}

// sortPrefixes puts each prefix before those that it holds.
func sortPrefixes(prefixes []prefix) {
	slices.SortFunc(prefixes, func(x, y prefix) int { return cmp.Or(x.key.Compare(y.key), x.length-y.length, x.bit-y.bit) })
}

// A trieBuilder fills a prefixField.
type trieBuilder struct {
	*prefixField
	rows   rowBuilder
	unions map[union]row // A long list makes the same few again and again.
}

type union struct {
	row row
	bit int
}

// build takes the width of the root, and the filters that accept every address.
func (f *prefixField) build(prefixes []prefix, rootBits int, wildcards vector) {
	b := trieBuilder{f, newRowBuilder(&f.rowTable, len(wildcards)), map[union]row{}}
	sortPrefixes(prefixes)
	f.root = b.addNode(prefixes, 0, rootBits, b.rows.rowOf(wildcards))
	f.slots = append(resident.Aligned[row](len(f.slots))[:0], f.slots...)
	for _, slot := range f.slots {
		if slot&isNode == 0 {
			f.used[slot] = true
		}
	}
}

// addNode takes prefixes that agree in the bits before depth, and the row of an address that is in none of them.
func (b *trieBuilder) addNode(prefixes []prefix, depth, width int, outside row) node {
	n, end := newNode(prefixes, depth, width)
	n.first = uint32(len(b.slots))
	b.slots = append(b.slots, slices.Repeat([]row{outside}, int(n.last)+1)...)
	slotOf := func(p prefix) int { return int(n.first) + int(n.index(n.halfOf(p.key.Hi, p.key.Lo))) }
	for len(prefixes) > 0 {
		p, slot, count := prefixes[0], slotOf(prefixes[0]), 1
		if p.length <= end {
			r := b.with(b.slots[slot], p.bit)
			// Thousands of filters may name one short prefix, whose many slots are then written only once.
			for ; count < len(prefixes) && prefixes[count].key == p.key && prefixes[count].length == p.length; count++ {
				r = b.with(r, prefixes[count].bit)
			}
			for i := range 1 << (end - p.length) {
				b.slots[slot+i] = r
			}
		} else {
			for count < len(prefixes) && slotOf(prefixes[count]) == slot {
				count++
			}
			child := b.addNode(prefixes[:count], end, bits.Len(uint(count))+1, b.slots[slot])
			b.slots[slot], b.nodes = isNode|row(len(b.nodes)), append(b.nodes, child)
		}
		prefixes = prefixes[count:]
	}
	if n.last == 1<<(end-depth) { // The node skips no bit, so no key has the last slot.
		b.slots[uint64(n.first)+n.last] = b.slots[n.first]
	}
	return n
}

func (b *trieBuilder) with(r row, bit int) row {
	both, found := b.unions[union{r, bit}]
	if !found {
		both = b.rows.with(r, bit)
		b.unions[union{r, bit}] = both
	}
	return both
}

// newNode chooses up to width bits for a node to read, and returns where those end.
func newNode(prefixes []prefix, depth, width int) (n node, end int) {
	if len(prefixes) == 0 {
		return node{}, 0
	}
	n.isLowHalf = depth >= 64
	halfStart := depth &^ 63
	first, last := prefixes[0].key, prefixes[len(prefixes)-1].key
	half := n.halfOf(first.Hi, first.Lo)
	start, longest := halfStart+bits.LeadingZeros64(half^n.halfOf(last.Hi, last.Lo)), halfStart+1
	for _, p := range prefixes {
		start, longest = min(start, p.length), max(longest, p.length)
	}
	end = min(start+width, longest, halfStart+64)
	n.shared = half &^ (^uint64(0) >> (start - halfStart))
	n.shift, n.last = uint8(halfStart+64-end), 1<<(end-start)
	return n, end
}
