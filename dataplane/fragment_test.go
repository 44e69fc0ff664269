package dataplane

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/internal/softwire/verdict"
	pt "mapbr/test/packettest"
)

func each(packets [][]byte, f func([]byte) []byte) (changed [][]byte) {
	for _, p := range packets {
		changed = append(changed, f(p))
	}
	return changed
}

func allUp(ce string, inner [][]byte) [][]byte {
	return each(inner, func(p []byte) []byte { return up(ce, p) })
}

func TestReassembly(t *testing.T) {
	downward, upward, toBob := sized(server, alice, 1000), sized(alice, server, 1000), sized(alice, bob, 1000)
	d, u := pt.Fragments(downward, 0, 496), pt.Fragments(upward, 0, 496)
	delivery := [][]byte{down(aliceCE, hop(downward))}
	toWhole, fromWhole, wholeToBob := pt.Fragments(sized(server, whole, 1000), 0, 496), pt.Fragments(sized(whole, server, 1000), 0, 496), sized(whole, bob, 1000)
	fromBob := pt.Fragments(sized(bob, server, 1000), 0, 496)
	twice := slices.Concat(pt.Fragments(up(aliceCE, u[0]), 1, 200), pt.Fragments(up(aliceCE, u[1]), 2, 200))
	const r = verdict.Reassembled
	tell(t,
		story{name: "to a shared address", in: d, out: delivery, want: []verdict.Code{r, verdict.Encapsulated}},
		story{name: "last first", in: [][]byte{d[1], d[0]}, out: delivery, want: []verdict.Code{r, verdict.Encapsulated}},
		story{name: "duplicate", in: [][]byte{d[0], d[0], d[1]}, out: delivery, want: []verdict.Code{r, verdict.DropFragmentDuplicate, verdict.Encapsulated}},
		story{name: "overlap", in: [][]byte{d[0], pt.Fragments(downward, 0, 488)[1]}, want: []verdict.Code{verdict.DropFragmentOverlap, verdict.DropFragmentOverlap}},
		story{name: "from a shared address, in pieces as it came", in: allUp(aliceCE, u), out: each(u, hop), want: []verdict.Code{r, verdict.Decapsulated}},
		story{name: "with a neighbour's port", in: allUp(bobCE, u), want: []verdict.Code{r, verdict.DropSpoofedPort}},
		story{name: "outer", in: pt.Fragments(up(aliceCE, upward), 7, 496), out: [][]byte{hop(upward)}, want: []verdict.Code{r, verdict.Decapsulated}},
		story{name: "outer, with the limit option inside", in: pt.Fragments(withEncapsulationLimit(up(aliceCE, upward)), 7, 496),
			out: [][]byte{hop(upward)}, want: []verdict.Code{r, verdict.Decapsulated}},
		story{name: "outer, with the limit option in front", in: each(pt.Fragments(up(aliceCE, upward), 7, 496), withEncapsulationLimit),
			out: [][]byte{hop(upward)}, want: []verdict.Code{r, verdict.Decapsulated}},
		story{name: "outer around inner", in: twice, out: each(u, hop), want: []verdict.Code{r, r, r, verdict.Decapsulated}},
		story{name: "neighbours with the same ID", in: [][]byte{up(aliceCE, u[0]), up(bobCE, fromBob[0]), up(bobCE, fromBob[1]), up(aliceCE, u[1])},
			out: each(slices.Concat(fromBob, u), hop), want: []verdict.Code{r, r, verdict.Decapsulated, verdict.Decapsulated}},
		story{name: "hairpin", in: allUp(aliceCE, pt.Fragments(toBob, 0, 496)), out: [][]byte{down(bobCE, hop(toBob))}, want: []verdict.Code{r, verdict.Hairpinned}},
		story{name: "hairpin from a whole address", in: allUp(wholeCE, pt.Fragments(wholeToBob, 0, 496)),
			out: [][]byte{down(bobCE, hop(wholeToBob))}, want: []verdict.Code{r, verdict.Hairpinned}},

		story{name: "DF stays on what fits", in: each(d, withDF), out: [][]byte{down(aliceCE, withDF(hop(downward)))}, want: []verdict.Code{r, verdict.Encapsulated}},
		story{name: "the reserved flag stays", in: allUp(aliceCE, each(u, withReservedFlag)), out: each(each(u, withReservedFlag), hop), want: []verdict.Code{r, verdict.Decapsulated}},
		story{name: "outer overlap", in: [][]byte{pt.Fragments(up(aliceCE, upward), 7, 496)[0], pt.Fragments(up(aliceCE, upward), 7, 488)[1]},
			want: []verdict.Code{verdict.DropFragmentOverlap, verdict.DropFragmentOverlap}},
		one("from the unspecified address", up("::", u[0]), verdict.DropSpoofedAddress),

		delivered("to a whole address they pass", toWhole[1], wholeCE),
		accepted("from a whole address they pass", wholeCE, fromWhole[1]),
		one("misaligned", pt.Fragment(downward, 0, 0, downward[20:41], true), verdict.DropFragmentMalformed),
		one("empty", pt.Fragment(downward, 0, 8, nil, true), verdict.DropFragmentMalformed),
	)
}

func TestALaterFragmentNamesNoPort(t *testing.T) {
	r := newRig(t, home)
	looksLikeUDP := pt.UDP(server, alice, 40)
	require.Empty(t, r.send(pt.Fragment(looksLikeUDP, 0, 8, looksLikeUDP[20:], false)).frames)
	require.Empty(t, r.wait(2*time.Second-time.Millisecond).verdicts)
	require.Equal(t, tally(verdict.DropFragmentTimeout), r.wait(2*time.Millisecond).verdicts)
}

