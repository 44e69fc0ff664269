package dataplane

import (
	"unsafe"

	"mapbr/addr"
	"mapbr/filter"
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/worker/detach"
	"mapbr/internal/worker/lanes"
	"mapbr/internal/worker/prefetch"
	"mapbr/packet"
	"mapbr/rules"
)

// This file is the fast path of fragments. One pass finds those that the slow path would give to
// reassembly, and prefetches for them. Each then goes to its shard in its turn among the other
// frames. A datagram that it completes goes through the fast path's last pass, or the slow path.

// A small fragment, and the datagram that is written over it, end within prefetchedLen bytes behind its first cache line.
const cacheLine, prefetchedLen = 64, 128

// classifyFragments returns the frames of a set that are bound for reassembly, and writes their arrivals.
func (p *Processor) classifyFragments(frames []*packet.Frame, l *link, set lanes.Set) (found lanes.Set) {
	if p.observer != nil { // It is shown fragments and datagrams by the slow path.
		return 0
	}
	for prefetched := uint64(0); set != 0; set = set.Rest() {
		f, a := frames[set.First()], &p.batch.arrivals[set.First()]
		start := (*packet.LinkStart)(f.At(0))
		if l.fromInternet.Matches(start) && p.readFromInternet(a, f, l) || l.fromDomain.Matches(start) && p.readFromDomain(a, f, l) {
			found |= lanes.Only(set.First())
			prefetch.Bytes(unsafe.Slice((*byte)(f.At(cacheLine)), prefetchedLen)) // The port has prefetched only the headers.
			if a.sum != prefetched && p.ringFor(a) == nil {
				prefetched = a.sum
				p.shard.Prefetch(&a.Fragment)
			}
		}
	}
	return found
}

// readFromInternet takes an IPv4 fragment for a shared address.
func (p *Processor) readFromInternet(a *arrival, f *packet.Frame, l *link) bool {
	s, at := p.state, l.fromInternet.Len
	ip := (*packet.Plain4)(f.At(at))
	if !isFragment(ip, f.Len()-at) || !s.isOutside(ip.Src()) || !s.isShared(ip.Dst()) || ip.Dst() == l.host {
		return false
	}
	a.origin, a.at, a.size = softwire.Internet, at, ip.TotalLen()
	a.sum = p.hasher.Read4(&a.Fragment, a.packetIn(f), addr.V6{})
	return true
}

// readFromDomain takes an IPv6 fragment for the relay, or a tunnel packet that holds an IPv4 fragment.
func (p *Processor) readFromDomain(a *arrival, f *packet.Frame, l *link) bool {
	at := l.fromDomain.Len
	outer := (*packet.Plain6)(f.At(at))
	a.at, a.size = at, packet.IPv6Len+outer.PayloadLen()
	switch {
	case at+a.size > f.Len():
		return false
	case outer.NextHeader() != packet.ProtoFragment:
		return p.readFromTunnel(a, f, outer)
	}
	var chain packet.Chain
	ip, fault := chain.Parse(a.packetIn(f), packet.ProtoIPv6)
	if fault != packet.OK || !chain.IsFragment() || !p.state.takesFragments(packet.IPv6(outer[:]).Dst(), chain.Protocol, l) {
		return false
	}
	a.origin, a.id = softwire.Domain, chain.Fragment.ID
	a.sum = p.hasher.Read6(&a.Fragment, ip, &chain)
	return true
}

// readFromTunnel takes a tunnel packet that holds an IPv4 fragment from a shared address.
func (p *Processor) readFromTunnel(a *arrival, f *packet.Frame, outer *packet.Plain6) bool {
	s, n := p.state, tunnelHeaderLen(outer)
	ip := (*packet.Plain4)(f.At(a.at + n))
	if n == 0 || !ip.HasNoOptions() || !isFragment(ip, a.size-n) || !outer.KeepsECN(ip.TOS()) || !s.isShared(ip.Src()) {
		return false
	}
	a.via.CE, a.via.BR = packet.IPv6(outer[:]).Src(), packet.IPv6(outer[:]).Dst()
	if !a.via.CE.Routable() || a.via.CE.IsMapped() || a.via.Is4() || !s.table.IsBR(a.via.BR) {
		return false
	}
	a.origin, a.at, a.size = softwire.Tunnel, a.at+n, ip.TotalLen()
	a.sum = p.hasher.Read4(&a.Fragment, a.packetIn(f), a.via.CE)
	return true
}

// isFragment reports whether ip is a valid fragment within room bytes.
func isFragment(ip *packet.Plain4, room int) bool {
	header, size := packet.IPv4(ip[:]), ip.TotalLen()
	return header.IsFragment() && size >= packet.IPv4Len && size <= room && header.FragmentOffset()+size <= packet.MaxDatagram && ip.ValidChecksum()
}

// isShared reports whether a rule or bindings share the address among subscribers.
func (s *State) isShared(a addr.V4) bool {
	if e := s.table.RuleOf(a); e != 0 {
		return s.table.Shared(e)
	}
	e, shared := s.table.Holder(a)
	return shared && s.policy(e).Mode != rules.SAM
}

