package talkers

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/dataplane"
	"mapbr/internal/control/sampling"
	"mapbr/internal/tool/lookup"
	"mapbr/packet"
	"mapbr/test/netlab"
	pt "mapbr/test/packettest"
	st "mapbr/test/samplingtest"
)

const (
	server, server6 = "1.2.3.4:443", "[" + st.DMR + "1.2.3.4]:443"

	alice, aliceCE = "192.0.2.18:1232", "2001:db8:12:3400:0:c000:212:34"
	bob, bobCE     = "192.0.2.18:1236", "2001:db8:12:3500:0:c000:212:35"
	whole          = "198.51.100.9:80"
	tess, tessCE   = "100.80.0.18:1232", "3fff:0:12:3400:0:6450:12:34"
	dora, doraCE   = "100.81.0.18:63360", "3fff:4:12:ef00::"
	lena, lenaCE   = "100.82.0.1:80", "3fff:6::1"
	luke, lukeCE   = "100.82.0.1:32768", "3fff:6::2"

	ann, annHidden, ann6, annLocal = "100.64.0.5:54300", "100.64.0.9:55812", "[2001:db8:9999:558::]:50000", "fc00::155"
	ben, benLocal                  = "100.64.0.5:55300", "fc00::156"
)

func up(ce string, inner []byte) []byte { return pt.Tunnel(ce, st.BR, inner) }

func toRoot(local string, inner []byte) []byte {
	outer := pt.Tunnel(local, st.Root, inner)
	if inner[0]>>4 == 6 {
		outer[6] = packet.ProtoIPv6
	}
	return outer
}

// measure reports on what send does, as if that took a second.
func measure(t *testing.T, r *st.Relay, request Request, send func(c *channel)) Report {
	c := &channel{source: r, dropsOnly: request.Drops}
	tl := &tally{byBits: request.ByBits, rows: map[subscriber]*row{}}
	_, err := c.join(tl)
	require.NoError(t, err)
	send(c)
	c.leave(tl)
	return tl.report(r.Config().Table, 1, 20)
}

// A share is what one subscriber, whom a lookup names, is to be charged with.
type share struct {
	query    string
	to, from float64
	bytes    float64
	drop     string
}

