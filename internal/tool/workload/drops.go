package workload

import (
	"net/netip"

	"github.com/gopacket/gopacket/layers"

	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	"mapbr/test/packettest"
)

// This file has the kinds that a relay drops. They suit the MAP-E domain of FourRules.

// ICMPSource is the address from which the relay must send its ICMPv4 errors.
var ICMPSource = netip.MustParseAddr("203.0.113.1")

// UnownedPort comes from the Internet, for a well-known port of a shared address.
func UnownedPort(t *Traffic, f *Flow) {
	const wellKnown = 1024
	t.add(t.newDatagram(f.withPort(1+f.subscriber.Port()%(wellKnown-1)), Small).arriving(), fate{verdict: verdict.DropUnownedPort})
}

// SpoofedPort comes from a subscriber, with a source port of the subscriber next to it.
func SpoofedPort(t *Traffic, f *Flow) {
	const lowestPSIDBit = 4
	t.add(t.newDatagram(f.withPort(f.subscriber.Port()^lowestPSIDBit), Small).arriving(), fate{verdict: verdict.DropSpoofedPort})
}

// NoRule comes from the Internet, for an address that no domain has.
func NoRule(t *Traffic, f *Flow) {
	stray := *f
	stray.subscriber = netip.AddrPortFrom(f.remote.Addr().Next(), f.subscriber.Port())
	t.add(t.newDatagram(&stray, Small).arriving(), fate{verdict: verdict.DropNoRule})
}

// BadChecksum has a wrong checksum in its IPv4 header.
func BadChecksum(t *Traffic, f *Flow) {
	const checksum = 10 // its offset in the header
	ip := t.newDatagram(f, Small).arriving()
	ip[len(ip)-Small+checksum] ^= 0x55
	t.add(ip, fate{verdict: verdict.DropBadChecksum})
}

// PingRelay is an echo request from a subscriber to the BR address of a relay that has no host interface.
func PingRelay(t *Traffic, f *Flow) {
	d := t.newDatagram(f, Small)
	ip := packettest.ICMP(f.ce.String(), f.relay.String(), layers.ICMPv6TypeEchoRequest, 0, d.tag, d.payload(Small))
	t.add(ip, fate{verdict: verdict.DropNotTunnel})
}

// Expired has a TTL of 1.
func Expired(t *Traffic, f *Flow) {
	d := t.newDatagram(f, Small)
	answer := icmpError(d.packet(false, 1, MTU), layers.ICMPv4TypeTimeExceeded, 0, 0)
	if t.Direction == FromSubscribers {
		answer.ip = d.reversed().tunnel(answer.ip)
	}
	t.add(d.packet(t.Direction == FromSubscribers, 1, MTU), answered(verdict.DropTTLExpired, answer))
}

// TooBig comes from the Internet, fills the MTU and has DF.
func TooBig(t *Traffic, f *Flow) {
	ip := packettest.Edit(t.newDatagram(f, MTU).arriving(), func(h *layers.IPv4) { h.Flags = layers.IPv4DontFragment })
	answer := icmpError(ip, layers.ICMPv4TypeDestinationUnreachable, layers.ICMPv4CodeFragmentationNeeded, Full)
	t.add(ip, answered(verdict.DropTooBig, answer))
}

// TunnelError is the longest ICMPv6 error about a tunnel packet. The relay tells the IPv4 sender.
func TunnelError(t *Traffic, f *Flow) {
	const longestQuote = packet.MinIPv6MTU - packet.IPv6Len - packet.ICMPLen
	sent := t.newDatagram(f, longestQuote-packet.IPv6Len).reversed().leaving().ip
	ip := packettest.ICMP(f.ce.String(), f.relay.String(),
		layers.ICMPv6TypeDestinationUnreachable, layers.ICMPv6CodeAddressUnreachable, 0, sent)
	answer := icmpError(sent[packet.IPv6Len:], layers.ICMPv4TypeDestinationUnreachable, layers.ICMPv4CodeHost, 0)
	t.add(ip, answered(verdict.ICMPRelayed, answer))
}

func answered(v verdict.Code, answer output) fate {
	return fate{verdict: v, outputs: []output{answer}, limited: true}
}

// icmpError returns the error that the relay makes about an IPv4 packet (RFC 1812 4.3.2).
func icmpError(about []byte, kind, code uint8, word uint32) output {
	const longestQuote, internetworkControl = 576 - packet.IPv4Len - packet.ICMPLen, 0xc0
	ip := packettest.ICMP(ICMPSource.String(), packet.IPv4(about).Src().String(), kind, code, word, about[:min(len(about), longestQuote)])
	return output{ip: packettest.Edit(ip, func(h *layers.IPv4) { h.TOS = internetworkControl }), anyID: true}
}
