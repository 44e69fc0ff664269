package tunnel

import (
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
)

// Mode is MAP-E (RFC 7597), lw4o6 (RFC 7596) and 4rd. They differ only in their rules.
type Mode struct{ softwire.Rules }

// New returns the mode for a relay.
func New(r *softwire.Relay) softwire.Mode { return &Mode{softwire.Rules{Relay: r}} }

// Filter refuses a tunnel that would end at the relay itself (RFC 2473 4.1.2).
func (m *Mode) Filter(p *softwire.Packet) verdict.Code {
	if m.Table.Loops(p.To.Entry) && m.Table.IsBR(p.To.CE) {
		return verdict.DropTunnelLoop
	}
	return verdict.Pass
}

// Leave has nothing to undo: the packet was decapsulated before its mode was known.
func (*Mode) Leave(*softwire.Packet) verdict.Code { return verdict.Pass }

// Enter leaves the packet as it is.
func (*Mode) Enter(*softwire.Packet) verdict.Code { return verdict.Pass }

// Wrap encapsulates.
func (m *Mode) Wrap(p *softwire.Packet, b *packet.Buffer, mtu int) verdict.Code {
	policy := &m.Policies[p.To.Entry]
	var h Header // A literal would be built elsewhere and copied, which stalls the CPU.
	h.Src, h.Dst, h.Over4 = policy.BR, p.To.CE, policy.Over4
	h.Protocol, h.Class, h.Label = p.TunnelProtocol(), p.Class(), p.Label
	if h.Over4 {
		// RFC 2003 3.1 copies DF, and RFC 4213 3.2.1 clears it for IPv6.
		h.ID, h.DontFragment = p.IDs.Next(), p.Is4() && p.DontFragment() && packet.IPv4Len+b.Len() <= mtu
	}
	h.Encapsulate(b)
	return verdict.Pass
}
