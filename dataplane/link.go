package dataplane

import (
	"net/netip"

	"mapbr/addr"
	"mapbr/packet"
)

// A Port is one device.
type Port struct {
	MAC        [6]byte
	MTU        int
	Up         bool
	IPv4, IPv6 *Side // nil for a version that the port does not serve
}

// A Side is one IP version on one port.
type Side struct {
	VLAN             uint16
	Address          netip.Prefix // needed with Host
	GatewayMAC       [6]byte      // zero while unresolved
	Internet, Domain bool         // what the side faces
	Host             bool         // the side appears on the host as an interface
}

// A direction is an IP version and what lies that way.
type direction uint8

const (
	internet4 direction = iota
	domain6
	internet6 // SAM only
	domain4   // SAM only
	directions
)

func toInternet(ipv4 bool) direction {
	if ipv4 {
		return internet4
	}
	return internet6
}

func toDomain(ipv4 bool) direction {
	if ipv4 {
		return domain4
	}
	return domain6
}

// side returns the side of the port that faces that way, or nil.
func (p *Port) side(d direction) *Side {
	s := p.IPv4
	if d.etherType() == packet.EtherIPv6 {
		s = p.IPv6
	}
	if inward := d == domain6 || d == domain4; s == nil || inward && !s.Domain || !inward && !s.Internet {
		return nil
	}
	return s
}

func (d direction) etherType() uint16 {
	if d == internet4 || d == domain4 {
		return packet.EtherIPv4
	}
	return packet.EtherIPv6
}

// A link is what the packet path knows about frames that arrive on one port.
type link struct {
	port                     Port
	fromInternet, fromDomain packet.LinkPattern
	nextHops                 [directions]nextHops
	host                     addr.V4 // the relay's own address on the port, or zero
	avx2                     avx2Link
}

// A nextHop is a way to a gateway.
type nextHop struct {
	header    packet.LinkHeader
	port      uint8
	headerLen int
	mtu       int
}

type nextHops []nextHop

// choose picks a next hop by a flow label. There must be one.
func (x nextHops) choose(label uint32) *nextHop {
	if len(x) == 1 { // The CPU then need not wait for the label.
		return &x[0]
	}
	return &x[int(label)*len(x)>>20]
}

func newLinks(ports []Port) []link {
	links := make([]link, len(ports))
	for d := range directions {
		live := liveNextHops(ports, d)
		for i := range links {
			links[i].nextHops[d] = live
		}
		for i, e := range live {
			links[e.port].nextHops[d] = live[i : i+1]
		}
	}
	for i, p := range ports {
		l := &links[i]
		l.port, l.fromInternet, l.fromDomain = p, p.pattern(internet4), p.pattern(domain6)
		if p.IPv4 != nil && p.IPv4.Address.Addr().Is4() {
			l.host = addr.From4(p.IPv4.Address.Addr())
		}
		l.avx2 = newAVX2Link(l)
	}
	return links
}

func liveNextHops(ports []Port, d direction) (live nextHops) {
	for i, p := range ports {
		if s := p.side(d); s != nil && p.Up && s.GatewayMAC != [6]byte{} {
			e := packet.Ethernet{Dst: s.GatewayMAC, Src: p.MAC, VLAN: s.VLAN, Type: d.etherType()}
			live = append(live, nextHop{packet.NewLinkHeader(e), uint8(i), e.Len(), p.MTU})
		}
	}
	return live
}

// leastMTU returns the least MTU of the ports that face one way.
func leastMTU(ports []Port, d direction) int {
	least := packet.MaxDatagram
	for i := range ports {
		if ports[i].side(d) != nil {
			least = min(least, ports[i].MTU)
		}
	}
	return least
}

// firstAddress returns the first fit address of the sides that face one way, or zero.
func firstAddress(ports []Port, d direction, fit func(netip.Addr) bool) addr.V6 {
	for i := range ports {
		if s := ports[i].side(d); s != nil && fit(s.Address.Addr()) {
			return addr.From6(s.Address.Addr())
		}
	}
	return addr.V6{}
}

func (p *Port) pattern(d direction) packet.LinkPattern {
	s := p.side(d)
	if s == nil {
		return packet.NoLink
	}
	return packet.NewLinkPattern(packet.Ethernet{Dst: p.MAC, VLAN: s.VLAN, Type: d.etherType()})
}
