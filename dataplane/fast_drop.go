package dataplane

import (
	"mapbr/addr"
	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	"mapbr/rules"
)

// This file has the drops that the fast path decides: those that floods of valid packets
// end in. It sends no ICMP error. If one is due and within the rate limit, or if an
// observer looks for drops, the frame stays undecided and the slow path drops it.

// drop drops a frame that draws no error.
func (p *Processor) drop(f *packet.Frame, v verdict.Code) verdict.Code {
	if p.observer != nil {
		return undecided
	}
	f.Port, f.Tag = packet.NoPort, uint8(untagged)
	return v
}

// dropAnswered drops a frame if the rate limit holds back the error that it draws.
// home is the CE that the frame was for, or zero.
func (p *Processor) dropAnswered(f *packet.Frame, ip *packet.Plain4, v verdict.Code, sender, home addr.V6) verdict.Code {
	if p.observer != nil || !ip.Src().Routable() || !ip.Dst().Routable() ||
		p.errorBudget(v == verdict.DropTooBig).allows(p.now, p.state.errorCost, sender, home) {
		return undecided
	}
	p.counters.ErrorsLimited++
	return p.drop(f, v)
}

// dropUnowned takes a packet from the Internet whose address and port no rule or binding has.
func (p *Processor) dropUnowned(f *packet.Frame, ip *packet.Plain4, l *link) verdict.Code {
	s, dst := p.state, ip.Dst()
	holder, _ := s.table.Holder(dst)
	v, home := verdict.DropUnownedPort, dst.Mapped()
	switch {
	case dst == l.host || s.policy(holder).Mode == rules.SAM:
		return undecided
	case holder == 0 && s.fast.hasRoots:
		return undecided
	case holder == 0:
		v, home = verdict.DropNoRule, addr.V6{}
	case !ip.Forwardable():
		return p.dropAnswered(f, ip, verdict.DropTTLExpired, ip.Src().Mapped(), home)
	}
	switch {
	case s.config.RejectToInternet:
		return p.dropAnswered(f, ip, v, ip.Src().Mapped(), home)
	case s.config.RejectUntranslated && s.policy(holder).Mode == rules.MapT:
		return undecided
	}
	return p.drop(f, v)
}

// dropTooBig takes a packet from the Internet that its subscriber's domain does not admit as it is.
func (p *Processor) dropTooBig(f *packet.Frame, ip *packet.Plain4, lane int) verdict.Code {
	s, q := p.state, &p.batch.queries
	policy, tr := s.policy(q.Entry[lane]), &s.fast.translations[q.Entry[lane]]
	if ip.TotalLen() <= policy.TunnelMTU || !packet.IPv4(ip[:]).DontFragment() ||
		policy.Mode == rules.MapT && (!tr.dmr.MayEmbed(ip.Src()) || isUnsummed(ip)) {
		return undecided
	}
	return p.dropAnswered(f, ip, verdict.DropTooBig, ip.Src().Mapped(), q.IPv6[lane])
}

// dropSpoofed takes a tunnel packet whose inner source does not map back to its CE.
func (p *Processor) dropSpoofed(f *packet.Frame, outer *packet.Plain6, ip *packet.Plain4, lane int) verdict.Code {
	s, q := p.state, &p.batch.queries
	ce := packet.IPv6(outer[:]).Src()
	if !s.table.IsBR(packet.IPv6(outer[:]).Dst()) || !ce.Routable() || ce.IsMapped() {
		return undecided
	}
	if e := q.Entry[lane]; s.fast.hasRoots && (e == 0 || s.fast.plainZones[e] != nil) { // A SAM zone has a check of its own.
		return undecided
	}
	_, mismatch := s.table.Check(ce, q.IPv4[lane], q.Port[lane])
	if s.config.RejectToSubscribers {
		return p.dropAnswered(f, ip, verdict.OfMismatch(mismatch), ce, addr.V6{})
	}
	return p.drop(f, verdict.OfMismatch(mismatch))
}
