package dataplane

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	"mapbr/rules"
	pt "mapbr/test/packettest"
)

func TestTheFastPathReassembles(t *testing.T) {
	upward := up(aliceCE, sized(alice, server, 200))
	for name, c := range map[string]struct {
		whole []byte
		want  verdict.Code
	}{
		"to a shared address": {sized(server, alice, 200), verdict.Encapsulated},
		"to a binding":        {sized(server, luke, 200), verdict.Encapsulated},
		"to MAP-T":            {udpTwin(web, tess, 200).v4, verdict.TranslatedToIPv6},
		"to an unowned port":  {sized(server, "192.0.2.18:80", 200), verdict.DropUnownedPort},
		"from a CE":           {upward, verdict.Decapsulated},
		"with the option":     {withEncapsulationLimit(upward), verdict.Decapsulated},
		"with a spoofed port": {up(bobCE, sized(alice, server, 200)), verdict.DropSpoofedPort},
	} {
		for reassemblers := range 2 {
			r := newRig(t, everyDomain, withHost, func(s *setup) { s.Reassemblers = reassemblers })
			pieces := pt.Fragments(c.whole, 7, 64)
			got := r.send(pieces[0], pieces[1], pieces[1], pieces[0])
			require.Equal(t, verdicts{verdict.Reassembled: 2, c.want: 2}, got.verdicts, name)
			for _, p := range r.processors {
				require.Nil(t, p.packet.Buffer, "%s: the slow path has run", name)
			}
		}
	}
}

// A kernel forwards the packets between the two fragments first, and they get their IDs later.
func TestPacketsBetweenTwoFragmentsKeepTheirTurn(t *testing.T) {
	state := newRig(t, everyDomain).state
	for _, between := range [][]byte{udpTwin(tess, web, 60).v6, up(doraCE, pt.UDP(dora, server, 8))} {
		for _, size := range []int{2000, 200} { // The larger leaves in spare frames.
			pieces := pt.Fragments(up(doraCE, sized(dora, server, size)), 7, size/16*8)
			burst := framed(pieces[0])
			burst.frames = slices.Concat(burst.frames, wholeStep(between).frames[2:], framed(pieces[1]).frames)
			comparePaths(t, state, []input{burst})
		}
	}
}

// datagramsToCut are the packets whose fragments the paths must agree on.
func datagramsToCut() [][]byte {
	all := slices.Concat(samples, sites()[0].samples(), sites()[3].samples(), [][]byte{
		pt.UDP(server, host4+":161", 40), udpTo(peer6, host6, 161, 40), udpTo(aliceCE, br, 161, 40), control(peer6, br, packet.ICMPv6Echo, make([]byte, 40)...),
		withDF(sized(server, alice, 3000)), up(aliceCE, sized(alice, server, 3000)), up("::ffff:1.2.3.4", pt.UDP(alice, server, 40)),
	})
	for _, name := range slices.Sorted(maps.Keys(fastCases())) {
		all = append(all, fastCases()[name].in...)
	}
	return all
}

// cutAtRandom cuts a packet, or the one in its tunnel, or both, or neither.
func cutAtRandom(random *rand.Rand, ip []byte) (pieces [][]byte) {
	header := packet.IPv6Len
	if ip[0]>>4 == 4 {
		header = packet.IPv4(ip).HeaderLen()
	}
	if ip[0]>>4 == 6 && ip[6] == packet.ProtoIPv4 && random.IntN(3) == 0 {
		for _, inner := range cutAtRandom(random, ip[header:]) {
			outer := pt.Tunnel(packet.IPv6(ip).Src().String(), packet.IPv6(ip).Dst().String(), inner)
			if outer = withClass(outer, uint8(random.IntN(8)/7*random.IntN(4))); random.IntN(4) == 0 {
				outer = withEncapsulationLimit(outer)
			}
			pieces = append(pieces, cutAtRandom(random, outer)...)
		}
		return pieces
	}
	var cuts []int
	for at := 0; header == packet.IPv4Len || ip[0]>>4 == 6; cuts = append(cuts, at) {
		if at += 8 + 8*random.IntN(min(len(ip)/12, 170)); at >= len(ip)-header {
			break
		}
	}
	if len(cuts) == 0 {
		return [][]byte{ip}
	}
	return pt.Fragments(ip, random.Uint32N(50), cuts...)
}

// fragmentBursts returns fragments that are mostly in order, with some repeated and some damaged.
func fragmentBursts(random *rand.Rand, datagrams [][]byte, workers int) (inputs []input) {
	var pieces [][]byte
	for len(pieces) < 200 {
		pieces = append(pieces, cutAtRandom(random, datagrams[random.IntN(len(datagrams))])...)
	}
	for i := 0; i < len(pieces); i++ {
		if j := min(i+random.IntN(6), len(pieces)-1); random.IntN(4) == 0 {
			pieces[i], pieces[j] = pieces[j], pieces[i]
		}
		if i%80 == 0 {
			worker := random.IntN(workers)
			inputs = append(inputs, input{worker: worker, port: 0}, input{worker: worker, port: 1})
		}
		in := framed(pieces[i])
		frame := in.frames[0]
		switch at := random.IntN(min(len(frame), 90)); random.IntN(40) {
		case 0:
			frame = frame[:at]
		case 1:
			frame[at] ^= 1 << random.IntN(8)
		case 2, 3, 4:
			frame[at] ^= 1 << random.IntN(8)
			mendChecksum(frame)
		case 5:
			i--
		}
		burst := &inputs[len(inputs)-2+in.port]
		burst.frames = append(burst.frames, frame)
	}
	return inputs
}

func TestFastAndSlowPathAgreeOnFragments(t *testing.T) {
	datagrams := datagramsToCut()
	tables := []*rules.Table{compile(t, everyDomain), compile(t, everyDomain+sites()[0].domain("")), compile(t, cuttingIPv4(home+fourRD)+sites()[3].domain(""))}
	var states []*State
	for _, table := range tables {
		for _, changes := range [][]func(*setup){
			{rejecting}, {withHost, facingBoth}, {withHost, func(s *setup) { s.ICMPRate, s.Ports[1].IPv6.Address = 0, netip.MustParsePrefix(br+"/64") }},
		} {
			states = append(states, newRigFor(t, table, changes...).state)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		o := Options{
			Workers: rapid.IntRange(1, 2).Draw(t, "workers"), Reassemblers: rapid.SampledFrom([]int{0, 0, 1}).Draw(t, "reassemblers"),
			ReassemblyMemory: 1 << 20, ReassemblyTimeout: time.Second, AnycastCount: 256,
		}
		pair := newRigPairWith(t, rapid.SampledFrom(states).Draw(t, "state"), o)
		size := rapid.SampledFrom([]int{1600, 10000}).Draw(t, "frame size")
		pair[0].frameSize, pair[1].frameSize = size, size
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		pair.comparePaths(t, fragmentBursts(random, datagrams, o.Workers))
	})
}
