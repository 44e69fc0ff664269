package mapt

import (
	"mapbr/addr"
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/softwire/xlat"
	"mapbr/packet"
	"mapbr/rules"
)

// This file takes IPv6 packets out of the domain (RFC 7599 8.3).

// Leave has nothing to undo: the pipeline has had IPv4 since Translate.
func (*mode) Leave(*softwire.Packet) verdict.Code { return verdict.Pass }

func (m *mode) Translate(p *softwire.Packet) verdict.Code {
	p.Origin = softwire.Translated
	p.KeepOuter()
	if p.Protocol == packet.ProtoRouting {
		return verdict.DropSourceRouted
	}
	ip := p.IPv6()
	quote := xlat.Quote6(ip, &p.Chain)
	src, e, v := m.checkSender(ip.Src(), ip.Dst(), p.Ports)
	switch {
	case v != verdict.Pass && quote != nil && !m.isCE(ip.Src(), ip.Dst()):
		return m.translateRouterError(p, quote)
	case v != verdict.Pass:
		return v
	}
	target := xlat.Target4{Src: src}
	if quote != nil {
		if target.QuotedDst, _, v = m.checkQuoted(quote, p.Ports); v != verdict.Pass {
			return v
		}
		if m.Policies[e].Shared && target.QuotedDst != src { // The port that passed belongs to another address.
			return verdict.DropQuoteMismatch
		}
	}
	if xlat.HasZeroChecksum6(ip, &p.Chain) {
		if m.Domain(e).ZeroChecksum == rules.DropZeroChecksum {
			return verdict.DropZeroChecksum
		}
		p.ZeroChecksumsForwarded++
	}
	p.From = softwire.Subscriber{CE: ip.Src(), Entry: e}
	p.CopyOuter()
	return m.to4(p, e, &target, m.Policies[e].Hairpin)
}

// translateRouterError translates an error from an address that stands for no IPv4
// address. The relay lends it its own (RFC 6791).
func (m *mode) translateRouterError(p *softwire.Packet, quote packet.IPv6) verdict.Code {
	if !p.IPv6().Src().Routable() {
		return verdict.DropBadAddress
	}
	quotedDst, e, v := m.checkQuoted(quote, p.Ports)
	if v != verdict.Pass {
		return v
	}
	p.Relayed = true
	sender, _ := m.Table.Holder(m.dmr(e).Extract(p.IPv6().Dst()))
	return m.to4(p, e, &xlat.Target4{Src: m.ICMPSource, QuotedDst: quotedDst}, m.Policies[sender].Hairpin)
}

// to4 completes the target under the DMR of e, and translates. hairpin says whether
// the packet may go straight to another subscriber.
func (m *mode) to4(p *softwire.Packet, e rules.Entry, target *xlat.Target4, hairpin bool) verdict.Code {
	target.Dst, target.MTUs = m.dmr(e).Extract(p.IPv6().Dst()), m.mtus(e)
	if !m.dmr(e).MayEmbed(target.Dst) {
		return verdict.DropPrivateAddress
	}
	if hairpin && p.IsICMP() {
		_, to := m.Table.Map(target.Dst, p.Ports.Dst)
		target.Hairpin = m.Policies[to].Mode == rules.MapT
	}
	if p.Largest == 0 {
		p.Unnumbered = p.FragmentEnd == 0 // An atomic fragment has an ID of its own.
	} else {
		target.ID, target.Reassembled = uint16(p.FragmentID), true
		p.Largest -= xlat.Growth + packet.FragmentLen
	}
	if r := xlat.To4(p.Buffer, &p.Chain, target); r != xlat.OK {
		return verdictOf(r)
	}
	p.Set(packet.View4(p.Buffer.Bytes()))
	return verdict.Pass
}

// checkSender is the source check. With verdict.Pass it returns the IPv4 address
// and the entry of a CE that may send to dst from the source port.
func (m *mode) checkSender(ce, dst addr.V6, ports packet.Ports) (addr.V4, rules.Entry, verdict.Code) {
	a, e := m.Table.Sender(ce, dst)
	switch _, shared := m.Table.Holder(a); {
	case ports.State == packet.PortsTruncated:
		return 0, 0, verdict.DropTruncated
	case e == 0:
		return 0, 0, verdict.DropSpoofedAddress
	case shared && ports.State != packet.HasPorts:
		return 0, 0, verdict.OfPorts(ports.State)
	}
	switch owner, mismatch := m.Table.Check(ce, a, ports.Src); {
	case mismatch != rules.Match:
		return 0, 0, verdict.OfMismatch(mismatch)
	case owner != e: // A binding or another domain has taken the address over.
		return 0, 0, verdict.DropSpoofedAddress
	}
	return a, e, verdict.Pass
}

// isCE reports whether ce is the MAP address of a subscriber, whatever its ports.
func (m *mode) isCE(ce, dst addr.V6) bool {
	a, e := m.Table.Sender(ce, dst)
	_, mismatch := m.Table.Check(ce, a, 0)
	return e != 0 && mismatch != rules.WrongAddress
}

// checkQuoted checks that the relay would have sent the packet that an error quotes, and
// returns its IPv4 destination and entry. ports are those of the error.
func (m *mode) checkQuoted(quote packet.IPv6, ports packet.Ports) (addr.V4, rules.Entry, verdict.Code) {
	if ports.State == packet.QuoteMismatch {
		return 0, 0, verdict.DropQuoteMismatch
	}
	a, e, v := m.checkSender(quote.Dst(), quote.Src(), ports)
	switch v {
	case verdict.Pass, verdict.DropTruncated:
	case verdict.DropNoPort: // The quote is a later fragment.
		v = verdict.DropErrorNotRelayed
	default:
		v = verdict.DropForeignError
	}
	return a, e, v
}
