package dataplane

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/require"

	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	pt "mapbr/test/packettest"
)

func TestRootForwardsBothWays(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		in, out := classed(pt.UDP(s.remote, s.ann, 30), 0xb8), pt.UDP(s.ann, s.remote, 31)
		expectOne(t, s.domain(""), in, verdict.Encapsulated, s.down(s.annLocal, routed(in)))
		expectOne(t, s.domain(""), s.up(s.annLocal, out), verdict.Decapsulated, routed(out))

		r := newRig(t, s.domain(""), facingBoth)
		r.send(in, s.up(s.annLocal, out))
		require.Equal(t, Traffic{1, uint64(len(in)), 1, uint64(len(out))}, r.counters.Entries[1])

		expectOne(t, s.domain(""), classed(s.up(s.annLocal, classed(out, packet.ECT0)), packet.CE), verdict.Decapsulated, routed(classed(out, packet.CE)))
		expectOne(t, s.domain(""), classed(s.up(s.annLocal, out), packet.CE), verdict.DropECN)
	})
}

func TestRootDrops(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		d, out := s.domain(""), pt.UDP(s.ann, s.remote, 8)
		otherBranch, ownAddress, multicast := verdict.DropSpoofedAddress, "[2001:db8:9999:18::]:50000", "[ff0e::1]:9"
		if s.carriesIPv4() {
			otherBranch, ownAddress, multicast = verdict.DropSpoofedPort, "100.64.0.0:50200", "239.1.1.1:9"
			expectOne(t, d, pt.UDP(s.remote, "100.64.0.5:80", 8), verdict.DropUnownedPort)
			expectOne(t, d, withProtocol(pt.UDP(s.remote, s.ann, 8), layers.IPProtocolGRE), verdict.DropNoPort)
			expectOne(t, d, s.up(s.annLocal, withProtocol(out, layers.IPProtocolGRE)), verdict.DropNoPort)
			expectOne(t, d, s.up(s.annLocal, unreachable.from(hostOf(s.ann), pt.UDP(s.remote, "100.64.0.6:54300", 8), 0)), verdict.DropQuoteMismatch)
		}
		expectOne(t, d, pt.UDP(s.remote, s.nobody, 8), verdict.DropNoBranch)
		expectOne(t, d, pt.UDP(s.remote, ownAddress, 8), verdict.DropNoBranch)
		expectOne(t, d, pt.UDP(s.ben, s.ann, 8), verdict.DropSourceIsSubscriber)
		expectOne(t, d, pt.UDP(multicast, s.ann, 8), verdict.DropBadAddress)
		expectOne(t, d, s.up(s.annLocal, pt.UDP(s.ann, multicast, 8)), verdict.DropBadAddress)
		expectOne(t, d, s.up(s.benLocal, out), otherBranch)
		expectOne(t, d, s.up(s.router, out), verdict.DropSpoofedAddress)
		expectOne(t, d, s.up(s.root, pt.UDP(ownAddress, s.remote, 8)), verdict.DropSpoofedAddress)
		expectOne(t, d, s.up(s.annLocal, pt.UDP(s.remote, s.remote, 8)), verdict.DropSpoofedAddress)
		expectOne(t, d, s.up(s.annLocal, out[:len(out)-1]), verdict.DropTruncated)
		expectOne(t, d, pt.Build(pt.IP(s.annLocal, s.root, layers.IPProtocolGRE), pt.Payload(8)), verdict.DropNotTunnel)
	})
}

func TestASideTakesOnlyWhatItFaces(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		facing := func(internet bool) func(*setup) {
			return func(s *setup) {
				for _, side := range []*Side{s.Ports[0].IPv4, s.Ports[1].IPv6} {
					side.Internet, side.Domain = internet, !internet
				}
			}
		}
		require.Equal(t, tally(verdict.DropNotForRelay), newRig(t, s.domain(""), facing(false)).send(pt.UDP(s.remote, s.ann, 8)).verdicts)
		want := map[bool]verdict.Code{true: verdict.DropNoBranch, false: verdict.DropNoRule}[isIPv6(s.root)]
		require.Equal(t, tally(want), newRig(t, s.domain(""), facing(true)).send(s.up(s.annLocal, pt.UDP(s.ann, s.remote, 8))).verdicts)
	})
}

func TestAnOldLocalPrefixIsAccepted(t *testing.T) {
	s := sites()[0]
	d := strings.Replace(s.domain(""), `"fc00::/8"`, `["fd00::/8", "fc00::/8"]`, 1)
	in, out := pt.UDP(s.remote, s.ann, 8), pt.UDP(s.ann, s.remote, 8)
	expectOne(t, d, in, verdict.Encapsulated, s.down("fd00::155", routed(in)))
	expectOne(t, d, s.up(s.annLocal, out), verdict.Decapsulated, routed(out))
}

