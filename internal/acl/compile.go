package acl

import (
	"cmp"
	"math/bits"
	"slices"

	"mapbr/filter"
	"mapbr/rules"
)

// These are the widths of the tries' roots. With 128 slots for each prefix, one random address in 128 leaves the root.
// Subscribers lie in a few pools, so their traffic reaches only a small part of their root, which must be wider.

func remoteRootBits(prefixes []prefix) int { return min(max(bits.Len(uint(len(prefixes)))+7, 12), 20) }
func poolRootBits(prefixes []prefix) int   { return min(bits.Len(uint(len(prefixes)))+14, 20) }

// Compile compiles fewer than None filters. The table says who their subscribers are. With no filters it returns nil.
func Compile(filters []filter.Filter, table *rules.Table) *List {
	if len(filters) == 0 {
		return nil
	}
	c := newCompiler(filters)
	l := &List{words: c.words, singles: c.singles, filterAt: make([]uint16, 64*c.words), bitOf: c.bitOf, filters: filters, source: source{table: table}}
	for i, bit := range c.bitOf {
		l.filterAt[bit], l.Actions = uint16(i), append(l.Actions, newAction(&filters[i]))
	}
	remotes, subscribers, ces := c.prefixes(&l.source)
	l.protocol.build(c)
	l.remotePort.build(c, func(f *filter.Filter) []filter.PortRange { return f.RemotePort })
	l.subscriberPort.build(c, func(f *filter.Filter) []filter.PortRange { return f.SubscriberPort })
	anyRemote := c.vectorOf(func(f *filter.Filter) bool { return f.Remote == nil })
	l.remote.build(remotes, remoteRootBits(remotes), anyRemote)
	l.subscriber.build(subscribers, poolRootBits(subscribers), c.vectorOf(func(f *filter.Filter) bool { return f.Subscriber == nil }))
	l.ce.build(ces, poolRootBits(ces), make(vector, c.words))
	l.kernel = newKernelTables(l, remotes, anyRemote)
	return l
}

// Recompile is Compile, but returns l, which may be nil, if that still holds.
func (l *List) Recompile(filters []filter.Filter, table *rules.Table) *List {
	if l == nil || len(filters) != len(l.filters) || &filters[0] != &l.filters[0] || !l.source.holdsFor(table) {
		return Compile(filters, table)
	}
	same := *l
	same.source.table = table // The old one must not be kept alive.
	return &same
}

// A compiler knows which bit of a vector stands for each filter.
type compiler struct {
	filters []filter.Filter
	bitOf   []int
	words   int
	singles int // as in List
}

// newCompiler shares the filters out among the words. As many as there are bits to spare in a summary get a word
// each, so that the summaries alone say whether they match. Those go to the filters that most packets are
// likely to match: the ones that name no address.
// Each other word has only filters that name the same fields, in their order. Otherwise a filter that leaves
// a field out would put its word in every summary of that field.
func newCompiler(filters []filter.Filter) *compiler {
	c := &compiler{filters: filters, bitOf: make([]int, len(filters))}
	order := make([]int, len(filters))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(namedFields(&filters[a]), namedFields(&filters[b])) })
	for c.singles = min(len(filters), summaryBits); c.singles > 0 && c.place(order) > summaryBits; {
		c.singles--
	}
	c.words = c.place(order)
	return c
}

// place gives each filter its bit, and returns the number of words.
func (c *compiler) place(order []int) (words int) {
	bit := 0
	for n := c.singles; n < len(order); n++ {
		if n > 0 && namedFields(&c.filters[order[n]]) != namedFields(&c.filters[order[n-1]]) {
			bit = (bit + 63) &^ 63
		}
		c.bitOf[order[n]] = bit
		bit++
	}
	words = (bit + 63) / 64
	for _, i := range slices.Sorted(slices.Values(order[:c.singles])) {
		c.bitOf[i] = 64 * words
		words++
	}
	return words
}

// namedFields has a bit for each list of a filter that is not nil, apart from the two that have few values.
func namedFields(f *filter.Filter) (set int) {
	for i, named := range []bool{f.RemotePort != nil, f.SubscriberPort != nil, f.Subscriber != nil, f.Remote != nil} {
		if named {
			set |= 1 << i
		}
	}
	return set
}

// prefixes returns the items of each of the three tries.
func (c *compiler) prefixes(s *source) (remotes, subscribers, ces []prefix) {
	for i, bit := range c.bitOf {
		for _, p := range c.filters[i].Remote {
			remotes = append(remotes, newPrefix(p, bit))
		}
		for _, named := range c.filters[i].Subscriber {
			for _, p := range s.resolve(named) {
				if p.Addr().Is4() {
					subscribers = append(subscribers, newPrefix(p, bit))
				} else {
					ces = append(ces, newPrefix(p, bit))
				}
			}
		}
	}
	return remotes, subscribers, ces
}

func (c *compiler) vectorOf(has func(*filter.Filter) bool) vector {
	v := make(vector, c.words)
	for i := range c.filters {
		if has(&c.filters[i]) {
			v.add(c.bitOf[i])
		}
	}
	return v
}
