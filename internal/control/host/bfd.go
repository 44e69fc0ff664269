package host

import (
	"encoding/binary"
	"sync/atomic"
	"time"

	"mapbr/packet"
)

// BFD tells a router within moments that one side is dead, but BIRD cannot make the other
// side's BGP session depend on it. So the relay reads the BFD packets that it passes between
// the gateway and the host, and withdraws all routes when that session expires.

// These are from RFC 5880 section 4.1 and RFC 5881.
const (
	bfdPort      = 3784
	bfdLen       = 24
	bfdStateUp   = 3
	udpHeaderLen = 8
)

// A bfdPacket is a single-hop control packet of at least bfdLen bytes.
type bfdPacket []byte

// parseBFD returns nil unless the payload of a frame is the packet of a session that is up.
func parseBFD(etherType uint16, payload []byte) bfdPacket {
	var udp []byte
	if etherType == packet.EtherIPv4 {
		ip, fault := packet.ParseIPv4(payload)
		if fault == packet.OK && ip.Protocol() == packet.ProtoUDP && ip.TTL() == onLinkHopLimit && ip.FragmentOffset() == 0 {
			udp = ip.Payload()
		}
	} else if ip, fault := packet.ParseIPv6(payload); fault == packet.OK && ip.NextHeader() == packet.ProtoUDP && ip.HopLimit() == onLinkHopLimit {
		udp = ip[packet.IPv6Len:]
	}
	if len(udp) < udpHeaderLen+bfdLen || binary.BigEndian.Uint16(udp[2:]) != bfdPort || udp[udpHeaderLen+1]>>6 != bfdStateUp {
		return nil
	}
	return udp[udpHeaderLen:]
}

func (p bfdPacket) multiplier() int64    { return int64(p[2]) }
func (p bfdPacket) desiredMinTx() int64  { return int64(binary.BigEndian.Uint32(p[12:])) }
func (p bfdPacket) requiredMinRx() int64 { return int64(binary.BigEndian.Uint32(p[16:])) }

// A bfdSession follows the host's BFD session with a gateway, if it has one.
type bfdSession struct {
	hostMinRx atomic.Int64 // in microseconds
	renewal   atomic.Int64 // the detection time of a packet since the last tick, in microseconds

	detectionTime time.Duration // zero without a session
	quiet         time.Duration // since the gateway's last packet
}

func (s *bfdSession) sent(p bfdPacket) { s.hostMinRx.Store(p.requiredMinRx()) }

// received works out the detection time as in RFC 5880 section 6.8.4.
func (s *bfdSession) received(p bfdPacket) {
	s.renewal.Store(p.multiplier() * max(p.desiredMinTx(), s.hostMinRx.Load()))
}

// tick advances the session by probeTick, and reports whether it has expired. A session that
// ends while the gateway still answers probes says nothing of the path, and is forgotten.
func (s *bfdSession) tick(gatewayAnswered bool) (expired bool) {
	s.quiet += probeTick
	if renewal := s.renewal.Swap(0); renewal != 0 {
		s.detectionTime, s.quiet = time.Duration(renewal)*time.Microsecond, 0
	}
	if s.quiet >= s.detectionTime && gatewayAnswered {
		s.detectionTime = 0
	}
	return s.detectionTime != 0 && s.quiet >= s.detectionTime
}