func TestEachPacketIsChargedToTheRightSubscribers(t *testing.T) {
	upward, large := pt.UDP(alice, server, 72), pt.UDP(alice, server, 2000)
	for name, c := range map[string]struct {
		in   [][]byte
		want []share
	}{
		"map-e":          {[][]byte{pt.UDP(server, alice, 72), up(aliceCE, upward)}, []share{{alice, 1, 1, 200, ""}}},
		"4rd":            {[][]byte{pt.UDP(server, dora, 72), up(doraCE, pt.UDP(dora, server, 72))}, []share{{dora, 1, 1, 200, ""}}},
		"lw4o6":          {[][]byte{pt.UDP(server, luke, 72), up(lukeCE, pt.UDP(luke, server, 72))}, []share{{luke, 1, 1, 200, ""}}},
		"map-t":          {[][]byte{pt.UDP(server, tess, 972), pt.UDP("["+tessCE+"]:1232", server6, 972)}, []share{{tess, 1, 1, 2000, ""}}},
		"map-t prefix":   {[][]byte{pt.UDP(server, "100.80.2.33:80", 72), pt.UDP("[3fff:2:0:200:0:6450:225:0]:80", server6, 72)}, []share{{"3fff:2:0:200::/56", 1, 1, 200, ""}}},
		"sam, private":   {[][]byte{pt.UDP(server, annHidden, 72), toRoot(annLocal, pt.UDP(ann, server, 72))}, []share{{annLocal, 1, 1, 200, ""}}},
		"sam, IPv6":      {[][]byte{pt.UDP("[2001:db8:aaaa::1]:443", ann6, 52), toRoot(annLocal, pt.UDP(ann6, "[2001:db8:aaaa::1]:443", 52))}, []share{{annLocal, 1, 1, 200, ""}}},
		"a ping":         {[][]byte{pt.ICMP("1.2.3.4", "192.0.2.18", 8, 0, 1236<<16, make([]byte, 72))}, []share{{bob, 1, 0, 100, ""}}},
		"an ICMP error":  {[][]byte{pt.ICMP("9.9.9.9", "192.0.2.18", 11, 0, 0, pt.UDP(alice, server, 444))}, []share{{alice, 1, 0, 500, ""}}},
		"hairpin":        {[][]byte{up(aliceCE, pt.UDP(alice, tess, 72))}, []share{{alice, 0, 1, 100, ""}, {tess, 1, 0, 100, ""}}},
		"hairpin, map-t": {[][]byte{pt.UDP("["+tessCE+"]:1232", "["+st.DMR+"100.82.0.1]:80", 72)}, []share{{tess, 0, 1, 100, ""}, {lena, 1, 0, 100, ""}}},
		"hairpin, sam":   {[][]byte{toRoot(annLocal, pt.UDP(ann, ben, 72))}, []share{{annLocal, 0, 1, 100, ""}, {benLocal, 1, 0, 100, ""}}},

		"fragments to a shared address": {pt.Fragments(pt.UDP(server, alice, 2000), 0, 800, 1600), []share{{alice, 1, 0, 2028, ""}}},
		"fragments to a whole address":  {pt.Fragments(pt.UDP(server, whole, 2000), 0, 800), []share{{whole, 2, 0, 2048, ""}}},
		"fragments of a tunnel packet":  {pt.Fragments(up(aliceCE, upward), 7, 64), []share{{alice, 0, 1, 100, ""}}},
		"fragments in a tunnel": {
			[][]byte{up(aliceCE, pt.Fragments(large, 0, 1000)[1]), up(aliceCE, pt.Fragments(large, 0, 1000)[0])}, []share{{alice, 0, 1, 2028, ""}},
		},
		"fragments from map-t": {pt.Fragments(pt.UDP("["+tessCE+"]:1232", server6, 2000), 7, 1000), []share{{tess, 0, 1, 2028, ""}}},

		"a neighbour's port":     {[][]byte{up(bobCE, upward)}, []share{{bob, 0, 1, 100, "drop_spoofed_port"}}},
		"a forged hairpin":       {[][]byte{up(doraCE, pt.UDP(alice, bob, 72))}, []share{{dora, 0, 1, 100, "drop_spoofed_address"}}},
		"another host of a home": {[][]byte{up("2001:db8:12:3507::99", upward)}, []share{{bob, 0, 1, 100, "drop_spoofed_address"}}},
		"a forging binding":      {[][]byte{up(lenaCE, upward)}, []share{{lena, 0, 1, 100, "drop_spoofed_address"}}},
		"a forging branch":       {[][]byte{toRoot(benLocal, pt.UDP(ann, server, 72))}, []share{{benLocal, 0, 1, 100, "drop_spoofed_port"}}},
		"a port forged in map-t": {[][]byte{pt.UDP("["+tessCE+"]:1236", server6, 72)}, []share{{tess, 0, 1, 100, "drop_spoofed_port"}}},
		"forged in fragments": {
			[][]byte{up(bobCE, pt.Fragments(upward, 0, 24)[0]), up(bobCE, pt.Fragments(upward, 0, 24)[1])}, []share{{bob, 0, 1, 100, "drop_spoofed_port"}},
		},
		"forged on the Internet": {[][]byte{pt.UDP(alice, bob, 72)}, []share{{bob, 1, 0, 100, "drop_source_is_subscriber"}}},
		"an expired TTL": {
			[][]byte{pt.Edit(pt.UDP(server, alice, 72), func(ip *layers.IPv4) { ip.TTL = 1 })}, []share{{alice, 1, 0, 100, "drop_ttl_expired"}},
		},
		"no port, where port 0 has an owner": {[][]byte{pt.Edit(pt.UDP(server, lena, 72), func(ip *layers.IPv4) { ip.Protocol = layers.IPProtocolGRE })}, nil},
		"an unowned port":                    {[][]byte{pt.UDP(server, "192.0.2.18:80", 72)}, nil},
	} {
		for _, drops := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " ", drops), func(t *testing.T) {
				r := st.New(t, st.Domains, 3)
				report := measure(t, r, Request{Drops: drops}, func(*channel) { r.Send(c.in...) })
				var want []Talker
				for _, s := range c.want {
					if !drops || s.drop != "" {
						want = append(want, s.talker(t, r))
					}
				}
				assert.ElementsMatch(t, want, report.Talkers)
				assert.Equal(t, c.want == nil, report.Unnamed.Packets == 1)
			})
		}
	}
}

func (s share) talker(t *testing.T, r *st.Relay) Talker {
	who, err := lookup.Find(r.Config().Table, s.query)
	require.NoError(t, err)
	packets := s.to + s.from
	want := Talker{
		Domain: who.Domain, IPv4: who.IPv4, PSID: who.PSID, PSIDLength: who.PSIDLength, IPv6Prefix: who.IPv6Prefix, IPv6Address: who.IPv6Address,
		Rates: Rates{Packets: packets, Bits: 8 * s.bytes, Samples: int(packets), Drops: map[string]float64{}}, To: s.to, From: s.from,
	}
	if who.Branch != nil {
		want.LocalAddress = who.LocalAddress
	}
	if s.drop != "" {
		want.Drops[s.drop] = packets
	}
	return want
}

