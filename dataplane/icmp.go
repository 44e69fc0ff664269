package dataplane

import (
	"cmp"

	"mapbr/addr"
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/tunnel"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/softwire/xlat"
	"mapbr/packet"
	"mapbr/rules"
)

// This file makes every ICMP error that the relay sends.

// reject sends the error that a verdict calls for, if there is one.
func (p *Processor) reject(pk *softwire.Packet, v verdict.Code) {
	s := p.state
	if v.IsSpoofed() && pk.Origin == softwire.Tunnel { // The CE is told, because the inner source is not its own.
		if !s.config.RejectToSubscribers {
			return
		}
		if outer := tunnel.Outer(pk); outer.Routable(packet.Source) {
			p.answerOuter(pk, &outer, softwire.SourceRefused(&outer), pk.Via.BR, 0)
		}
		return
	}
	switch e, ok := s.errorFor(pk, v); {
	case !ok || !pk.MayDrawError():
	case pk.Origin != softwire.Translated:
		p.answer(pk, e, untagged)
	default:
		if a, ok := s.translator.Answer(pk, e); ok {
			p.answerOuter(pk, &pk.Outer, a.Error, a.Source, a.Class)
		}
	}
}

// errorFor returns the error for a verdict, in the IP version of pk. If the frame was dropped
// before it was parsed, pk is still an earlier packet, so no case may read pk before it has checked v.
func (s *State) errorFor(pk *softwire.Packet, v verdict.Code) (e packet.Error, ok bool) {
	c := &s.config
	switch {
	case v == verdict.DropTTLExpired:
		return softwire.TimeExceeded(&pk.IP), true
	case v == verdict.DropTooBig:
		return softwire.TooBig(&pk.IP, pk.MTU), true
	case v == verdict.DropSourceRouted && pk.Is4():
		return xlat.SourceRouteFailed(), true
	case v == verdict.DropSourceRouted:
		return xlat.SegmentsLeft(&pk.Chain), true
	case v == verdict.DropSpoofedPort, c.RejectToSubscribers && v.IsSpoofed(): // RFC 7599 8.3
		return softwire.SourceRefused(&pk.IP), true
	case c.RejectToInternet && isUnowned(pk, v) && pk.Origin == softwire.Internet:
		return softwire.Unreachable(&pk.IP), true
	case !c.RejectUntranslated || !isProhibition(v):
	case pk.Origin == softwire.Translated && !pk.Is4(): // RFC 7915 5.4
		return xlat.Prohibited6(&pk.Chain)
	case s.policy(pk.At).Mode == rules.MapT: // RFC 7915 4.4
		return xlat.Prohibited4(pk.Bytes)
	}
	return e, false
}

// isUnowned reports whether a verdict says that nobody has the destination. IPv6 outside
// every zone does not count, because the relay may have no address to answer it from.
func isUnowned(pk *softwire.Packet, v verdict.Code) bool {
	return v == verdict.DropNoRule || v == verdict.DropUnownedPort || v == verdict.DropNoBranch && pk.To.Entry != 0
}

// isProhibition reports whether a verdict refuses a sound packet, and has no error of its own.
func isProhibition(v verdict.Code) bool {
	return v == verdict.DropNoPort || v == verdict.DropUnownedPort || v == verdict.DropPrivateAddress || v.IsSpoofed() ||
		v == verdict.DropUntranslatable || v == verdict.DropZeroChecksum || v == verdict.DropUDPWithoutChecksum
}

// relayTunnelError passes an error about one of the relay's tunnel packets on to the
// sender of the packet inside, which takes the place of the error in pk.
func (p *Processor) relayTunnelError(pk *softwire.Packet) verdict.Code {
	s := p.state
	report, v := tunnel.ReadReport(&pk.IP, s.isForRoot(pk))
	if v != verdict.Pass {
		return v
	}
	pk.Set(report.Inner)
	pk.Via = softwire.Ends{CE: report.Dst, BR: report.Src}
	if _, sender := s.table.Locate(pk.Endpoint(packet.Source)); s.policy(sender).Hairpin {
		pk.From.Entry = sender
	}
	if pk.To.Entry, _ = s.table.Locate(pk.Endpoint(packet.Destination)); pk.To.Entry == 0 {
		return verdict.DropForeignError
	}
	if v := s.mode(pk.To.Entry).CheckQuote(pk); v != verdict.Pass {
		return v
	}
	if !report.HasError {
		return verdict.DropErrorNotRelayed
	}
	pk.At = pk.To.Entry
	if v := p.answer(pk, report.Error, verdict.ICMPRelayed); v != verdict.Pass {
		return v
	}
	return verdict.ICMPRelayed
}

// answer sends an error to the source of a packet: to the Internet, or through its mode to a CE.
func (p *Processor) answer(about *softwire.Packet, e packet.Error, tag verdict.Code) verdict.Code {
	s, pk := p.state, &p.errorPacket
	if !p.mayAnswer(about, softwire.IsTooBig(&about.IP, e)) {
		return verdict.DropErrorRateLimited
	}
	source := s.relay.ICMPSource.Mapped()
	if !about.Is4() {
		source = s.policy(cmp.Or(about.At, about.To.Entry, about.From.Entry)).ErrorSource
	}
	pk.Start(p.errorBuffer, softwire.Internet)
	pk.Set(p.buildError(&about.IP, e, source))
	// The error turns back from the domain that the packet has reached, so SAM knows which form it quotes.
	pk.From.Entry, pk.To.Entry = about.At, about.From.Entry
	if pk.To.Entry != 0 && (s.mode(pk.To.Entry).Map(pk) != verdict.Pass || s.mode(pk.To.Entry).Enter(pk) != verdict.Pass) {
		return verdict.DropForeignError
	}
	p.counters.ErrorsSent++
	return p.send(pk, tag)
}

// answerOuter sends an error about the packet that a CE sent, straight into the domain.
func (p *Processor) answerOuter(pk *softwire.Packet, about *packet.IP, e packet.Error, source addr.V6, class uint8) {
	if !p.mayAnswer(pk, softwire.IsTooBig(about, e)) {
		return
	}
	p.counters.ErrorsSent++
	ip := p.buildError(about, e, source)
	label := ip.FlowLabel()
	if !ip.Is4() {
		packet.IPv6(ip.Bytes).SetTrafficClass(class)
		label = packet.IPv6(about.Bytes).FlowLabel()
	}
	if hop := p.nextHop(toDomain(ip.Is4()), label); hop != nil {
		p.transmit(p.errorBuffer, hop, hop.mtu, untagged)
	}
}

// buildError writes an error to the error buffer. An IPv4 source is in its mapped form.
func (p *Processor) buildError(about *packet.IP, e packet.Error, source addr.V6) packet.IP {
	if about.Is4() {
		return packet.View4(e.Build4(p.errorBuffer, addr.V4(source.Lo), p.ipv4IDs.Next(), about.Bytes))
	}
	return packet.View6(e.Build6(p.errorBuffer, source, about.Bytes), packet.Chain{Offset: packet.IPv6Len, Protocol: packet.ProtoICMPv6})
}
