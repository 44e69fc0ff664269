package dataplane

import (
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	"mapbr/reasm"
)

// A fragment is copied to the shard that owns its datagram, so no receive buffer
// ever waits for reassembly. If another Processor has that shard, steer.go takes it there.

// An arrival is a fragment on its way to a shard.
type arrival struct {
	reasm.Fragment
	sum      uint64 // which chooses the shard
	at, size int    // where the packet lies in its frame or its record

	origin softwire.Origin
	id     uint32        // if the packet is IPv6
	via    softwire.Ends // if the origin is a tunnel
}

// reassemble gives a fragment to the shard that owns its datagram. It returns verdict.Reassembled
// if that completes the datagram here, which is then in p.packet.
func (p *Processor) reassemble(pk *softwire.Packet) verdict.Code {
	if p.samples() {
		p.closeSample(verdict.Held)
	}
	a := arrival{origin: pk.Origin, id: pk.Fragment.ID, via: pk.Via}
	if pk.Is4() {
		a.sum = p.hasher.Read4(&a.Fragment, pk.Bytes, pk.Via.CE)
	} else {
		a.sum = p.hasher.Read6(&a.Fragment, pk.Bytes, &pk.Chain)
	}
	if r := p.ringFor(&a); r != nil {
		return p.steer(r, &a, pk.Bytes)
	}
	size, out := p.shard.Offer(p.now, &a.Fragment, pk.Bytes), pk.Buffer // Its own buffer saves a copy and an mbuf.
	switch {
	case size == 0:
		return verdict.Held
	case size > out.Capacity():
		out = p.datagram
	}
	return p.startDatagram(&a, out, p.shard.Take(&a.Fragment, pk.Bytes, nil, out))
}

// startDatagram makes the datagram in b, which the fragment has completed, the packet of the slow path.
func (p *Processor) startDatagram(a *arrival, b *packet.Buffer, largest int) verdict.Code {
	pk, protocol := &p.packet, uint8(packet.ProtoIPv4)
	pk.Start(b, a.origin)
	if pk.Largest = largest; a.origin == softwire.Tunnel {
		pk.Via = a.via
	}
	if b.Bytes()[0]>>4 == 6 {
		protocol, pk.FragmentID = packet.ProtoIPv6, a.id
	}
	if p.observer != nil {
		p.keepDatagram(b.Bytes(), protocol)
	}
	if p.samples() {
		p.openDatagramSample(b.Bytes(), a.origin, a.via.CE)
	}
	switch v := pk.Parse(protocol); {
	case v != verdict.Pass:
		return v
	case pk.IsFragment(): // These were fragments of a fragment.
		return verdict.DropMalformed
	}
	return verdict.Reassembled
}

// Flush counts every waiting fragment as timed out.
func (p *Processor) Flush() {
	if p.shard != nil {
		p.shard.Flush()
		p.counters.addTally(p.shard.TakeTally())
	}
}

// Reassembly returns how full the Processor's shard is.
func (p *Processor) Reassembly() reasm.Usage {
	if p.shard == nil {
		return reasm.Usage{}
	}
	return p.shard.Usage()
}