func TestIPv6CannotPoseAsALocalIPv4Address(t *testing.T) {
	s := sites()[3]
	posing := pt.Tunnel(aliceCE, br, pt.UDP(s.ann, s.remote, 40))
	mapped := netip.MustParseAddr("::ffff:" + s.annLocal).As16()
	expectOne(t, s.domain("")+home, patched(posing, 8, mapped[:]...), verdict.DropSpoofedAddress)
}

func TestTwoZonesShareAnAddress(t *testing.T) {
	zone := func(name, root, psid string) string {
		return `[[domain]]
			name = "` + name + `"
			mode = "sam"
			br_address = "` + root + `"
			local_prefix = "fc00::/8"
			global = [{prefix = "192.0.2.1/32", psid = ` + psid + `, psid_length = 2}]
			format = [{index_bits = 4}]
			`
	}
	d, first, second := zone("a", "fc00::11", "0")+zone("b", "fc00::12", "1"), "192.0.2.1:51200", "192.0.2.1:55296"
	in := pt.UDP(server, second, 8)
	expectOne(t, d, in, verdict.Encapsulated, enveloped("fc00::12", "fc00::18", routed(in)))
	expectOne(t, d, enveloped("fc00::18", "fc00::12", pt.UDP(first, server, 8)), verdict.DropWrongBR)

	// The other ports of the address are another site's.
	to, from := pt.UDP(first, "192.0.2.1:60000", 8), pt.UDP("192.0.2.1:60000", first, 8)
	expectOne(t, d, enveloped("fc00::18", "fc00::11", to), verdict.Decapsulated, routed(to))
	expectOne(t, d, from, verdict.Encapsulated, enveloped("fc00::11", "fc00::18", routed(from)))
}

func TestRootHairpins(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		syn := pt.TCP(s.ann, s.ben, layers.TCP{SYN: true}, 0)
		expectOne(t, s.private("firewall = true"), s.up(s.annLocal, syn), verdict.Hairpinned, s.down(s.benLocal, routed(syn)))
		expectOne(t, s.domain("hairpin = false"), s.up(s.annLocal, syn), verdict.Decapsulated, routed(syn))
	})
}

func TestHairpinBetweenAZoneAndMapE(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		if !s.carriesIPv4() {
			return
		}
		d := s.private("") + home
		expectOne(t, d, s.up(s.annLocal, pt.UDP(s.ann, alice, 8)), verdict.Hairpinned, down(aliceCE, routed(pt.UDP(s.annHidden, alice, 8))))
		expectOne(t, d, up(aliceCE, pt.UDP(alice, s.annHidden, 8)), verdict.Hairpinned, s.down(s.annLocal, routed(pt.UDP(alice, s.ann, 8))))

		big := s.sized(s.ann, alice, 1461)
		expectOne(t, d, s.up(s.annLocal, big), verdict.DropTooBig, s.down(s.annLocal, overMTU.about(big, 1460)))
		lost := down(aliceCE, pt.UDP(s.annHidden, alice, 8))
		expectOne(t, d, unreachable.from(router6, lost, 0), verdict.ICMPRelayed, s.down(s.annLocal, unreachable.about(pt.UDP(s.ann, alice, 8), 0)))
		lost = s.down(s.annLocal, pt.UDP(alice, s.ann, 8))
		expectOne(t, d, unreachable.from(s.router, lost, 0), verdict.ICMPRelayed, down(aliceCE, unreachable.about(pt.UDP(alice, s.annHidden, 8), 0)))
	})
}

func TestARootMayShareItsAddressWithMapE(t *testing.T) {
	for _, s := range sites()[:2] {
		s.root = br
		d, out := s.domain("")+home, pt.UDP(s.ann, s.remote, 8)
		expectOne(t, d, s.up(s.annLocal, out), verdict.Decapsulated, routed(out))
		expectOne(t, d, up(aliceCE, withOptions(pt.UDP(alice, server, 8), routerAlert)), verdict.Decapsulated, routed(withOptions(pt.UDP(alice, server, 8), routerAlert)))
		lost := pt.UDP(server, alice, 8)
		expectOne(t, d, unreachable.from(router6, down(aliceCE, lost), 0), verdict.ICMPRelayed, unreachable.about(lost, 0))
	}
}

func TestPrivacy(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		d := s.private("")
		segment := func(from, to string) []byte { return pt.TCP(from, to, layers.TCP{ACK: true}, 21) }
		expectOne(t, d, s.up(s.annLocal, segment(s.ann, s.remote)), verdict.Decapsulated, routed(segment(s.annHidden, s.remote)))
		expectOne(t, d, segment(s.remote, s.annHidden), verdict.Encapsulated, s.down(s.annLocal, routed(segment(s.remote, s.ann))))

		incoming := func(own string) []byte { return expired.from(hostOf(s.remote), segment(own, s.remote), 0) }
		outgoing := func(own string) []byte { return unreachable.from(hostOf(own), segment(s.remote, own), 0) }
		expectOne(t, d, incoming(s.annHidden), verdict.Encapsulated, s.down(s.annLocal, routed(incoming(s.ann))))
		expectOne(t, d, s.up(s.annLocal, outgoing(s.ann)), verdict.Decapsulated, routed(outgoing(s.annHidden)))

		later := pt.Fragments(segment(s.annHidden, s.remote), 1, 24)[1]
		expectOne(t, d, expired.from(hostOf(s.remote), later, 0), verdict.DropNoPort)

		inherited := strings.Replace(d, "40503", "40503, inherited = true", 1)
		expectOne(t, inherited, s.up(s.annLocal, segment(s.ann, s.remote)), verdict.Decapsulated, routed(segment(s.ann, s.remote)))
	})
}

