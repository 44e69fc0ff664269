package sampling

import (
	"mapbr/addr"
	"mapbr/dataplane"
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/xlat"
	"mapbr/packet"
	"mapbr/rules"
)

// A Packet is a sample, with the packet in it.
type Packet struct {
	dataplane.Sample
	Table *rules.Table // that it was read with

	// Link is the Ethernet header as it arrived, or nil if there is none.
	Link []byte
	// IP is the start of the packet. Its Bytes are nil unless the frame holds IP that can be read.
	IP packet.IP
	// Size is the whole length of IP.
	Size int
	// Via has the outer addresses of a packet from the subscribers' side.
	Via softwire.Ends
	// Unwrapped says that IP was decapsulated or translated.
	Unwrapped bool

	scratch []byte
}

func (p *Packet) read(table *rules.Table) {
	p.Table, p.Link, p.IP, p.Size, p.Via, p.Unwrapped = table, nil, packet.IP{}, 0, softwire.Ends{}, false
	data := p.Bytes()
	if !p.Reassembled {
		etherType, _, size, fault := packet.ParseEtherType(data)
		if fault != packet.OK {
			return
		}
		if p.Link, data = data[:size], data[size:]; etherType != packet.EtherIPv4 && etherType != packet.EtherIPv6 {
			return
		}
	}
	if !p.parse(data, int(p.Length)-len(p.Link)) || !p.FromDomain {
		return
	}
	if p.CE != (addr.V6{}) { // The worker took it out of its tunnel before reassembly.
		p.Via.CE, p.Unwrapped = p.CE, true
		return
	}
	p.Via = softwire.Ends{CE: p.IP.Address6(packet.Source), BR: p.IP.Address6(packet.Destination)}
	p.Unwrapped = p.translate() || p.decapsulate()
}

// parse makes IP the packet that starts with data, and has at most room bytes. It is lenient,
// because a sample is cut short, and may be of a packet that was dropped as broken.
func (p *Packet) parse(data []byte, room int) bool {
	if ip, fault := packet.ParseQuotedIPv4(data); fault == packet.OK {
		p.IP, p.Size = packet.View4(ip), min(ip.TotalLen(), room)
		return true
	}
	ip, fault := packet.ParseQuotedIPv6(data)
	if fault != packet.OK {
		return false
	}
	chain, fault := ip.Walk()
	if fault != packet.OK {
		chain = packet.Chain{Offset: packet.IPv6Len, Protocol: ip.NextHeader()}
	}
	p.IP, p.Size = packet.View6(ip, chain), min(packet.IPv6Len+ip.PayloadLen(), room)
	return true
}

// decapsulate takes a tunnel's header off. The first fragment of a tunnel packet stands for
// all of the packet inside, which the later ones do not show.
func (p *Packet) decapsulate() bool {
	outer, room := p.IP, p.Size-p.IP.Offset
	if outer.Protocol != packet.ProtoIPv4 && outer.Protocol != packet.ProtoIPv6 || outer.Fragment.Offset != 0 {
		return false
	}
	if outer.IsFragment() {
		room = packet.MaxDatagram
	}
	return p.parse(outer.Body(), room)
}

// translate turns what a MAP-T CE sent into IPv4, with the source that the CE's rule gives it.
func (p *Packet) translate() bool {
	if p.IP.Is4() || p.Table.IsBR(p.Via.BR) {
		return false
	}
	src, entry := p.Table.Sender(p.Via.CE, p.Via.BR)
	if entry == 0 {
		return false
	}
	dmr := xlat.NewPrefix(p.Table.Domains()[p.Table.Origins()[entry].Domain].DMRPrefix)
	target := xlat.Target4{Src: src, Dst: dmr.Extract(p.Via.BR), MTUs: xlat.MTUs{IPv4: packet.MaxDatagram, IPv6: packet.MaxDatagram}}

	p.scratch = append(append(p.scratch[:0], make([]byte, packet.Headroom)...), p.IP.Bytes...)
	b := packet.Wrap(p.scratch, packet.Headroom, len(p.scratch))
	ip, chain := packet.IPv6(b.Bytes()), p.IP.Chain
	if quote := xlat.Quote6(ip, &chain); quote != nil {
		// An error is translated only if its checksum is right, so it ends where the sample does.
		ip.SetPayloadLen(len(ip) - packet.IPv6Len)
		packet.ICMP(ip[chain.Offset:]).SetChecksum(packet.Pseudo6(ip.Src(), ip.Dst(), packet.ProtoICMPv6, len(ip)-chain.Offset))
		target.QuotedDst, _ = p.Table.Sender(quote.Dst(), quote.Src())
	}
	return xlat.To4(&b, &chain, &target) == xlat.OK && p.parse(b.Bytes(), p.Size)
}
