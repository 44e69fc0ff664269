package sflow

import (
	"bytes"
	"maps"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	goflow "github.com/netsampler/goflow2/v2/decoders/sflow"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/config"
	"mapbr/dataplane"
	"mapbr/test/netlab"
	pt "mapbr/test/packettest"
	st "mapbr/test/samplingtest"
)

const (
	server, server6 = "1.2.3.4:443", "[" + st.DMR + "1.2.3.4]:443"
	alice, aliceCE  = "192.0.2.18:1232", "2001:db8:12:3400:0:c000:212:34"
	tess, tessCE    = "100.80.0.18:1232", "3fff:0:12:3400:0:6450:12:34"
	tess6           = "[" + tessCE + "]:1232"
)

type rig struct {
	*st.Relay
	*st.Collector
	agent    *Agent
	settings config.SFlow
	log      bytes.Buffer
	stall    sync.Mutex // holds up the agent
}

func (r *rig) Config() *config.Config {
	r.stall.Lock()
	defer r.stall.Unlock()
	return r.Relay.Config()
}

func (*rig) PortCounters() []Counters {
	return []Counters{{}, {Up: true, Mbps: 100_000, In: Direction{1 << 40, 1<<32 + 2, 3, 4}, Out: Direction{5, 6, 7, 8}}}
}

func listen(t *testing.T) (*st.Collector, netip.AddrPort) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	return &st.Collector{Conn: conn}, netip.MustParseAddrPort(conn.LocalAddr().String())
}

func start(t *testing.T, workers int) *rig {
	collector, address := listen(t)
	r := &rig{Relay: st.New(t, st.Domains, workers), Collector: collector}
	r.settings = config.SFlow{Collector: []netip.AddrPort{address}, Rate: 1, HeaderSize: 128, CounterInterval: time.Hour}
	r.agent = NewAgent(r, zerolog.New(&r.log))
	r.agent.Use(r.settings)
	t.Cleanup(func() { r.agent.Use(config.SFlow{}) })
	return r
}

func TestASampleShowsTheSubscribersPacket(t *testing.T) {
	const discarded = 1 << 30
	down, upward := pt.UDP(server, alice, 1001), pt.UDP(alice, server, 23)
	translated := func(ip []byte) []byte { return pt.Edit(ip, func(h *layers.IPv4) { h.Id = 0 }) }
	cut := pt.Fragments(pt.Tunnel(aliceCE, st.BR, pt.UDP(alice, server, 1400)), 7, 800)
	inZone := pt.UDP("100.64.0.5:54300", server, 99)
	r := start(t, 1)
	for i, c := range []struct {
		in, shown     []byte
		input, output uint32
	}{
		{down, down, 1, 2},
		{pt.Tunnel(aliceCE, st.BR, upward), upward, 2, 1},
		{pt.UDP(tess6, server6, 500), translated(pt.UDP(tess, server, 500)), 2, 1},
		{pt.Tunnel("fc00::155", st.Root, inZone), inZone, 2, 1},
		{pt.Tunnel(aliceCE, st.BR, pt.UDP(alice, tess, 40)), pt.UDP(alice, tess, 40), 2, 2},
		{pt.Fragments(down, 0, 400)[1], pt.Fragments(down, 0, 400)[1], 1, 0},
		{cut[0], pt.UDP(alice, server, 1400), 2, 0},
		{cut[1], cut[1], 2, 0},
		{pt.Tunnel("2001:db8:99::1", st.BR, upward), upward, 2, discarded | 258},
		{pt.UDP(server, "192.0.2.18:80", 40), pt.UDP(server, "192.0.2.18:80", 40), 1, discarded | 3},
		{pt.UDP(server, "203.0.113.1:80", 40), pt.UDP(server, "203.0.113.1:80", 40), 1, discarded},
		{pt.UDP("[3fff:9::1]:1", "[3fff:9::2]:2", 40), pt.UDP("[3fff:9::1]:1", "[3fff:9::2]:2", 40), 2, discarded | 256},
	} {
		r.Send(c.in)
		r.agent.Use(config.SFlow{}) // This sends at once what waits.
		r.agent.Use(r.settings)
		r.AwaitFlows(t, i+1)
		got, want := r.Flows[i], st.Frame(c.shown)
		assert.Equal(t, want[:min(len(want), 128)], got.Frame(), i)
		assert.Equal(t, []uint32{1, uint32(len(want) + 4), 4}, []uint32{got.Protocol, got.FrameLength, got.Stripped}, i)
		assert.Equal(t, []uint32{c.input, c.input, c.output}, []uint32{got.Header.SourceIdValue, got.Input, got.Output}, i)
	}
	for i, d := range r.Datagrams {
		assert.EqualValues(t, i+1, d.SequenceNumber, "it carries over a change of settings")
		assert.Equal(t, []byte{127, 0, 0, 1}, []byte(d.AgentIP))
	}
}

