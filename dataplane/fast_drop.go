package dataplane

import (
	"math/bits"

	"mapbr/addr"
	"mapbr/internal/softwire"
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
		holder := s.table.RuleOf(q.IPv4[i])
		if holder == 0 {
			holder, _ = s.table.Holder(q.IPv4[i])
		}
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
		outer, tunnel := (*packet.Plain6)(f.At(l.fromDomain.Len)), &s.fast.tunnels[e]
		ce, v := packet.IPv6(outer[:]).Src(), verdict.DropSpoofedPort
		if e != 0 && ce == q.IPv6[i] {
			continue
		}
		if !tunnel.psid.differs(ce, q.IPv6[i]) || !outer.DstIs(&tunnel.br) {
			if v = p.diagnose(outer, i); v == undecided {
				continue
			}
		}
		if s.config.RejectToSubscribers && !p.holdsBackError((*packet.Plain4)(f.At(l.fromDomain.Len+tunnelHeaderLen(outer))), v, ce, addr.V6{}) {
			continue
		}
		p.counters.Verdicts[drop(f, v)]++
		dropped |= lanes.Only(i)
	}
	return dropped
}

// diagnose returns the verdict of a tunnel packet whose inner source does not map back to its CE, or undecided.
func (p *Processor) diagnose(outer *packet.Plain6, lane int) verdict.Code {
	s, q := p.state, &p.batch.queries
	ce, e := packet.IPv6(outer[:]).Src(), q.Entry[lane]
	if !ce.Routable() || ce.IsMapped() || !s.table.IsBR(packet.IPv6(outer[:]).Dst()) ||
		s.fast.hasRoots && (e == 0 || s.fast.plainZones[e] != nil) { // A SAM zone has a check of its own.
		return undecided
	}
	_, mismatch := s.table.Diagnose(ce, q.IPv4[lane], q.Port[lane])
	return verdict.OfMismatch(mismatch)
}

// A psidField says where the CE addresses of a rule hold their PSID: in the prefix, and in the
// interface ID. The zero value is for entries that lack one, or do not hold it in this way.
type psidField struct {
	idUnit      uint16 // what one more of it adds to the interface ID
	largest     uint16
	prefixShift uint8
}

func newPSIDField(r *softwire.Relay, e rules.Entry) psidField {
	d, index := r.Domain(e), r.Table.Origins()[e].Rule
	if index == rules.NoRule {
		return psidField{}
	}
	rule := &d.Rules[index]
	length, end := rule.PortSet(d.Mode).Length, rule.IPv6Prefix.Bits()+int(rule.EALength)
	if rule.PSIDLength > 0 || end > 64 {
		return psidField{}
	}
	field := psidField{idUnit: 1, largest: 1<<length - 1, prefixShift: uint8(64 - end)}
	if d.Mode == rules.FourRD {
		field.idUnit = 0
	} else if d.InterfaceID == rules.Draft03 {
		field.idUnit = 1 << 8
	}
	return field
}

// differs reports whether two addresses differ, and only in their PSID. If one is a CE's,
// the other is then that of a CE which shares its IPv4 address.
func (f psidField) differs(a, b addr.V6) bool {
	prefix := a.Hi ^ b.Hi
	psid := bits.RotateLeft64(prefix, -int(f.prefixShift))
	return psid-1 < uint64(f.largest) && a.Lo^b.Lo == psid*uint64(f.idUnit)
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
	if ip.TotalLen() <= policy.TunnelMTU || !packet.IPv4(ip[:]).DontFragment() || s.table.Loops(q.Entry[lane]) ||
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

// drop marks a frame as dropped. Its Tag tells a Sampler why.
func drop(f *packet.Frame, v verdict.Code) verdict.Code {
	f.Port, f.Tag = packet.NoPort, uint8(v)
	return v
}
