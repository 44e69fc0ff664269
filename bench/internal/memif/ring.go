package memif

import (
	"sync/atomic"
	"unsafe"
)

const (
	ringCookie     = 0x3e31f20
	maskInterrupts = 1
)

// Descriptor names one buffer in the region.
type Descriptor struct {
	Flags  uint16
	Region uint16
	Length uint32
	Offset uint32
	_      uint32
}

// ringHeader pairs each 16-bit index with its neighbour, little-endian, because Go has no
// 16-bit atomics.
type ringHeader struct {
	cookie       uint32
	flagsAndHead atomic.Uint32
	_            [CacheLine - 8]byte
	tail         atomic.Uint32
	_            [CacheLine - 4]byte
}

// Ring is a queue of descriptors. In both directions the client hands slots over at the head
// and the server hands them back at the tail: emptied on Tx, filled on Rx.
type Ring struct {
	header *ringHeader
	slots  []Descriptor
}

// RingSize is how much of a region a ring uses.
func RingSize(slots int) int {
	return int(unsafe.Sizeof(ringHeader{})) + slots*int(unsafe.Sizeof(Descriptor{}))
}

func newRing(region *Region, slots int) (*Ring, uint32) {
	offset := region.Take(RingSize(slots))
	memory := unsafe.Pointer(&region.Bytes[offset])
	header := (*ringHeader)(memory)
	header.cookie = ringCookie
	header.flagsAndHead.Store(maskInterrupts)
	first := (*Descriptor)(unsafe.Add(memory, unsafe.Sizeof(*header)))
	return &Ring{header: header, slots: unsafe.Slice(first, slots)}, offset
}

// Slot returns the descriptor at a free-running index.
func (r *Ring) Slot(index uint16) *Descriptor { return &r.slots[int(index)&(len(r.slots)-1)] }

// Advance hands the next n slots to the server.
func (r *Ring) Advance(n int) { r.header.flagsAndHead.Add(uint32(n) << 16) }

// Tail is the index of the first slot that the server has not handed back.
func (r *Ring) Tail() uint16 { return uint16(r.header.tail.Load()) }
