package dataplane

import (
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/tunnel"
	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
)

// This file is the slow path, for every mode and both directions. Each step returns
// a verdict, or verdict.Pass to go on. No step sends an ICMP error: see icmp.go.
//
// A rules.Entry stands for a rule, a set of bindings or a SAM zone. Entry 0 is the Internet.

// forward takes a parsed packet to its verdict. It returns verdict.Reassembled if
// the packet completed a datagram, which has then taken its place in pk.
func (p *Processor) forward(pk *softwire.Packet) verdict.Code {
	s := p.state
	if v := p.unwrap(pk); v != verdict.Pass {
		return v
	}
	if v := s.checkSource(pk); v != verdict.Pass {
		return v
	}
	if v := s.route(pk); v != verdict.Pass {
		return v
	}
	// Reassembly comes after those checks, so that a fragment that fails them takes no memory.
	if pk.IsFragment() && (s.needsDatagram(pk) || s.filterNeedsDatagram(pk)) {
		return p.reassemble(pk)
	}
	if pk.Origin != softwire.Internet && !pk.Routable(packet.Destination) {
		return verdict.DropBadAddress
	}
	// The TTL comes before the port is mapped, so that any traceroute sees the relay.
	if pk.Hops() <= 1 {
		return verdict.DropTTLExpired
	}
	if v := p.filter(pk, packet.Source); v != verdict.Pass {
		return v
	}
	if v := p.leave(pk); v != verdict.Pass {
		return v
	}
	if v := p.mapAndFilter(pk); v != verdict.Pass {
		return v
	}
	if v := checkSize(pk); v != verdict.Pass {
		return v
	}
	if v := p.rewrite(pk); v != verdict.Pass {
		return v
	}
	success := s.success(pk)
	if v := p.send(pk, success); v != verdict.Pass {
		return v
	}
	p.counters.addForwarded(pk)
	return success
}

// unwrap decapsulates or translates a packet from the domain.
func (p *Processor) unwrap(pk *softwire.Packet) verdict.Code {
	if pk.Origin != softwire.Domain {
		return verdict.Pass
	}
	s := p.state
	toBR := pk.Is4() && s.isForRoot(pk) || !pk.Is4() && s.table.IsBR(pk.IPv6().Dst())
	toDMR := !toBR && !pk.Is4() && s.translator.Holds(pk.IPv6().Dst())
	switch {
	case !toBR && !toDMR:
		return verdict.DropNotForRelay
	case pk.IsFragment():
		return p.reassemble(pk)
	case toDMR:
		return s.translator.Translate(pk)
	case pk.IsICMP():
		return p.relayTunnelError(pk)
	case pk.Protocol == packet.ProtoIPv4, pk.Protocol == packet.ProtoIPv6 && s.isForRoot(pk):
		return tunnel.Decapsulate(pk)
	}
	return verdict.DropNotTunnel
}

// isForRoot reports whether a packet is for a SAM root. Only its tunnels run over IPv4, or carry IPv6.
func (s *State) isForRoot(pk *softwire.Packet) bool {
	return s.table.IsRoot(pk.Address(packet.Destination))
}

// checkSource checks that the sender may use the source address and port, and sets pk.From.
// A translator has done that already, because it takes the IPv4 source from the IPv6 one.
func (s *State) checkSource(pk *softwire.Packet) verdict.Code {
	if pk.Origin == softwire.Translated {
		return verdict.Pass
	}
	holder, server := s.table.Locate(pk.Endpoint(packet.Source))
	if pk.Origin == softwire.Internet {
		switch {
		case !pk.HasUsableSource():
			return verdict.DropBadAddress
		case s.policy(server).Hairpin:
			return verdict.DropSourceIsSubscriber
		}
		return verdict.Pass
	}
	if pk.From.Entry = holder; holder == 0 {
		return verdict.DropSpoofedAddress
	}
	if v := s.mode(holder).CheckSource(pk); v != verdict.Pass {
		return v
	}
	if pk.Outer.Bytes != nil && !pk.MergeECN(pk.Outer.Class()) { // RFC 6040 4.2
		return verdict.DropECN
	}
	return verdict.Pass
}

