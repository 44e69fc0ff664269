package dataplane

import (
	"net/netip"

	"mapbr/internal/softwire"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/worker/detach"
	"mapbr/packet"
)

// slowPath takes frame number index of the burst to its verdict. filtered is as in softwire.Transit.
func (p *Processor) slowPath(f *packet.Frame, index int, observed, filtered bool) {
	p.index = index
	detach.Store(&p.frame, f)
	p.buffer.SetFrame(f)
	f.Port, f.Tag = packet.NoPort, uint8(untagged)
	if p.observer != nil {
		p.keepFrame(f.Bytes(), observed)
	}
	if p.samples() {
		p.openFrameSample(f, index)
	}
	if f.Oversize() {
		p.finish(verdict.DropOversizeFrame)
		return
	}
	v := p.receive(&p.buffer)
	p.packet.Filtered = filtered
	p.finish(v)
}

// finish takes p.packet through the pipeline, unless it has a verdict already. Then it
// sends any ICMP error, counts the verdict, and shows the frame to the observer.
func (p *Processor) finish(v verdict.Code) {
	// A tunnel packet may be reassembled, and then the packet in it.
	for v == verdict.Pass || v == verdict.Reassembled {
		v = p.forward(&p.packet)
	}
	if v != verdict.Held {
		p.reject(&p.packet, v)
		p.counters.Verdicts[v]++
	}
	if p.observer != nil {
		p.show(v)
	}
	if p.samples() {
		p.closeSample(v)
	}
}

// receive checks the Ethernet header, and gives the host its frames. If it returns
// verdict.Pass, p.packet is the parsed IP packet.
func (p *Processor) receive(b *packet.Buffer) verdict.Code {
	port := &p.state.links[p.port].port
	etherType, vlan, size, fault := packet.ParseEtherType(b.Bytes())
	if fault != packet.OK {
		return verdict.OfFault(fault)
	}
	dst := (*packet.MAC)(b.Bytes())
	toGroup := dst.IsGroup()
	if *dst != port.MAC && !toGroup {
		return verdict.DropWrongMAC
	}
	var side *Side
	var protocol uint8
	switch etherType {
	case packet.EtherIPv4, packet.EtherARP:
		side, protocol = port.IPv4, packet.ProtoIPv4
	case packet.EtherIPv6:
		side, protocol = port.IPv6, packet.ProtoIPv6
	}
	switch {
	case side == nil:
		return verdict.DropNotServed
	case vlan != side.VLAN:
		return verdict.DropWrongVLAN
	}
	if side.Host {
		if v := p.offerHost(b.Bytes(), etherType, b.Bytes()[size:], side); v != verdict.Pass {
			return v
		}
	}
	switch {
	case etherType == packet.EtherARP:
		return verdict.DropNotServed
	case toGroup:
		return verdict.DropWrongMAC
	case !side.Internet && !side.Domain:
		return verdict.DropNotServed
	}
	b.Skip(size)
	p.packet.Start(b, p.state.originOf(b.Bytes(), protocol, side))
	return p.packet.Parse(protocol)
}

// originOf says where a packet comes from. On a side that faces both ways, IPv4 comes
// from the Internet and IPv6 from the domain, unless the destination is one of SAM's.
func (s *State) originOf(ip []byte, protocol uint8, side *Side) softwire.Origin {
	fromDomain := side.Domain
	switch {
	case !side.Domain || !side.Internet:
	case protocol == packet.ProtoIPv4:
		fromDomain = len(ip) >= packet.IPv4Len && s.table.IsRoot(packet.IPv4(ip).Dst().Addr())
	case len(ip) >= packet.IPv6Len:
		zone, _ := s.table.Locate(netip.AddrPortFrom(packet.IPv6(ip).Dst().Addr(), 0))
		fromDomain = zone == 0
	}
	if fromDomain {
		return softwire.Domain
	}
	return softwire.Internet
}
