package dataplane

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"mapbr/addr"
	"mapbr/config"
	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	"mapbr/rules"
	pt "mapbr/test/packettest"
)

// home has the rule of RFC 7597's examples, one for whole addresses, and one for prefixes.
const home = `
[[domain]]
name = "home"
br_address = "2001:db8:ffff::1"
mtu = 1500
rule = [
  {ipv6_prefix = "2001:db8::/40", ipv4_prefix = "192.0.2.0/24", ea_length = 16},
  {ipv6_prefix = "2001:db8:100::/48", ipv4_prefix = "198.51.100.0/24", ea_length = 8},
  {ipv6_prefix = "2001:db8:200::/52", ipv4_prefix = "198.18.0.0/24", ea_length = 4},
]
`

// Who is who in home.
const (
	br = "2001:db8:ffff::1"

	alice, aliceIP, aliceCE = "192.0.2.18:1232", "192.0.2.18", "2001:db8:12:3400:0:c000:212:34"
	bob, bobCE              = "192.0.2.18:1236", "2001:db8:12:3500:0:c000:212:35" // shares her address
	whole, wholeIP, wholeCE = "198.51.100.9:80", "198.51.100.9", "2001:db8:100:900:0:c633:6409:0"
	office, officeCE        = "198.18.0.37:80", "2001:db8:200:200:0:c612:20:0" // has 198.18.0.32/28

	server, serverIP = "1.2.3.4:80", "1.2.3.4"
	relayIP          = "203.0.113.1"

	relayMAC4, gatewayMAC4 = "02:00:00:00:04:01", "02:00:00:00:04:02"
	relayMAC6, gatewayMAC6 = "02:00:00:00:06:01", "02:00:00:00:06:02"
)

// A setup is what a rig is made from. It starts with IPv4 on port 0, and IPv6 on port 1.
type setup struct {
	Config
	Options
}

// A rig is Processors with memory in place of ports.
type rig struct {
	t          require.TestingT
	state      *State
	processors []*Processor
	now        time.Duration

	frameSize int
	spares    int // how many more there are, if not negative
	observer  Observer
	samplers  [][]*Sampler // by Processor, or nil
	counters  *Counters    // of the last call

	burst  []*packet.Frame
	gone   [][]byte // the first frames of the burst, as they were when Spare was free to send them
	made   []madeFrame
	toHost [][]byte
}

type madeFrame struct {
	*packet.Frame
	before int
}

func compile(t require.TestingT, domains string) *rules.Table {
	c, err := config.Parse("test.toml", []byte(domains), config.Options{})
	require.NoError(t, err)
	return c.Table
}

func newRig(t require.TestingT, domains string, changes ...func(*setup)) *rig {
	return newRigFor(t, compile(t, domains), changes...)
}

func newRigFor(t require.TestingT, table *rules.Table, changes ...func(*setup)) *rig {
	s := setup{
		Config{Table: table, ICMPSource: netip.MustParseAddr(relayIP), ICMPRate: 1000, Ports: []Port{
			{MAC: [6]byte{2, 0, 0, 0, 4, 1}, MTU: 1500, Up: true, IPv4: &Side{GatewayMAC: [6]byte{2, 0, 0, 0, 4, 2}, Internet: true}},
			{MAC: [6]byte{2, 0, 0, 0, 6, 1}, MTU: 1500, Up: true, IPv6: &Side{GatewayMAC: [6]byte{2, 0, 0, 0, 6, 2}, Domain: true}},
		}},
		Options{Workers: 1, ReassemblyMemory: 1 << 20, ReassemblyTimeout: 2 * time.Second, AnycastCount: 1},
	}
	for _, change := range changes {
		if change != nil {
			change(&s)
		}
	}
	return newRigOn(t, NewState(s.Config), s.Options)
}

func newRigOn(t require.TestingT, state *State, o Options) *rig {
	r := &rig{t: t, state: state, processors: NewProcessors(o), frameSize: 10000, spares: -1}
	for _, p := range r.processors {
		p.SetOutput(r)
		// A fixed key makes the same senders share a bucket in every run.
		for _, b := range []*fairBucket{p.errors, p.tooBigErrors, p.hostICMP} {
			b.key = addr.V6{Hi: 0x243f6a8885a308d3, Lo: 0x13198a2e03707344}
		}
	}
	return r
}

func (r *rig) Spare(before int) *packet.Frame {
	for len(r.gone) < min(before, len(r.burst)) {
		r.gone = append(r.gone, bytes.Clone(r.burst[len(r.gone)].Bytes()))
	}
	if r.spares == 0 {
		return nil
	}
	r.spares--
	f := packet.NewFrame(nil, r.frameSize)
	r.made = append(r.made, madeFrame{f, before})
	return f
}

func (r *rig) ToHost(_ int, frame []byte) bool {
	r.toHost = append(r.toHost, bytes.Clone(frame))
	return true
}

// verdicts counts frames by verdict.
type verdicts map[verdict.Code]uint64

// An outcome is what came of some frames.
type outcome struct {
	verdicts verdicts
	frames   [][]byte
	ports    []int
	filters  []Matches
}

// packets returns what the untagged frames hold.
func (o outcome) packets() (packets [][]byte) {
	for _, frame := range o.frames {
		packets = append(packets, frame[packet.EthernetLen:])
	}
	return packets
}

func (o outcome) judged() (frames int) {
	for _, n := range o.verdicts {
		frames += int(n)
	}
	return frames
}

