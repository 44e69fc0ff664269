package dataplane

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"mapbr/internal/softwire/verdict"
	"mapbr/internal/softwire/xlat"
	"mapbr/packet"
	pt "mapbr/test/packettest"
)

// The tests in this file hold for all traffic, so each mode adds its domain and
// its samples here.
var (
	everyDomain = homeWith("mss_clamp = true") + away + mapT + fourRD + lightweight
	samples     = slices.Concat(mapESamples(), otherModeSamples())
)

func mapESamples() [][]byte {
	mss := layers.TCP{SYN: true, Options: []layers.TCPOption{{OptionType: layers.TCPOptionKindMSS, OptionData: []byte{5, 180}}}}
	downward, upward := pt.UDP(server, alice, 40), pt.UDP(alice, server, 40)
	return slices.Concat([][]byte{
		downward, pt.UDP(server, whole, 0), pt.UDP(server, carol, 9), sized(server, office, 1460), sized(server, alice, 1461),
		pt.TCP(server, alice, layers.TCP{ACK: true}, 0), pt.TCP(server, alice, mss, 0), withOptions(downward, routerAlert),
		withDF(sized(server, alice, 1500)), withTTL(downward, 2), withTTL(downward, 1), echo(serverIP, aliceIP, 8, 1232),
		pt.ICMP(router4, aliceIP, 11, 0, 0, upward), pt.UDP(server, "192.0.2.18:80", 8),
		up(aliceCE, upward), up(aliceCE, withTOS(upward, 2)), up(wholeCE, pt.TCP(whole, server, layers.TCP{ACK: true}, 3)),
		up(aliceCE, pt.TCP(alice, server, mss, 0)), up(aliceCE, pt.UDP(alice, bob, 8)), up(bobCE, upward), up(aliceCE, withTTL(upward, 1)),
		pt.Tunnel(carolCE, awayBR, pt.UDP(carol, alice, 8)), withEncapsulationLimit(up(aliceCE, upward)), up(aliceCE, sized(alice, server, 1501)),
		pt.ICMP(router6, br, 2, 0, 1300, down(aliceCE, withDF(downward))),
	}, pt.Fragments(downward, 0, 24), allUp(aliceCE, pt.Fragments(upward, 0, 24)), pt.Fragments(up(aliceCE, upward), 7, 32))
}

func rejecting(s *setup) { s.RejectToInternet, s.RejectToSubscribers = true, true }

// A witness sees every frame, which takes them all off the fast path.
type witness struct {
	dropsOnly   bool
	frames      [][]byte
	verdicts    []verdict.Code
	reassembled []bool
}

func (w *witness) DropsOnly() bool        { return w.dropsOnly }
func (w *witness) Wants([]byte, int) bool { return true }

func (w *witness) Saw(frame []byte, _ int, v Verdict, reassembled bool) {
	w.reassembled = append(w.reassembled, reassembled)
	w.frames, w.verdicts = append(w.frames, bytes.Clone(frame)), append(w.verdicts, verdict.Code(v))
}

// comparePaths runs bursts down both paths, and checks what must hold for any input.
func comparePaths(t require.TestingT, state *State, inputs []input) {
	frames := 0
	for _, in := range inputs {
		frames += len(in.frames)
	}
	newRigPair(t, state, frames).comparePaths(t, inputs)
}

// A rigPair is two rigs that choose the same IDs and hash alike. A fuzzer makes one and keeps
// it, because that costs far more than any input does.
type rigPair [2]*rig

// newRigPair makes rigs with room to reassemble so many frames.
func newRigPair(t require.TestingT, state *State, frames int) rigPair {
	return newRigPairWith(t, state, Options{Workers: 1, ReassemblyMemory: frames << 13, ReassemblyTimeout: time.Second, AnycastCount: 256})
}

func newRigPairWith(t require.TestingT, state *State, o Options) rigPair {
	a, b := newRigOn(t, state, o), newRigOn(t, state, o)
	for i, p := range a.processors {
		twin := b.processors[i]
		twin.fragmentIDs, twin.ipv4IDs, twin.hasher = p.fragmentIDs, p.ipv4IDs, p.hasher
		*twin.errors, *twin.tooBigErrors = *p.errors, *p.tooBigErrors
	}
	return rigPair{a, b}
}

