package acl

import (
	"slices"
	"unsafe"
)

// A row is the number of a bit vector in a rowTable.
type row uint32

// A vector has a bit for each filter.
type vector []uint64

func (v vector) add(bit int)      { v[bit/64] |= 1 << (bit % 64) }
func (v vector) remove(bit int)   { v[bit/64] &^= 1 << (bit % 64) }
func (v vector) has(bit int) bool { return v[bit/64]&(1<<(bit%64)) != 0 }

func (v vector) and(other vector) vector {
	v = slices.Clone(v)
	for w := range v {
		v[w] &= other[w]
	}
	return v
}

func (v vector) or(other vector) vector {
	v = slices.Clone(v)
	for w := range v {
		v[w] |= other[w]
	}
	return v
}

func (v vector) bytes() []byte { return unsafe.Slice((*byte)(unsafe.Pointer(&v[0])), 8*len(v)) }

// summaryBits leaves two bits of a word to the kernel.
const summaryBits = 62

// A rowTable holds the distinct vectors of one field.
type rowTable struct {
	summaries []uint64 // by row; bit i stands for the words i, i+summaryBits and so on
	vectors   []uint64 // one after another
	words     int      // of each
	used      []bool   // by row: whether any value has it, as opposed to a step on the way
}

func (t *rowTable) summary(r row) uint64     { return t.summaries[r] }
func (t *rowTable) word(r row, w int) uint64 { return t.vectors[int(r)*t.words+w] }
func (t *rowTable) vector(r row) vector      { return t.vectors[int(r)*t.words:][:t.words] }

func (t *rowTable) usedVectors() (vectors []vector) {
	for r, used := range t.used {
		if used {
			vectors = append(vectors, t.vector(row(r)))
		}
	}
	return vectors
}

// A rowBuilder fills a rowTable.
type rowBuilder struct {
	*rowTable
	known map[string]row
}

func newRowBuilder(t *rowTable, words int) rowBuilder {
	t.words = words
	return rowBuilder{t, map[string]row{}}
}

// rowOf returns the row of a vector, and adds one if there is none.
func (b rowBuilder) rowOf(v vector) row {
	key := v.bytes()
	r, found := b.known[string(key)]
	if !found {
		r = row(len(b.summaries))
		b.known[string(key)], b.vectors, b.summaries = r, append(b.vectors, v...), append(b.summaries, summaryOf(v))
		b.used = append(b.used, false)
	}
	return r
}

// use is rowOf for a vector that some value has.
func (b rowBuilder) use(v vector) row {
	r := b.rowOf(v)
	b.used[r] = true
	return r
}

// with returns the row that has one more filter.
func (b rowBuilder) with(r row, bit int) row {
	v := slices.Clone(b.vector(r))
	v.add(bit)
	return b.rowOf(v)
}

func summaryOf(v vector) (summary uint64) {
	for w, word := range v {
		if word != 0 {
			summary |= 1 << (w % summaryBits)
		}
	}
	return summary
}
