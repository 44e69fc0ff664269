package dataplane

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	pt "mapbr/test/packettest"
)

const (
	host4, peer4 = "100.64.0.1", "100.64.0.2"
	host6, peer6 = "2001:db8:fffe::1", "2001:db8:fffe::2"
)

func withHost(s *setup) {
	s.Ports[0].IPv4.Host, s.Ports[0].IPv4.Address = true, netip.MustParsePrefix(host4+"/29")
	s.Ports[1].IPv6.Host, s.Ports[1].IPv6.Address = true, netip.MustParsePrefix(host6+"/64")
	s.HostServices = []Service{{packet.ProtoUDP, 161}}
}

func endpoint(ip string, port uint16) string {
	return netip.AddrPortFrom(netip.MustParseAddr(ip), port).String()
}

func synTo(src, dst string, port uint16) input {
	return framed(pt.TCP(endpoint(src, 40000), endpoint(dst, port), layers.TCP{SYN: true}, 0))
}

func fromBGP(src, dst string, port uint16, flags layers.TCP) input {
	return framed(pt.TCP(endpoint(src, 179), endpoint(dst, port), flags, 0))
}

func udpTo(src, dst string, port uint16, size int) []byte {
	return pt.UDP(endpoint(src, 50000), endpoint(dst, port), size)
}

func control(src, dst string, kind uint8, body ...byte) []byte {
	return pt.ICMP(src, dst, kind, 0, 0, body)
}

func withHops(ip []byte, hops uint8) []byte {
	if ip[0]>>4 == 4 {
		return withTTL(ip, hops)
	}
	return patched(ip, 7, hops)
}

func toGroup(in input) input {
	in.frames[0][0] |= 1
	return in
}

func arpFor(target string) input {
	mac := make([]byte, 6)
	return input{frames: [][]byte{pt.Build(
		&layers.Ethernet{DstMAC: layers.EthernetBroadcast, SrcMAC: mac, EthernetType: layers.EthernetTypeARP},
		&layers.ARP{
			AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPRequest,
			SourceHwAddress: mac, SourceProtAddress: netip.MustParseAddr(peer4).AsSlice(),
			DstHwAddress: mac, DstProtAddress: netip.MustParseAddr(target).AsSlice(),
		})}}
}

func discovery(kind uint8, dst, target string, hops uint8) input {
	return framed(withHops(control(peer6, dst, kind, netip.MustParseAddr(target).AsSlice()...), hops))
}

type hostCase struct {
	name string
	in   input
	want verdict.Code
}

