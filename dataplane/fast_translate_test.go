package dataplane

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/addr"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/softwire/xlat"
	"mapbr/packet"
	pt "mapbr/test/packettest"
)

func mapTSamples() (all [][]byte) {
	for _, p := range []twin{
		udpTwin(web, tess, 60), udpTwin(web, shop, 1480), udpTwin(web, wanda, 28), synTwin(web, tess, 1460), echoTwin(web, tess, tess.port, 9),
		greTwin(web, wanda), unreachableTwin(web, tess, udpTwin(tess, web, 60)), tcpTwin(web, tess, layers.TCP{ACK: true}),
	} {
		all = append(all, p.v4)
	}
	for _, p := range []twin{
		udpTwin(tess, web, 60), udpTwin(shop, web, 1261), udpTwin(wanda, web, 28), synTwin(tess, web, 1460), echoTwin(tess, web, tess.port, 9),
		greTwin(wanda, web), unreachableTwin(tess, web, udpTwin(web, tess, 60)), tcpTwin(tess, web, layers.TCP{ACK: true}),
		udpTwin(tess, beyond(aliceIP, 1232), 60), udpTwin(tess.on(80), web, 60), unreachableTwin(web.at(router6), web, udpTwin(web, tess, 60)),
	} {
		all = append(all, p.v6)
	}
	return slices.Concat(all, [][]byte{patched(all[0], 26, 0, 0), patched(udpTwin(tess, web, 60).v6, 7, 1), up(aliceCE, pt.UDP(alice, "100.80.0.18:1232", 8))},
		pt.Fragments(udpTwin(tess, web, 60).v6, 1, 16), pt.Fragments(udpTwin(web, wanda, 60).v4, 0, 16))
}

// peerAt returns the subscriber that has a port of an address.
func peerAt(t require.TestingT, state *State, a netip.Addr, port uint16) peer {
	s, err := state.table.ByIPv4(a, port)
	require.NoError(t, err)
	return peer{a.String(), s.IPv6Address.String(), port}
}

func TestMapTFastPathAgreesUnderAnyPrefixAndLayout(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		prefix := netip.PrefixFrom(netip.MustParseAddr("2001:db8:122:344::"), rapid.SampledFrom([]int{32, 40, 48, 56, 64, 96}).Draw(t, "DMR")).Masked()
		layout := rapid.SampledFrom([]string{"rfc7597", "draft-03"}).Draw(t, "layout")
		domain := strings.Replace(mapTWith(fmt.Sprintf("mtu = 1500\npsid_offset = 6\ninterface_id = %q", layout)), "2001:db8:64::/96", prefix.String(), 1)
		r, dmr := newRig(t, domain), xlat.NewPrefix(prefix)

		inputs := []input{{port: 0}, {port: 1}}
		for range 20 {
			host := addr.V4(rapid.Uint32Range(1<<24, 100<<24).Draw(t, "host"))
			far := peer{host.String(), dmr.Embed(host).String(), rapid.Uint16().Draw(t, "far port")}
			a := addr.V4(100<<24 | 80<<16 | rapid.Uint32Max(3*256-1).Draw(t, "address"))
			near := peerAt(t, r.state, a.Addr(), rapid.Uint16Min(1024).Draw(t, "port"))
			size, tos := rapid.IntRange(28, 1480).Draw(t, "size"), rapid.Byte().Draw(t, "TOS")
			segment := layers.TCP{Seq: rapid.Uint32().Draw(t, "sequence")}
			for _, ip := range [][]byte{
				withTOS(udpTwin(far, near, size).v4, tos), withClass(udpTwin(near, far, size).v6, tos),
				tcpTwin(far, near, segment).v4, tcpTwin(near, far, segment).v6,
			} {
				in := framed(ip)
				inputs[in.port].frames = append(inputs[in.port].frames, in.frames[0])
				// gopacket writes a UDP checksum of zero as it is, which then means none.
				require.True(t, takesFastPath(r, ip) || slices.Equal(ip[20+20*in.port+6:][:2], []byte{0, 0}))
			}
		}
		comparePaths(t, r.state, inputs)
	})
}

func TestMapTFastPathAgreesOnEveryChecksum(t *testing.T) {
	var inputs []input
	for _, c := range []struct {
		ip    []byte
		field int
	}{
		{udpTwin(web, tess, 28).v4, 26}, {udpTwin(tess, web, 28).v6, 46},
		{tcpTwin(web, tess, layers.TCP{}).v4, 36}, {tcpTwin(tess, web, layers.TCP{}).v6, 56},
	} {
		template := framed(c.ip)
		for high := range 256 {
			in := input{port: template.port}
			for low := range 256 {
				in.frames = append(in.frames, patched(template.frames[0], packet.EthernetLen+c.field, byte(high), byte(low)))
			}
			inputs = append(inputs, in)
		}
	}
	fast, slow := newRig(t, mapT), newRig(t, mapT)
	fast.frameSize, slow.frameSize, slow.observer = 100, 100, new(witness)
	slow.processors[0].ipv4IDs = fast.processors[0].ipv4IDs
	got := fast.receive(inputs...)
	require.Equal(t, verdicts{verdict.TranslatedToIPv6: 2 << 16, verdict.TranslatedToIPv4: 2 << 16}, got.verdicts)
	require.True(t, slices.EqualFunc(slow.receive(inputs...).frames, got.frames, bytes.Equal))
}

func TestMapTThereAndBack(t *testing.T) {
	table := compile(t, mapT)
	rapid.Check(t, func(t *rapid.T) {
		// A hairpin translates twice, and may change only the addresses and the hop limit.
		r := newRigFor(t, table)
		size, class := rapid.IntRange(28, 1480).Draw(t, "size"), rapid.Byte().Draw(t, "class")
		build := rapid.SampledFrom([]func(from, to peer) twin{
			func(from, to peer) twin { return echoTwin(from, to, tess.port, size-28) },
			func(from, to peer) twin { return tcpTwin(from, to, layers.TCP{Seq: uint32(size)}) },
			func(from, to peer) twin { return udpTwin(from, to, size) },
			func(from, to peer) twin { return unreachableTwin(from, to, udpTwin(to, from, min(size, 1200))) },
		}).Draw(t, "kind")
		got := r.send(withClass(build(tess, beyond(shop.v4, shop.port)).v6, class))
		require.Equal(t, [][]byte{hop6(withClass(build(beyond(tess.v4, tess.port), shop).v6, class))}, got.packets())
	})
}

// BenchmarkMapT includes copying each frame afresh, as a device would.
func BenchmarkMapT(b *testing.B) {
	for want, build := range map[verdict.Code]func(peer) []byte{
		verdict.TranslatedToIPv6: func(s peer) []byte { return udpTwin(web, s, 46).v4 },
		verdict.TranslatedToIPv4: func(s peer) []byte { return udpTwin(s, web, 46).v6 },
	} {
		b.Run(Verdict(want).String(), func(b *testing.B) {
			r := newRig(b, mapT)
			packets := make([][]byte, MaxBurst)
			for i := range packets {
				packets[i] = build(peerAt(b, r.state, netip.AddrFrom4([4]byte{100, 80, 0, byte(i)}), uint16(1024+251*i)))
			}
			m := newTreadmill(r, packets)
			for b.Loop() {
				m.step()
			}
			require.EqualValues(b, b.N*MaxBurst, r.counters.Verdicts[want])
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*MaxBurst), "ns/packet")
		})
	}
}