// route decides between the Internet and a domain, and sets pk.To.Entry for a domain.
// holder has the destination address. server is 0 if the port belongs to another site.
func (s *State) route(pk *softwire.Packet) verdict.Code {
	holder, server := s.table.Locate(pk.Endpoint(packet.Destination))
	hairpin := s.policy(pk.From.Entry).Hairpin || pk.Relayed && s.policy(holder).Hairpin
	pk.At = pk.From.Entry
	switch {
	case pk.Origin == softwire.Internet && holder == 0 && pk.Is4():
		return verdict.DropNoRule
	case pk.Origin == softwire.Internet && holder == 0:
		return verdict.DropNoBranch
	case pk.Origin == softwire.Internet, hairpin && pk.IsFragment(): // A fragment may not show its port.
		pk.To.Entry = holder
	case hairpin:
		pk.To.Entry = server
	}
	return verdict.Pass
}

// needsDatagram reports whether the mode at either end needs more than a fragment.
func (s *State) needsDatagram(pk *softwire.Packet) bool {
	return pk.From.Entry != 0 && s.mode(pk.From.Entry).NeedsDatagram(pk, packet.Source) ||
		pk.To.Entry != 0 && s.mode(pk.To.Entry).NeedsDatagram(pk, packet.Destination)
}

// leave takes the packet out of the domain that it came from, if any.
func (p *Processor) leave(pk *softwire.Packet) verdict.Code {
	switch s, from := p.state, pk.From.Entry; {
	case pk.Relayed: // A router's error goes on from the relay's address, so the relay's rate limit applies.
		m := packet.ICMP(pk.Body())
		if !p.mayAnswer(pk, softwire.IsTooBig(&pk.IP, packet.Error{Type: m.Type(), Code: m.Code()})) {
			return verdict.DropErrorRateLimited
		}
		p.counters.ErrorsSent++
	case from != 0:
		if v := s.mode(from).Leave(pk); v != verdict.Pass {
			return v
		}
		s.policy(from).ClampMSS(&pk.IP)
	}
	pk.At = pk.To.Entry
	return verdict.Pass
}

// mapAndFilter finds the CE that owns the destination, and asks whether the filters and
// its domain admit the packet. It sets pk.MTU, for the Internet too.
func (p *Processor) mapAndFilter(pk *softwire.Packet) verdict.Code {
	s := p.state
	if pk.To.Entry == 0 {
		hop := p.internetHop(pk)
		if hop == nil {
			return verdict.DropNoExit
		}
		pk.MTU = hop.mtu
		return verdict.Pass
	}
	if v := s.mode(pk.To.Entry).Map(pk); v != verdict.Pass {
		return v
	}
	if v := p.filter(pk, packet.Destination); v != verdict.Pass {
		return v
	}
	if pk.MTU = s.policy(pk.To.Entry).TunnelMTU; !pk.Is4() {
		pk.MTU = max(pk.MTU, packet.MinIPv6MTU) // If need be, the tunnel packet is fragmented (RFC 2473 7.1).
	}
	return s.mode(pk.To.Entry).Filter(pk)
}

// maxRepeatedHeaders limits the IPv6 headers of a packet that will be fragmented again
// (RFC 8504 5.3). Each fragment repeats its hop-by-hop options, and needs room for data too.
const maxRepeatedHeaders = packet.MinIPv6MTU / 2

// checkSize refuses a packet that exceeds pk.MTU and may not be fragmented. DF is ignored on
// a reassembled packet, and on an ICMPv4 error, because its sender cannot be told of the MTU.
func checkSize(pk *softwire.Packet) verdict.Code {
	switch {
	case pk.Largest > 0 && pk.Offset > maxRepeatedHeaders:
		return verdict.DropMalformed
	case len(pk.Bytes) <= pk.MTU || !pk.DontFragment():
	case pk.Largest == 0 && (!pk.Is4() || !pk.IPv4().IsDeliveryError()):
		return verdict.DropTooBig
	case pk.Is4() && (pk.To.Entry != 0 || pk.Largest == 0):
		// DF is cleared, or a CE would refuse the reassembled packet as too big. It stays only on
		// the way to the Internet, where the packet leaves in fragments like those that came.
		pk.IPv4().SetFragment(0, false, false)
	}
	return verdict.Pass
}

// rewrite changes the packet for its next hop. It comes last, so that an error
// quotes the packet as it arrived.
func (p *Processor) rewrite(pk *softwire.Packet) verdict.Code {
	s := p.state
	if to := pk.To.Entry; to != 0 {
		if v := s.mode(to).Enter(pk); v != verdict.Pass {
			return v
		}
		s.policy(to).ClampMSS(&pk.IP)
	}
	pk.DecrementHops()
	if pk.Unnumbered || s.policy(pk.From.Entry).Renumber {
		pk.IPv4().SetID(p.ipv4IDs.Next())
	}
	return verdict.Pass
}
