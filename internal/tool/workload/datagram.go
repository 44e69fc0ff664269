package workload

import (
	"encoding/binary"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	"mapbr/rules"
	"mapbr/test/packettest"
)

// A transport is what follows a datagram's IP header.
type transport int

const (
	udp transport = iota
	tcp           // a segment in the middle of a connection
	syn           // its MSS suits Ethernet, and is too large for the domain
	echo
)

// A datagram is one packet of a flow.
type datagram struct {
	flow      *Flow
	direction Direction
	size      int    // as an IPv4 packet; a SYN has a size of its own
	tag       uint32 // its ID, which also sets its payload apart from all others
	transport transport
	options   []layers.IPv4Option
}

// arriving returns the IP packet as it reaches the relay.
func (d datagram) arriving() []byte {
	return d.packet(d.direction == FromSubscribers, packet.DefaultTTL, MTU)
}

// leaving returns the IP packet as the relay must send it on.
func (d datagram) leaving() output {
	renumbers := d.flow.mode == rules.MapT || d.flow.mode == rules.FourRD
	return output{
		ip:    d.packet(d.direction == ToSubscribers, packet.DefaultTTL-1, Full),
		anyID: renumbers && d.direction == FromSubscribers,
	}
}

// forwarded is the fate of a datagram that crosses the relay.
func (d datagram) forwarded() fate {
	verdicts := [...]verdict.Code{verdict.Encapsulated, verdict.Decapsulated}
	if d.flow.mode == rules.MapT {
		verdicts = [...]verdict.Code{verdict.TranslatedToIPv6, verdict.TranslatedToIPv4}
	}
	return fate{verdict: verdicts[d.direction], outputs: []output{d.leaving()}}
}

// reversed returns a datagram that goes the other way in the same flow.
func (d datagram) reversed() datagram {
	d.direction = 1 - d.direction
	return d
}

// packet builds the datagram as it looks in the domain or outside. A SYN's MSS suits the mtu.
func (d datagram) packet(inDomain bool, ttl uint8, mtu int) []byte {
	src, dst := d.flow.remote.Addr(), d.flow.subscriber.Addr()
	if d.direction == FromSubscribers {
		src, dst = dst, src
	}
	protocol, body := d.body(mtu)
	var p []byte
	if inDomain && d.flow.mode == rules.MapT {
		ip6 := d.ipv6(protocol)
		ip6.HopLimit = ttl
		p = packettest.Build(append([]gopacket.SerializableLayer{ip6}, body...)...)
	} else {
		ip4 := packettest.IPv4(src.String(), dst.String(), protocol)
		ip4.TTL, ip4.Id, ip4.Options = ttl, uint16(d.tag), d.options
		p = packettest.Build(append([]gopacket.SerializableLayer{ip4}, body...)...)
	}
	if u, ok := body[0].(*layers.UDP); ok && u.Checksum == 0 { // gopacket leaves it so, which would mean that there is none
		copy(p[len(p)-int(u.Length)+udpChecksum:], []byte{0xff, 0xff})
	}
	if inDomain && d.flow.mode != rules.MapT {
		return d.tunnel(p)
	}
	return p
}

const udpChecksum = 6 // its offset in the header

// ipv6 returns the header that carries the datagram through the domain.
func (d datagram) ipv6(next layers.IPProtocol) *layers.IPv6 {
	src, dst := d.flow.relay, d.flow.ce
	if d.direction == FromSubscribers {
		src, dst = dst, src
	}
	return packettest.IPv6(src.String(), dst.String(), next)
}

func (d datagram) tunnel(ip4 []byte) []byte {
	header := d.ipv6(layers.IPProtocolIPv4)
	header.TrafficClass = packettest.DecodeIPv4(ip4).TOS
	return packettest.Build(header, gopacket.Payload(ip4))
}

func (d datagram) body(mtu int) (layers.IPProtocol, []gopacket.SerializableLayer) {
	src, dst := d.flow.remote.Port(), d.flow.subscriber.Port()
	if d.direction == FromSubscribers {
		src, dst = dst, src
	}
	room := d.size - packet.IPv4Len
	segment := &layers.TCP{SrcPort: layers.TCPPort(src), DstPort: layers.TCPPort(dst), Seq: d.tag, Window: 0xffff}
	switch d.transport {
	case tcp:
		segment.ACK = true
		return layers.IPProtocolTCP, []gopacket.SerializableLayer{segment, d.payload(room - packet.TCPLen)}
	case syn:
		segment.SYN, segment.Options = true, []layers.TCPOption{
			{OptionType: layers.TCPOptionKindMSS, OptionData: binary.BigEndian.AppendUint16(nil, uint16(mtu-packet.IPv4Len-packet.TCPLen))},
			{OptionType: layers.TCPOptionKindSACKPermitted},
			{OptionType: layers.TCPOptionKindTimestamps, OptionData: d.payload(8)},
		}
		return layers.IPProtocolTCP, []gopacket.SerializableLayer{segment}
	case echo:
		ping := &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeEchoRequest, 0), Id: d.flow.subscriber.Port()}
		return layers.IPProtocolICMPv4, []gopacket.SerializableLayer{ping, d.payload(room - packet.ICMPLen)}
	default:
		header := &layers.UDP{SrcPort: layers.UDPPort(src), DstPort: layers.UDPPort(dst)}
		return layers.IPProtocolUDP, []gopacket.SerializableLayer{header, d.payload(room - packet.UDPLen)}
	}
}

// payload has the tag in any four bytes in a row, so even a fragment or a quote ends unlike the others.
func (d datagram) payload(n int) gopacket.Payload {
	b := packettest.Payload(n)
	for i := range b {
		b[i] ^= byte(d.tag >> (i % 4 * 8))
	}
	return b
}

// halves returns the arriving packet in two fragments.
func (d datagram) halves() (first, last []byte) {
	pieces := packettest.Fragments(d.arriving(), d.tag, d.size/2&^7)
	return pieces[0], pieces[1]
}
