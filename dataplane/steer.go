package dataplane

import (
	"time"

	"mapbr/addr"
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/worker/lanes"
	"mapbr/internal/worker/ring"
	"mapbr/packet"
)

// This file passes fragments to the Processor whose shard owns their datagram.

// On a ring, a fragment follows the port that it arrived on, its origin, and the ends of its tunnel if it had one.
const (
	recordHeaderLen = 1 + 1
	recordEndsLen   = 16 + 16
)

// steeringRingSize shares a budget among the rings, and leaves each room for
// the largest datagram.
func steeringRingSize(rings int) int {
	const budget, least, most = 32 << 20, 256 << 10, 2 << 20
	return min(max(budget/rings, least), most)
}

// ringFor returns the ring to the shard that owns a fragment's datagram, or nil for the Processor's own.
func (p *Processor) ringFor(a *arrival) *ring.Ring {
	return p.toShards[(a.sum>>32)*uint64(len(p.toShards))>>32]
}

// steer puts a fragment on a ring, where it shows after publish.
func (p *Processor) steer(r *ring.Ring, a *arrival, ip []byte) verdict.Code {
	at := recordHeaderLen
	if a.origin == softwire.Tunnel {
		at += recordEndsLen
	}
	record := r.Reserve(at + len(ip))
	if record == nil {
		return verdict.DropFragmentRingFull
	}
	record[0], record[1] = p.port, byte(a.origin)
	if a.origin == softwire.Tunnel {
		a.via.CE.Put(record[recordHeaderLen:])
		a.via.BR.Put(record[recordHeaderLen+16:])
	}
	copy(record[at:], ip)
	p.steered = true
	return verdict.Held
}

func (p *Processor) publish() {
	if !p.steered {
		return
	}
	p.steered = false
	for _, r := range p.toShards {
		if r != nil {
			r.Publish()
		}
	}
}

// Poll takes in the fragments that other Processors have steered here, and
// times out old ones. It belongs after each burst, even an empty one, and
// reports whether there was work. What it sends follows the burst.
func (p *Processor) Poll(now time.Duration) (busy bool) {
	if p.shard == nil {
		return false
	}
	p.now, p.index = now, MaxBurst
	for _, r := range p.inbox {
		for taken := 0; taken < MaxBurst && r.Peek() != nil; busy = true {
			taken += p.takeRecords(r)
		}
	}
	p.publish() // A datagram may have held another's fragment.
	p.shard.Expire(now)
	p.counters.addTally(p.shard.TakeTally())
	return busy
}

// takeRecords takes a batch from a ring, and returns its size. It reads all before it adds any, as the fast path does.
func (p *Processor) takeRecords(r *ring.Ring) (n int) {
	const smallRecord = 128
	r.Prefetch(lanes.Count * smallRecord)
	var records [lanes.Count][]byte
	for ; n < len(records); n++ {
		record := r.Next()
		if record == nil {
			break
		}
		records[n] = record
		a := &p.batch.arrivals[n]
		p.readRecord(a, record)
		p.shard.Prefetch(&a.Fragment)
	}
	for i := 0; i < n; i++ {
		a, size := &p.batch.arrivals[i], 0
		var first []byte
		if i+1 < n {
			size = p.shard.OfferPair(&a.Fragment, &p.batch.arrivals[i+1].Fragment)
		}
		if size > 0 {
			first, a = records[i][a.at:], &p.batch.arrivals[i+1]
			i++
		} else if size = p.shard.Offer(p.now, &a.Fragment, records[i][a.at:]); size == 0 {
			continue
		}
		p.port = records[i][0]
		p.finishSteered(a, records[i][a.at:], first, size)
	}
	r.Release()
	return n
}

// readRecord trusts the packet, which the other Processor has checked.
func (p *Processor) readRecord(a *arrival, record []byte) {
	var ce addr.V6
	if a.origin, a.at = softwire.Origin(record[1]), recordHeaderLen; a.origin == softwire.Tunnel {
		ce = addr.Read6(record[a.at:])
		a.via.CE, a.via.BR = ce, addr.Read6(record[a.at+16:])
		a.at += recordEndsLen
	}
	ip := record[a.at:]
	if ip[0]>>4 == 4 {
		p.hasher.Read4(&a.Fragment, ip, ce)
		return
	}
	var chain packet.Chain
	_, _ = chain.Parse(ip, packet.ProtoIPv6)
	a.id = chain.Fragment.ID
	p.hasher.Read6(&a.Fragment, ip, &chain)
}

// finishSteered takes the datagram that a fragment from a ring has completed to its verdict. It
// has no frame of its own, so it gets a spare one if the fast path is likely to forward it.
func (p *Processor) finishSteered(a *arrival, ip, first []byte, size int) {
	l := &p.state.links[p.port]
	var f *packet.Frame
	if p.observer == nil && a.origin != softwire.Tunnel && size <= l.port.MTU+packet.IPv6Len {
		f = p.out.Spare(p.index)
	}
	if f != nil {
		if p.buffer.SetFrame(f); size <= p.buffer.Capacity() {
			if largest := p.shard.Take(&a.Fragment, ip, first, &p.buffer); !p.forwardDatagram(f, a.origin, l) {
				copy(p.datagram.Reset(size), p.buffer.Bytes()) // The next call of Spare may free f.
				p.finish(p.startDatagram(a, p.datagram, largest))
			}
			return
		}
	}
	p.finish(p.startDatagram(a, p.datagram, p.shard.Take(&a.Fragment, ip, first, p.datagram)))
}