func TestPrivacyHidesTheAddressAloneWithoutADynamicPort(t *testing.T) {
	s := sites()[0]
	const own, hidden = "[2001:db8:9999:558::]:22", "[2001:db8:9999:5e8::]:22"
	expectOne(t, s.private(""), s.up(s.annLocal, pt.UDP(own, s.remote, 8)), verdict.Decapsulated, routed(pt.UDP(hidden, s.remote, 8)))
	expectOne(t, s.private(""), pt.UDP(s.remote, hidden, 8), verdict.Encapsulated, s.down(s.annLocal, routed(pt.UDP(s.remote, own, 8))))
}

func TestFirewall(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		d := s.domain("firewall = true")
		for _, in := range [][]byte{
			pt.UDP(s.remote, s.ann, 8), pt.TCP(s.remote, s.ann, layers.TCP{SYN: true, ACK: true}, 0),
			expired.from(hostOf(s.remote), pt.UDP(s.ann, s.remote, 8), 0),
		} {
			expectOne(t, d, in, verdict.Encapsulated, s.down(s.annLocal, routed(in)))
		}
		syn := pt.TCP(s.remote, s.ann, layers.TCP{SYN: true}, 20)
		expectOne(t, d, syn, verdict.DropFirewallSyn)
		out := pt.TCP(s.ann, s.remote, layers.TCP{SYN: true}, 0)
		expectOne(t, d, s.up(s.annLocal, out), verdict.Decapsulated, routed(out))
		if s.carriesIPv4() {
			expect(t, d, pt.Fragments(syn, 1, 8), []verdict.Code{verdict.Reassembled, verdict.DropFirewallSyn})
			expectOne(t, strings.Replace(d, "/24", "/20", 1), pt.UDP(s.remote, "100.64.0.85:49151", 8), verdict.DropFirewallPort)
			return
		}
		expectOne(t, d, pt.UDP(s.remote, "[2001:db8:9999:558::]:49151", 8), verdict.DropFirewallPort)
		expect(t, d, pt.Fragments(syn, 1, 8), []verdict.Code{verdict.DropFirewallUnreadable, verdict.DropFirewallUnreadable})
		expectOne(t, d, extended(syn, packet.ProtoRouting, 0, 0, 0, 1, 0, 0, 0, 0), verdict.DropFirewallUnreadable)
		expectOne(t, d, withEncapsulationLimit(syn), verdict.DropFirewallSyn)
	})
}

func TestRootClampsMSS(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		syn := func(from, to string, mss int) []byte {
			option := layers.TCPOption{OptionType: layers.TCPOptionKindMSS, OptionData: []byte{byte(mss >> 8), byte(mss)}}
			return pt.TCP(from, to, layers.TCP{SYN: true, Options: []layers.TCPOption{option}}, 0)
		}
		d, fits := s.domain("mss_clamp = true"), 1500-s.growth()-len(pt.TCP(s.ann, s.remote, layers.TCP{}, 0))
		expectOne(t, d, syn(s.remote, s.ann, 1460), verdict.Encapsulated, s.down(s.annLocal, routed(syn(s.remote, s.ann, fits))))
		expectOne(t, d, s.up(s.annLocal, syn(s.ann, s.remote, 1460)), verdict.Decapsulated, routed(syn(s.ann, s.remote, fits)))
	})
}

func TestTheHostLeavesTunnelsToARootWithItsAddress(t *testing.T) {
	eachSite(t, func(t *testing.T, s site) {
		r := newRig(t, s.domain(""), facingBoth, func(setup *setup) {
			side := map[bool]*Side{false: setup.Ports[0].IPv4, true: setup.Ports[1].IPv6}[isIPv6(s.root)]
			side.Host, side.Address = true, netip.PrefixFrom(netip.MustParseAddr(s.root), 8)
		})
		ping := pt.ICMP(s.annLocal, s.root, map[bool]uint8{false: 8, true: 128}[isIPv6(s.root)], 0, 0, nil)
		report := unreachable.from(s.router, s.down(s.annLocal, pt.UDP(s.remote, s.ann, 8)), 0)
		got := r.send(s.up(s.annLocal, pt.UDP(s.ann, s.remote, 8)), report, ping)
		require.Equal(t, tally(verdict.Decapsulated, verdict.ICMPRelayed, verdict.ToHost), got.verdicts)
	})
}