func TestForgedAndHonestPacketsOfABindingAddUp(t *testing.T) {
	r, forged := st.New(t, st.Domains, 1), pt.UDP(alice, server, 72)
	report := measure(t, r, Request{}, func(*channel) {
		r.Send(up(lenaCE, forged), up(lenaCE, pt.UDP(lena, server, 72)), up("3fff:9::9", forged))
	})
	require.Len(t, report.Talkers, 2)
	assert.Equal(t, []any{"100.82.0.1", 2.0}, []any{report.Talkers[0].IPv4, report.Talkers[0].Packets})
	assert.Equal(t, []any{"", "3fff:9::9"}, []any{report.Talkers[1].IPv4, report.Talkers[1].IPv6Address.String()}, "a stranger")
}

func TestFragmentsThatTimeOutAreChargedWhereTheyNameSomebody(t *testing.T) {
	r := st.New(t, st.Domains, 2)
	piece := func(ip []byte, i int) []byte { return pt.Fragments(ip, 7, 80, 160)[i] }
	report := measure(t, r, Request{Drops: true}, func(*channel) {
		r.Send(piece(pt.UDP(server, alice, 232), 1), piece(pt.UDP(server, alice, 232), 0), piece(pt.UDP("9.9.9.9:53", alice, 232), 1),
			up(bobCE, piece(pt.UDP(alice, server, 232), 1)), piece(up(lukeCE, pt.UDP(luke, server, 212)), 1))
		r.Burst(0, 0, time.Hour)
	})
	const why = "drop_fragment_timeout"
	assert.ElementsMatch(t, []Talker{
		share{alice, 2, 0, 200, why}.talker(t, r), share{bob, 0, 1, 100, why}.talker(t, r), share{luke, 0, 1, 120, why}.talker(t, r),
	}, report.Talkers)
	assert.Equal(t, map[string]float64{why: 1}, report.Unnamed.Drops, "a later fragment for a shared address")
}

func TestRankingByBits(t *testing.T) {
	r := st.New(t, st.Domains, 1)
	for bits, first := range map[bool]int{false: 52, true: 53} {
		report := measure(t, r, Request{ByBits: bits}, func(*channel) {
			r.Send(pt.UDP(server, alice, 8), pt.UDP(server, alice, 8), pt.UDP(server, bob, 1000))
		})
		assert.Equal(t, first, report.Talkers[0].PSID)
	}
}

// The samples are random, so an estimate is held to three times its stated error, which is six standard deviations.
// The smaller has over 400 samples, so chance fails the test less than once in a million runs.
func TestAFloodIsEstimatedAndRareDropsInItAreCounted(t *testing.T) {
	const bursts, apart = 2000, 50 * time.Microsecond // 5 million packets a second
	burst := slices.Repeat([][]byte{st.Frame(pt.UDP(server, alice, 18))}, 256)
	for i := 0; i < len(burst); i += 4 {
		burst[i] = st.Frame(pt.UDP(server, bob, 18))
	}
	r := st.New(t, st.Domains, 2)
	var all Report
	drops := measure(t, r, Request{Drops: true}, func(*channel) {
		all = measure(t, r, Request{}, func(c *channel) {
			for i := range bursts {
				if r.Burst(i%2, 0, apart, burst...); i%400 == 0 {
					r.Burst(0, 1, 0, st.Frame(up(doraCE, pt.UDP(alice, server, 18))))
				}
				c.drain()
			}
		})
	})
	require.GreaterOrEqual(t, len(all.Talkers), 2)
	for i, want := range []float64{bursts * 192, bursts * 64} {
		got := all.Talkers[i]
		assert.InDelta(t, want, got.Packets, 3*got.Error)
		assert.Less(t, got.Error, want/4)
	}
	assert.Less(t, all.All.Samples, bursts*256/50)
	require.Len(t, drops.Talkers, 1)
	assert.Equal(t, Rates{Packets: 5, Bits: 5 * 46 * 8, Samples: 5, Drops: map[string]float64{"drop_spoofed_address": 5}}, drops.Talkers[0].Rates)
}

func TestLostSamplesAreNotChargedToWhoeverComesNext(t *testing.T) {
	const packets = 20_000 // A ring holds fewer samples.
	r := st.New(t, st.Domains, 1)
	report := measure(t, r, Request{}, func(c *channel) {
		r.Send(slices.Repeat([][]byte{pt.UDP(server, alice, 200)}, packets)...)
		c.drain()
		r.Send(pt.UDP(server, bob, 200))
	})
	require.Greater(t, report.LostSamples, packets/2)
	require.Len(t, report.Talkers, 2)
	first, second := report.Talkers[0], report.Talkers[1]
	assert.Equal(t, []int{52, 53}, []int{first.PSID, second.PSID})
	assert.InEpsilon(t, packets, first.Packets, 0.001)
	assert.InEpsilon(t, packets, first.To, 0.001)
	assert.InEpsilon(t, 8*228*packets, first.Bits, 0.001)
	assert.InDelta(t, 1, second.Packets, second.Error)
	assert.Less(t, second.Packets, 10.0)
	assert.InEpsilon(t, packets+1, report.All.Packets, 1e-9)
}

