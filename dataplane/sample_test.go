package dataplane

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	pt "mapbr/test/packettest"
)

// seededSampler makes the same choices in every run.
func seededSampler(o Sampling, seed uint64) *Sampler {
	s := NewSampler(o)
	s.random.Seed(seed, 1)
	s.setRate(o.Rate)
	return s
}

// sampleWith gives each Processor of the rig a Sampler of each kind.
func (r *rig) sampleWith(seed uint64, kinds ...Sampling) {
	r.samplers = make([][]*Sampler, len(r.processors))
	for i := range r.samplers {
		for _, o := range kinds {
			seed++
			r.samplers[i] = append(r.samplers[i], seededSampler(o, seed))
		}
	}
}

// taken returns what the Samplers of one kind hold.
func (r *rig) taken(kind int) (all []Sample) {
	for _, samplers := range r.samplers {
		for s := (Sample{}); samplers[kind].Next(&s); {
			all = append(all, s)
		}
	}
	return all
}

func verdictsOf(samples []Sample) verdicts {
	counts := verdicts{}
	for i := range samples {
		counts[verdict.Code(samples[i].Verdict)] += samples[i].Weight
	}
	return counts
}

// ofPackets leaves out the verdicts that reassembly gives to fragments.
func ofPackets(all verdicts) verdicts {
	kept := verdicts{}
	for v, n := range all {
		if v != verdict.Held && v != verdict.Reassembled && (v < verdict.DropFragmentDuplicate || v > verdict.DropFragmentRingFull) {
			kept[v] = n
		}
	}
	return kept
}

func TestSamplingChangesNothingAndSeesEveryVerdict(t *testing.T) {
	datagrams := datagramsToCut()
	states := []*State{
		newRig(t, everyDomain, rejecting).state,
		newRig(t, everyDomain, rejecting, func(s *setup) { s.ICMPRate = 0 }).state, // The fast path then decides more drops.
		sites()[0].rig(t).state,
	}
	rapid.Check(t, func(t *rapid.T) {
		o := Options{
			Workers: rapid.IntRange(1, 2).Draw(t, "workers"), Reassemblers: rapid.IntRange(0, 1).Draw(t, "reassemblers"),
			ReassemblyMemory: 1 << 20, ReassemblyTimeout: time.Second, AnycastCount: 256,
		}
		seed, rate := rapid.Uint64().Draw(t, "seed"), rapid.SampledFrom([]int{1, 2, 7, 100}).Draw(t, "rate")
		pair := newRigPairWith(t, rapid.SampledFrom(states).Draw(t, "state"), o)
		pair[0].sampleWith(seed, Sampling{Rate: rate, Snap: 64, Datagrams: true}, Sampling{Rate: 1, Snap: 200, Datagrams: true, DropsOnly: true})
		inputs := fragmentBursts(rand.New(rand.NewPCG(seed, 0)), datagrams, o.Workers)
		for _, ip := range samples {
			inputs = append(inputs, wholeStep(ip))
		}
		judged := ofPackets(pair.comparePaths(t, inputs).verdicts)

		some, drops := pair[0].taken(0), pair[0].taken(1)
		if rate == 1 {
			require.Equal(t, judged, ofPackets(verdictsOf(some)))
		}
		for v := range judged {
			if !Verdict(v).IsDrop() {
				delete(judged, v)
			}
		}
		require.Equal(t, judged, ofPackets(verdictsOf(drops)))

		var arrived [][]byte
		for _, in := range inputs {
			arrived = append(arrived, in.frames...)
		}
		for _, s := range slices.Concat(some, drops) {
			require.True(t, s.Reassembled || slices.ContainsFunc(arrived, func(frame []byte) bool {
				return len(frame) == int(s.Length) && bytes.HasPrefix(frame, s.Bytes())
			}), "a sample is of a frame as it came")
		}
	})
}

func TestASampleSaysWhatBecameOfItsFrame(t *testing.T) {
	r := newRig(t, home)
	r.sampleWith(0, Sampling{Rate: 1, Snap: 60, Datagrams: true}, Sampling{Rate: 1, Snap: 128})
	large, upward := sized(server, alice, 1500), pt.UDP(alice, server, 40)
	r.send(slices.Concat([][]byte{large, up(bobCE, upward)}, allUp(aliceCE, pt.Fragments(upward, 0, 24)))...)
	got := r.taken(0)
	require.Len(t, got, 5)
	summary := func(s Sample) []any { return []any{s.In, s.Out, verdict.Code(s.Verdict), s.FromDomain, int(s.Length)} }
	const none = uint8(packet.NoPort)
	assert.Equal(t, []any{uint8(0), uint8(1), verdict.Encapsulated, false, 1514}, summary(got[0]))
	assert.Equal(t, framed(large).frames[0][:60], got[0].Bytes())
	assert.Equal(t, []any{uint8(1), none, verdict.DropSpoofedPort, true, 122}, summary(got[1]))
	assert.Equal(t, []any{uint8(1), none, verdict.Held, true, 98}, summary(got[3]))
	assert.Equal(t, []any{uint8(1), uint8(0), verdict.Decapsulated, true, 68}, summary(got[4]))
	assert.Equal(t, []any{true, aliceCE, upward[:60]}, []any{got[4].Reassembled, got[4].CE.String(), got[4].Bytes()})

	frames := r.taken(1)
	require.Len(t, frames, 4, "a Sampler of frames sees no datagram")
	assert.Len(t, frames[0].Bytes(), 128)
}

