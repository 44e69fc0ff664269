package reasm

import (
	"mapbr/addr"
	"mapbr/internal/worker/detach"
	"mapbr/packet"
)

// A Watcher is told of each incomplete datagram that a Shard discards. It must not call the Shard.
type Watcher interface {
	// Discarding is given a Tally that counts the datagram's fragments. d is valid only during the call.
	Discarding(fragments Tally, d Discard)
}

// A Discard is a datagram that is being discarded.
type Discard struct {
	shard *Shard
	index index
}

// Watch sets the Shard's Watcher, or with nil removes it. The caller keeps it alive.
func (s *Shard) Watch(w Watcher) { detach.Store(&s.watcher, w) }

// A cause is why a datagram is discarded.
type cause uint8

const (
	timedOut cause = iota
	evicted
	overlapped
	contradicted
)

// announce tells the Watcher, if there is one, of a datagram that is about to be discarded.
func (s *Shard) announce(i index, why cause) {
	if s.watcher != nil {
		s.tellWatcher(i, why)
	}
}

// tellWatcher counts the fragment that caused an overlap or a contradiction too, as the Shard's own Tally does.
func (s *Shard) tellWatcher(i index, why cause) {
	n := uint64(s.datagrams[i].pieces.fragments)
	tallies := [...]Tally{timedOut: {TimedOut: n}, evicted: {Evicted: n}, overlapped: {Overlap: n + 1}, contradicted: {Malformed: n + 1}}
	s.watcher.Discarding(tallies[why], Discard{s, i})
}

// Fragment writes the start of one of the datagram's fragments to out, which must hold an IPv6 header.
// Of IPv4 it is the first fragment, with its ports, if that has come. Otherwise it is a bare header.
// n is how much was written, size is the fragment's whole length, and via is as for Add4.
func (d Discard) Fragment(out []byte) (n, size int, via addr.V6) {
	datagram, cells := &d.shard.datagrams[d.index], d.shard.store.cells
	k, c := &datagram.key, &cells[d.index]
	data := int(c.end) - int(c.start())
	if !k.is4() {
		const noNextHeader = 59
		packet.IPv6Header{Src: k.sender, Dst: k.target, PayloadLen: data, NextHeader: noNextHeader}.Put(out)
		return packet.IPv6Len, packet.IPv6Len + data, addr.V6{}
	}
	// The fragment at offset 0 lies on the tree's leftmost path.
	for i := d.index; i != none; i = cells[i].children[0] {
		if first := &cells[i]; first.offset < 0 {
			return copy(out, first.data[:first.length]), int(first.end) - int(first.offset), k.sender
		}
	}
	packet.IPv4Header{
		Src: addr.V4(k.target.Hi), Dst: addr.V4(k.target.Lo), TotalLen: packet.IPv4Len + data,
		ID: uint16(k.id), Protocol: uint8(k.id >> 16), FragmentOffset: int(c.start()), More: c.more,
	}.Put(out)
	return packet.IPv4Len, packet.IPv4Len + data, k.sender
}
