package dataplane

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/addr"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/worker/lanes"
	"mapbr/rules"
	pt "mapbr/test/packettest"
)

// takesFastPath reports whether the fast path decides a packet, alone and in a whole step.
func takesFastPath(r *rig, ip []byte) bool {
	r.processors[0].frame = nil // The slow path sets it.
	r.receive(framed(ip), wholeStep(ip))
	return r.processors[0].frame == nil
}

func syn(from, to string) []byte {
	return pt.TCP(from, to, layers.TCP{SYN: true, Options: []layers.TCPOption{{OptionType: layers.TCPOptionKindMSS, OptionData: []byte{5, 180}}}}, 0)
}

// fastCases are what the fast path decides besides plain packets, once no ICMP error is left to send.
func fastCases() map[string]story {
	upward, toTess := pt.UDP(alice, server, 8), "100.80.0.18:1232"
	cases := map[string]story{}
	for _, s := range []story{
		one("a ping", echo(serverIP, aliceIP, 8, 1232), verdict.Encapsulated),
		one("its answer", up(aliceCE, echo(aliceIP, serverIP, 0, 1232)), verdict.Decapsulated),
		one("a ping to a neighbour", up(aliceCE, echo(aliceIP, wholeIP, 8, 1232)), verdict.Hairpinned),
		one("a ping at an unowned identifier", echo(serverIP, aliceIP, 8, 80), verdict.DropUnownedPort),
		one("a ping with a spoofed identifier", up(bobCE, echo(aliceIP, serverIP, 8, 1232)), verdict.DropSpoofedPort),
		one("a SYN", syn(server, alice), verdict.Encapsulated),
		one("a SYN from a CE", up(aliceCE, syn(alice, server)), verdict.Decapsulated),
		one("a SYN to MAP-T", synTwin(web, tess, 1460).v4, verdict.TranslatedToIPv6),
		one("a SYN from MAP-T", synTwin(tess, web, 1460).v6, verdict.TranslatedToIPv4),
		one("the limit option", withEncapsulationLimit(up(aliceCE, upward)), verdict.Decapsulated),
		one("the limit option from 4rd", withEncapsulationLimit(up(doraCE, pt.UDP(dora, server, 8))), verdict.Decapsulated),
		one("a hairpin", up(aliceCE, pt.UDP(alice, bob, 8)), verdict.Hairpinned),
		one("a hairpin with the option", withEncapsulationLimit(up(aliceCE, syn(alice, luke))), verdict.Hairpinned),
		one("a hairpin from 4rd", up(doraCE, syn(dora, bob)), verdict.Hairpinned),
		one("a hairpin to MAP-T", up(doraCE, syn(dora, toTess)), verdict.Hairpinned),
		one("an unowned port", pt.UDP(server, "192.0.2.18:80", 8), verdict.DropUnownedPort),
		one("an unbound port", pt.UDP(server, "100.82.0.1:2000", 8), verdict.DropUnownedPort),
		one("an unowned port of MAP-T", pt.UDP(server, "100.80.0.18:80", 8), verdict.DropUnownedPort),
		one("no rule", pt.UDP(server, "100.82.0.3:80", 8), verdict.DropNoRule),
		one("a spoofed port", up(bobCE, upward), verdict.DropSpoofedPort),
		one("a spoofed port from 4rd", up(dirkCE, pt.UDP(dora, server, 8)), verdict.DropSpoofedPort),
		one("a spoofed low port", up(aliceCE, pt.UDP("192.0.2.18:80", server, 8)), verdict.DropSpoofedPort),
		one("a spoofed port of a binding", up(lenaCE, pt.UDP(luke, server, 8)), verdict.DropSpoofedPort),
		one("a spoofed address", withEncapsulationLimit(up(wholeCE, upward)), verdict.DropSpoofedAddress),
		one("a foreign address", up(aliceCE, pt.UDP("5.6.7.8:9", server, 8)), verdict.DropSpoofedAddress),
		one("an expired TTL", withTTL(pt.UDP(server, alice, 8), 1), verdict.DropTTLExpired),
		one("an expired TTL at an unowned port", withTTL(pt.UDP(server, "192.0.2.18:80", 8), 0), verdict.DropTTLExpired),
		one("an expired TTL from a CE", up(aliceCE, withTTL(upward, 1)), verdict.DropTTLExpired),
		one("too big", withDF(sized(server, alice, 1500)), verdict.DropTooBig),
		one("too big for MAP-T", withDF(udpTwin(web, tess, 1500).v4), verdict.DropTooBig),
	} {
		cases[s.name] = s
	}
	return cases
}

