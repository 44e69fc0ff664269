package dataplane

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/internal/softwire/verdict"
	"mapbr/internal/worker/lanes"
	"mapbr/packet"
	pt "mapbr/test/packettest"
)

func needAVX2(t testing.TB) {
	if !lanes.AVX2 {
		t.Skip("this CPU has no AVX2")
	}
}

// portably runs f without the assembly.
func portably(f func()) {
	defer func(avx2 bool) { lanes.AVX2 = avx2 }(lanes.AVX2)
	lanes.AVX2 = false
	f()
}

// compareAVX2 runs bursts with the assembly and without.
func compareAVX2(t require.TestingT, state *State, inputs ...input) outcome {
	return newRigPair(t, state, 128).compareAVX2(t, inputs...)
}

func (pair rigPair) compareAVX2(t require.TestingT, inputs ...input) outcome {
	room := 1600
	for _, in := range inputs {
		room = max(room, 100+longest(in.frames))
	}
	avx2, portable := pair[0], pair[1]
	avx2.t, portable.t, avx2.frameSize, portable.frameSize = t, t, room, room
	defer pair.rest()
	got := avx2.receive(inputs...)
	portably(func() {
		want := portable.receive(inputs...)
		require.Equal(t, []any{want.verdicts, want.ports}, []any{got.verdicts, got.ports})
		require.True(t, slices.EqualFunc(want.frames, got.frames, bytes.Equal))
		require.Equal(t, portable.counters, avx2.counters)
	})
	return got
}

// wholeStep returns the arrival of a packet in every lane of a step.
func wholeStep(ip []byte) input {
	in := framed(ip)
	in.frames = slices.Repeat(in.frames, lanes.PerVector)
	return in
}

// takenByAVX2 returns the frames of a batch that the assembly forwards by itself.
func takenByAVX2(r *rig, in input) lanes.Set {
	r.receive()
	p, l := r.processors[0], &r.state.links[in.port]
	var frames []*packet.Frame
	for _, frame := range in.frames {
		frames = append(frames, packet.NewFrame(frame, 1600))
	}
	var valid, plain classes
	p.classifyAVX2(frames, l, lanes.Below(len(frames)), &valid, &plain)
	r.state.table.Resolve(&p.batch.queries, valid.all())
	done, _ := p.forwardAVX2(frames, l, &plain)
	return done | p.turnBackAVX2(frames, l, plain.tunnel&^done)
}

func TestAVX2AgreesOnAnyCabling(t *testing.T) {
	needAVX2(t)
	table := compile(t, everyDomain)
	plain := [][]byte{
		pt.UDP(server, alice, 18), up(aliceCE, pt.UDP(alice, server, 18)), udpTwin(web, tess, 46).v4, udpTwin(tess, web, 46).v6,
		pt.UDP(server, dora, 18), up(doraCE, pt.UDP(dora, server, 18)),
		pt.UDP(server, luke, 18), withEncapsulationLimit(up(aliceCE, pt.TCP(alice, server, layers.TCP{}, 0))),
	}
	rapid.Check(t, func(t *rapid.T) {
		vlans := rapid.SliceOfN(rapid.SampledFrom([]uint16{0, 20, 4094}), 2, 2).Draw(t, "VLANs")
		oneArmed := rapid.Bool().Draw(t, "one-armed")
		r := newRigFor(t, table, func(s *setup) {
			s.Ports[0].IPv4.VLAN, s.Ports[1].IPv6.VLAN = vlans[0], vlans[1]
			for i := range s.Ports {
				s.Ports[i].MTU = rapid.SampledFrom([]int{1500, 1499, 1280}).Draw(t, "MTU")
			}
			if oneArmed {
				s.Ports[0].IPv6, s.Ports = s.Ports[1].IPv6, s.Ports[:1]
			}
		})
		arrive := func(inputs []input, ip []byte) {
			version := framed(ip).port
			in := &inputs[version%len(r.state.links)]
			in.frames = append(in.frames, pt.Frame([]string{relayMAC4, relayMAC6}[in.port], gatewayMAC4, vlans[version], ip))
		}
		common, mixed := []input{{port: 0}, {port: 1}}[:len(r.state.links)], []input{{port: 0}, {port: 1}}[:len(r.state.links)]
		for i := range 32 {
			arrive(common, plain[i%len(plain)])
		}
		for _, in := range common {
			require.Equal(t, lanes.Below(len(in.frames)), takenByAVX2(r, in))
		}
		for range rapid.IntRange(0, 200).Draw(t, "frames") {
			arrive(mixed, rapid.SampledFrom(samples).Draw(t, "sample"))
		}
		compareAVX2(t, r.state, slices.Concat(common, mixed)...)
	})
}

