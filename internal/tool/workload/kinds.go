package workload

import (
	"bytes"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	"mapbr/test/packettest"
)

// A Kind adds one datagram of a flow to the traffic, with what the relay must do with it.
// This file has the kinds that are forwarded. Unless a kind says otherwise, it is small,
// goes either way, and needs a mode that tunnels.
type Kind func(*Traffic, *Flow)

// UDP is plain UDP of a size, in any mode.
func UDP(size int) Kind {
	return func(t *Traffic, f *Flow) { t.forward(t.newDatagram(f, size)) }
}

// TCP is a segment in the middle of a connection, in any mode.
func TCP(t *Traffic, f *Flow) { t.forwardSmall(f, tcp) }

// SYN opens a connection, in a domain that clamps the MSS.
func SYN(t *Traffic, f *Flow) { t.forwardSmall(f, syn) }

// Ping is an echo request between the ends of the flow.
func Ping(t *Traffic, f *Flow) { t.forwardSmall(f, echo) }

func (t *Traffic) forward(d datagram) { t.add(d.arriving(), d.forwarded()) }

func (t *Traffic) forwardSmall(f *Flow, kind transport) {
	d := t.newDatagram(f, Small)
	d.transport = kind
	t.forward(d)
}

// Options is UDP behind as many IPv4 options as fit.
func Options(t *Traffic, f *Flow) {
	const most, noOperation = 40, 1
	d := t.newDatagram(f, Small)
	d.options = slices.Repeat([]layers.IPv4Option{{OptionType: noOperation, OptionLength: 1}}, most)
	t.forward(d)
}

// NoChecksum is large UDP without a checksum, for a MAP-T subscriber. The relay must compute one.
func NoChecksum(t *Traffic, f *Flow) {
	const longestWhole = packet.MinIPv6MTU - packet.IPv6Len + packet.IPv4Len // a longer one might leave in fragments
	d := t.newDatagram(f, longestWhole)
	ip := d.arriving()
	clear(ip[packet.IPv4Len+udpChecksum:][:2])
	t.add(ip, d.forwarded())
}

// EncapsulationLimit comes from a subscriber behind that many destination options headers.
// Linux sends one, with the tunnel encapsulation limit.
func EncapsulationLimit(headers int) Kind {
	return func(t *Traffic, f *Flow) {
		const next = byte(layers.IPProtocolIPv6Destination)
		header := []byte{next, 0, 4, 1, 4, 1, 1, 0} // a limit of 4, and padding
		chain := bytes.Repeat(header, headers)
		chain[len(chain)-len(header)] = byte(layers.IPProtocolIPv4)
		d := t.newDatagram(f, Small)
		inner := d.arriving()[packet.IPv6Len:]
		t.add(packettest.Build(d.ipv6(layers.IPProtocolIPv6Destination), gopacket.Payload(append(chain, inner...))), d.forwarded())
	}
}

// TwoFragments is UDP of a size in two fragments: IPv4 ones from the Internet, and IPv6 ones from subscribers.
func TwoFragments(size int) Kind {
	return func(t *Traffic, f *Flow) {
		d := t.newDatagram(f, size)
		first, last := d.halves()
		t.addFragments(d, first, last)
	}
}

// TinyFragments is UDP from the Internet in 32 fragments of 8 bytes. The even ones come
// first, from the end backwards, so each leaves a new hole.
func TinyFragments(t *Traffic, f *Flow) {
	const count, size = 32, 8
	d := t.newDatagram(f, packet.IPv4Len+count*size)
	var cuts []int
	for i := 1; i < count; i++ {
		cuts = append(cuts, i*size)
	}
	inOrder := packettest.Fragments(d.arriving(), d.tag, cuts...)
	var pieces [][]byte
	for _, last := range []int{count - 2, count - 1} {
		for i := last; i >= 0; i -= 2 {
			pieces = append(pieces, inOrder[i])
		}
	}
	t.addFragments(d, pieces...)
}

func (t *Traffic) addFragments(d datagram, pieces ...[]byte) {
	for i, piece := range pieces {
		f := fate{verdict: verdict.Reassembled}
		if i == len(pieces)-1 {
			f = d.forwarded()
		}
		if d.direction == ToSubscribers {
			f.unassembled = []output{{ip: d.tunnel(routed(piece))}}
		}
		t.add(piece, f)
	}
}

// routed returns an IPv4 packet as a router sends it on.
func routed(ip []byte) []byte { return packettest.Edit(ip, func(h *layers.IPv4) { h.TTL-- }) }

// MustFragment comes from the Internet, fills the MTU and lacks DF. It leaves in two IPv6 fragments.
func MustFragment(t *Traffic, f *Flow) {
	const fragmentHeader = 8
	d := t.newDatagram(f, MTU)
	pieces := packettest.Fragments(d.leaving().ip, 0, (Full-fragmentHeader)&^7)
	t.add(d.arriving(), fate{verdict: verdict.Encapsulated, outputs: []output{{ip: pieces[0]}, {ip: pieces[1]}}})
}

// PortUnreachable is an ICMP error from the Internet about a subscriber's packet, in any mode.
func PortUnreachable(t *Traffic, f *Flow) {
	d := t.newDatagram(f, Small)
	sent := d.reversed()
	ip := packettest.ICMP(f.remote.Addr().String(), f.subscriber.Addr().String(),
		layers.ICMPv4TypeDestinationUnreachable, layers.ICMPv4CodePort, 0, sent.leaving().ip)
	fate := d.forwarded()
	fate.outputs[0].ip = d.tunnel(routed(ip))
	if fate.verdict == verdict.TranslatedToIPv6 {
		translated := packettest.ICMP(f.relay.String(), f.ce.String(),
			layers.ICMPv6TypeDestinationUnreachable, layers.ICMPv6CodePortUnreachable, 0, sent.packet(true, packet.DefaultTTL-1, MTU))
		packet.IPv6(translated).SetHopLimit(packet.DefaultTTL - 1)
		fate.outputs[0].ip = translated
	}
	t.add(ip, fate)
}

// withPort returns the flow with another port at the subscriber's end.
func (f *Flow) withPort(port uint16) *Flow {
	other := *f
	other.subscriber = netip.AddrPortFrom(f.subscriber.Addr(), port)
	return &other
}