func TestTheFastPathDecidesFloodsAndCommonOddities(t *testing.T) {
	r := newRig(t, everyDomain, func(s *setup) { s.ICMPRate = 0 })
	for name, c := range fastCases() {
		t.Run(name, func(t *testing.T) {
			r.t = t
			require.True(t, takesFastPath(r, c.in[0]))
			require.EqualValues(t, 1+lanes.PerVector, r.counters.Verdicts[c.want[0]])
		})
	}
}

func TestTheFastPathTakesAPlainZone(t *testing.T) {
	zone := sites()[1]
	r := newRig(t, zone.domain(""))
	for _, ip := range [][]byte{pt.UDP(zone.remote, zone.ann, 8), pt.Tunnel(zone.annLocal, zone.root, pt.UDP(zone.ann, zone.remote, 8))} {
		require.True(t, takesFastPath(r, ip))
		require.Len(t, r.send(ip).frames, 1)
	}
}

// The host's own traffic looks like a flood at an address that nobody has.
func TestTheFastPathLeavesTheHostItsFrames(t *testing.T) {
	r := newRig(t, home, func(s *setup) {
		s.Ports[0].IPv4.Host, s.Ports[0].IPv4.Address = true, netip.MustParsePrefix(relayIP+"/24")
	})
	bgp := pt.TCP("203.0.113.2:40000", relayIP+":179", layers.TCP{ACK: true}, 19)
	require.Equal(t, verdicts{verdict.ToHost: lanes.PerVector}, r.receive(wholeStep(bgp)).verdicts)
}