func TestAVX2TakesHairpins(t *testing.T) {
	needAVX2(t)
	r, in := newRig(t, everyDomain), input{port: 1}
	for _, ip := range [][]byte{
		up(aliceCE, pt.UDP(alice, bob, 8)), withEncapsulationLimit(up(aliceCE, pt.UDP(alice, luke, 8))),
		up(lenaCE, pt.UDP(lena, dora, 8)), up(wholeCE, pt.TCP(whole, carol, layers.TCP{ACK: true}, 0)),
		// These are for the Go code: a spoofed source, an unowned port, a new ID and a translation.
		up(bobCE, pt.UDP(alice, bob, 8)), up(aliceCE, pt.UDP(alice, "192.0.2.18:80", 8)),
		up(doraCE, pt.UDP(dora, bob, 8)), up(aliceCE, pt.UDP(alice, "100.80.0.18:1232", 8)),
	} {
		in.frames = append(in.frames, framed(ip).frames...)
	}
	require.Equal(t, lanes.Below(4), takenByAVX2(r, in))
	compareAVX2(t, r.state, in)
}

func TestAVX2AgreesOnEveryHeaderByte(t *testing.T) {
	needAVX2(t)
	state := newRig(t, homeWith("mss_clamp = true")+mapT).state
	for _, ip := range [][]byte{
		pt.UDP(server, alice, 0), pt.TCP(server, alice, layers.TCP{ACK: true}, 0),
		udpTwin(web, tess, 28).v4, tcpTwin(web, tess, layers.TCP{ACK: true}).v4,
		up(aliceCE, withTOS(pt.UDP(alice, server, 0), 2)), up(aliceCE, pt.TCP(alice, server, layers.TCP{ACK: true}, 0)),
		withEncapsulationLimit(up(aliceCE, pt.TCP(alice, server, layers.TCP{ACK: true}, 0))),
		echo(serverIP, aliceIP, 8, 1232), up(aliceCE, echo(aliceIP, serverIP, 0, 1232)),
		withEncapsulationLimit(up(aliceCE, pt.UDP(alice, bob, 0))), udpTwin(tess, web, 28).v6, tcpTwin(tess, web, layers.TCP{ACK: true}).v6,
	} {
		template := framed(ip)
		var inputs []input
		for at := range template.frames[0] {
			damaged, mended := input{port: template.port}, input{port: template.port}
			for value := range 256 {
				damaged.frames = append(damaged.frames, patched(template.frames[0], at, byte(value)))
				mended.frames = append(mended.frames, bytes.Clone(damaged.frames[value]))
				mendChecksum(mended.frames[value])
			}
			cut := input{port: template.port, frames: slices.Repeat([][]byte{template.frames[0][:at]}, lanes.PerVector)}
			inputs = append(inputs, damaged, mended, cut)
		}
		compareAVX2(t, state, inputs...)
	}
}

func TestAVX2AgreesOnEveryByteOfATag(t *testing.T) {
	needAVX2(t)
	const vlan = 20
	state := newRig(t, home, func(s *setup) { s.Ports[0].IPv4.VLAN, s.Ports[1].IPv6.VLAN = vlan, vlan }).state
	for port, template := range [][]byte{
		pt.Frame(relayMAC4, gatewayMAC4, vlan, pt.UDP(server, alice, 18)),
		pt.Frame(relayMAC6, gatewayMAC6, vlan, up(aliceCE, pt.UDP(alice, server, 18))),
	} {
		for at := 12; at < linkHeaderLen; at++ {
			in := input{port: port}
			for value := range 256 {
				in.frames = append(in.frames, patched(template, at, byte(value)))
			}
			require.NotEmpty(t, compareAVX2(t, state, in).frames)
		}
	}
}

