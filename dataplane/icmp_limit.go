package dataplane

import (
	"mapbr/addr"
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
)

// This file applies the rate limits of ICMP, and says whose share each message counts against.

// errorBudget returns the rate limit of an error. Path MTU discovery has a budget
// of its own, because connections hang without it.
func (p *Processor) errorBudget(tooBig bool) *fairBucket {
	if tooBig {
		return p.tooBigErrors
	}
	return p.errors
}

// mayAnswer applies the rate limit to an error about pk.
func (p *Processor) mayAnswer(pk *softwire.Packet, tooBig bool) bool {
	s, budget := p.state, p.errorBudget(tooBig)
	sender := s.senderOf(pk)
	if budget.refuses(p.now, s.errorCost, sender) || !budget.take(p.now, s.errorCost, sender, s.homeOf(pk)) {
		p.counters.ErrorsLimited++
		return false
	}
	return true
}

// senderOf returns who gets the error about pk. A subscriber goes by the address of its CE.
func (s *State) senderOf(pk *softwire.Packet) addr.V6 {
	switch {
	case pk.Relayed: // pk is the error itself.
		return s.owner(pk.Address6(packet.Destination), pk.Ports.Dst)
	case pk.Origin == softwire.Tunnel:
		return pk.Via.CE
	case pk.Origin == softwire.Translated:
		return packet.IPv6(pk.Outer.Bytes).Src()
	}
	return s.owner(pk.Address6(packet.Source), pk.Ports.Src)
}

// homeOf returns the CE that pk was sent to, or zero if it was bound for the Internet.
func (s *State) homeOf(pk *softwire.Packet) addr.V6 {
	if pk.Relayed {
		quote, fault := pk.Quote()
		if fault != packet.OK {
			return addr.V6{}
		}
		return s.owner(quote.Address6(packet.Destination), pk.Ports.Src)
	}
	to := pk.To
	if to.Entry == 0 || to.CE != (addr.V6{}) {
		return to.CE
	}
	// The pipeline checks the TTL before it maps the port.
	home := pk.Address6(packet.Destination)
	if s.mode(to.Entry).Map(pk) == verdict.Pass {
		home = pk.To.CE
	}
	pk.To = to
	return home
}

// owner tells apart the subscribers of a shared IPv4 address. It returns the CE that has
// the address and port, or else the address.
func (s *State) owner(a addr.V6, port uint16) addr.V6 {
	if !a.IsMapped() {
		return a
	}
	if holder, _ := s.table.Holder(addr.V4(a.Lo)); holder != 0 {
		if ce, entry := s.table.Map(addr.V4(a.Lo), port); entry != 0 {
			return ce
		}
	}
	return a
}

// pingSender returns who sent ICMP to the host. classifyHost4 or classifyHost6 has checked the header.
func (s *State) pingSender(b []byte) addr.V6 {
	if b[0]>>4 == 6 {
		return packet.IPv6(b).Src()
	}
	ip := packet.View4(b)
	return s.owner(ip.Address6(packet.Source), ip.Ports().Src)
}
