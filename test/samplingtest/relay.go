// Package samplingtest has a relay with the real packet logic and no ports, for tests of what reads samples.
package samplingtest

import (
	"slices"
	"sync"
	"time"

	"github.com/stretchr/testify/require"

	"mapbr/config"
	"mapbr/dataplane"
	"mapbr/packet"
	"mapbr/test/packettest"
)

// Domains has a domain of each mode.
const Domains = `
[[domain]]
name = "map-e"
br_address = "2001:db8:ffff::1"
mtu = 1500
rule = [
  {ipv6_prefix = "2001:db8::/40", ipv4_prefix = "192.0.2.0/24", ea_length = 16},
  {ipv6_prefix = "2001:db8:100::/48", ipv4_prefix = "198.51.100.0/24", ea_length = 8},
]

[[domain]]
name = "map-t"
mode = "map-t"
dmr_prefix = "2001:db8:ff64::/96"
mtu = 1500
rule = [
  {ipv6_prefix = "3fff::/40", ipv4_prefix = "100.80.0.0/24", ea_length = 16},
  {ipv6_prefix = "3fff:2::/52", ipv4_prefix = "100.80.2.0/24", ea_length = 4},
]

[[domain]]
name = "4rd"
mode = "4rd"
br_address = "2001:db8:ffff::1"
mtu = 1500
rule = [{ipv6_prefix = "3fff:4::/40", ipv4_prefix = "100.81.0.0/24", ea_length = 16}]

[[domain]]
name = "lw4o6"
mode = "lw4o6"
br_address = "2001:db8:ffff::1"
mtu = 1500
binding = [
  {ipv4 = "100.82.0.1", psid = 0, psid_length = 6, ipv6 = "3fff:6::1"},
  {ipv4 = "100.82.0.1", psid = 1, psid_length = 1, ipv6 = "3fff:6::2"},
]

[[domain]]
name = "sam"
mode = "sam"
br_address = "fc00::101"
local_prefix = "fc00::/8"
mtu = 1500
global = [{prefix = "100.64.0.0/24"}, {prefix = "2001:db8:9999::/48"}]
format = [{code = "0000", index_bits = 8}]
privacy = [{prefix = "100.64.0.0/28", multiplier = 40503}]
`

// The relay's addresses in Domains.
const (
	BR   = "2001:db8:ffff::1"
	DMR  = "2001:db8:ff64::"
	Root = "fc00::101"
)

// A Relay has IPv4 on port 0, and IPv6 on port 1. It is a sampling.Source.
type Relay struct {
	config *config.Config
	state  *dataplane.State

	mu         sync.Mutex
	processors []*dataplane.Processor
	samplers   [][]*dataplane.Sampler // by worker
	now        time.Duration
}

// New returns a relay for a configuration without ports.
func New(t require.TestingT, text string, workers int) *Relay {
	c, err := config.Parse("test.toml", []byte(text), config.Options{})
	require.NoError(t, err)
	gateway := [6]byte{2, 0, 0, 0, 0, 2}
	port := dataplane.Port{MAC: [6]byte{2, 0, 0, 0, 0, 1}, MTU: 1500, Up: true}
	ports := []dataplane.Port{port, port}
	ports[0].IPv4 = &dataplane.Side{GatewayMAC: gateway, Internet: true}
	ports[1].IPv6 = &dataplane.Side{GatewayMAC: gateway, Internet: true, Domain: true}
	r := &Relay{
		config: c, state: dataplane.NewState(dataplane.Config{Table: c.Table, Ports: ports}), samplers: make([][]*dataplane.Sampler, workers),
		processors: dataplane.NewProcessors(dataplane.Options{Workers: workers, ReassemblyMemory: 1 << 20, ReassemblyTimeout: time.Minute, AnycastCount: 1}),
	}
	for _, p := range r.processors {
		p.SetOutput(nowhere{})
		p.Use(r.state, r.state.NewCounters(), nil)
	}
	return r
}

type nowhere struct{}

func (nowhere) Spare(int) *packet.Frame { return packet.NewFrame(nil, 2048) }
func (nowhere) ToHost(int, []byte) bool { return true }

// Config returns the configuration.
func (r *Relay) Config() *config.Config { return r.config }

// Sample gives each worker a new Sampler, until stop is called.
func (r *Relay) Sample(o dataplane.Sampling) (samplers []*dataplane.Sampler, stop func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, p := range r.processors {
		samplers = append(samplers, dataplane.NewSampler(o))
		r.samplers[i] = append(r.samplers[i], samplers[i])
		p.UseSamplers(r.samplers[i])
	}
	return samplers, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		for i, p := range r.processors {
			r.samplers[i] = slices.DeleteFunc(r.samplers[i], func(s *dataplane.Sampler) bool { return s == samplers[i] })
			p.UseSamplers(r.samplers[i])
		}
	}
}

// Samplers returns how many Samplers each worker has.
func (r *Relay) Samplers() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.samplers[0])
}

// Frame returns an IP packet as it arrives.
func Frame(ip []byte) []byte {
	return packettest.Frame("02:00:00:00:00:01", "02:00:00:00:00:02", 0, ip)
}

// Send gives the IP packets to the workers in turn, a millisecond apart.
func (r *Relay) Send(packets ...[]byte) {
	for i, ip := range packets {
		port := 0
		if ip[0]>>4 == 6 {
			port = 1
		}
		r.Burst(i%len(r.processors), port, time.Millisecond, Frame(ip))
	}
}

// Burst lets some time pass on the workers' clock, and gives one of them frames from a port.
func (r *Relay) Burst(worker, port int, after time.Duration, frames ...[]byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	burst := make([]*packet.Frame, len(frames))
	for i, frame := range frames {
		burst[i] = packet.NewFrame(frame, len(frame)+64)
	}
	r.now += after
	r.processors[worker].Process(burst, port, r.now)
	for busy := true; busy; {
		busy = false
		for _, p := range r.processors {
			busy = p.Poll(r.now) || busy
		}
	}
}