func TestAVX2AgreesOnSizesAroundAnyMTU(t *testing.T) {
	needAVX2(t)
	for _, mtus := range [][2]int{{1500, 1500}, {1280, 9000}, {9000, 1400}, {9000, 9000}} {
		domains := strings.ReplaceAll(home+mapT, "mtu = 1500", fmt.Sprint("mtu = ", mtus[1]))
		state := newRig(t, domains, func(s *setup) { s.Ports[0].MTU, s.Ports[1].MTU = mtus[0], mtus[1] }).state
		var inputs []input
		for _, mtu := range mtus {
			for _, size := range []int{mtu - 40, mtu - 39, mtu - 20, mtu - 19, mtu, mtu + 1} {
				for _, ip := range [][]byte{sized(server, alice, size), udpTwin(web, tess, size).v4, udpTwin(tess, web, size).v6, up(aliceCE, sized(alice, bob, size)), up(aliceCE, sized(alice, server, size))} {
					inputs = append(inputs, wholeStep(ip))
				}
			}
		}
		compareAVX2(t, state, inputs...)
	}
}

func TestAVX2WritesNoFlowLabelOfZero(t *testing.T) {
	needAVX2(t)
	template := pt.UDP(server, alice, 0)
	ip, found := (*packet.Plain4)(slices.Concat(template, make([]byte, packet.TCPLen))), 0
	state := newRig(t, home).state
	for source := uint32(1 << 24); found < 16; source++ { // half of the ones were zeros
		if binary.BigEndian.PutUint32(ip[12:], source); ip.FlowLabel() == 1 {
			packet.IPv4(ip[:]).SetChecksum()
			require.Equal(t, verdicts{verdict.Encapsulated: lanes.PerVector}, compareAVX2(t, state, wholeStep(ip[:len(template)])).verdicts)
			found++
		}
	}
}

// Lanes that nobody asks about still hold the entries of the last table.
func TestAVX2AfterAReloadToASmallerTable(t *testing.T) {
	needAVX2(t)
	r, smaller := newRig(t, everyDomain), newRig(t, home)
	in := wholeStep(pt.UDP(server, alice, 18))
	r.receive(in)
	for i := range r.processors[0].batch.queries.Entry {
		r.processors[0].batch.queries.Entry[i] = 1<<25 - 1 // far outside any table
	}
	r.state, in.frames[3] = smaller.state, nil
	in.frames = append(in.frames, in.frames[0])
	require.Equal(t, smaller.receive(in), r.receive(in))
}

func TestAVX2AgreesOnEveryChecksum(t *testing.T) {
	needAVX2(t)
	template := framed(pt.UDP(server, alice, 0)).frames[0]
	inputs := make([]input, 256)
	for id := range 1 << 16 {
		frame := patched(template, packet.EthernetLen+4, byte(id>>8), byte(id))
		mendChecksum(frame)
		inputs[id>>8].frames = append(inputs[id>>8].frames, frame)
	}
	require.Equal(t, verdicts{verdict.Encapsulated: 1 << 16}, compareAVX2(t, newRig(t, home).state, inputs...).verdicts)
}

func TestAVX2KeepsPrivateSourcesOutOfTheWellKnownPrefix(t *testing.T) {
	needAVX2(t)
	r, in := newRig(t, strings.Replace(mapT, "2001:db8:64::/96", "64:ff9b::/96", 1)), input{}
	for _, source := range []string{"9.255.0.1", "10.0.0.1", "172.31.0.1", "172.32.0.1", "192.168.0.1", "192.169.0.1", "100.127.0.1", "100.128.0.1"} {
		in.frames = append(in.frames, framed(udpTwin(peer{source, web.v6, web.port}, tess, 28).v4).frames[0])
	}
	require.Equal(t, lanes.Set(0b10101001), takenByAVX2(r, in))
	compareAVX2(t, r.state, in)
}

// FuzzAVX2 fills a step with two frames, and mends the checksums of half.
func FuzzAVX2(f *testing.F) {
	needAVX2(f)
	for i, ip := range samples {
		f.Add(framed(ip).frames[0], framed(samples[(i+1)%len(samples)]).frames[0])
	}
	state := newRig(f, everyDomain, func(s *setup) {
		s.Ports[1].IPv4, s.Ports[0].IPv6 = s.Ports[0].IPv4, s.Ports[1].IPv6
	}).state
	pair := newRigPair(f, state, 2*lanes.PerVector)
	f.Fuzz(func(t *testing.T, first, second []byte) {
		var frames [][]byte
		for i := range lanes.PerVector {
			frame := [][]byte{first, second}[i%2]
			frames = append(frames, bytes.Clone(frame[:min(len(frame), 1514)]))
			if i >= lanes.PerVector/2 {
				mendChecksum(frames[i])
			}
		}
		pair.compareAVX2(t, input{port: 0, frames: frames}, input{port: 1, frames: frames})
	})
}
