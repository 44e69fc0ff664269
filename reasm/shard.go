// Package reasm reassembles IPv4 and IPv6 datagrams (RFC 791, RFC 8200) in
// memory that is fixed at the start. It has no clock and no lock: each Shard has
// one owner, who passes the time in. A Hasher says which shard a fragment is for.
//
// Fragments are copied, so the caller's buffers never wait. When memory runs
// out, the sender or destination that uses most of it loses its oldest datagram.
package reasm

import (
	"time"
	"unsafe"

	"mapbr/addr"
	"mapbr/internal/worker/resident"
	"mapbr/packet"
)

// A Shard holds incomplete datagrams. Only one goroutine may use it, and the
// time that it is given must never go back. No method allocates.
type Shard struct {
	timeout time.Duration
	hasher  Hasher
	store   store
	evictor evictor

	datagrams []datagram // a datagram has the same index as its first cell
	table     table
	// listed counts the datagrams in the table by some bits of their home. Few wait as a
	// rule, so most searches end here, in the cache.
	listed [1024]uint32

	// The latest datagram joins the table and the queues only when a fragment of another one comes,
	// or one must be discarded. Fragments mostly arrive back to back, and then it never does.
	latest    index
	latestSum uint64
	complete  index // what Take takes; the datagram at none stands for an atomic fragment or a pair

	waiting, fragments int
	tally              Tally
	watcher            Watcher // or nil
}

// Usage says how full a Shard is.
type Usage struct {
	Datagrams, Fragments int // that are waiting
	Bytes, Capacity      int // of memory, bookkeeping included
}

// A Tally counts fragments by their fate. Each fragment is counted once, when it
// leaves the Shard, except the one that completes a datagram.
type Tally struct {
	Joined    uint64 // became part of a datagram
	Duplicate uint64 // was waiting already, byte for byte
	Overlap   uint64 // its datagram had overlapping fragments (RFC 5722)
	Malformed uint64 // was impossible, or its datagram contradicted itself
	TimedOut  uint64
	Evicted   uint64 // its datagram made room for others
}

const (
	// cellCost is the memory for one cell, with its share of datagrams and of the table.
	cellCost = int(unsafe.Sizeof(cell{}) + unsafe.Sizeof(datagram{}) + unsafe.Sizeof(bucket{})/cellsPerBucket)
	// leastCells is enough for the largest datagram, fragmented for any usual MTU.
	leastCells = 2 * (packet.MaxDatagram + 1) / cellSize
	mostCells  = 1 << 31
	// expiryBatch bounds the work of one Expire.
	expiryBatch = 256
)

// New returns a Shard that takes about memory bytes, but enough for the largest
// datagram. A datagram may wait for timeout, from its earliest fragment on.
func New(memory int, timeout time.Duration) *Shard {
	cells := min(max(memory/cellCost, leastCells), mostCells)
	s := &Shard{
		timeout: timeout, hasher: NewHasher(), store: newStore(cells),
		datagrams: resident.Make[datagram](cells + 1), table: resident.Make[bucket](cells / cellsPerBucket),
	}
	s.evictor.datagrams = s.datagrams
	return s
}

// Add4 takes a valid IPv4 fragment. via is the IPv6 source of the tunnel that it
// came out of, or zero: fragments from different tunnels are never joined.
//
// If that completes a datagram, Add4 writes it to out, and returns the size of its largest
// fragment, header included. Otherwise out is untouched. out must have room for the datagram,
// as one from packet.NewBuffer always has. p may lie in out, though not in its headroom.
func (s *Shard) Add4(now time.Duration, p packet.IPv4, via addr.V6, out *packet.Buffer) (largest int, done bool) {
	var f Fragment
	s.hasher.Read4(&f, p, via)
	return s.add(now, &f, p, out)
}

// Add6 is Add4 for an IPv6 packet with a fragment header, which c describes. The
// datagram has the headers of its first fragment, less the fragment header.
func (s *Shard) Add6(now time.Duration, p packet.IPv6, c *packet.Chain, out *packet.Buffer) (largest int, done bool) {
	var f Fragment
	s.hasher.Read6(&f, p, c)
	return s.add(now, &f, p, out)
}

func (s *Shard) add(now time.Duration, f *Fragment, ip []byte, out *packet.Buffer) (largest int, done bool) {
	if s.Offer(now, f, ip) == 0 {
		return 0, false
	}
	return s.Take(f, ip, nil, out), true
}

// Expire discards datagrams whose time is up. It does a bounded amount of work,
// so call it often: with nothing due it costs next to nothing.
func (s *Shard) Expire(now time.Duration) {
	s.listLatest()
	for range expiryBatch {
		oldest := s.evictor.oldest()
		if oldest == none || now < s.datagrams[oldest].deadline {
			return
		}
		s.announce(oldest, timedOut)
		s.tally.TimedOut += s.remove(oldest)
	}
}

// Flush discards every datagram, as timed out.
func (s *Shard) Flush() {
	s.listLatest()
	for s.waiting > 0 {
		s.announce(s.evictor.oldest(), timedOut)
		s.tally.TimedOut += s.remove(s.evictor.oldest())
	}
}

// Usage returns how full the Shard is.
func (s *Shard) Usage() Usage {
	cells := len(s.datagrams) - 1
	return Usage{Datagrams: s.waiting, Fragments: s.fragments, Bytes: (cells - s.store.spare) * cellCost, Capacity: cells * cellCost}
}

// TakeTally returns what has been counted since the last call.
func (s *Shard) TakeTally() Tally {
	t := s.tally
	s.tally = Tally{}
	return t
}