// rest times out every fragment and refills the rate limits. It returns how
// many frames that gives a verdict in the first rig.
func (pair rigPair) rest() (judged int) {
	for waiting := true; waiting; waiting = pair[0].processors[0].Reassembly().Datagrams > 0 {
		judged += pair[0].wait(time.Minute).judged()
		pair[1].wait(time.Minute)
	}
	return judged
}

func (pair rigPair) comparePaths(t require.TestingT, inputs []input) outcome {
	fast, slow, state := pair[0], pair[1], pair[0].state
	fast.t, slow.t, slow.observer = t, t, new(witness)

	got := fast.receive(inputs...)
	require.Equal(t, slow.receive(inputs...), got)
	require.Equal(t, slow.counters, fast.counters)
	for i, ip := range got.packets() {
		if got.frames[i][12] == packet.EtherVLAN>>8 {
			ip = ip[packet.VLANTagLen:]
		}
		require.LessOrEqual(t, len(ip), state.links[got.ports[i]].port.MTU)
		if ip[0]>>4 == 4 {
			parsed, fault := packet.ParseIPv4(ip)
			require.Equal(t, []any{packet.OK, len(ip)}, []any{fault, len(parsed)})
		} else {
			require.Len(t, ip, 40+int(binary.BigEndian.Uint16(ip[4:])))
		}
	}

	frames := 0
	for _, in := range inputs {
		frames += len(in.frames)
	}
	require.Equal(t, frames, got.judged()+pair.rest(), "each frame has one verdict")
	return got
}

// mendChecksum lets a damaged frame past the check of its IPv4 header.
func mendChecksum(frame []byte) {
	at := 14
	if len(frame) > 20 && frame[14]>>4 == 6 && frame[20] == packet.ProtoIPv4 {
		at += 40
	} else if len(frame) > 20 && frame[14]>>4 == 6 && frame[20] == packet.ProtoDestOpts {
		at += 40 + shortOptionsLen
	}
	if len(frame) >= at+20 && frame[at]>>4 == 4 && len(frame) >= at+int(frame[at]&15)*4 {
		packet.IPv4(frame[at:]).SetChecksum()
	}
}

func TestFastAndSlowPathAgree(t *testing.T) {
	state := newRig(t, everyDomain, rejecting).state
	rapid.Check(t, func(t *rapid.T) {
		inputs := []input{{port: 0}, {port: 1}}
		for range 100 {
			in := framed(samples[rapid.IntRange(0, 1<<20).Draw(t, "sample")%len(samples)])
			frame := in.frames[0]
			for range rapid.IntRange(0, 2).Draw(t, "changes") {
				at := rapid.IntRange(0, 1<<20).Draw(t, "at") % min(len(frame), 100)
				frame[at] = rapid.SampledFrom([]byte{0, 1, 0xff, frame[at] + 1, frame[at] - 1, frame[at] ^ 0x10, frame[at] ^ 0x20, frame[at] ^ 0x80}).Draw(t, "byte")
			}
			switch rapid.IntRange(0, 9).Draw(t, "finish") {
			case 8:
				frame = frame[:rapid.IntRange(0, len(frame)).Draw(t, "length")]
			case 9:
			default:
				mendChecksum(frame)
			}
			inputs[in.port].frames = append(inputs[in.port].frames, frame)
		}
		comparePaths(t, state, inputs)
	})
}

