// Package ring passes byte records from one goroutine to another without a
// lock, a wait or an allocation.
package ring

import (
	"encoding/binary"
	"math/bits"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"mapbr/internal/worker/prefetch"
)

const (
	lengthSize = 4
	wrapMark   = 1<<32 - 1 // this length means that the next record is at the start of the memory
)

// A Ring has one producer and one consumer. Push, Peek and Pop pass one record at a time. An atomic
// store waits for all stores before it, so a busy ring is faster with one for many records:
// the producer calls Reserve and Publish, and the consumer calls Next and Release.
type Ring struct {
	mem []byte
	_   cpu.CacheLinePad

	head atomic.Uint64 // bytes ever published
	_    cpu.CacheLinePad
	tail atomic.Uint64 // bytes ever released
	_    cpu.CacheLinePad

	// Each side has copies of both, so that it seldom reads the other's cache line.
	written, published, tailSeen uint64
	_                            cpu.CacheLinePad
	read, peeked, headSeen       uint64
	_                            cpu.CacheLinePad
}

// New returns a ring of at least size bytes. While it is empty, it has
// room for any record of less than half that size.
func New(size int) *Ring {
	mem := make([]byte, 1<<bits.Len(uint(max(size, 64)-1)))
	clear(mem) // this takes the page faults now, so that no worker does
	return &Ring{mem: mem}
}

// recordSize returns how much of the ring a record of n bytes takes, with its length and alignment.
func recordSize(n int) uint64 { return uint64(lengthSize+n+7) &^ 7 }

// Push adds one record made of the two parts. It reports false if the ring is full.
func (r *Ring) Push(front, back []byte) bool {
	record := r.Reserve(len(front) + len(back))
	if record == nil {
		return false
	}
	copy(record[copy(record, front):], back)
	r.Publish()
	return true
}

// Reserve adds a record of n bytes for the caller to fill before Publish. It returns nil if the ring is full.
func (r *Ring) Reserve(n int) []byte {
	size := uint64(len(r.mem))
	at, skip := r.written&(size-1), uint64(0)
	if at+recordSize(n) > size {
		skip = size - at
	}
	end := r.written + skip + recordSize(n)
	if end-r.tailSeen > size {
		if r.tailSeen = r.tail.Load(); end-r.tailSeen > size {
			return nil
		}
	}
	if skip != 0 {
		binary.NativeEndian.PutUint32(r.mem[at:], wrapMark)
		at = 0
	}
	binary.NativeEndian.PutUint32(r.mem[at:], uint32(n))
	r.written = end
	const ahead = 1024 // The producer's stores would each wait for a line that it last wrote a lap ago.
	if at+ahead+128 <= size {
		prefetch.Bytes(r.mem[at+ahead:][:128])
	}
	return r.mem[at+lengthSize:][:n:n]
}

// Publish shows the consumer the records that have been reserved.
func (r *Ring) Publish() {
	if r.published != r.written {
		r.published = r.written
		r.head.Store(r.written)
	}
}

// Peek returns the oldest record, valid until Pop, or nil if there is none.
func (r *Ring) Peek() []byte {
	size, read := uint64(len(r.mem)), r.read
	if read == r.headSeen {
		if r.headSeen = r.head.Load(); read == r.headSeen {
			return nil
		}
	}
	at := read & (size - 1)
	n := binary.NativeEndian.Uint32(r.mem[at:])
	if n == wrapMark {
		read, at = read+size-at, 0
		n = binary.NativeEndian.Uint32(r.mem)
	}
	r.peeked = read + recordSize(int(n))
	return r.mem[at+lengthSize:][:n:n]
}

// Pop releases the record that Peek returned.
func (r *Ring) Pop() {
	r.read = r.peeked
	r.Release()
}

// Prefetch starts to load up to n bytes of the records that Peek has seen. They are in the
// producer's cache, and each record's length must arrive before the next can be found.
func (r *Ring) Prefetch(n int) {
	rest := r.mem[r.read&uint64(len(r.mem)-1):]
	prefetch.Bytes(rest[:min(n, len(rest), int(r.headSeen-r.read))])
}

// Next returns the record after the last one that it returned, valid until Release, or nil if there is none.
func (r *Ring) Next() []byte {
	record := r.Peek()
	r.read = r.peeked
	return record
}

// Release gives the producer back the memory of the records that Next has returned.
func (r *Ring) Release() { r.tail.Store(r.read) }
