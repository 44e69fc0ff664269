package dataplane

import (
	"net/netip"
	"slices"

	"mapbr/packet"
)

const (
	portBGP         = 179
	portBFD         = 3784
	portBFDMultihop = 4784
	firstClientPort = 1024

	// unforwarded is a hop count that only a sender on the link can deliver (RFC 5082).
	unforwarded = 255
)

func classifyARP(m packet.ARP, side *Side) hostClass {
	// A node that asks for itself announces a new MAC.
	if m.Target().Addr() == side.Address.Addr() || m.Target() == m.Sender() {
		return classNeighbour
	}
	return classOtherTarget
}

func (s *State) classifyHost4(b []byte, side *Side) hostClass {
	if len(b) < packet.IPv4Len || packet.IPv4(b).Dst().Addr() != side.Address.Addr() {
		return classNone
	}
	ip, fault := packet.ParseIPv4(b)
	switch {
	case fault != packet.OK:
		return classNone
	case side.Domain && s.table.IsRoot(ip.Dst().Addr()) && isTunnelOrError(packet.View4(ip)):
		return classNone
	case ip.HeaderLen() != packet.IPv4Len: // a source route would lead on through the host
		return classForbidden
	case ip.Protocol() != packet.ProtoICMP:
		return s.classifyTransport(side, new(packet.View4(ip)))
	case ip.FragmentOffset() != 0:
		return classICMP
	case len(ip.Payload()) < packet.ICMPLen:
		return classForbidden
	}
	switch packet.ICMP(ip.Payload()).Type() {
	case packet.ICMPEcho, packet.ICMPEchoReply, packet.ICMPUnreachable, packet.ICMPTimeExceeded, packet.ICMPParameterProblem:
		return classICMP
	}
	return classForbidden
}

// isTunnelOrError reports whether a packet is for a SAM root that shares its address with the host.
func isTunnelOrError(ip packet.IP) bool { return ip.IsTunnel() || ip.IsError() }

func (s *State) classifyHost6(b []byte, side *Side) hostClass {
	ip, fault := packet.ParseIPv6(b)
	if fault != packet.OK {
		return classNone
	}
	dst := ip.Dst().Addr()
	own, br := side.owns6(dst), s.table.IsBR(ip.Dst())
	if !own && !br && !dst.IsMulticast() {
		return classNone
	}
	chain, fault := ip.Walk()
	switch {
	case fault != packet.OK:
		return classNone
	case chain.Protocol == packet.ProtoICMPv6:
		return s.classifyICMPv6(ip, &chain, side, br)
	case !own:
		return classNone
	}
	class := s.classifyTransport(side, new(packet.View6(ip, chain)))
	if class == classForbidden && br { // the side's address ends tunnels too
		return classNone
	}
	return class
}

// owns6 takes every link-local address, because Linux keeps those to their interface.
func (s *Side) owns6(a netip.Addr) bool {
	return a == s.Address.Addr() || a.IsLinkLocalUnicast() && !a.Is4In6()
}

// classifyICMPv6 keeps out router advertisements and redirects, which would
// change the host's routes.
func (s *State) classifyICMPv6(ip packet.IPv6, chain *packet.Chain, side *Side, toBR bool) hostClass {
	m, toGroup := packet.ICMP(ip[chain.Offset:]), ip.Dst().Addr().IsMulticast()
	switch {
	case chain.Fragment.Offset != 0 && !toGroup:
		return classICMP // of a ping: errors fit the least MTU
	case chain.Fragment.Offset != 0, len(m) < packet.ICMPLen:
		return classNone
	}
	switch m.Type() {
	case packet.ICMPv6Solicitation, packet.ICMPv6Advertisement:
		switch {
		case ip.HopLimit() != unforwarded || len(m) < packet.SolicitationLen:
			return classForbidden
		case m.Type() == packet.ICMPv6Advertisement, side.owns6(m.Target().Addr()), s.table.IsBR(m.Target()):
			return classNeighbour
		}
		return classOtherTarget
	case packet.ICMPv6ListenerQuery, packet.ICMPv6ListenerReport, packet.ICMPv6ListenerDone, packet.ICMPv6ListenerReportV2:
		if toGroup && ip.HopLimit() == 1 {
			return classNeighbour
		}
	case packet.ICMPv6Echo, packet.ICMPv6EchoReply:
		if !toGroup {
			return classICMP
		}
	case packet.ICMPv6Unreachable, packet.ICMPv6TooBig, packet.ICMPv6TimeExceeded, packet.ICMPv6ParameterProblem:
		if toBR || toGroup {
			return classNone // about a tunnel packet
		}
		return classICMP
	}
	return classForbidden
}

func (s *State) classifyTransport(side *Side, ip *packet.IP) hostClass {
	services, src, ports := s.config.HostServices, ip.Address(packet.Source), ip.Ports()
	service, bgp := Service{ip.Protocol, ports.Dst}, isBGP(ip, ports)
	switch {
	case ip.Fragment.Offset != 0: // It is useless without the first fragment, which is checked.
		if slices.ContainsFunc(services, func(open Service) bool { return open.Protocol == ip.Protocol }) {
			return classService
		}
	case ports.State != packet.HasPorts:
	case bgp && (side.Address.Contains(src) || src.IsLinkLocalUnicast()):
		return classBGP
	case service == Service{packet.ProtoUDP, portBFD} && ip.Hops() == unforwarded:
		return classBFD
	case bgp, service == Service{packet.ProtoUDP, portBFDMultihop}:
		return classRemoteRouting
	case slices.Contains(services, service):
		return classService
	}
	return classForbidden
}

// isBGP lets in the answers to a session that the host opened. Anyone can send
// from port 179, so these must not be able to open a connection.
func isBGP(ip *packet.IP, ports packet.Ports) bool {
	if ip.Protocol != packet.ProtoTCP || len(ip.Body()) < packet.TCPLen {
		return false
	}
	opens := packet.TCP(ip.Body()).Flags()&(packet.TCPSyn|packet.TCPAck) == packet.TCPSyn
	return ports.Dst == portBGP || ports.Src == portBGP && ports.Dst >= firstClientPort && !opens
}