// FuzzPacketPath takes two frames, so that fragments can meet.
func FuzzPacketPath(f *testing.F) {
	wellKnown := xlat.NewPrefix(netip.MustParsePrefix("64:ff9b::/96"))
	behind := func(frame []byte) []byte {
		return bytes.ReplaceAll(frame, netip.MustParseAddr(web.v6).AsSlice()[:12], wellKnown.Embed(0).Addr().AsSlice()[:12])
	}
	for i, ip := range samples {
		first, second := framed(ip).frames[0], framed(samples[(i+1)%len(samples)]).frames[0]
		f.Add(uint8(0), first, second, true)
		f.Add(uint8(1), first, second, true)
		f.Add(uint8(2), behind(first), behind(second), true)
	}
	var pairs []rigPair
	for _, domains := range []string{
		everyDomain,
		cuttingIPv4(home+away+fourRD+lightweight) + zeroChecksums("forward"),
		home + strings.Replace(wellKnownMapT, "mtu = 1500", "zero_checksum = 'drop'", 1),
	} {
		pairs = append(pairs, newRigPair(f, newRig(f, domains, rejecting, rejectingUntranslated).state, 2))
	}
	f.Fuzz(func(t *testing.T, which uint8, first, second []byte, mend bool) {
		var inputs []input
		for _, frame := range [][]byte{first, second} {
			in := input{frames: [][]byte{bytes.Clone(frame[:min(len(frame), 9000)])}}
			if len(frame) > 4 && frame[4] == 6 { // as in relayMAC6
				in.port = 1
			}
			if mend && len(frame) > packet.EthernetLen {
				mendAll(in.frames[0][packet.EthernetLen:])
			}
			inputs = append(inputs, in)
		}
		for _, ip := range pairs[int(which)%len(pairs)].comparePaths(t, inputs).packets() {
			if ip[0]>>4 == 6 && wellKnown.Contains(packet.IPv6(ip).Src()) {
				require.True(t, wellKnown.Extract(packet.IPv6(ip).Src()).Global(), "the source behind the well-known prefix")
			}
		}
	})
}

// A treadmill feeds one burst to a Processor again and again, without allocating.
type treadmill struct {
	p            *Processor
	port         int
	data         [][]byte
	fresh        []packet.Frame
	burst        []*packet.Frame
	spare, empty packet.Frame
	now, pace    time.Duration
}

func newTreadmill(r *rig, packets [][]byte) *treadmill {
	r.receive()
	m := &treadmill{p: r.processors[0], port: framed(packets[0]).port, empty: *packet.NewFrame(nil, 2048), pace: 10 * time.Millisecond}
	for _, ip := range packets {
		frame := framed(ip).frames[0]
		f := packet.NewFrame(frame, 2240)
		m.data, m.fresh, m.burst = append(m.data, frame), append(m.fresh, *f), append(m.burst, f)
	}
	m.p.SetOutput(m)
	return m
}

func (m *treadmill) Spare(int) *packet.Frame { m.spare = m.empty; return &m.spare }
func (m *treadmill) ToHost(int, []byte) bool { return true }

func (m *treadmill) step() {
	for i := range m.fresh {
		*m.burst[i] = m.fresh[i]
		copy(m.burst[i].Bytes(), m.data[i])
	}
	m.now += m.pace
	m.p.Process(m.burst, m.port, m.now)
	m.p.Poll(m.now)
}

func TestNothingAllocates(t *testing.T) {
	for version := range 2 {
		packets := slices.DeleteFunc(slices.Clone(samples), func(ip []byte) bool { return framed(ip).port != version })
		r := newRig(t, everyDomain, rejecting)
		require.Zero(t, testing.AllocsPerRun(300, newTreadmill(r, packets).step))
		require.NotZero(t, r.counters.Verdicts[verdict.Reassembled])
		require.NotZero(t, r.counters.ErrorsSent)
	}
}

func TestObserverSeesFramesAsTheyCame(t *testing.T) {
	good, bad := pt.UDP(server, alice, 40), up(bobCE, pt.UDP(alice, server, 40))
	r, w := newRig(t, home), new(witness)
	r.observer = w
	r.send(slices.Concat([][]byte{good, bad}, pt.Fragments(good, 0, 24))...)
	require.Equal(t, []verdict.Code{verdict.Encapsulated, verdict.DropSpoofedPort, verdict.Held, verdict.Held, verdict.Encapsulated}, w.verdicts)
	require.Equal(t, slices.Concat(framed(good).frames, framed(bad).frames), w.frames[:2])
	require.Equal(t, good, w.frames[4][14:])
	r.send(good)
	require.Equal(t, []bool{4: true, 5: false}, w.reassembled)

	*w = witness{dropsOnly: true}
	r.send(good, bad)
	require.Equal(t, []verdict.Code{verdict.DropSpoofedPort}, w.verdicts)
}

// The fast path decides these drops only once no ICMP error is left to send.
func TestObserverSeesTheDropsOfAFlood(t *testing.T) {
	r := newRig(t, everyDomain, func(s *setup) { s.ICMPRate = 0 })
	for name, c := range fastCases() {
		if Verdict(c.want[0]).IsDrop() {
			w := &witness{dropsOnly: true}
			r.observer = w
			r.send(c.in...)
			require.Equal(t, c.want, w.verdicts, name)
		}
	}
}