// takesFragments reports whether an IPv6 fragment is for the relay, and cannot be for the host or a SAM zone.
func (s *State) takesFragments(dst addr.V6, protocol uint8, l *link) bool {
	side := l.port.IPv6
	switch {
	case protocol == packet.ProtoICMPv6, s.fast.hasRoots && side.Internet:
		return false
	case s.table.IsBR(dst):
		return protocol != packet.ProtoTCP && protocol != packet.ProtoUDP
	}
	return s.translator.Holds(dst) && !side.owns6(dst.Addr())
}

func (a *arrival) packetIn(f *packet.Frame) []byte { return unsafe.Slice((*byte)(f.At(a.at)), a.size) }

// fromFragment takes the first frame of left to its shard, and the next with it if they make a
// datagram. It returns left from the last frame that it took on. offset is the batch's in the burst.
func (p *Processor) fromFragment(frames []*packet.Frame, left, fragments lanes.Set, offset int, l *link) lanes.Set {
	f, a := frames[left.First()], &p.batch.arrivals[left.First()]
	ip := a.packetIn(f)
	f.Port, f.Tag = packet.NoPort, uint8(untagged)
	if r := p.ringFor(a); r != nil {
		if v := p.steer(r, a, ip); v != verdict.Held {
			p.counters.Verdicts[v]++
		}
		return left
	}
	// No frame may lie between the two, because one that a kernel has forwarded may still need its ID.
	if lane := left.First() + 1; lane < len(frames) && fragments.Has(lane) {
		if size := p.shard.OfferPair(&a.Fragment, &p.batch.arrivals[lane].Fragment); size > 0 {
			p.index = offset + lane
			p.finishInFrame(frames[lane], lane, ip, size, l)
			return left.Rest()
		}
	}
	if size := p.shard.Offer(p.now, &a.Fragment, ip); size > 0 {
		p.index = offset + left.First()
		p.finishInFrame(f, left.First(), nil, size, l)
	}
	return left
}

// finishInFrame takes the datagram that a frame has completed to its verdict. first is as for reasm.Shard.Take.
func (p *Processor) finishInFrame(f *packet.Frame, lane int, first []byte, size int, l *link) {
	a := &p.batch.arrivals[lane]
	f.Port, f.Tag = packet.NoPort, uint8(untagged)
	p.buffer.SetFrame(f)
	if size > p.buffer.Capacity() {
		p.finish(p.startDatagram(a, p.datagram, p.shard.Take(&a.Fragment, a.packetIn(f), first, p.datagram)))
	} else if largest := p.shard.Take(&a.Fragment, a.packetIn(f), first, &p.buffer); !p.forwardDatagram(f, a.origin, l) {
		detach.Store(&p.frame, f)
		p.finish(p.startDatagram(a, &p.buffer, largest))
	}
}

// forwardDatagram gives the fast path's last pass a reassembled datagram, if it fares like a packet
// that came whole. It is in p.buffer, which is f's. It reports whether it has counted a verdict.
func (p *Processor) forwardDatagram(f *packet.Frame, origin softwire.Origin, l *link) bool {
	if p.samples() && !p.sampling.offered {
		return p.forwardSampledDatagram(f, origin, l)
	}
	const lane = 0 // Its frame has had its turn, so its query is free.
	s, q, size, v := p.state, &p.batch.queries, p.buffer.Len(), undecided
	f.Adopt(&p.buffer)
	switch ip := (*packet.Plain4)(f.At(0)); {
	case origin == softwire.Internet && ip.HasNoOptions() && isWhole(ip, size):
		q.IPv4[lane] = ip.Dst()
		q.IPv6[lane], q.Entry[lane] = s.table.Map(ip.Dst(), dstPort(ip))
		if size <= s.policy(q.Entry[lane]).TunnelMTU || !packet.IPv4(ip[:]).DontFragment() { // A datagram is never too big.
			f.Move(-l.fromInternet.Len, l.fromInternet.Len+size)
			if s.isMatched(ip, q.IPv6[lane], filter.ToSubscribers) {
				return false
			}
			if v = p.fromInternet(f, lane, l); v == undecided {
				return p.dropUnowned([]*packet.Frame{f}, l, lanes.Only(lane)) != 0
			}
		}
	case origin == softwire.Domain && ip[0]>>4 == 6:
		outer := (*packet.Plain6)(f.At(0))
		n := tunnelHeaderLen(outer)
		if ip = (*packet.Plain4)(f.At(n)); n != 0 && ip.HasNoOptions() && outer.KeepsECN(ip.TOS()) && isWhole(ip, size-n) {
			q.IPv4[lane], q.Port[lane] = ip.Src(), srcPort(ip)
			q.IPv6[lane], q.Entry[lane] = s.table.Map(ip.Src(), srcPort(ip))
			f.Move(-l.fromDomain.Len, l.fromDomain.Len+size)
			if s.isMatched(ip, q.IPv6[lane], filter.FromSubscribers) {
				return false
			}
			if v = p.fromTunnel(f, lane, l); v == undecided {
				return p.dropSpoofed([]*packet.Frame{f}, l, lanes.Only(lane)) != 0
			}
		}
	}
	if v != undecided {
		p.counters.Verdicts[v]++
	}
	return v != undecided
}
