package reasm

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/addr"
	"mapbr/packet"
)

func TestAnyDatagramCutShuffledAndDuplicatedArrivesIntact(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var want, traffic [][]byte
		for id := range rapid.IntRange(1, 4).Draw(t, "datagrams") {
			size := rapid.OneOf(rapid.IntRange(9, 3000), rapid.IntRange(9, 65515)).Draw(t, "size")
			p := versions[rapid.SampledFrom([]string{"IPv4", "IPv6"}).Draw(t, "version")](size)
			at := rapid.SliceOfN(rapid.IntRange(1, (size-1)/8), 1, 60).Draw(t, "cuts")
			for i := range at {
				at[i] *= 8
			}
			slices.Sort(at)
			pieces := withID(p, id, slices.Compact(at)...)
			// With one piece sent only once, the datagram cannot complete twice.
			once := rapid.IntRange(0, len(pieces)-1).Draw(t, "once")
			for i, piece := range pieces {
				if traffic = append(traffic, piece); i != once && rapid.Bool().Draw(t, "twice") {
					traffic = append(traffic, piece)
				}
			}
			if p[0]>>4 == 4 {
				p = withID(p, id)[0]
			}
			want = append(want, p)
		}
		r := newRig(memory)
		r.send(rapid.Permutation(traffic).Draw(t, "order")...)
		require.ElementsMatch(t, want, r.whole)
		n := r.settle(t)
		require.Zero(t, n.Overlap+n.Malformed+n.Evicted)
	})
}

// A model is reassembly of one datagram, slow and obviously right.
type model struct {
	spans []span
	tally Tally
}

func (m *model) add(s span) (done bool) {
	discard := func(fate *uint64) bool {
		*fate += uint64(len(m.spans)) + 1
		m.spans = nil
		return false
	}
	switch {
	case s.start == 0 && !s.more:
		return true
	case s.start == s.end, s.more && s.end%8 != 0:
		m.tally.Malformed++
		return false
	case slices.Contains(m.spans, s):
		m.tally.Duplicate++
		return false
	case slices.ContainsFunc(m.spans, func(o span) bool { return o.start < s.end && s.start < o.end }):
		return discard(&m.tally.Overlap)
	case slices.ContainsFunc(m.spans, func(o span) bool { return !o.more && s.end > o.end || !s.more && o.end > s.end }):
		return discard(&m.tally.Malformed)
	}
	m.spans = append(m.spans, s)
	missing := 0
	for _, o := range m.spans {
		if missing -= o.end - o.start; !o.more {
			missing += o.end
		}
	}
	if missing == 0 {
		m.tally.Joined += uint64(len(m.spans)) - 1
		m.spans = nil
	}
	return missing == 0
}

var scriptHeaders = [4][]byte{versions["IPv4"](0), versions["IPv6"](0), datagramOf("10.0.0.1", "10.0.0.2", 0), datagramOf("2001:db8::1", "2001:db8::2", 0)}

// checkScript reads four bytes a fragment, of four datagrams. Until one is
// evicted, each fragment must fare as in the model.
// The rig must be empty, and is left so.
func checkScript(t require.TestingT, r *rig, script []byte) {
	headers := scriptHeaders
	r.added, r.whole = 0, nil
	var models [4]model
	agree := true
	for ; len(script) >= 4; script = script[4:] {
		flags, which := script[0], script[0]&3
		scale := 8 << (flags >> 2 & 3 * 2)
		s := span{start: int(script[1]) % 96 * scale, more: flags>>4&7 != 0}
		s.end = s.start + int(script[2]%16)*scale
		if !s.more || flags>>7 != 0 && script[3] < 16 {
			s.end += int(script[3] % 8)
		}
		before := len(r.whole)
		r.send(s.of(headers[which]))
		if agree = agree && r.tally.Evicted == 0; agree {
			require.Equal(t, models[which].add(s), len(r.whole) > before)
		}
		if len(r.whole) > before {
			payload := r.whole[before][len(headers[which]):]
			require.True(t, bytes.HasPrefix(filling, payload), "the payload has changed")
		}
	}
	for r.Usage().Datagrams > 0 {
		r.Expire(time.Hour)
	}
	var want Tally
	for _, m := range models {
		want = Tally{
			Joined: want.Joined + m.tally.Joined, Duplicate: want.Duplicate + m.tally.Duplicate, Overlap: want.Overlap + m.tally.Overlap,
			Malformed: want.Malformed + m.tally.Malformed, TimedOut: want.TimedOut + uint64(len(m.spans)),
		}
	}
	if got := r.settle(t); agree {
		require.Equal(t, want, got)
	}
}

func TestAgreesWithTheModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) { checkScript(t, newRig(0), rapid.SliceOfN(rapid.Byte(), 40, 800).Draw(t, "script")) })
}

func FuzzShard(f *testing.F) {
	f.Add([]byte{0x10, 0, 2, 0, 0x00, 2, 1, 3})
	f.Add([]byte{0x01, 4, 1, 0, 0x11, 2, 2, 0, 0x11, 2, 2, 0, 0x11, 0, 2, 0})
	f.Add([]byte{0x12, 0, 4, 0, 0x12, 3, 2, 0, 0x93, 0, 1, 5})
	var flood []byte
	for i := range byte(24) {
		flood = append(flood, 0x1c|i&3, i/4*15, 15, 0)
	}
	f.Add(flood)
	r := newRig(0)
	f.Fuzz(func(t *testing.T, script []byte) { checkScript(t, r, script) })
}

func TestAPairFaresAsItsFragmentsDo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		single, paired := newRig(0), newRig(0)
		paired.hasher = single.hasher
		header := rapid.SampledFrom(scriptHeaders[:2]).Draw(t, "header")
		for range 40 {
			middle, end := rapid.SampledFrom([]int{8, 16, 21}).Draw(t, "middle"), rapid.SampledFrom([]int{16, 24, 29}).Draw(t, "end")
			spans := []span{{0, middle, true}, {middle &^ 7, max(end, middle), rapid.IntRange(0, 5).Draw(t, "more") == 5}}
			var packets [2][]byte
			var pair [2]Fragment
			for i, s := range spans {
				packets[i] = withECN(s.of(header), rapid.SampledFrom([]uint8{0, 0, 0, packet.ECT0, packet.CE}).Draw(t, "ECN"))
				if chain, _ := packet.ParseIP(packets[i], packet.ProtoIPv6); header[0]>>4 == 6 {
					paired.hasher.Read6(&pair[i], packets[i], &chain.Chain)
				} else {
					paired.hasher.Read4(&pair[i], packets[i], addr.V6{})
				}
			}
			single.send(packets[:]...)
			if size := paired.OfferPair(&pair[0], &pair[1]); size > 0 {
				paired.largest = paired.Take(&pair[1], packets[1], packets[0], paired.out)
				paired.whole = append(paired.whole, bytes.Clone(paired.out.Bytes()[:size]))
			} else {
				paired.send(packets[:]...)
			}
			require.Equal(t, []any{single.whole, single.largest, single.tally, single.Usage()}, []any{paired.whole, paired.largest, paired.tally, paired.Usage()})
		}
	})
}
