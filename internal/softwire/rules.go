package softwire

import (
	"net/netip"

	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	"mapbr/rules"
)

// Rules is the Mapping of rules and bindings. MAP-E, MAP-T, lw4o6 and 4rd share
// it, because their domains may share an address and even differ by port.
type Rules struct{ *Relay }

// NeedsDatagram is true of a shared address, because only the first fragment has the port.
func (r Rules) NeedsDatagram(p *Packet, end packet.End) bool {
	return r.Policies[p.Subscriber(end).Entry].Shared
}

// CheckSource is the check of RFC 7597 8.1.
func (r Rules) CheckSource(p *Packet) verdict.Code {
	shared := r.Policies[p.From.Entry].Shared
	switch {
	case !p.Is4() || p.Via.Is4():
		return verdict.DropSpoofedAddress
	case shared && p.IsFragment():
		return verdict.Pass
	case shared && p.Ports.State != packet.HasPorts:
		return verdict.OfPorts(p.Ports.State)
	}
	owner, mismatch := r.Table.Check(p.Via.CE, p.IPv4().Src(), p.Ports.Src)
	if mismatch != rules.Match {
		return verdict.OfMismatch(mismatch)
	}
	return r.Accept(p, owner, shared)
}

// Map may find an entry of another mode than the one that was asked.
func (r Rules) Map(p *Packet) verdict.Code {
	if r.Policies[p.To.Entry].Shared && p.Ports.State != packet.HasPorts {
		return verdict.OfPorts(p.Ports.State)
	}
	ce, owner := r.Table.Map(p.IPv4().Dst(), p.Ports.Dst)
	if owner == 0 {
		return verdict.DropUnownedPort
	}
	p.To = Subscriber{ce, owner}
	return verdict.Pass
}

// Destination returns dst, which these modes never rewrite.
func (Rules) Destination(_ *Packet, dst netip.AddrPort) netip.AddrPort { return dst }

// CheckQuote maps the quoted packet again, and compares.
func (r Rules) CheckQuote(p *Packet) verdict.Code {
	if !p.Is4() {
		return verdict.DropForeignError
	}
	p.To.CE, p.To.Entry = r.Table.Map(p.IPv4().Dst(), p.Ports.Dst)
	if p.To.Entry == 0 || p.Via != (Ends{p.To.CE, r.Policies[p.To.Entry].BR}) {
		return verdict.DropForeignError
	}
	return verdict.Pass
}
