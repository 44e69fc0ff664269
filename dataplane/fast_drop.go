package dataplane

import (
	"mapbr/addr"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/worker/lanes"
	"mapbr/packet"
	"mapbr/rules"
)

// This file has the drops that the fast path decides: those that floods of valid packets
// end in. It sends no ICMP error. If one is due and within the rate limit, or if an
// observer looks for drops, it leaves the frame to the slow path.
//
// A drop need not wait for its turn, because it sends nothing, and because an error that the
// rate limit holds back now would be held back later in the batch too.

// dropUnowned drops the packets from the Internet whose address and port nobody has, and returns them.
func (p *Processor) dropUnowned(frames []*packet.Frame, l *link, set lanes.Set) (dropped lanes.Set) {
	s, q := p.state, &p.batch.queries
	for ; set != 0; set = set.Rest() {
		i := set.First()
		if q.Entry[i] != 0 {
			continue
		}
		holder, _ := s.table.Holder(q.IPv4[i])
		f, v := frames[i], s.fast.unowned[holder]
		ip := (*packet.Plain4)(f.At(l.fromInternet.Len))
		if v == undecided || q.IPv4[i] == l.host || !s.isOutside(ip.Src()) {
			continue
		}
		if holder != 0 && !ip.Forwardable() {
			v = verdict.DropTTLExpired
		}
		if v == verdict.DropTTLExpired || s.config.RejectToInternet {
			var home addr.V6
			if holder != 0 {
				home = ip.Dst().Mapped()
			}
			if !p.holdsBackError(ip, v, ip.Src().Mapped(), home) {
				continue
			}
		}
		p.counters.Verdicts[drop(f, v)]++
		dropped |= lanes.Only(i)
	}
	return dropped
}

// dropSpoofed drops the tunnel packets whose inner source does not map back to their CE, and returns them.
func (p *Processor) dropSpoofed(frames []*packet.Frame, l *link, set lanes.Set) (dropped lanes.Set) {
	s, q := p.state, &p.batch.queries
	for ; set != 0; set = set.Rest() {
		i := set.First()
		f, e := frames[i], q.Entry[i]
		outer := (*packet.Plain6)(f.At(l.fromDomain.Len))
		ce := packet.IPv6(outer[:]).Src()
		if e != 0 && ce == q.IPv6[i] || !ce.Routable() || ce.IsMapped() {
			continue
		}
		if s.fast.hasRoots && (e == 0 || s.fast.plainZones[e] != nil) { // A SAM zone has a check of its own.
			continue
		}
		if tunnel := &s.fast.tunnels[e]; (tunnel.largestTo == 0 || !outer.DstIs(&tunnel.br)) && !s.table.IsBR(packet.IPv6(outer[:]).Dst()) {
			continue
		}
		_, mismatch := s.table.Diagnose(ce, q.IPv4[i], q.Port[i])
		v := verdict.OfMismatch(mismatch)
		if s.config.RejectToSubscribers && !p.holdsBackError((*packet.Plain4)(f.At(l.fromDomain.Len+tunnelHeaderLen(outer))), v, ce, addr.V6{}) {
			continue
		}
		p.counters.Verdicts[drop(f, v)]++
		dropped |= lanes.Only(i)
	}
	return dropped
}

// dropExpired takes a packet whose TTL has run out. home is the CE that it was for, or zero.
func (p *Processor) dropExpired(f *packet.Frame, ip *packet.Plain4, sender, home addr.V6) verdict.Code {
	if !p.holdsBackError(ip, verdict.DropTTLExpired, sender, home) {
		return undecided
	}
	return drop(f, verdict.DropTTLExpired)
}

// dropTooBig takes a packet from the Internet that its subscriber's domain does not admit as it is.
func (p *Processor) dropTooBig(f *packet.Frame, ip *packet.Plain4, lane int) verdict.Code {
	s, q := p.state, &p.batch.queries
	policy, tr := s.policy(q.Entry[lane]), &s.fast.translations[q.Entry[lane]]
	if ip.TotalLen() <= policy.TunnelMTU || !packet.IPv4(ip[:]).DontFragment() ||
		policy.Mode == rules.MapT && (!tr.dmr.MayEmbed(ip.Src()) || isUnsummed(ip)) ||
		!p.holdsBackError(ip, verdict.DropTooBig, ip.Src().Mapped(), q.IPv6[lane]) {
		return undecided
	}
	return drop(f, verdict.DropTooBig)
}

// holdsBackError reports whether the rate limit holds back the error for a verdict. If so it counts
// that, and the caller must drop the packet.
func (p *Processor) holdsBackError(ip *packet.Plain4, v verdict.Code, sender, home addr.V6) bool {
	if p.observer != nil || !ip.Src().Routable() || !ip.Dst().Routable() ||
		p.errorBudget(v == verdict.DropTooBig).allows(p.now, p.state.errorCost, sender, home) {
		return false
	}
	p.counters.ErrorsLimited++
	return true
}

func drop(f *packet.Frame, v verdict.Code) verdict.Code {
	f.Port, f.Tag = packet.NoPort, uint8(untagged)
	return v
}
