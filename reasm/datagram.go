package reasm

import (
	"time"
	"unsafe"

	"mapbr/addr"
	"mapbr/internal/worker/prefetch"
	"mapbr/packet"
)

// A datagram is the state of a reassembly that still lacks fragments. It takes two
// cache lines, and an eviction reads only the first.
type datagram struct {
	links  queueLinks
	place  place
	pieces pieces

	key      key
	deadline time.Duration
	progress progress
}

// Offer is the first half of Add4 and Add6, for a caller that reads several fragments ahead, or
// chooses a buffer by the datagram's size. f describes ip. All fragments of a Shard must
// come through Offer from one Hasher, or all through Add4 and Add6.
//
// Offer returns the size of the datagram that the fragment completes, or 0. After a
// size, the next call must be Take.
func (s *Shard) Offer(now time.Duration, f *Fragment, ip []byte) (size int) {
	switch {
	case f.start == 0 && !f.more: // An atomic fragment is never joined with others (RFC 6946).
		s.complete = none
		s.datagrams[none].progress.begin(f)
		return f.headerLen + f.end
	case !f.possible():
		s.tally.Malformed++
		return 0
	}
	i := s.latest
	if i == none || !s.datagrams[i].key.equal(&f.key) {
		s.listLatest()
		i = s.find(f)
	}
	if i != none {
		if now < s.datagrams[i].deadline {
			return s.extend(i, f, ip)
		}
		s.announce(i, timedOut)
		s.tally.TimedOut += s.remove(i) // Expire has not got to it yet.
	}
	if s.store.spare < cellsFor(f) {
		s.makeRoom(f, none)
	}
	s.begin(now, f, ip)
	return 0
}

// OfferPair is Offer for two fragments in a row, if they make a datagram by themselves, as most
// do. That spares storing the first. If it returns 0, it has taken neither.
func (s *Shard) OfferPair(first, last *Fragment) (size int) {
	size = first.headerLen + last.end
	if first.start != 0 || !first.more || last.more || last.start != first.end || first.ecn != last.ecn || !first.key.equal(&last.key) ||
		!first.possible() || !last.possible() || size > first.key.sizeLimit() || s.store.spare < cellsFor(first) {
		return 0
	}
	if s.listLatest(); s.find(first) != none {
		return 0
	}
	pr := &s.datagrams[none].progress
	pr.begin(first)
	pr.end, pr.largest, s.complete = uint16(last.end), int32(max(first.size, last.size)), none
	return size
}

func (s *Shard) listedAt(home uint32) *uint32 { return &s.listed[home%uint32(len(s.listed))] }

// find returns the datagram in the table that a fragment belongs to, or none.
func (s *Shard) find(f *Fragment) index {
	if *s.listedAt(s.table.home(f.sum)) == 0 {
		return none
	}
	return s.table.find(f.sum, &f.key, s.datagrams)
}

// extend is Offer for a datagram that has other fragments.
func (s *Shard) extend(i index, f *Fragment, ip []byte) (size int) {
	d, other := &s.datagrams[i], none
	if f.start < int(d.progress.end) { // A fragment that comes in order needs no search.
		other = s.store.overlapping(i, f)
	}
	switch {
	case other != none && s.store.equal(other, f, ip):
		s.tally.Duplicate++
	case other != none:
		s.announce(i, overlapped)
		s.tally.Overlap += s.remove(i) + 1
	case !d.progress.include(f):
		s.announce(i, contradicted)
		s.tally.Malformed += s.remove(i) + 1
	case d.progress.complete():
		s.complete = i
		return d.progress.size()
	case s.makeRoom(f, i):
		s.keep(i, f, ip)
	default:
		s.tally.Evicted++
	}
	return 0
}

// Take writes the datagram that has just been completed to out, and returns the size of its largest
// fragment. f and ip are the fragment that completed it, and out is as for Add4. first is nil
// after Offer. After OfferPair it is the packet of the first fragment, which must not lie in out.
func (s *Shard) Take(f *Fragment, ip, first []byte, out *packet.Buffer) (largest int) {
	d := &s.datagrams[s.complete]
	pr := &d.progress
	b := out.Reset(pr.size())
	// The fragment that arrived last is copied first, because it may lie in out.
	if f.start == 0 {
		copy(b, ip[:f.headerLen])
	}
	copy(b[int(pr.headerLen)+f.start:], f.data(ip))
	if s.complete != none {
		s.store.copyOut(s.complete, &d.pieces, b, int(pr.headerLen))
		s.tally.Joined += s.remove(s.complete)
	} else if first != nil {
		copy(b, first[:pr.headerLen])
		copy(b[pr.headerLen:], first[len(first)-f.start:])
		s.tally.Joined++
	}
	if f.key.is4() {
		pr.finish4(b)
	} else {
		pr.finish6(b)
	}
	return int(pr.largest)
}

