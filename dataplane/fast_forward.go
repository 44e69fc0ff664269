package dataplane

import (
	"mapbr/addr"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/softwire/xlat"
	"mapbr/packet"
	"mapbr/rules"
)

// This file is the last pass of the fast path, in plain Go. A packet comes from the
// Internet, a tunnel or a translator, and goes to a subscriber or the Internet. Each function
// returns the verdict, or undecided, and writes to the frame only once that is sure.

func (p *Processor) fromInternet(f *packet.Frame, lane int, l *link) verdict.Code {
	q, at := &p.batch.queries, l.fromInternet.Len
	ip, to := (*packet.Plain4)(f.At(at)), q.Entry[lane]
	switch {
	case to == 0 || !p.state.isOutside(ip.Src()):
		return undecided
	case !ip.Forwardable():
		return p.dropExpired(f, ip, ip.Src().Mapped(), q.IPv6[lane])
	case !p.state.admits(ip, to, l):
		return p.dropTooBig(f, ip, lane)
	}
	return p.toSubscriber(f, at, to, q.IPv6[lane], l)
}

func (p *Processor) fromTunnel(f *packet.Frame, lane int, l *link) verdict.Code {
	s, q := p.state, &p.batch.queries
	outer := (*packet.Plain6)(f.At(l.fromDomain.Len))
	at, from := l.fromDomain.Len+tunnelHeaderLen(outer), q.Entry[lane]
	ip := (*packet.Plain4)(f.At(at))
	size := ip.TotalLen()
	switch {
	case !s.fast.tunnels[from].accepts(outer, ip, q.IPv6[lane]):
		return undecided
	case !s.isOutside(ip.Dst()):
		return p.hairpin(f, at, from, l)
	case !ip.Forwardable():
		return p.dropExpired(f, ip, q.IPv6[lane], addr.V6{})
	case len(l.nextHops[internet4]) == 0:
		return undecided
	}
	ip.DecrementTTL()
	p.leaveTunnel(f, at, from)
	l.nextHops[internet4].chooseFor(ip).sendAt(f, at, size, verdict.Decapsulated)
	return verdict.Decapsulated
}

// accepts is the source check of a tunnel packet, whose inner source maps to ce.
func (t *fastTunnel) accepts(outer *packet.Plain6, ip *packet.Plain4, ce addr.V6) bool {
	return ip.TotalLen() <= int(t.largestFrom) && outer.SrcIs(ce) && outer.DstIs(&t.br)
}

// leaveTunnel does to the IPv4 packet at the offset what the domain that it came from asks for.
func (p *Processor) leaveTunnel(f *packet.Frame, at int, from rules.Entry) {
	ip := (*packet.Plain4)(f.At(at))
	if isSYN(ip) {
		p.state.clampMSS(f, at+packet.IPv4Len, ip.TotalLen(), from)
	}
	if p.state.fast.tunnels[from].renumber {
		ip.SetID(p.ipv4IDs.Next())
	}
	p.counters.Entries[from].from(ip.TotalLen())
}

// hairpin takes a packet from a tunnel straight to another subscriber.
func (p *Processor) hairpin(f *packet.Frame, at int, from rules.Entry, l *link) verdict.Code {
	s, ip := p.state, (*packet.Plain4)(f.At(at))
	ce, to := s.table.Map(ip.Dst(), dstPort(ip))
	if !s.policy(from).Hairpin || !ip.Dst().Routable() || !ip.Forwardable() || !s.admits(ip, to, l) {
		return undecided
	}
	if s.filters.list != nil {
		if v, goesOn := p.filterHairpin(f, ip, to, ce); !goesOn {
			return v
		}
	}
	p.leaveTunnel(f, at, from)
	p.toSubscriber(f, at, to, ce, l)
	f.Tag = uint8(verdict.Hairpinned)
	return verdict.Hairpinned
}

func (p *Processor) fromTranslator(f *packet.Frame, lane int, l *link) verdict.Code {
	s, q, at := p.state, &p.batch.queries, l.fromDomain.Len
	from, plain, hops := q.Entry[lane], (*xlat.Plain)(f.At(at)), l.nextHops[internet4]
	tr := &s.fast.translations[from]
	size, dst, unsummed := packet.IPv4Len+plain.IPv6().PayloadLen(), tr.dmr.Extract(plain.Dst()), plain.Unsummed6()
	if !tr.accepts(plain, q.IPv6[lane], dst) || len(hops) == 0 || !s.isOutside(dst) {
		return undecided
	}
	at += xlat.Growth
	plain.ForwardAs4(q.IPv4[lane], dst, p.ipv4IDs.Next())
	switch {
	case unsummed:
		plain.ClearUDPChecksum()
		p.counters.ZeroChecksumsForwarded++
	case isSYN(plain.IPv4()):
		s.clampMSS(f, at+packet.IPv4Len, size, from)
	}
	hops.chooseFor(plain.IPv4()).sendAt(f, at, size, verdict.TranslatedToIPv4)
	p.counters.Entries[from].from(size)
	return verdict.TranslatedToIPv4
}