func TestReassembledDatagramsAreNotRefusedForTheirSize(t *testing.T) {
	var cuts []int
	for at := 1400; at < 65500; at += 1400 {
		cuts = append(cuts, at)
	}
	r := newRig(t, home)
	downward, upward := withDF(sized(server, alice, 65535)), withDF(sized(alice, server, 65535))

	got := r.send(pt.Fragments(downward, 0, cuts...)...)
	require.Equal(t, verdicts{verdict.Reassembled: uint64(len(cuts)), verdict.Encapsulated: 1}, got.verdicts)
	require.LessOrEqual(t, longest(got.packets()), 1500)
	require.Equal(t, hop(sized(server, alice, 65535)), joined(t, got.packets())[40:], "without DF, so that the CE may cut it again")

	got = r.send(allUp(aliceCE, pt.Fragments(upward, 0, cuts...))...)
	require.Equal(t, verdicts{verdict.Reassembled: uint64(len(cuts)), verdict.Decapsulated: 1}, got.verdicts)
	require.Equal(t, 1420, longest(got.packets()))
	require.Equal(t, hop(upward)[20:], joined(t, got.packets())[20:])
}

// cutAnywhere returns fragments of an IPv4 or IPv6 packet, none above 1,400 bytes of data.
func cutAnywhere(t *rapid.T, p []byte, id uint32) [][]byte {
	payload := len(p) - map[byte]int{4: 20, 6: 40}[p[0]>>4]
	var cuts []int
	for at := 0; ; {
		if at += 8 * rapid.IntRange(payload/4000+1, 175).Draw(t, "blocks"); at >= payload {
			return pt.Fragments(p, id, cuts...)
		}
		cuts = append(cuts, at)
	}
}

func TestAnyDatagramArrivesIntact(t *testing.T) {
	table := compile(t, home)
	rapid.Check(t, func(t *rapid.T) {
		workers := rapid.IntRange(1, 3).Draw(t, "workers")
		size := rapid.OneOf(rapid.IntRange(44, 4000), rapid.IntRange(44, 65535)).Draw(t, "size")
		datagram := sized(server, alice, size)
		pieces := cutAnywhere(t, datagram, 0)
		upward := rapid.Bool().Draw(t, "upward")
		if upward {
			datagram, pieces = sized(alice, server, size), nil
			for id, inner := range cutAnywhere(t, datagram, 0) {
				pieces = append(pieces, cutAnywhere(t, up(aliceCE, inner), uint32(id))...)
			}
		}
		pieces = rapid.Permutation(pieces).Draw(t, "order")
		var inputs []input
		for i, p := range pieces {
			in := framed(p)
			in.worker = rapid.IntRange(0, workers-1).Draw(t, "worker")
			if inputs = append(inputs, in); i < len(pieces)-1 && rapid.Bool().Draw(t, "duplicate") {
				inputs = append(inputs, in)
			}
		}

		r := newRigFor(t, table, func(s *setup) {
			s.Workers, s.Reassemblers = workers, rapid.IntRange(0, 2).Draw(t, "reassemblers")
			s.ReassemblyMemory = 3 * (1<<20 + len(inputs)<<10) // any of three shards can hold it all
		})
		got := r.receive(inputs...)
		out := joined(t, got.packets())
		if !upward {
			out = out[40:]
		}
		require.Equal(t, hop(datagram), out)
		judged := got.judged()
		for r.now < time.Minute { // a late duplicate waits in vain
			judged += r.wait(5 * time.Second).judged()
		}
		require.Equal(t, len(inputs), judged)
	})
}

func TestAFullSteeringRingIsCounted(t *testing.T) {
	r := newRig(t, home, func(s *setup) { s.Reassemblers = 1 })
	for r.processors[0].toShards[0].Push(nil, make([]byte, 64)) {
	}
	r.processors = r.processors[:1] // the reassembler is stuck
	require.Equal(t, tally(verdict.DropFragmentRingFull), r.send(pt.Fragments(sized(server, alice, 1000), 0, 496)[0]).verdicts)
}

func TestFragmentIDsStayInTheRelaysRange(t *testing.T) {
	r := newRig(t, home, func(s *setup) { s.AnycastIndex, s.AnycastCount, s.Workers = 2, 4, 2 })
	seen, steps := map[uint32]bool{}, map[uint32]bool{}
	var last uint32
	for i := range 200 {
		in := framed(sized(server, alice, 1500))
		in.worker = i / 100
		id := binary.BigEndian.Uint32(r.receive(in).packets()[0][44:])
		require.EqualValues(t, 2, id>>30)
		seen[id], steps[id-last], last = true, true, id
	}
	require.Len(t, seen, 200)
	require.Greater(t, len(steps), 190, "the next ID does not follow from the last")
}

func TestADatagramLeavesInItsLastFrameIfItFits(t *testing.T) {
	whole := pt.UDP(server, alice, 900)
	for frameSize := len(whole) - 20; frameSize < len(whole)+80; frameSize++ {
		r := newRig(t, home)
		r.frameSize, r.spares = frameSize, 0
		got := r.send(pt.Fragments(whole, 0, 480)...)
		if frameSize < len(whole) {
			require.Equal(t, tally(verdict.Reassembled, verdict.DropNoMbuf), got.verdicts)
		} else {
			require.Equal(t, newRig(t, home).send(whole).frames, got.frames)
		}
	}
}
