package capture

import (
	"net/netip"

	"mapbr/internal/lookup"
	"mapbr/internal/sam"
	"mapbr/rules"
)

// branchTargets returns the local address and the global prefixes of a branch.
func branchTargets(b lookup.Reading) []target {
	targets := []target{newTarget(netip.PrefixFrom(b.Local, b.Local.BitLen()), rules.PortSet{}, b.Local.String())}
	for s := range b.Domain.Zone.Shares(b.Local) {
		var ports rules.PortSet
		if id, length := s.Prefix.PSID(); length > 0 { // behind the 11 of a dynamic port
			ports = rules.PortSet{ID: 0b11<<length | id, Length: uint8(2 + length)}
		}
		t := newTarget(s.Prefix.IP(), ports, s.Prefix.String())
		t.zone, t.share = b.Domain.Zone, s.Prefix
		targets = append(targets, t)
	}
	return targets
}

// isHiddenIn reports whether a packet from outside a zone is for the target under the privacy option.
func (t *target) isHiddenIn(h *header) bool {
	return t.zone != nil && t.share.Covers(sam.Endpoint(t.zone.Inward(netip.AddrPortFrom(h.dst.Addr().Unmap(), h.ports.Dst))))
}