func hostCases() []hostCase {
	const solicited, allNodes = "ff02::1:ff00:1", "ff02::1"
	long, tunnelled := pt.Payload(64), down(aliceCE, withDF(pt.UDP(server, alice, 40)))
	routerAlert := []byte{0, 0, 5, 2, 0, 0, 1, 0}
	cases := []hostCase{
		{"ARP for the side", arpFor(host4), verdict.ToHost},
		{"gratuitous ARP", arpFor(peer4), verdict.ToHost},
		{"ARP for another", arpFor("100.64.0.3"), verdict.DropOtherTarget},
		{"ARP cut short", input{frames: [][]byte{arpFor(host4).frames[0][:41]}}, verdict.DropTruncated},
		{"solicitation for the side", toGroup(discovery(135, solicited, host6, 255)), verdict.ToHost},
		{"solicitation for the BR address", toGroup(discovery(135, solicited, br, 255)), verdict.ToHost},
		{"solicitation for a link-local address", discovery(135, "fe80::7", "fe80::7", 255), verdict.ToHost},
		{"solicitation for another", toGroup(discovery(135, solicited, "2001:db8:fffe::3", 255)), verdict.DropOtherTarget},
		{"solicitation that was forwarded", discovery(135, host6, host6, 254), verdict.DropHostForbidden},
		{"solicitation cut short", framed(withHops(control(peer6, host6, 135, long[:15]...), 255)), verdict.DropHostForbidden},
		{"advertisement to all", toGroup(discovery(136, allNodes, peer6, 255)), verdict.ToHost},
		{"advertisement to the BR address", discovery(136, br, peer6, 255), verdict.ToHost},
		{"router advertisement", discovery(134, "fe80::7", "::", 255), verdict.DropHostForbidden},
		{"router advertisement to all", toGroup(discovery(134, allNodes, "::", 255)), verdict.DropWrongMAC},
		{"IPv6 redirect", discovery(137, host6, peer6, 255), verdict.DropHostForbidden},
		{"IPv4 redirect", framed(control(peer4, host4, 5, long...)), verdict.DropHostForbidden},
		{"MLD query", toGroup(framed(extended(withHops(control("fe80::1", allNodes, 130, long...), 1), packet.ProtoHopByHop, routerAlert...))), verdict.ToHost},
		{"MLD from afar", framed(withHops(control(aliceCE, host6, 130, long...), 1)), verdict.DropHostForbidden},
		{"ping to all", toGroup(framed(control(peer6, allNodes, 128))), verdict.DropWrongMAC},
		{"ping in a group frame", toGroup(framed(control(peer4, host4, 8))), verdict.DropWrongMAC},
		{"ping with a source route", framed(withOptions(control(serverIP, host4, 8), layers.IPv4Option{OptionType: 131, OptionLength: 7, OptionData: []byte{4, 10, 0, 0, 1}})), verdict.DropHostForbidden},
		{"ping behind a routing header", framed(extended(control(aliceCE, host6, 128), packet.ProtoRouting, 0, 0, 0, 1, 0, 0, 0, 0)), verdict.DropHostForbidden},
		{"ping for the BR address", framed(control(aliceCE, br, 128)), verdict.ToHost},
		{"ping for a subscriber", framed(control(serverIP, wholeIP, 8)), verdict.Encapsulated},
		{"ping for another IPv6 address", framed(control(aliceCE, "2001:db8:fffe::3", 128)), verdict.DropNotForRelay},
		{"BGP for the BR address", synTo(peer6, br, 179), verdict.DropNotTunnel},
		{"error about a tunnel packet", framed(pt.ICMP(peer6, br, 2, 0, 1400, tunnelled)), verdict.ICMPRelayed},
		{"tunnel packet with an option", framed(withEncapsulationLimit(up(aliceCE, pt.UDP(alice, server, 40)))), verdict.Decapsulated},
	}
	for _, v := range []struct {
		host, router, far string
		echo, unreachable uint8
	}{{host4, peer4, serverIP, 8, 3}, {host6, peer6, aliceCE, 128, 1}} {
		piece := func(ip []byte, i int) input { return framed(pt.Fragments(ip, 1, 24)[i]) }
		ssh := pt.TCP(endpoint(v.far, 40000), endpoint(v.host, 22), layers.TCP{SYN: true}, 40)
		for _, c := range []hostCase{
			{"ping", framed(control(v.far, v.host, v.echo)), verdict.ToHost},
			{"start of a long ping", piece(control(v.far, v.host, v.echo, long...), 0), verdict.ToHost},
			{"end of a long ping", piece(control(v.far, v.host, v.echo, long...), 1), verdict.ToHost},
			{"error", framed(control(v.far, v.host, v.unreachable, long...)), verdict.ToHost},
			{"BGP", synTo(v.router, v.host, 179), verdict.ToHost},
			{"multihop BGP", synTo(v.far, v.host, 179), verdict.ToHost},
			{"BGP answer", fromBGP(v.router, v.host, 40000, layers.TCP{SYN: true, ACK: true}), verdict.ToHost},
			{"connection from port 179", fromBGP(v.router, v.host, 9464, layers.TCP{SYN: true}), verdict.DropHostForbidden},
			{"answer from port 179 to a low port", fromBGP(v.router, v.host, 22, layers.TCP{ACK: true}), verdict.DropHostForbidden},
			{"UDP to port 179", framed(udpTo(v.router, v.host, 179, 24)), verdict.DropHostForbidden},
			{"BFD", framed(withHops(udpTo(v.router, v.host, 3784, 24), 255)), verdict.ToHost},
			{"BFD that was forwarded", framed(withHops(udpTo(v.router, v.host, 3784, 24), 254)), verdict.DropHostForbidden},
			{"multihop BFD", framed(udpTo(v.far, v.host, 4784, 24)), verdict.ToHost},
			{"SSH", framed(ssh), verdict.DropHostForbidden},
			{"start of SSH in fragments", piece(ssh, 0), verdict.DropHostForbidden},
			{"end of SSH in fragments", piece(ssh, 1), verdict.DropHostForbidden},
			{"listed service", framed(udpTo(v.far, v.host, 161, 24)), verdict.ToHost},
			{"end of a long datagram for it", piece(udpTo(v.far, v.host, 161, 64), 1), verdict.ToHost},
			{"its port in the other protocol", synTo(v.far, v.host, 161), verdict.DropHostForbidden},
		} {
			cases = append(cases, hostCase{c.name + " for " + v.host, c.in, c.want})
		}
	}
	return cases
}

func TestWhatReachesTheHost(t *testing.T) {
	r := newRig(t, home, withHost)
	for _, c := range hostCases() {
		r.toHost = nil
		assert.Equal(t, tally(c.want), r.receive(c.in).verdicts, c.name)
		if c.want == verdict.ToHost {
			assert.Equal(t, c.in.frames, r.toHost, c.name)
		} else {
			assert.Empty(t, r.toHost, c.name)
		}
	}
}

func TestNothingReachesTheHostFromASideWithoutAGateway(t *testing.T) {
	r := newRig(t, home, withHost, func(s *setup) { s.Ports[0].IPv4.Host, s.Ports[1].IPv6.Host = false, false })
	for _, c := range hostCases() {
		r.receive(c.in)
		require.Empty(t, r.toHost, c.name)
	}
}

