package acl

import (
	"math/bits"
	"slices"
)

// shadowSteps is how many rows the searches of all filters may try. A search that uses up its share finds nothing.
const shadowSteps = 2_000_000

// Shadows returns, for each filter, earlier ones that between them match every packet that it does, so that
// it never decides. A filter has nil if none are found. Those that name a subscriber in another form may be missed.
func (l *List) Shadows() [][]int {
	s := newShadowSearch(l)
	shadows, earlier := make([][]int, len(l.bitOf)), make(vector, l.words)
	for i, bit := range l.bitOf {
		for f := range s.fields {
			s.fields[f].choose(bit)
		}
		if s.steps, s.found = shadowSteps/len(l.bitOf), nil; s.covers(earlier, 0) {
			slices.Sort(s.found)
			shadows[i] = slices.Clone(slices.Compact(s.found))
		}
		earlier.add(bit)
	}
	return shadows
}

// A shadowSearch looks for a packet that matches one filter and no earlier one. It tries
// each combination of rows that has the filter, and most often the first is such a packet.
type shadowSearch struct {
	list   *List
	fields []shadowField
	always []vector // by field: the filters that accept every value of it and of the later ones
	steps  int
	found  []int // a filter that matches each combination so far
}

func newShadowSearch(l *List) *shadowSearch {
	// A subscriber that a filter names by its CE also matches the filters that accept every IPv4 address.
	subscribers := l.subscriber.usedVectors()
	anySubscriber, ces := intersection(subscribers), l.ce.usedVectors()
	for i := range ces {
		ces[i] = ces[i].or(anySubscriber)
	}
	s := &shadowSearch{list: l, fields: []shadowField{
		newShadowField(l.protocol.usedVectors()), newShadowField(l.remotePort.usedVectors()), newShadowField(l.subscriberPort.usedVectors()),
		newShadowField(l.remote.usedVectors()), newShadowField(slices.Concat(subscribers, ces)),
	}}
	var common []vector
	for _, f := range s.fields {
		common = append(common, f.common)
	}
	for i := range common {
		s.always = append(s.always, intersection(common[i:]))
	}
	return s
}

// covers reports whether each packet of the filter matches one of the others, in this field and the later ones.
func (s *shadowSearch) covers(others vector, field int) bool {
	sure := others
	if field < len(s.fields) {
		sure = others.and(s.always[field])
	}
	if first := s.list.firstIn(sure); first != None {
		s.found = append(s.found, int(first))
		return true
	}
	if s.list.firstIn(others) == None {
		return false
	}
	tried := map[string]bool{}
	for _, v := range s.fields[field].chosen {
		left := others.and(v)
		if s.steps--; s.steps < 0 || !tried[string(left.bytes())] && !s.covers(left, field+1) {
			return false
		}
		tried[string(left.bytes())] = true
	}
	return true
}

// firstIn returns the first filter in a vector, or None.
func (l *List) firstIn(v vector) uint16 {
	first := uint16(None)
	for w, word := range v {
		if word != 0 {
			first = min(first, l.filterAt[64*w+bits.TrailingZeros64(word)])
		}
	}
	return first
}

// A shadowField finds the rows of one field that have a filter, without reading all of them.
type shadowField struct {
	common vector // the filters that every row has
	// For those filters the search tries these rows. If one row has no other filter, it is enough:
	// what covers its values covers all others.
	forCommon []vector
	rows      []vector
	byWord    [][]row  // the rows that have more than common in that word
	chosen    []vector // the rows to try for the present filter
}

func newShadowField(rows []vector) shadowField {
	f := shadowField{common: intersection(rows), forCommon: rows, rows: rows, byWord: make([][]row, len(rows[0]))}
	for r, v := range rows {
		if slices.Equal(v, f.common) {
			f.forCommon = rows[r : r+1]
		}
		for w := range v {
			if v[w] != f.common[w] {
				f.byWord[w] = append(f.byWord[w], row(r))
			}
		}
	}
	return f
}

func (f *shadowField) choose(bit int) {
	if f.common.has(bit) {
		f.chosen = f.forCommon
		return
	}
	f.chosen = nil
	for _, r := range f.byWord[bit/64] {
		if f.rows[r].has(bit) {
			f.chosen = append(f.chosen, f.rows[r])
		}
	}
}

// intersection takes at least one vector.
func intersection(vectors []vector) vector {
	all := slices.Clone(vectors[0])
	for _, v := range vectors[1:] {
		for w := range all {
			all[w] &= v[w]
		}
	}
	return all
}
