package host

import (
	"math/rand/v2"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/packet"
)

const defaultTimeout = 1500 * time.Millisecond

// A path is a prober and a gateway, in simulated time.
type path struct {
	prober
	timeout    time.Duration
	answers    func() bool // whether a probe gets its answer
	bfd        bfdPacket   // what the gateway sends on every other tick, or nil
	overloaded bool

	ticks, probes int
	lost          uint64
}

func newPath() *path { return &path{timeout: defaultTimeout, answers: always} }

func always() bool { return true }
func never() bool  { return false }

// run returns how long it took for the prober to change its mind, or 0 if it did not.
func (p *path) run(limit time.Duration) time.Duration {
	was := p.silent
	for elapsed := probeTick; elapsed <= limit; elapsed += probeTick {
		if p.ticks++; p.ticks%2 == 0 && p.bfd != nil {
			p.session.received(p.bfd)
		}
		if p.overloaded {
			p.lost++
		}
		if p.tick(p.timeout, func() uint64 { return p.lost }) {
			p.probes++
			p.answered.Store(p.answers())
		}
		if p.silent != was {
			return elapsed
		}
	}
	return 0
}

func TestASilentGatewayIsNoticedWithinTheTimeoutAndWelcomedBack(t *testing.T) {
	for phase := range 5 {
		p := newPath()
		require.Zero(t, p.run(10*time.Second+time.Duration(phase)*probeTick))
		assert.InDelta(t, 40, p.probes, 1, "four probes a second")

		p.answers = never
		assert.InDelta(t, 1.45, p.run(time.Minute).Seconds(), 0.101)
		p.probes = 0
		require.Zero(t, p.run(10*time.Second))
		assert.InDelta(t, 40, p.probes, 1)

		p.answers = always
		assert.InDelta(t, 0.3, p.run(time.Minute).Seconds(), 0.101)
	}
}

func TestALossyPathCausesNoFlap(t *testing.T) {
	random, p := rand.New(rand.NewPCG(1, 2)), newPath()
	p.answers = func() bool { return random.IntN(2) == 0 }
	assert.Zero(t, p.run(24*time.Hour), "half the probes are lost")

	p.answers, p.overloaded = func() bool { return random.IntN(5) == 0 }, true
	assert.Zero(t, p.run(24*time.Hour), "an overloaded port loses four answers in five")

	p.answers = never
	assert.InDelta(t, 5.5, p.run(time.Minute).Seconds(), 0.6)

	p.probes, p.answers = 0, func() bool { return p.probes%3 != 0 }
	assert.Zero(t, p.run(time.Hour), "two answers in a row are too few")
}

func TestWithoutATimeoutAGatewayIsTrusted(t *testing.T) {
	p := &path{answers: never}
	assert.Zero(t, p.run(time.Hour))
	assert.Zero(t, p.probes)
}

func bfdFrom(t *testing.T, state layers.BFDState, ttl uint8, interval time.Duration) bfdPacket {
	ip := &layers.IPv4{Version: 4, TTL: ttl, Protocol: layers.IPProtocolUDP, SrcIP: net.IP{100, 64, 0, 2}, DstIP: net.IP{100, 64, 0, 1}}
	udp := &layers.UDP{SrcPort: 49152, DstPort: bfdPort}
	require.NoError(t, udp.SetNetworkLayerForChecksum(ip))
	micros := layers.BFDTimeInterval(interval.Microseconds())
	buffer := gopacket.NewSerializeBuffer()
	require.NoError(t, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, udp,
		&layers.BFD{Version: 1, State: state, DetectMultiplier: 3, DesiredMinTxInterval: micros, RequiredMinRxInterval: micros}))
	return parseBFD(packet.EtherIPv4, buffer.Bytes())
}

func TestBFDShortensTheTimeoutOnlyWhenBothFail(t *testing.T) {
	const interval = 100 * time.Millisecond
	assert.Nil(t, bfdFrom(t, layers.BFDStateInit, 255, interval))
	assert.Nil(t, bfdFrom(t, layers.BFDStateUp, 254, interval))
	start := func() *path {
		p := newPath()
		p.bfd = bfdFrom(t, layers.BFDStateUp, 255, interval)
		require.Zero(t, p.run(time.Second))
		return p
	}

	p := start()
	p.bfd, p.answers = nil, never
	assert.InDelta(t, 0.35, p.run(time.Minute).Seconds(), 0.101)

	p = start()
	p.session.sent(bfdFrom(t, layers.BFDStateUp, 255, 3*interval))
	require.Zero(t, p.run(time.Second))
	p.bfd, p.answers = nil, never
	assert.InDelta(t, 0.9, p.run(time.Minute).Seconds(), 0.051, "the host has asked for a longer interval")

	p = start()
	p.bfd = nil
	require.Zero(t, p.run(time.Minute), "BFD was turned off")
	p.answers = never
	assert.Greater(t, p.run(time.Minute), time.Second)
}

func TestProbesAreWellFormedAndAreNoAnswers(t *testing.T) {
	port := testPort("wan")
	port.IPv4.VLAN = 10
	for _, c := range []struct {
		tap  *tap
		to   net.HardwareAddr
		want []string
	}{
		{newTAP(nil, 0, port, port.IPv4), nil, []string{"DstMAC=ff:ff:ff:ff:ff:ff", "VLANIdentifier=10", "Operation=1", "DstProtAddress=[100, 64, 0, 2]"}},
		{newTAP(nil, 0, port, port.IPv6), nil, []string{"DstMAC=33:33:ff:00:00:01", "DstIP=ff02::1:ff00:1", "TargetAddress=fe80::1"}},
		{newTAP(nil, 0, port, port.IPv6), net.HardwareAddr{2, 0, 0, 0, 6, 2}, []string{"DstMAC=02:00:00:00:06:02", "DstIP=fe80::1", "SrcIP=fe80::ff:fe00:401"}},
	} {
		frame := c.tap.probeFrame(c.to)
		for _, field := range c.want {
			assert.Contains(t, gopacket.NewPacket(frame, layers.LinkTypeEthernet, gopacket.Default).String(), field)
		}
		eth, size, _ := packet.ParseEthernet(frame)
		for payload := frame[size:]; len(payload) > 0; payload = slices.Clip(payload[:len(payload)-1]) {
			assert.False(t, c.tap.isAnswer(eth.Type, payload))
			assert.Nil(t, parseBFD(eth.Type, payload))
		}
	}
}