func TestEachReasonIsThatOfADrop(t *testing.T) {
	var drops []string
	for _, v := range dataplane.Verdicts() {
		if v.IsDrop() {
			drops = append(drops, v.String())
		}
	}
	assert.Subset(t, drops, slices.Collect(maps.Keys(reasons)))
}

func TestALongErrorFromMapTIsTranslatedAndAVLANTagKept(t *testing.T) {
	r := start(t, 1)
	r.Send(pt.ICMP(tessCE, st.DMR+"1.2.3.4", 1, 4, 0, pt.UDP(server6, tess6, 900)))
	r.Burst(0, 1, 0, pt.Frame("02:00:00:00:00:01", "02:00:00:00:00:02", 20, pt.Tunnel(aliceCE, st.BR, pt.UDP(alice, server, 40))))
	r.AwaitFlows(t, 2)
	assert.Contains(t, gopacket.NewPacket(r.Flows[0].Frame(), layers.LayerTypeEthernet, gopacket.Default).String(), "DestinationUnreachable(Port)")
	assert.Equal(t, pt.Frame("02:00:00:00:00:01", "02:00:00:00:00:02", 20, pt.UDP(alice, server, 40)), r.Flows[1].Frame())
}

func TestSequenceAndPoolAreThoseOfThePortAcrossWorkers(t *testing.T) {
	const bursts, rate = 200, 256
	r := start(t, 2)
	second, address := listen(t)
	r.settings.Collector = append(slices.Clone(r.settings.Collector), address)
	r.settings.Rate, r.settings.HeaderSize, r.settings.AgentAddress = rate, 65, netip.MustParseAddr("2001:db8::5")
	r.agent.Use(r.settings)
	burst := slices.Repeat([][]byte{st.Frame(pt.UDP(server, alice, 100))}, 256)
	for i := range bursts {
		r.Burst(i%2, 0, 0, burst...)
	}
	r.agent.Use(config.SFlow{})
	assert.Zero(t, r.Samplers())

	// Chance breaks the bounds on the samples and on the pool about once in a hundred million runs.
	taken := int(r.agent.Stats().Samples)
	assert.InDelta(t, bursts*256/rate, taken, 6*math.Sqrt(bursts*256/rate))
	r.AwaitFlows(t, taken)
	second.AwaitFlows(t, taken)
	assert.Equal(t, r.Flows, second.Flows)
	for i, f := range r.Flows {
		require.Equal(t, []uint32{uint32(i + 1), rate, 0, 65}, []uint32{f.Header.SampleSequenceNumber, f.SamplingRate, f.Drops, f.OriginalLength})
	}
	pool := r.Flows[taken-1].SamplePool
	assert.LessOrEqual(t, pool, uint32(bursts*256))
	assert.Greater(t, pool, uint32(bursts*256-25*rate), "only the frames after each worker's last sample are missing")
	assert.LessOrEqual(t, r.Largest, 1232)
	assert.Equal(t, r.settings.AgentAddress.AsSlice(), []byte(second.Datagrams[0].AgentIP))
}