// accepts reports whether a packet can be translated and forwarded. Its claimed source maps to ce, and dst is in its destination.
func (t *fastTranslation) accepts(plain *xlat.Plain, ce addr.V6, dst addr.V4) bool {
	return packet.IPv4Len+plain.IPv6().PayloadLen() <= int(t.largestFrom) && plain.Src() == ce && plain.HopLimit() > 1 &&
		plain.Dst() == t.dmr.Embed(dst) && t.dmr.MayEmbed(dst) && (t.zeroChecksum != rules.DropZeroChecksum || !plain.Unsummed6())
}

// claimedSource reads the IPv4 address from the interface ID of a MAP address,
// so that the source check is the lookup that tunnels use: the address and port
// must map back to ce. In draft-03 it lies a byte higher, where RFC 7597 has zeros.
func claimedSource(ce addr.V6) addr.V4 {
	if ce.Lo>>48 != 0 {
		return addr.V4(ce.Lo >> 24)
	}
	return addr.V4(ce.Lo >> 16)
}

// admits reports whether toSubscriber can send the packet to a subscriber of the entry.
func (s *State) admits(ip *packet.Plain4, to rules.Entry, l *link) bool {
	size, tr := ip.TotalLen(), &s.fast.translations[to]
	return len(l.nextHops[domain6]) > 0 && (size <= int(s.fast.tunnels[to].largestTo) ||
		size <= int(tr.largestTo) && !isICMP(ip) && tr.dmr.MayEmbed(ip.Src()) &&
			(tr.zeroChecksum == rules.ForwardZeroChecksum || !isUnsummed(ip)))
}

// toSubscriber encapsulates or translates the IPv4 packet at the offset.
func (p *Processor) toSubscriber(f *packet.Frame, at int, to rules.Entry, ce addr.V6, l *link) verdict.Code {
	s, ip := p.state, (*packet.Plain4)(f.At(at))
	size, label := ip.TotalLen(), flowLabel(ip)
	hop := l.nextHops[domain6].choose(label)
	if isSYN(ip) {
		s.clampMSS(f, at+packet.IPv4Len, size, to)
	}
	p.counters.Entries[to].to(size)

	if tunnel := &s.fast.tunnels[to]; tunnel.largestTo != 0 {
		ip.DecrementTTL()
		outer := (*packet.Plain6)(f.At(at - packet.IPv6Len))
		outer.PutTunnel(ip.TOS(), label, size)
		outer.PutAddresses(&tunnel.br, ce)
		hop.sendAt(f, at-packet.IPv6Len, size+packet.IPv6Len, verdict.Encapsulated)
		return verdict.Encapsulated
	}
	plain, src := (*xlat.Plain)(f.At(at-xlat.Growth)), s.fast.translations[to].dmr.Embed(ip.Src())
	if !plain.ForwardAs6(src, ce) {
		plain.ForwardUnsummedAs6(src, ce)
		p.counters.ZeroChecksumsForwarded++
	}
	hop.sendAt(f, at-xlat.Growth, size+xlat.Growth, verdict.TranslatedToIPv6)
	return verdict.TranslatedToIPv6
}

// clampMSS applies the entry's clamp, if any, to the TCP segment at the offset. size is that of its IPv4 packet.
func (s *State) clampMSS(f *packet.Frame, at, size int, e rules.Entry) {
	if mtu := s.policy(e).ClampTo; mtu != 0 {
		packet.ClampMSS(f.Bytes()[at:][:size-packet.IPv4Len], max(mtu-packet.IPv4Len-packet.TCPLen, 1))
	}
}

// chooseFor is choose without the cost of a label where there is no choice.
func (x nextHops) chooseFor(ip *packet.Plain4) *nextHop {
	if len(x) == 1 {
		return &x[0]
	}
	return x.choose(flowLabel(ip))
}

const linkHeaderLen = len(packet.LinkHeader{})

// sendAt cuts the frame to the IP packet at the offset, and puts the next hop's Ethernet header before it.
func (h *nextHop) sendAt(f *packet.Frame, offset, size int, v verdict.Code) {
	*(*packet.LinkHeader)(f.At(offset - linkHeaderLen)) = h.header
	f.Move(offset-h.headerLen, h.headerLen+size)
	f.Port, f.Tag = h.port, uint8(v)
}