func TestFastAndSlowPathAgreeUnderAnySettings(t *testing.T) {
	zone := sites()[1]
	traffic := slices.Concat(samples, [][]byte{
		echo(serverIP, "100.64.0.5", 8, 54300), up(aliceCE, echo(aliceIP, tess.v4, 8, 1232)),
		pt.UDP(zone.remote, zone.ann, 8), pt.UDP(zone.remote, zone.nobody, 8), up(aliceCE, pt.UDP(alice, zone.ann, 8)),
		pt.Tunnel(zone.annLocal, zone.root, syn(zone.ann, server)), pt.Tunnel(zone.benLocal, zone.root, pt.UDP(zone.ann, server, 8)),
		pt.Tunnel(zone.annLocal, zone.root, pt.UDP(zone.ann, zone.ben, 8)), pt.Tunnel(zone.annLocal, zone.root, pt.UDP(zone.ann, bob, 8)),
		pt.Tunnel("fd00::155", zone.root, pt.UDP(zone.ann, server, 8)), up(zone.annLocal, pt.UDP(zone.ann, server, 8)),
		syn(zone.remote, zone.ann), withTTL(pt.UDP(zone.remote, zone.ann, 8), 1), withDF(sized(zone.remote, zone.ann, 1500)),
		pt.UDP(zone.remote, "100.64.0.5:80", 8), pt.UDP(zone.remote, "100.64.0.0:50200", 8), // no branch's port, and the root's own
		up(aliceCE, pt.UDP(zone.ann, server, 8)), pt.UDP(server, relayIP+":3784", 8), pt.UDP("10.0.0.1:9", "100.80.0.18:1232", 8),
	})
	for _, name := range slices.Sorted(maps.Keys(fastCases())) {
		traffic = append(traffic, slices.Repeat(fastCases()[name].in, 3)...)
	}
	tables := []*rules.Table{
		compile(t, everyDomain),
		compile(t, everyDomain+zone.domain("")),
		compile(t, home+strings.Replace(zone.domain("mss_clamp = true"), `"fc00::/8"`, `["fc00::/8", "fd00::/8"]`, 1)),
		compile(t, home+zone.domain("firewall = true")),
		compile(t, home+zone.private("")),
		compile(t, strings.ReplaceAll(home+fourRD+lightweight+mapT, "mtu = 1500", "mtu = 1400\nmss_clamp = true\nhairpin = false")),
		compile(t, home+strings.Replace(wellKnownMapT, "mtu = 1500", "mtu = 1500\nzero_checksum = 'drop'", 1)),
	}
	rapid.Check(t, func(t *rapid.T) {
		r := newRigFor(t, rapid.SampledFrom(tables).Draw(t, "table"), func(s *setup) {
			s.ICMPRate = rapid.SampledFrom([]int{0, 3, 20, 1000}).Draw(t, "rate")
			s.RejectToInternet, s.RejectToSubscribers = rapid.Bool().Draw(t, "to the Internet"), rapid.Bool().Draw(t, "to subscribers")
			s.RejectUntranslated = rapid.Bool().Draw(t, "untranslated")
			s.Ports[0].IPv4.Host, s.Ports[0].IPv4.Address = rapid.Bool().Draw(t, "host"), netip.MustParsePrefix(relayIP+"/24")
			for i := range rapid.SampledFrom([]int{0, 2, 5, 2 * maxAVX2Hops}).Draw(t, "more ports") {
				side, port := *cmp.Or(s.Ports[i%2].IPv4, s.Ports[i%2].IPv6), s.Ports[i%2]
				side.GatewayMAC[0], side.VLAN = byte(4*i), rapid.SampledFrom([]uint16{0, 20}).Draw(t, "VLAN")
				if port.MTU = rapid.SampledFrom([]int{1500, 1500, 1480, 9000}).Draw(t, "MTU"); i%2 == 0 {
					port.IPv4 = &side
				} else {
					port.IPv6 = &side
				}
				s.Ports = append(s.Ports, port)
			}
		})
		inputs := []input{{port: 0}, {port: 1}}
		flood := rapid.SampledFrom(traffic).Draw(t, "flood")
		for i := range 200 {
			in := framed(traffic[rapid.Uint32().Draw(t, "sample")*40503%uint32(len(traffic))])
			if i%3 == 0 {
				in = framed(flood)
			}
			if frame := in.frames[0]; rapid.IntRange(0, 3).Draw(t, "damage") == 3 {
				frame[rapid.IntRange(0, 1<<20).Draw(t, "at")%min(len(frame), 90)] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
				mendChecksum(frame)
			}
			inputs[in.port].frames = append(inputs[in.port].frames, in.frames[0])
		}
		comparePaths(t, r.state, inputs)
		portably(func() { comparePaths(t, r.state, inputs) })
	})
}

func TestAPSIDFieldTellsTheCEsOfOneAddress(t *testing.T) {
	for _, keys := range []string{"mode = 'map-e'", "mode = '4rd'", "interface_id = 'draft-03'\npsid_offset = 4"} {
		for _, prefix := range []string{"2001:db8::/40", "2001:db8::/48"} {
			s := newRig(t, fmt.Sprintf("[[domain]]\nname = 'a'\nbr_address = %q\n%s\nrule = [{ipv6_prefix = %q, ipv4_prefix = '192.0.2.0/24', ea_length = 16}]", br, keys, prefix)).state
			a := addr.From4(netip.MustParseAddr(aliceIP))
			ce, e := s.table.Map(a, 50000)
			field := s.fast.tunnels[e].psid
			for port := 4096; port < 1<<16; port++ {
				other, _ := s.table.Map(a, uint16(port))
				require.Equal(t, other != ce, field.differs(ce, other))
			}
			for bit := range 128 {
				other := addr.V6{Hi: ce.Hi ^ addr.V6{Lo: 1}.Left(bit).Hi, Lo: ce.Lo ^ addr.V6{Lo: 1}.Left(bit).Lo}
				_, mismatch := s.table.Check(other, a, 50000)
				require.Equal(t, mismatch == rules.WrongPort, field.differs(ce, other), "bit %d", bit)
			}
		}
	}
}
