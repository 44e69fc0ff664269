package reasm

import (
	"encoding/binary"
	"math/bits"
)

// A table finds datagrams by the hash of their key. It holds a byte of each hash as a tag, so
// that a search or a removal reads one cache line, and no datagram but the one that it is about.
type table []bucket

const (
	slotsPerBucket = 6
	// cellsPerBucket keeps the table so empty that one bucket in two hundred overflows.
	cellsPerBucket = 2
)

// A bucket is half a cache line.
type bucket struct {
	tags     [slotsPerBucket]uint8 // 0 marks a free slot
	overflow uint16                // how many datagrams found the bucket full, and lie in a later one
	slots    [slotsPerBucket]index
}

// A place says where the table holds a datagram, and where the search for it starts.
type place struct {
	home, bucket uint32
	slot         uint8
}

// The bits of a hash have three uses. The highest choose the shard.
func (t table) home(hash uint64) uint32 { return uint32(uint64(uint32(hash)) * uint64(len(t)) >> 32) }
func tagOf(hash uint64) uint8           { return uint8(hash>>32) | 0x80 }

func (t table) after(b uint32) uint32 {
	if b++; int(b) == len(t) {
		return 0
	}
	return b
}

// match compares all tags at once, and sets the top bit of the byte of each that is equal.
// It may also mark a tag that differs in the lowest bit only, but never a free slot for a used one.
func (b *bucket) match(tag uint8) uint64 {
	const ones = 0x010101010101
	x := (uint64(binary.LittleEndian.Uint32(b.tags[:])) | uint64(binary.LittleEndian.Uint16(b.tags[4:]))<<32) ^ ones*uint64(tag)
	return (x - ones) &^ x & (ones << 7)
}

// find returns the datagram that has the key, or none.
func (t table) find(hash uint64, k *key, datagrams []datagram) index {
	at := t.home(hash)
	for range t {
		b := &t[at]
		for m := b.match(tagOf(hash)); m != 0; m &= m - 1 {
			if i := b.slots[bits.TrailingZeros64(m)/8]; datagrams[i].key.equal(k) {
				return i
			}
		}
		if b.overflow == 0 {
			break
		}
		at = t.after(at)
	}
	return none
}

// insert adds a datagram, and writes its place to p. There are more slots than datagrams, so one is free.
func (t table) insert(hash uint64, i index, p *place) {
	p.home = t.home(hash)
	for at := p.home; ; at = t.after(at) {
		b := &t[at]
		if free := b.match(0); free != 0 {
			slot := bits.TrailingZeros64(free) / 8
			b.tags[slot], b.slots[slot] = tagOf(hash), i
			p.bucket, p.slot = at, uint8(slot)
			return
		}
		b.overflow++
	}
}

func (t table) remove(p *place) {
	t[p.bucket].tags[p.slot] = 0
	for at := p.home; at != p.bucket; at = t.after(at) {
		t[at].overflow--
	}
}
