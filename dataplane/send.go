package dataplane

import (
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
)

// Each function here returns verdict.Pass, or the verdict of its failure.
//
// The last frame of a packet is tagged with the packet's verdict, so that a full
// transmit queue can correct the count. Other frames are untagged, and correct nothing.
const untagged verdict.Code = 0

// nextHop returns the next hop for a flow, or nil if there is none.
func (p *Processor) nextHop(d direction, label uint32) *nextHop {
	hops := p.state.links[p.port].nextHops[d]
	if len(hops) == 0 {
		return nil
	}
	return hops.choose(label)
}

// internetHop is nextHop for a packet that is bound for the Internet. It needs no label unless there is a choice.
func (p *Processor) internetHop(pk *softwire.Packet) *nextHop {
	way := toInternet(pk.Is4())
	if hops := p.state.links[p.port].nextHops[way]; len(hops) == 1 {
		return &hops[0]
	}
	return p.nextHop(way, pk.FlowLabel())
}

// send sends a packet to pk.To. It may fragment the packet before the mode wraps it, and after.
func (p *Processor) send(pk *softwire.Packet, tag verdict.Code) verdict.Code {
	policy := p.state.policy(pk.To.Entry)
	var hop *nextHop
	if pk.To.Entry == 0 {
		hop = p.internetHop(pk)
	} else {
		pk.Label = pk.FlowLabel()
		hop = p.nextHop(toDomain(policy.Over4), pk.Label)
	}
	if hop == nil {
		return verdict.DropNoExit
	}
	inner, outer := fragmentSizes(pk, policy, hop)
	if len(pk.Bytes) <= inner {
		return p.wrap(pk, pk.Buffer, hop, outer, tag)
	}
	for offset, id := 0, p.fragmentID(pk.Bytes); ; {
		offset = packet.Piece(pk.Bytes, p.fragment, offset, inner, id)
		if v := p.wrap(pk, p.fragment, hop, outer, tagIf(offset == 0, tag)); v != verdict.Pass || offset == 0 {
			return v
		}
	}
}

// fragmentSizes returns the largest size that a packet may have before it is wrapped, and after.
// A packet that came in fragments leaves in none larger, because its sender may know of a
// narrower link ahead. IPv4 for a CE is the exception: it stays whole, since the CE needs its ports.
func fragmentSizes(pk *softwire.Packet, to *softwire.Policy, hop *nextHop) (inner, outer int) {
	inner, outer = packet.MaxDatagram, hop.mtu
	if pk.To.Entry != 0 {
		outer = min(outer, to.PathMTU)
	}
	switch {
	case !pk.Is4() && pk.Largest > 0:
		inner = min(pk.MTU, max(pk.Largest, packet.MinIPv6MTU))
	case pk.To.Entry == 0 && pk.Largest > 0:
		outer = min(outer, pk.Largest)
	case to.FragmentIPv4 && !pk.DontFragment():
		inner = outer - to.Growth
	}
	if to.Over4 { // An IPv4 header counts itself in the length.
		inner = min(inner, packet.MaxDatagram-packet.IPv4Len)
	}
	return inner, outer
}

func tagIf(last bool, tag verdict.Code) verdict.Code {
	if last {
		return tag
	}
	return untagged
}

// wrap encapsulates or translates b for the domain of pk.To, if any, and transmits it.
func (p *Processor) wrap(pk *softwire.Packet, b *packet.Buffer, hop *nextHop, mtu int, tag verdict.Code) verdict.Code {
	if pk.To.Entry != 0 {
		if v := p.state.mode(pk.To.Entry).Wrap(pk, b, mtu); v != verdict.Pass {
			return v
		}
	}
	return p.transmit(b, hop, mtu, tag)
}

// transmit sends the IP packet in b: in the frame that it came in if it can, and
// otherwise as a copy, or in fragments if it exceeds mtu.
func (p *Processor) transmit(b *packet.Buffer, hop *nextHop, mtu int, tag verdict.Code) verdict.Code {
	ip := b.Bytes()
	p.sampling.egress = hop.port
	if b == &p.buffer && len(ip) <= mtu {
		hop.send(p.frame, b, tag)
		return verdict.Pass
	}
	var id uint32
	if len(ip) > mtu {
		id = p.fragmentID(ip)
	}
	for offset := 0; ; {
		f := p.out.Spare(p.index)
		if f == nil {
			return verdict.DropNoMbuf
		}
		out := f.Buffer()
		if len(ip) > mtu {
			offset = packet.Piece(ip, &out, offset, mtu, id)
		} else {
			copy(out.Reset(len(ip)), ip)
		}
		if hop.send(f, &out, tagIf(offset == 0, tag)); offset == 0 {
			return verdict.Pass
		}
	}
}

// fragmentID returns an ID for the fragments of an IPv6 packet. Those of IPv4 keep the packet's.
func (p *Processor) fragmentID(ip []byte) uint32 {
	if ip[0]>>4 == 4 {
		return 0
	}
	return p.fragmentIDs.Next()
}

// send makes f the packet in b, which lies in f's buffer, behind the next hop's Ethernet header.
func (h *nextHop) send(f *packet.Frame, b *packet.Buffer, tag verdict.Code) {
	copy(b.Prepend(h.headerLen), h.header[len(h.header)-h.headerLen:])
	f.Adopt(b)
	f.Port, f.Tag = h.port, uint8(tag)
}