func TestFragmentsThatReassemblyGivesUpAreSampled(t *testing.T) {
	r := newRig(t, home, func(s *setup) { s.ReassemblyMemory = 1 })
	r.sampleWith(0, Sampling{Rate: 1, Snap: 64, Datagrams: true, DropsOnly: true}, Sampling{Rate: 1, Snap: 64, DropsOnly: true})
	var packets [][]byte
	for id := range uint16(400) {
		datagram := pt.UDP(server, alice, 100)
		packet.IPv4(datagram).SetID(id)
		pieces := pt.Fragments(datagram, 0, 24, 48)
		if packets = append(packets, pieces[1], pieces[0]); id%10 == 0 {
			packets = append(packets, pt.Fragments(datagram, 0, 32)[0])
		}
	}
	counted := r.send(packets...).verdicts
	for range 3 {
		counted[verdict.DropFragmentTimeout] += r.wait(time.Minute).verdicts[verdict.DropFragmentTimeout]
	}
	require.Len(t, counted, 3, "evictions, overlaps and timeouts")
	got := r.taken(0)
	assert.Equal(t, counted, verdictsOf(got))
	for _, s := range got {
		require.Equal(t, []any{uint16(1232), int32(44)}, []any{packet.IPv4(s.Bytes()).Ports().Dst, s.Length}, "the first fragment stands for each")
	}
	assert.Empty(t, r.taken(1))
}

func TestSamplesOfPeriodicTrafficAreFair(t *testing.T) {
	const period, bursts = 16, 1000
	packets := slices.Repeat([][]byte{pt.UDP(server, alice, 8)}, MaxBurst)
	for i := 0; i < len(packets); i += period {
		packets[i] = pt.UDP(server, bob, 90)
	}
	r := newRig(t, home)
	r.sampleWith(0, Sampling{Rate: period, Snap: 64})
	m := newTreadmill(r, packets)
	var all, bobs, pool float64
	for range bursts {
		m.step()
		for _, s := range r.taken(0) {
			all, pool = all+float64(s.Weight), pool+float64(s.Pool)
			if s.Length == 14+28+90 {
				bobs += float64(s.Weight)
			}
		}
	}
	assert.InEpsilon(t, bursts*MaxBurst, all, 0.02)
	assert.InEpsilon(t, bursts*MaxBurst/period, bobs, 0.08)
	assert.InDelta(t, bursts*MaxBurst, pool, MaxBurst)
}

func TestAnAdaptiveSamplerIsRightAtAnyRate(t *testing.T) {
	const perSecond = 10_000
	s, now := seededSampler(Sampling{PerSecond: perSecond}, 0), time.Hour
	for _, c := range []struct{ pps, batch int }{{10, 1}, {20_000_000, 64}, {10, 1}, {5000, 1}, {300_000, 3}} {
		var estimate, variance float64
		taken := 0
		for range c.pps / c.batch {
			now += time.Second * time.Duration(c.batch) / time.Duration(c.pps)
			n := s.choose(c.batch, 0, now).Len()
			taken, estimate, variance = taken+n, estimate+float64(n*s.rate), variance+float64(n*s.rate*(s.rate-1))
		}
		assert.InDelta(t, c.pps, estimate, 3*math.Sqrt(variance), "at %d", c.pps)
		assert.Less(t, taken, perSecond*3/2, "at %d", c.pps)
		if c.pps > perSecond {
			assert.Greater(t, taken, perSecond*3/4, "at %d", c.pps)
		} else {
			assert.Equal(t, c.pps, taken)
		}
		now += time.Second
	}
}

func TestAFullRingLosesSamplesAndCountsThem(t *testing.T) {
	const bursts = 40
	r := newRig(t, home)
	r.sampleWith(0, Sampling{Rate: 1, Snap: 64})
	m := newTreadmill(r, slices.Repeat([][]byte{pt.UDP(server, alice, 40)}, MaxBurst))
	for range bursts {
		m.step()
	}
	require.EqualValues(t, bursts*MaxBurst, r.counters.Verdicts[verdict.Encapsulated])
	lost := bursts*MaxBurst - len(r.taken(0))
	require.Positive(t, lost)
	m.step()
	next := r.taken(0)
	assert.EqualValues(t, lost, next[0].Lost)
	assert.Equal(t, []uint64{1, uint64(lost), 0}, []uint64{next[0].Weight, next[0].LostWeight, next[1].LostWeight})
	assert.EqualValues(t, lost+1, next[0].Pool)
	assert.Equal(t, []uint32{0, 1}, []uint32{next[1].Lost, next[1].Pool})
}

func TestSamplingDoesNotAllocate(t *testing.T) {
	r := newRig(t, everyDomain, rejecting)
	r.sampleWith(0, Sampling{Rate: 3, Snap: 128}, Sampling{PerSecond: 100, Snap: 128, DropsOnly: true, Datagrams: true})
	packets := slices.DeleteFunc(slices.Clone(samples), func(ip []byte) bool { return framed(ip).port != 1 })
	require.Zero(t, testing.AllocsPerRun(100, newTreadmill(r, packets).step))
	require.NotEmpty(t, r.taken(1))
}

func TestBothWaysOfTellingADropAgree(t *testing.T) {
	for _, v := range append(Verdicts(), Held) {
		assert.Equal(t, v.IsDrop(), verdict.Code(v).IsDrop(), v)
	}
}