func TestMemoryIsBoundedAndTheErrorSaysWhatThatHides(t *testing.T) {
	tl, p := &tally{rows: map[subscriber]*row{}}, &sampling.Packet{Sample: dataplane.Sample{Weight: 1, Verdict: 1}}
	numbered := func(i int) subscriber {
		return subscriber{domain: "d", address: netip.AddrFrom16([16]byte{0x3f, byte(i >> 16), byte(i >> 8), byte(i)})}
	}
	for i := range 5 * maxRows {
		if tl.add(p, nobody, numbered(1+i)); i%1000 == 0 || i > 5*maxRows-100 {
			tl.add(p, nobody, numbered(0))
		}
		require.LessOrEqual(t, len(tl.rows), maxRows)
	}
	tl.add(p, nobody, numbered(1))
	tl.add(p, nobody, numbered(1))
	got := tl.report(nil, 1, 2).Talkers
	assert.Equal(t, []any{numbered(0).address, 82.0 + 99, 0.0}, []any{got[0].IPv6Address, got[0].Packets, got[0].Error})
	assert.Equal(t, []any{numbered(1).address, 2.0}, []any{got[1].IPv6Address, got[1].Packets})
	assert.GreaterOrEqual(t, got[1].Error, 1.0, "its first packet was forgotten")
}

func TestClientsShareSamplersAndTheLastTakesThemAway(t *testing.T) {
	r := st.New(t, st.Domains, 2)
	m := NewMeter(r)
	ctx, leave := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	for range maxMeasurements {
		clients.Go(func() {
			_, err := m.Measure(ctx, Request{Duration: time.Hour})
			assert.ErrorIs(t, err, context.Canceled)
		})
	}
	var tallies []*tally
	netlab.Wait(t, "all to join", func() bool {
		m.all.mu.Lock()
		defer m.all.mu.Unlock()
		tallies = slices.Clone(m.all.tallies)
		return len(tallies) == maxMeasurements
	})
	_, err := m.Measure(ctx, Request{Duration: time.Hour})
	require.ErrorIs(t, err, ErrBusy)
	_, err = m.Measure(ctx, Request{Duration: time.Millisecond, Drops: true})
	require.NoError(t, err)
	assert.Equal(t, 1, r.Samplers())

	r.Send(pt.UDP(server, alice, 8), pt.UDP(server, alice, 8))
	leave()
	clients.Wait()
	assert.Zero(t, r.Samplers())
	for _, tl := range tallies {
		assert.Equal(t, 2, tl.all.samples)
	}
}

// FuzzSamples matters because a panic in the reader of samples would end the relay.
func FuzzSamples(f *testing.F) {
	tess6 := "[" + tessCE + "]:1232"
	for _, ip := range slices.Concat([][]byte{
		pt.UDP(server, alice, 8), up(aliceCE, pt.UDP(alice, bob, 200)), pt.UDP(tess6, server6, 200),
		pt.ICMP(tessCE, st.DMR+"1.2.3.4", 1, 4, 0, pt.UDP(server6, tess6, 300)), pt.ICMP(tessCE, st.DMR+"1.2.3.4", 128, 0, 1232<<16, nil),
		pt.ICMP("9.9.9.9", "192.0.2.18", 11, 0, 0, pt.UDP(alice, server, 8)), toRoot(annLocal, pt.UDP(ann, ben, 8)), toRoot(annLocal, pt.UDP(ann6, ann6, 8)),
	}, pt.Fragments(up(aliceCE, pt.UDP(alice, server, 80)), 7, 32), pt.Fragments(pt.UDP(tess6, server6, 80), 7, 32)) {
		f.Add(st.Frame(ip))
	}
	r := st.New(f, st.Domains, 1)
	feed := sampling.Open(r, dataplane.Sampling{Rate: 1, Snap: snap, Datagrams: true})
	f.Fuzz(func(t *testing.T, frame []byte) {
		frame = frame[:min(len(frame), 2000)]
		r.Burst(0, 0, 0, frame)
		r.Burst(0, 1, 0, frame)
		samples := 0
		feed.Drain(drainLimit, func(p *sampling.Packet) {
			samples++
			blame(p)
			require.LessOrEqual(t, len(p.IP.Bytes), p.Size)
		})
		require.GreaterOrEqual(t, samples, 2)
	})
}