func TestCounterSamples(t *testing.T) {
	r := start(t, 1)
	r.settings.CounterInterval = 10 * time.Millisecond
	r.agent.Use(r.settings)
	r.Until(t, func() bool { return len(r.Counters) >= 6 })
	const none = math.MaxUint32
	assert.Equal(t, goflow.IfCounters{
		IfIndex: 2, IfType: 6, IfSpeed: 100e9, IfDirection: 1, IfStatus: 3,
		IfInOctets: 1 << 40, IfInUcastPkts: 2, IfInMulticastPkts: none, IfInBroadcastPkts: none, IfInDiscards: 3, IfInErrors: 4, IfInUnknownProtos: none,
		IfOutOctets: 5, IfOutUcastPkts: 6, IfOutMulticastPkts: none, IfOutBroadcastPkts: none, IfOutDiscards: 7, IfOutErrors: 8,
	}, r.Counters[5].IfCounters)
	down := r.Counters[4]
	assert.Equal(t, []uint32{3, 1, 1}, []uint32{down.SampleSequenceNumber, down.SourceIdValue, down.IfStatus})
}

func TestAnAgentThatIsBehindReportsDrops(t *testing.T) {
	r := start(t, 1)
	burst := slices.Repeat([][]byte{st.Frame(pt.UDP(server, alice, 200))}, 512)
	r.stall.Lock()
	for range 20 {
		r.Burst(0, 0, 0, burst...)
	}
	r.stall.Unlock()
	netlab.Wait(t, "a sample that tells of the loss", func() bool {
		r.Burst(0, 0, 0, burst[0])
		return r.agent.Stats().LostSamples > 0
	})
	r.agent.Use(config.SFlow{})
	s, source := r.agent.Stats(), r.agent.sources[0]
	assert.EqualValues(t, s.LostSamples, source.drops)
	assert.EqualValues(t, s.Samples+s.LostSamples, source.pool)
}

func TestADeadCollectorIsLoggedOnceAndHindersNoOther(t *testing.T) {
	r := start(t, 1)
	dead, address := listen(t)
	// A connected socket keeps the port, and Linux refuses what others send to it.
	require.NoError(t, dead.Conn.Close())
	keeper, err := net.DialUDP("udp", net.UDPAddrFromAddrPort(address), net.UDPAddrFromAddrPort(r.settings.Collector[0]))
	require.NoError(t, err)
	defer keeper.Close()
	r.settings.Collector = append([]netip.AddrPort{address}, r.settings.Collector...)
	r.agent.Use(r.settings)
	r.Send(slices.Repeat([][]byte{pt.UDP(server, alice, 200)}, 100)...)
	r.AwaitFlows(t, 100)
	// A busy Linux may report many refusals as one, so the samples keep coming.
	netlab.Wait(t, "errors", func() bool {
		r.Send(pt.UDP(server, alice, 200))
		return r.agent.Stats().SendErrors > 5
	})
	require.Len(t, r.agent.Warnings(), 1)
	assert.Contains(t, r.agent.Warnings()[0], address.String()+" has failed within the last minute: connection refused")

	r.agent.Use(config.SFlow{})
	assert.Equal(t, 1, strings.Count(r.log.String(), "\n"), r.log.String())
	assert.Empty(t, r.agent.Warnings())
}

func TestACollectorWhoseHostIsDownIsAnError(t *testing.T) {
	n := netlab.New(t, "relay")
	netlab.Veth(n, "near", n, "far")
	n.IP("address add 198.51.100.1/24 dev near", "address add 2001:db8::1/64 dev near nodad")
	n.Sysctl("net.ipv4.neigh.near.retrans_time_ms=20", "net.ipv6.neigh.near.retrans_time_ms=20")
	for _, address := range []string{"198.51.100.7:6343", "[2001:db8::7]:6343"} {
		c := collector{address: netip.MustParseAddrPort(address)}
		defer c.close()
		require.NoError(t, n.Do(func() error {
			_, err := c.connect()
			return err
		}))
		var err error
		netlab.Wait(t, "an error from "+address, func() bool {
			_, err = c.send([]byte("sample"))
			return err != nil
		})
		assert.ErrorIs(t, err, syscall.EHOSTUNREACH)
	}
}
