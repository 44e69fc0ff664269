package acl

import (
	"math/bits"
	"slices"
)

// Shadows returns earlier filters that between them match every packet that filter i does, so that it
// never decides. It returns nil if it finds none. It may miss those that name a subscriber in another form.
func (l *List) Shadows(i int) []int {
	s := shadowSearch{list: l, bit: l.bitOf[i], steps: maxShadowSteps, found: make(vector, l.words)}
	earlier := make(vector, l.words)
	for _, bit := range l.bitOf[:i] {
		earlier.add(bit)
	}
	if !s.covers(earlier, 0) {
		return nil
	}
	var shadows []int
	for j, bit := range l.bitOf[:i] {
		if s.found.has(bit) {
			shadows = append(shadows, j)
		}
	}
	return shadows
}

// maxShadowSteps ends a search that has too many combinations to try. It then finds nothing.
const maxShadowSteps = 20_000

// A shadowSearch looks for a packet that matches one filter and no earlier one. It tries
// each combination of rows that has the filter, and most often the first is such a packet.
type shadowSearch struct {
	list  *List
	bit   int
	steps int
	found vector // the first match of each combination so far
}

// covers reports whether each packet of the filter matches one of the others, in this field and the later ones.
func (s *shadowSearch) covers(others vector, field int) bool {
	l := s.list
	tables := [][]*rowTable{
		{&l.protocol.rowTable}, {&l.remotePort.rowTable}, {&l.subscriberPort.rowTable}, {&l.remote.rowTable}, {&l.subscriber.rowTable, &l.ce.rowTable},
	}
	if s.steps--; s.steps < 0 || !slices.ContainsFunc(others, func(word uint64) bool { return word != 0 }) {
		return false
	}
	if field == len(tables) {
		s.found.add(s.firstOf(others))
		return true
	}
	var tried []vector
	for _, t := range tables[field] {
		for r := range row(len(t.summaries)) {
			if !t.used[r] || !t.vector(r).has(s.bit) {
				continue
			}
			left := slices.Clone(others)
			for w := range left {
				left[w] &= t.word(r, w)
			}
			if slices.ContainsFunc(tried, func(v vector) bool { return slices.Equal(v, left) }) {
				continue
			}
			if tried = append(tried, left); !s.covers(left, field+1) {
				return false
			}
		}
	}
	return true
}

// firstOf returns the bit of the first filter in a vector that is not empty.
func (s *shadowSearch) firstOf(v vector) int {
	first := uint16(None)
	for w, word := range v {
		if word != 0 {
			first = min(first, s.list.filterAt[64*w+bits.TrailingZeros64(word)])
		}
	}
	return s.list.bitOf[first]
}
