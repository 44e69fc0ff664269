package sam

import "slices"

// An Index holds values under prefixes that do not overlap. The zero value is empty.
type Index[T any] struct {
	prefixes []Prefix // in order
	values   []T
}

// Add adds a value, unless p overlaps the prefix of another, which it returns.
func (x *Index[T]) Add(p Prefix, value T) (other *T) {
	i, found := slices.BinarySearchFunc(x.prefixes, p, Prefix.compare)
	if found {
		return &x.values[i]
	}
	x.prefixes, x.values = slices.Insert(x.prefixes, i, p), slices.Insert(x.values, i, value)
	return nil
}

// Find returns the first value whose prefix overlaps p, or nil.
func (x *Index[T]) Find(p Prefix) *T {
	first, end := 0, len(x.prefixes)
	for end-first > 1 { // This is slices.BinarySearchFunc without its calls, which cost as much as all else.
		if middle := (first + end) / 2; x.prefixes[middle-1].compare(p) < 0 {
			first = middle
		} else {
			end = middle
		}
	}
	if first < end && x.prefixes[first].Overlaps(p) {
		return &x.values[first]
	}
	return nil
}
