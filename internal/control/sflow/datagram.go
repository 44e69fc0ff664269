package sflow

import (
	"encoding/binary"
	"math"
	"net/netip"
	"time"

	"mapbr/dataplane"
	"mapbr/internal/control/sampling"
	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
)

// This file has the structures of sFlow version 5, in their compact forms. They are in XDR
// (RFC 4506): big-endian words, with each opaque field behind its length and padded to a word.

const (
	version = 5

	formatFlowSample     = 1
	formatCountersSample = 2
	formatSampledHeader  = 1
	formatIfCounters     = 1

	protocolEthernet = 1
	fcsLen           = 4

	outputUnknown   = 0
	outputInternal  = 0x3fffffff
	outputDiscarded = 1 << 30 // plus a reason

	maxHeaderLen = 4 + 4 + 16 + 4*4 // of a datagram
)

// The reasons for a discard. Those below 256 are codes of ICMP Destination Unreachable.
const (
	netUnreachable      = 0
	hostUnreachable     = 1
	protocolUnreachable = 2
	portUnreachable     = 3
	fragmentationNeeded = 4
	sourceRouteFailed   = 5
	unknownReason       = 256
	ttlExceeded         = 257
	acl                 = 258
	noBufferSpace       = 259
	rateLimiting        = 261
)

var reasons = map[string]uint32{
	"drop_no_rule": netUnreachable, "drop_no_exit": netUnreachable, "drop_no_branch": hostUnreachable,
	"drop_no_port": protocolUnreachable, "drop_unowned_port": portUnreachable,
	"drop_too_big": fragmentationNeeded, "drop_source_routed": sourceRouteFailed, "drop_ttl_expired": ttlExceeded,

	"drop_filtered": acl, "drop_spoofed_address": acl, "drop_spoofed_port": acl, "drop_wrong_interface_id": acl,
	"drop_source_is_subscriber": acl, "drop_host_forbidden": acl,
	"drop_firewall_port": acl, "drop_firewall_syn": acl, "drop_firewall_unreadable": acl,

	"drop_no_mbuf": noBufferSpace, "drop_host_queue_full": noBufferSpace,
	"drop_rate_limited": rateLimiting, "drop_host_rate_limited": rateLimiting, "drop_error_rate_limited": rateLimiting,
}

var be = binary.BigEndian

func words(b []byte, values ...uint32) []byte {
	for _, v := range values {
		b = be.AppendUint32(b, v)
	}
	return b
}

// opaque appends a length, what fill appends, and padding.
func opaque(b []byte, fill func([]byte) []byte) []byte {
	start := len(b) + 4
	b = fill(words(b, 0))
	be.PutUint32(b[start-4:], uint32(len(b)-start))
	return append(b, make([]byte, -(len(b)-start)&3)...)
}

func appendHeader(b []byte, agent netip.Addr, sequence uint32, uptime time.Duration, samples int) []byte {
	const subAgent = 0
	addressType := uint32(1)
	if agent.Is6() {
		addressType = 2
	}
	b = append(words(b, version, addressType), agent.AsSlice()...)
	return words(b, subAgent, sequence, uint32(uptime.Milliseconds()), uint32(samples))
}

// ifIndex numbers the ports from 1. It is their source ID too, whose type is 0.
func ifIndex(port int) uint32 { return uint32(port + 1) }

// A source is the running counts of one port. They wrap around, as collectors expect.
type source struct{ flowSequence, countersSequence, pool, drops uint32 }

func (s *source) appendFlowSample(b []byte, p *sampling.Packet, rate, headerSize int) []byte {
	s.flowSequence++
	s.pool += p.Pool
	s.drops += p.Lost
	const records = 1
	return opaque(words(b, formatFlowSample), func(b []byte) []byte {
		in := ifIndex(int(p.In))
		b = words(b, s.flowSequence, in, uint32(rate), s.pool, s.drops, in, output(p), records, formatSampledHeader)
		return opaque(b, func(b []byte) []byte { return appendSampledHeader(b, p, headerSize) })
	})
}

// appendSampledHeader shows a packet from a softwire as if it had come without one, behind the same Ethernet header.
func appendSampledHeader(b []byte, p *sampling.Packet, headerSize int) []byte {
	length := int(p.Length)
	if p.Unwrapped {
		length = len(p.Link) + p.Size
	}
	return opaque(words(b, protocolEthernet, uint32(length+fcsLen), fcsLen), func(b []byte) []byte {
		end := len(b) + headerSize
		if !p.Unwrapped {
			b = append(b, p.Bytes()...)
			return b[:min(len(b), end)]
		}
		etherType := uint16(packet.EtherIPv6)
		if p.IP.Is4() {
			etherType = packet.EtherIPv4
		}
		b = append(be.AppendUint16(append(b, p.Link[:len(p.Link)-2]...), etherType), p.IP.Bytes...)
		return b[:min(len(b), end)]
	})
}

func output(p *sampling.Packet) uint32 {
	switch {
	case p.Out != packet.NoPort:
		return ifIndex(int(p.Out))
	case p.Verdict == dataplane.Held:
		return outputUnknown
	case verdict.Code(p.Verdict) == verdict.ToHost:
		return outputInternal
	}
	reason, known := reasons[p.Verdict.String()]
	if !known {
		reason = unknownReason
	}
	return outputDiscarded | reason
}

// Counters are those of one port.
type Counters struct {
	Up      bool
	Mbps    int
	In, Out Direction
}

// A Direction has the counters of what a port receives, or of what it sends.
type Direction struct{ Bytes, Packets, Discards, Errors uint64 }

func (s *source) appendCountersSample(b []byte, port int, c *Counters) []byte {
	const (
		records         = 1
		ethernetCsmacd  = 6
		fullDuplex      = 1
		adminUp, operUp = 1, 2
		unavailable     = math.MaxUint32
		unknown         = 0
	)
	s.countersSequence++
	status := uint32(adminUp)
	if c.Up {
		status |= operUp
	}
	// The relay does not count multicast and broadcast apart, so all frames are given as unicast.
	traffic := func(b []byte, d Direction) []byte {
		return words(be.AppendUint64(b, d.Bytes), uint32(d.Packets), unavailable, unavailable, uint32(d.Discards), uint32(d.Errors))
	}
	return opaque(words(b, formatCountersSample), func(b []byte) []byte {
		return opaque(words(b, s.countersSequence, ifIndex(port), records, formatIfCounters), func(b []byte) []byte {
			b = be.AppendUint64(words(b, ifIndex(port), ethernetCsmacd), uint64(c.Mbps)*1e6)
			b = words(traffic(words(b, fullDuplex, status), c.In), unavailable) // The last is ifInUnknownProtos.
			return words(traffic(b, c.Out), unknown)                            // The last is ifPromiscuousMode.
		})
	})
}
