package dataplane

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"mapbr/internal/softwire/verdict"
	pt "mapbr/test/packettest"
)

// BenchmarkPacketPath includes copying each frame afresh, as a device would.
func BenchmarkPacketPath(b *testing.B) {
	for _, c := range []struct {
		name   string
		want   verdict.Code
		packet func(subscriber, ce string) []byte
	}{
		{"encapsulate", verdict.Encapsulated, func(s, _ string) []byte { return pt.UDP(server, s, 18) }},
		{"decapsulate", verdict.Decapsulated, func(s, ce string) []byte { return up(ce, pt.UDP(s, server, 18)) }},
		{"encapsulate with options", verdict.Encapsulated, func(s, _ string) []byte { return withOptions(pt.UDP(server, s, 18), routerAlert) }},
		{"decapsulate with a limit option", verdict.Decapsulated, func(s, ce string) []byte { return withEncapsulationLimit(up(ce, pt.UDP(s, server, 18))) }},
		{"hairpin", verdict.Hairpinned, func(s, ce string) []byte { return up(ce, pt.UDP(s, bob, 18)) }},
		{"fragment", verdict.Encapsulated, func(s, _ string) []byte { return sized(server, s, 1500) }},
		{"spoofed", verdict.DropSpoofedAddress, func(s, _ string) []byte { return up(wholeCE, pt.UDP(s, server, 18)) }},
	} {
		b.Run(c.name, func(b *testing.B) {
			r := newRig(b, home)
			packets := make([][]byte, MaxBurst)
			for i := range packets {
				at := netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(i)}), uint16(1024+125*i))
				s, err := r.state.table.ByIPv4(at.Addr(), at.Port())
				require.NoError(b, err)
				packets[i] = c.packet(at.String(), s.IPv6Address.String())
			}
			m := newTreadmill(r, packets)
			for b.Loop() {
				m.step()
			}
			require.EqualValues(b, b.N*MaxBurst, r.counters.Verdicts[c.want])
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*MaxBurst), "ns/packet")
		})
	}
}

// BenchmarkSampling includes taking the samples off their ring. A step stands for 20 million packets a second.
func BenchmarkSampling(b *testing.B) {
	talkers := Sampling{PerSecond: 10_000, Snap: 160, Datagrams: true}
	drops := talkers
	drops.DropsOnly = true
	for name, kinds := range map[string][]Sampling{"off": nil, "sflow": {{Rate: 4096, Snap: 192}}, "talkers": {talkers}, "drops": {drops}} {
		b.Run(name, func(b *testing.B) {
			r := newRig(b, home)
			r.sampleWith(0, kinds...)
			m, sample := newTreadmill(r, slices.Repeat([][]byte{pt.UDP(server, alice, 18)}, MaxBurst)), new(Sample)
			m.pace = MaxBurst * time.Second / 20_000_000
			for b.Loop() {
				m.step()
				for more := len(kinds) > 0; more; {
					more = r.samplers[0][0].Next(sample)
				}
			}
			require.EqualValues(b, b.N*MaxBurst, r.counters.Verdicts[verdict.Encapsulated])
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*MaxBurst), "ns/packet")
		})
	}
}