// Prefetch starts to load the memory that Offer will need for f. It changes nothing.
func (s *Shard) Prefetch(f *Fragment) {
	if home := s.table.home(f.sum); *s.listedAt(home) != 0 {
		prefetch.Line(unsafe.Pointer(&s.table[home]))
	}
	if s.store.spare < nearlyFull { // A fragment often makes one of its own queues the fullest.
		s.prefetchOldest(bySource, sourceOf(f.key.host()))
		s.prefetchOldest(byDestination, f.key.destination())
	}
}

// nearlyFull is a number of spare cells at which evictions are close.
const nearlyFull = 64

func (s *Shard) prefetchOldest(g grouping, a addr.V6) {
	prefetch.Line(unsafe.Pointer(&s.datagrams[s.evictor.queues[g][s.hasher.secret.queue(a)].oldest]))
}

// makeRoom evicts datagrams until f fits. It reports false if it evicted f's own
// datagram. Each eviction frees at least one cell, so the size of f bounds the work.
func (s *Shard) makeRoom(f *Fragment, own index) bool {
	for need := cellsFor(f); s.store.spare < need; {
		s.listLatest()
		victim := s.nextVictim()
		s.announce(victim, evicted)
		s.tally.Evicted += s.remove(victim)
		if victim == own {
			return false
		}
	}
	return true
}

// nextVictim returns the datagram to evict. Removing one writes to ten cache lines that a flood has long
// pushed out of the cache. So small victims are chosen a few evictions ahead, and those are prefetched.
func (s *Shard) nextVictim() index {
	for {
		i := s.evictor.victim()
		d := &s.datagrams[i]
		if d.pieces.cells > smallVictim {
			return i
		}
		if i != none {
			c := &s.store.cells[i]
			prefetch.Indexed(unsafe.Pointer(&s.datagrams[0]), unsafe.Sizeof(*d), (*[2 * groupings]uint32)(unsafe.Pointer(&d.links))[:])
			prefetch.Four(unsafe.Pointer(&d.key), unsafe.Pointer(&s.table[d.place.bucket]), unsafe.Pointer(c), unsafe.Pointer(&c.data[48]))
		}
		if due := s.evictor.condemn(i); due != none {
			return due
		}
	}
}

// begin makes f the first fragment of the latest datagram. There must be room for it.
func (s *Shard) begin(now time.Duration, f *Fragment, ip []byte) {
	i, k := s.store.free, &f.key
	d := &s.datagrams[i]
	// The key is copied field by field, for the same reason that key.equal compares so.
	d.key.sender, d.key.target, d.key.id = k.sender, k.target, k.id
	d.deadline = now + s.timeout
	d.progress.begin(f)
	d.pieces.last, d.pieces.cells = s.store.put(f, ip)
	d.pieces.fragments = 1
	s.latest, s.latestSum = i, f.sum
	s.waiting++
	s.fragments++
}

// listLatest puts the latest datagram in the table and the queues, if it is not there yet.
func (s *Shard) listLatest() {
	if s.latest != none {
		s.list(s.latest)
	}
}

func (s *Shard) list(i index) {
	d := &s.datagrams[i]
	s.latest = none
	s.table.insert(s.latestSum, i, &d.place)
	*s.listedAt(d.place.home)++
	host := d.key.host()
	queues := &d.links.queue
	queues[bySource], queues[byHost] = s.hasher.secret.queue(sourceOf(host)), s.hasher.secret.queue(host)
	queues[byDestination] = s.hasher.secret.queue(d.key.destination())
	s.evictor.enqueue(i, int(d.pieces.cells))
}

// keep adds a fragment to a datagram that has others. There must be room for it.
func (s *Shard) keep(i index, f *Fragment, ip []byte) {
	s.store.add(i, &s.datagrams[i].pieces, f, ip)
	if i != s.latest {
		s.evictor.grow(i, cellsFor(f))
	}
	s.fragments++
}

// remove forgets a datagram, and returns how many fragments it had.
func (s *Shard) remove(i index) uint64 {
	d := &s.datagrams[i]
	if i == s.latest {
		s.latest = none
	} else {
		s.table.remove(&d.place)
		*s.listedAt(d.place.home)--
		s.evictor.dequeue(i)
	}
	s.store.release(i, &d.pieces)
	s.waiting--
	s.fragments -= int(d.pieces.fragments)
	return uint64(d.pieces.fragments)
}
