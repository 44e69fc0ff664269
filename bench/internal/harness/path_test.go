package harness

import (
	"net"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"mapbr/bench/internal/scenario"
	"mapbr/dataplane"
	"mapbr/internal/tool/workload"
	"mapbr/packet"
	"mapbr/rules"
)

const defaultReassemblyMemory = 64 << 20

// A path runs the relay's packet logic on a workload's frames, without DPDK.
type path struct {
	*dataplane.Processor
	state         *dataplane.State
	counters      *dataplane.Counters
	load          *workload.Workload
	taken         []workload.Span // by stream
	steps         int
	empty, frames [dataplane.MaxBurst]packet.Frame
	spares        [2 * dataplane.MaxBurst]packet.Frame
	burst         [dataplane.MaxBurst]*packet.Frame // points to frames
	made          []packet.Frame
}

func newPath(t testing.TB, w *workload.Workload, reassemblyMemory int) *path {
	table, err := rules.Compile(w.Domains)
	require.NoError(t, err)
	mac := func(text string) [6]byte {
		m, err := net.ParseMAC(text)
		require.NoError(t, err)
		return [6]byte(m)
	}
	ports := make([]dataplane.Port, len(w.Links))
	for i, link := range w.Links {
		side := &dataplane.Side{GatewayMAC: mac(link.Gateway), VLAN: link.VLAN, Internet: i%2 == 0, Domain: i%2 == 1}
		if ports[i] = (dataplane.Port{MAC: mac(link.Relay), MTU: workload.MTU, Up: true}); side.Internet {
			ports[i].IPv4 = side
		} else {
			ports[i].IPv6 = side
		}
	}
	state := dataplane.NewState(dataplane.Config{Table: table, Filters: w.Filters, Ports: ports, ICMPSource: workload.ICMPSource, ICMPRate: 1000})
	options := dataplane.Options{Workers: 1, ReassemblyMemory: reassemblyMemory, ReassemblyTimeout: time.Second, AnycastCount: 1}
	p := &path{Processor: dataplane.NewProcessors(options)[0], load: w, taken: make([]workload.Span, len(w.Streams))}
	p.SetOutput(p)
	p.state, p.counters = state, state.NewCounters()
	p.Use(p.state, p.counters, nil)
	const size = 1984 // with the headroom, an odd number of cache lines
	for i := range p.empty {
		p.empty[i], p.burst[i] = *packet.NewFrame(nil, size), &p.frames[i]
	}
	for i := range p.spares {
		p.spares[i] = *packet.NewFrame(nil, size)
	}
	return p
}

func (p *path) Spare(int) *packet.Frame {
	p.made = append(p.made, p.spares[len(p.made)])
	return &p.made[len(p.made)-1]
}

func (p *path) ToHost(int, []byte) bool { return false }

// step copies in a burst of the next stream, as a driver would, and processes it.
func (p *path) step() {
	p.frames, p.made = p.empty, p.made[:0]
	stream, taken := &p.load.Streams[p.steps%len(p.taken)], &p.taken[p.steps%len(p.taken)]
	next := taken.Frames % len(stream.Frames)
	for i := range p.burst {
		frame := stream.Frames[next]
		if next++; next == len(stream.Frames) {
			next = 0
		}
		p.burst[i].Move(0, len(frame))
		copy(p.burst[i].Bytes(), frame)
	}
	p.steps++
	taken.Frames += len(p.burst)
	p.Process(p.burst[:], stream.Port, 0)
	p.Poll(0)
}

// sent yields the frames that leave after a step, with their ports.
func (p *path) sent(yield func(int, []byte) bool) {
	for _, f := range slices.Concat(p.made, p.frames[:]) {
		if f.Port != packet.NoPort && !yield(int(f.Port), f.Bytes()) {
			return
		}
	}
}

func (p *path) verdicts() workload.Verdicts {
	byName := map[string]uint64{}
	for code, n := range p.counters.Verdicts {
		if code != 0 && n > 0 {
			byName[dataplane.Verdict(code).String()] = n
		}
	}
	return workload.Counted(byName, p.Reassembly().Fragments)
}

func TestTheRelayTreatsEveryScenarioAsExpected(t *testing.T) {
	for _, s := range scenario.All() {
		if s.Family == scenario.Bindings().Family {
			continue // lw4o6 at a size that would slow the test
		}
		t.Run(s.Name, func(t *testing.T) {
			s.Flows = dataplane.MaxBurst
			w, err := s.Build()
			require.NoError(t, err)
			p, expected, got := newPath(t, w, 1<<20), w.Relayed(), map[int]int{}
			for range w.Streams {
				p.step()
				for port, frame := range p.sent {
					require.NoError(t, expected.Check(port, frame))
					got[len(frame)]++
				}
			}
			require.NoError(t, w.CheckVerdicts(p.verdicts(), p.taken, 0))
			for length, due := range expected.Due(p.taken...) {
				require.Equal(t, due, got[length], "frames of %d bytes", length)
				delete(got, length)
			}
			errors := 0
			for _, n := range got {
				errors += n
			}
			require.EqualValues(t, p.counters.ErrorsSent, errors)
		})
	}
}

func TestAFloodOverflowsReassemblyAndSparesOthers(t *testing.T) {
	w, err := scenario.Flood(workload.FromOneSubscriber).Build()
	require.NoError(t, err)
	p, got, frames := newPath(t, w, defaultReassemblyMemory), map[int]int{}, len(w.Streams[0].Frames)
	for range frames / dataplane.MaxBurst {
		p.step()
		for _, frame := range p.sent {
			got[len(frame)]++
		}
	}
	const whole, reassembled = packet.EthernetLen + workload.Small, packet.EthernetLen + workload.Large
	due := w.Relayed().Due(p.taken...)
	require.Equal(t, due[whole], got[whole])
	require.InEpsilon(t, due[reassembled], got[reassembled], 0.01)
	flood := frames / 2
	require.Less(t, p.Reassembly().Fragments, flood/2, "more must pass between two honest fragments than fits")
}

// BenchmarkPacketPath times each scenario on one CPU, the copy of each frame included.
func BenchmarkPacketPath(b *testing.B) {
	for _, s := range scenario.All() {
		b.Run(s.Name, func(b *testing.B) {
			w, err := s.Build()
			require.NoError(b, err)
			p := newPath(b, w, defaultReassemblyMemory)
			b.ReportAllocs()
			for b.Loop() {
				p.step()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*dataplane.MaxBurst), "ns/frame")
			require.NoError(b, w.CheckVerdicts(p.verdicts(), p.taken, dataplane.MaxBurst))
		})
	}
}