func TestTheSidesAddressMayBeTheBRAddress(t *testing.T) {
	r := newRig(t, home, withHost, func(s *setup) { s.Ports[1].IPv6.Address = netip.MustParsePrefix(br + "/64") })
	assert.Equal(t, tally(verdict.ToHost), r.receive(synTo("2001:db8:ffff::2", br, 179)).verdicts)
	assert.Equal(t, tally(verdict.DropNotTunnel), r.receive(synTo(aliceCE, br, 22)).verdicts)
	assert.Equal(t, tally(verdict.Reassembled, verdict.Decapsulated), r.send(pt.Fragments(up(aliceCE, pt.UDP(alice, server, 40)), 1, 32)...).verdicts)
}

// ofEachClass has one frame for each budget.
func ofEachClass(pingSize int) [hostBudgets]input {
	return [...]input{
		classNeighbour:     arpFor(host4),
		classBFD:           framed(withHops(udpTo(peer4, host4, 3784, 24), 255)),
		classBGP:           synTo(peer4, host4, 179),
		classRemoteRouting: synTo(serverIP, host4, 179),
		classICMP:          framed(control(serverIP, host4, 8, pt.Payload(pingSize)...)),
		classService:       framed(udpTo(serverIP, host4, 161, 24)),
	}
}

func TestAFloodOfOneClassLeavesTheOthersAlone(t *testing.T) {
	classes := ofEachClass(56)
	for flooded, rate := range []uint64{1000, 1000, 2000, 1000, 1000, 4000} {
		r, flood := newRig(t, home, withHost), slices.Repeat(classes[flooded:flooded+1], 500)
		require.Equal(t, verdicts{verdict.ToHost: rate / 10, verdict.DropHostRateLimited: 500 - rate/10}, r.receive(flood...).verdicts)
		others := slices.Delete(slices.Clone(classes[:]), flooded, flooded+1)
		require.Equal(t, verdicts{verdict.ToHost: uint64(len(others))}, r.receive(others...).verdicts)
		r.wait(50 * time.Millisecond)
		require.Equal(t, rate/20, r.receive(flood...).verdicts[verdict.ToHost])
	}
}

func TestBurstsOfEveryClassFitTheHostQueue(t *testing.T) {
	burst := hostRates[classICMP] * hostFrameUnit // with priority
	for _, rate := range hostRates {
		burst += rate / 10 * hostFrameUnit
	}
	assert.Less(t, burst, HostQueueSize*3/4, "with room for the queue's own records")

	r := newRig(t, home, withHost)
	r.receive(slices.Repeat([]input{ofEachClass(8900)[classICMP]}, 100)...)
	assert.Len(t, r.toHost, 100/6, "a jumbo frame counts six times")
}

// fullQueue is an Output with no room.
type fullQueue struct{}

func (fullQueue) Spare(int) *packet.Frame { return nil }
func (fullQueue) ToHost(int, []byte) bool { return false }

func TestFramesForAHostThatLagsAreCountedAndAllocateNothing(t *testing.T) {
	r := newRig(t, home, withHost)
	p := r.processors[0]
	p.SetOutput(fullQueue{})
	for _, c := range hostCases() {
		if c.want != verdict.ToHost {
			continue
		}
		require.Equal(t, tally(verdict.DropHostQueueFull), r.receive(c.in).verdicts, c.name)
		burst := []*packet.Frame{packet.NewFrame(c.in.frames[0], r.frameSize)}
		fresh := *burst[0]
		require.Zero(t, testing.AllocsPerRun(1, func() {
			*burst[0] = fresh
			p.Process(burst, c.in.port, r.now)
		}), c.name)
	}
}

// FuzzHostFilter has gopacket look for a way to a service that is not listed.
func FuzzHostFilter(f *testing.F) {
	for _, c := range hostCases() {
		f.Add(c.in.frames[0], c.in.port == 1)
	}
	r := newRig(f, home, withHost)
	f.Fuzz(func(t *testing.T, frame []byte, ipv6 bool) {
		r.t = t
		in := input{frames: [][]byte{bytes.Clone(frame[:min(len(frame), 9000)])}}
		if ipv6 {
			in.port = 1
		} else if ip, fault := packet.ParseQuotedIPv4(in.frames[0][min(len(frame), packet.EthernetLen):]); fault == packet.OK {
			ip.SetChecksum()
		}
		r.toHost, r.now = nil, r.now+time.Second
		r.receive(in)
		for _, passed := range r.toHost {
			switch l := gopacket.NewPacket(passed, layers.LayerTypeEthernet, gopacket.Default).TransportLayer().(type) {
			case *layers.TCP:
				require.True(t, l.DstPort == 179 || !l.SYN || l.ACK, "a connection to port %d", l.DstPort)
			case *layers.UDP:
				require.Contains(t, []layers.UDPPort{161, 3784, 4784}, l.DstPort)
			}
		}
	})
}
