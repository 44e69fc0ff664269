package host

import (
	"bytes"
	"encoding/binary"
	"net"
	"slices"

	"mapbr/addr"
	"mapbr/packet"
)

// The first bytes of an ARP request and reply for IPv4 over Ethernet (RFC 826).
var (
	arpRequest = []byte{0, 1, 8, 0, 6, 4, 0, 1}
	arpReply   = []byte{0, 1, 8, 0, 6, 4, 0, 2}
)

// These are from RFC 4861 section 4.
const (
	onLinkHopLimit  = 255
	solicitedFlag   = 0x40
	sourceMACOption = 1
)

// probeFrame returns an ARP request or a neighbour solicitation for the gateway. Without a MAC to
// send it to, it goes to every node that may be the gateway.
func (t *tap) probeFrame(to net.HardwareAddr) []byte {
	eth := packet.Ethernet{Src: packet.MAC(t.mac), VLAN: t.side.VLAN}
	var payload []byte
	if gateway := t.side.Gateway.AsSlice(); t.version() == 4 {
		eth.Type, eth.Dst = packet.EtherARP, packet.MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
		payload = slices.Concat(arpRequest, []byte(t.mac), t.side.Address.Addr().AsSlice(), make([]byte, len(t.mac)), gateway)
	} else {
		eth.Type, eth.Dst = packet.EtherIPv6, packet.MAC{0x33, 0x33, 0xff, gateway[13], gateway[14], gateway[15]}
		payload = t.solicitation(to == nil)
	}
	copy(eth.Dst[:], to)
	header := make([]byte, eth.Len())
	eth.Put(header)
	return append(header, payload...)
}

func (t *tap) solicitation(multicast bool) []byte {
	src, dst := addr.From6(t.linkLocalAddress().Addr()), addr.From6(t.side.Gateway)
	if multicast { // the solicited-node address (RFC 4291 section 2.7.1)
		dst = addr.V6{Hi: 0xff02 << 48, Lo: 0x1ff<<24 | dst.Lo&0xffffff}
	}
	message := slices.Concat([]byte{packet.ICMPv6Solicitation, 7: 0}, t.side.Gateway.AsSlice(), []byte{sourceMACOption, 1}, []byte(t.mac))
	binary.BigEndian.PutUint16(message[2:], packet.Pseudo6(src, dst, packet.ProtoICMPv6, len(message)).AddBytes(message).Checksum())
	header := make([]byte, packet.IPv6Len)
	packet.IPv6Header{Src: src, Dst: dst, PayloadLen: len(message), NextHeader: packet.ProtoICMPv6, HopLimit: onLinkHopLimit}.Put(header)
	return append(header, message...)
}

// isAnswer reports whether the payload of a frame is the gateway's answer to a probe. What the
// gateway sends unasked does not count, since it may come over a link that is dead the other way.
func (t *tap) isAnswer(etherType uint16, payload []byte) bool {
	if etherType == packet.EtherARP {
		m := packet.ARP(payload)
		return len(m) >= packet.ARPLen && bytes.HasPrefix(m, arpReply) &&
			m.Sender().Addr() == t.side.Gateway && m.Target().Addr() == t.side.Address.Addr()
	}
	ip, fault := packet.ParseIPv6(payload)
	if fault != packet.OK || ip.NextHeader() != packet.ProtoICMPv6 || ip.HopLimit() != onLinkHopLimit {
		return false
	}
	m := packet.ICMP(ip[packet.IPv6Len:])
	return len(m) >= packet.SolicitationLen && m.Type() == packet.ICMPv6Advertisement &&
		m[4]&solicitedFlag != 0 && m.Target().Addr() == t.side.Gateway
}