// An input is frames that one worker receives from one port, in one burst.
type input struct {
	worker, port int
	frames       [][]byte
}

// framed returns the arrival of an IP packet on the port for its version.
func framed(ip []byte) input {
	if len(ip) > 0 && ip[0]>>4 == 6 {
		return input{port: 1, frames: [][]byte{pt.Frame(relayMAC6, gatewayMAC6, 0, ip)}}
	}
	return input{frames: [][]byte{pt.Frame(relayMAC4, gatewayMAC4, 0, ip)}}
}

// send passes IP packets to the first worker, one at a time.
func (r *rig) send(packets ...[]byte) outcome {
	inputs := make([]input, len(packets))
	for i, ip := range packets {
		inputs[i] = framed(ip)
	}
	return r.receive(inputs...)
}

// receive processes the bursts, and whatever the workers steer to each other.
func (r *rig) receive(inputs ...input) outcome {
	o := outcome{verdicts: verdicts{}}
	r.counters = r.state.NewCounters()
	for i, p := range r.processors {
		if p.Use(r.state, r.counters, r.observer); r.samplers != nil {
			p.UseSamplers(r.samplers[i])
		}
	}
	for _, in := range inputs {
		frames := make([]*packet.Frame, len(in.frames))
		for i, data := range in.frames {
			frames[i] = packet.NewFrame(data, r.frameSize)
		}
		r.burst = frames
		checkDepartures(r.t, frames, r.processors[in.worker].Process(frames, in.port, r.now))
		for i, sent := range r.gone {
			require.Equal(r.t, sent, frames[i].Bytes(), "frame %d was changed after it may have been sent", i)
		}
		r.burst, r.gone = nil, nil
		r.collect(&o, frames)
		r.poll(&o)
	}
	r.poll(&o)
	o.filters = append(o.filters, r.counters.Filters...)
	for _, v := range Verdicts() {
		if n := r.counters.Verdicts[v]; n > 0 {
			o.verdicts[verdict.Code(v)] = n
		}
	}
	return o
}

// checkDepartures matters because the I/O layer sends a burst by them, unseen.
func checkDepartures(t require.TestingT, frames []*packet.Frame, got packet.Departures) {
	want := packet.Departures{Port: got.Port}
	for _, f := range frames {
		if f.Port != packet.NoPort && (f.Port == got.Port || got.Frames == 0) {
			want.Frames, want.Bytes = want.Frames+1, want.Bytes+f.Len()
		}
	}
	require.Equal(t, want, got)
}

func (r *rig) poll(o *outcome) {
	for busy := true; busy; r.collect(o, nil) {
		busy = false
		for _, p := range r.processors {
			busy = p.Poll(r.now) || busy
		}
	}
}

// collect takes the frames that leave, in the order of Output.Spare.
func (r *rig) collect(o *outcome, burst []*packet.Frame) {
	for i := range burst {
		r.made = append(r.made, madeFrame{burst[i], i})
	}
	slices.SortStableFunc(r.made, func(a, b madeFrame) int { return a.before - b.before })
	for _, f := range r.made {
		if f.Port != packet.NoPort {
			require.False(r.t, f.Oversize(), "its two lengths differ")
			o.frames, o.ports = append(o.frames, bytes.Clone(f.Bytes())), append(o.ports, int(f.Port))
		}
	}
	r.made = nil
}

// wait lets time pass, and returns what comes of that.
func (r *rig) wait(d time.Duration) outcome {
	r.now += d
	return r.receive()
}

// A story names packets in, packets out, and the verdict of each that came in.
type story struct {
	name    string
	domains string // default: home
	change  func(*setup)
	in, out [][]byte
	want    []verdict.Code
}

// one is the story of a single packet.
func one(name string, in []byte, want verdict.Code, out ...[]byte) story {
	return story{name: name, in: [][]byte{in}, out: out, want: []verdict.Code{want}}
}

func (s story) under(domains string) story     { s.domains = domains; return s }
func (s story) with(change func(*setup)) story { s.change = change; return s }

func tell(t *testing.T, stories ...story) {
	t.Helper()
	for _, s := range stories {
		t.Run(s.name, func(t *testing.T) {
			if s.domains == "" {
				s.domains = home
			}
			got := newRig(t, s.domains, s.change).send(s.in...)
			require.Len(t, s.want, len(s.in), "every packet has a verdict")
			require.Equal(t, tally(s.want...), got.verdicts)
			require.Equal(t, withoutChoices(s.out), withoutChoices(got.packets()))
		})
	}
}

func tally(all ...verdict.Code) verdicts {
	counts := verdicts{}
	for _, v := range all {
		counts[v]++
	}
	return counts
}

// withoutChoices clears what the relay is free to choose: flow labels, fragment
// IDs, and the IDs of its own errors.
func withoutChoices(packets [][]byte) (cleared [][]byte) {
	for _, p := range packets {
		p = bytes.Clone(p)
		cleared = append(cleared, p)
		if p[0]>>4 == 6 {
			binary.BigEndian.PutUint32(p, binary.BigEndian.Uint32(p)&^0xfffff)
			if p[6] == packet.ProtoFragment {
				clear(p[44:48])
			}
			if p[6] != packet.ProtoIPv4 {
				continue
			}
			p = p[packet.IPv6Len:]
		}
		if ip := packet.IPv4(p); ip.Src().String() == relayIP {
			ip.SetID(0)
		}
	}
	return cleared
}
