// Package root is SAM as a mode of the relay, which is then the root of a zone
// (draft-despres-sam-02). A zone carries either IP version in a tunnel of either.
package root

import (
	"net/netip"

	"mapbr/addr"
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/sam"
	"mapbr/internal/softwire/tunnel"
	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	"mapbr/rules"
)

// mode encapsulates as the tunnel modes do, and has its own mapping, filter and rewrite.
type mode struct{ tunnel.Mode }

// New returns the mode for a relay.
func New(r *softwire.Relay) softwire.Mode { return &mode{tunnel.Mode{Rules: softwire.Rules{Relay: r}}} }

func (m *mode) zone(e rules.Entry) *sam.Zone { return m.Domain(e).Zone }

// local returns a branch's or a root's address in the form that the zone uses.
func local(a addr.V6) netip.Addr { return a.Addr().Unmap() }

// crossesBorder reports whether the packet enters or leaves a zone. Between its own
// branches a zone has neither privacy nor a firewall.
func crossesBorder(p *softwire.Packet) bool { return p.From.Entry != p.To.Entry }

func (m *mode) NeedsDatagram(p *softwire.Packet, end packet.End) bool {
	return m.zone(p.Subscriber(end).Entry).NeedsPort(p.Address(end))
}

// CheckSource is the check of section 3.2.
func (m *mode) CheckSource(p *softwire.Packet) verdict.Code {
	z, src := m.zone(p.From.Entry), p.Endpoint(packet.Source)
	current, found := z.Branch(sam.Endpoint(src))
	shared := z.IsShared(src.Addr())
	switch {
	case shared && p.IsFragment():
		return verdict.Pass
	case p.Via.CE == m.Policies[p.From.Entry].BR:
		return verdict.DropSpoofedAddress
	case shared && p.Ports.State != packet.HasPorts:
		return verdict.OfPorts(p.Ports.State)
	case found && current == p.Via.CE, z.Owns(local(p.Via.CE), sam.Endpoint(src)):
		return m.Accept(p, p.From.Entry, shared)
	case z.OwnsPortsOf(local(p.Via.CE), src.Addr()):
		return verdict.DropSpoofedPort
	}
	return verdict.DropSpoofedAddress
}

// Map looks up the clear form of the destination. Enter writes that into the packet,
// so an error in between quotes the packet as its sender knows it.
func (m *mode) Map(p *softwire.Packet) verdict.Code {
	z, dst := m.zone(p.To.Entry), p.Endpoint(packet.Destination)
	if isPrivate(z, p, packet.Destination) {
		if !p.Rewritable() {
			return unrewritable(p)
		}
		dst = z.Inward(dst)
	}
	branch, found := z.Branch(sam.Endpoint(dst))
	switch {
	case found && branch != m.Policies[p.To.Entry].BR:
		p.To.CE = branch
		return verdict.Pass
	case found || !z.IsShared(dst.Addr()):
		return verdict.DropNoBranch
	case p.Ports.State != packet.HasPorts:
		return verdict.OfPorts(p.Ports.State)
	}
	return verdict.DropUnownedPort
}

func (m *mode) Destination(p *softwire.Packet, dst netip.AddrPort) netip.AddrPort {
	if z := m.zone(p.To.Entry); isPrivate(z, p, packet.Destination) {
		return z.Inward(dst)
	}
	return dst
}

func (m *mode) CheckQuote(p *softwire.Packet) verdict.Code {
	z := m.zone(p.To.Entry)
	switch {
	case p.Via.BR != m.Policies[p.To.Entry].BR, !z.Owns(local(p.Via.CE), sam.Endpoint(p.Endpoint(packet.Destination))):
		return verdict.DropForeignError
	case !hide(z, p, packet.Destination):
		return verdict.DropErrorNotRelayed
	}
	return verdict.Pass
}

// Filter is the stateless firewall of section 5.
func (m *mode) Filter(p *softwire.Packet) verdict.Code {
	if !crossesBorder(p) {
		return verdict.Pass
	}
	return [...]verdict.Code{
		sam.Admitted: verdict.Pass, sam.ServicePort: verdict.DropFirewallPort,
		sam.Opening: verdict.DropFirewallSyn, sam.Unreadable: verdict.DropFirewallUnreadable,
	}[m.zone(p.To.Entry).Screen(&p.IP)]
}

// Leave applies the privacy option of section 3.5.
func (m *mode) Leave(p *softwire.Packet) verdict.Code {
	if !hide(m.zone(p.From.Entry), p, packet.Source) {
		return unrewritable(p)
	}
	return verdict.Pass
}

// Enter undoes the privacy option.
func (m *mode) Enter(p *softwire.Packet) verdict.Code {
	if z := m.zone(p.To.Entry); isPrivate(z, p, packet.Destination) {
		p.Rewrite(packet.Destination, z.Inward)
	}
	return verdict.Pass
}

// isPrivate reports whether the root rewrites one end of the packet.
func isPrivate(z *sam.Zone, p *softwire.Packet, end packet.End) bool {
	return crossesBorder(p) && z.IsPrivate(p.Address(end))
}

// hide gives one end the form that the Internet sees. It reports false if it cannot.
func hide(z *sam.Zone, p *softwire.Packet, end packet.End) bool {
	if !isPrivate(z, p, end) {
		return true
	}
	if !p.Rewritable() {
		return false
	}
	p.Rewrite(end, z.Outward)
	return true
}

// unrewritable is the verdict of a packet that does not show all that the privacy option must change.
func unrewritable(p *softwire.Packet) verdict.Code {
	return verdict.OfPorts(max(p.Ports.State, packet.NoPorts))
}
