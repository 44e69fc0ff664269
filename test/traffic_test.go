package test

import (
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/mgmt"
	"mapbr/test/netlab"
	pt "mapbr/test/packettest"
	"mapbr/test/samplingtest"
	"mapbr/test/testbed"
)

// repeat sends the packets again and again, with a pause after each round, until the test ends.
func (r *wiredRelay) repeat(pause time.Duration, packets ...[]byte) {
	var sender sync.WaitGroup
	sender.Go(func() {
		for r.t.Context().Err() == nil && assert.NoError(r.t, r.send(packets...)) {
			time.Sleep(pause)
		}
	})
	r.t.Cleanup(sender.Wait)
}

func TestACollectorGetsSamplesAndCountersAcrossReloads(t *testing.T) {
	r := startWired(t, wirePort+testbed.Home)
	reload := func(keys string) string {
		r.WriteConfig("[sflow]\n" + keys + "\n" + wirePort + testbed.Home)
		return r.brctl("reload")
	}
	down, upward := pt.UDP("203.0.113.9:53", "192.0.2.18:1232", 72), pt.UDP("192.0.2.18:1232", "203.0.113.9:53", 72)

	// The relay's namespace has no route to the first collector, and nothing listens at the second yet.
	assert.Contains(t, reload("collector = ['198.51.100.7', '127.0.0.1:6343']\nrate = 1\ncounter_interval = '1s'"), "sflow.rate")
	netlab.Wait(t, "both warnings", func() bool { return strings.Count(r.brctl("status"), "sending sFlow to") == 2 })

	c := samplingtest.Collector{Conn: r.host.ListenPacket("udp", "127.0.0.1:6343")}
	require.NoError(t, r.send(down, pt.Tunnel(homeCE, homeBR, upward), pt.UDP("203.0.113.9:53", "192.0.2.18:80", 72)))
	c.AwaitFlows(t, 3)
	assert.Equal(t, [][]byte{wireFrame(down), wireFrame(upward)}, [][]byte{c.Flows[0].Frame(), c.Flows[1].Frame()})
	for i, output := range []uint32{1, 1, 1<<30 | 3} {
		f := c.Flows[i]
		assert.Equal(t, []uint32{uint32(i + 1), uint32(i + 1), 1, 1, output}, []uint32{f.Header.SampleSequenceNumber, f.SamplePool, f.SamplingRate, f.Input, f.Output})
	}
	c.Until(t, func() bool {
		return slices.ContainsFunc(c.Counters, func(s samplingtest.Counters) bool {
			return s.IfIndex == 1 && s.IfInUcastPkts == 3 && s.IfInOctets == 114+154+114 && s.IfOutUcastPkts == 2 && s.IfStatus == 3
		})
	})
	stats := r.statsAfter(3).SFlow
	assert.EqualValues(t, 3, stats.Samples)
	assert.Positive(t, stats.SendErrors)
	assert.Equal(t, 2, strings.Count(r.Output(), "sFlow does not reach"), "one line for each collector")

	reload("")
	require.NoError(t, r.send(down))
	r.statsAfter(4)
	reload("collector = '127.0.0.1:6343'\nrate = 1\nheader_size = 64")
	require.NoError(t, r.send(down))
	c.AwaitFlows(t, 4)
	assert.Equal(t, wireFrame(down)[:64], c.Flows[3].Frame(), "nothing was sampled while sFlow was off")
	assert.EqualValues(t, 4, c.Flows[3].Header.SampleSequenceNumber)
	require.NoError(t, r.Stop())
}

func TestTalkersNameTheBusiestAndTheForger(t *testing.T) {
	const neighbourCE = "2001:db8:12:3500:0:c000:212:35"
	r := startWired(t, "[sflow]\ncollector = '127.0.0.1:6343'\nrate = 2\n"+wirePort+testbed.Home)
	down := pt.UDP("203.0.113.9:53", "192.0.2.18:1232", 72)
	r.repeat(10*time.Millisecond, down, down, down, pt.Tunnel(neighbourCE, homeBR, pt.UDP("192.0.2.18:1232", "203.0.113.9:53", 72)))

	// Three clients run at once. A machine that stalls may leave one with too few packets, and then all try again.
	var busiest, dropping mgmt.Talkers
	var live struct{ Talkers []mgmt.Talker }
	netlab.Wait(t, "enough packets", func() bool {
		clients := map[any]*netlab.Process{}
		for result, args := range map[any]string{&busiest: "talkers --duration", &dropping: "talkers --drops --duration", &live: "top --interval"} {
			clients[result] = r.host.Start(strings.Fields(fmt.Sprintf("%s --socket %s --json %s 500ms", testbed.Program(t, "brctl"), r.Socket, args))...)
		}
		busiest, dropping, live.Talkers = mgmt.Talkers{}, mgmt.Talkers{}, nil
		for result, client := range clients {
			require.NoError(t, client.Wait())
			require.NoError(t, json.Unmarshal([]byte(client.Output()), result))
		}
		return busiest.All.Samples > 20 && dropping.All.Samples > 0 && len(live.Talkers) == 2 && live.Talkers[0].Samples > 20
	})
	require.Len(t, busiest.Talkers, 2)
	first := busiest.Talkers[0]
	assert.Equal(t, []any{"192.0.2.18", 52, homeCE}, []any{first.IPv4, first.PSID, first.IPv6Address.String()})
	assert.InEpsilon(t, 800*first.Packets, first.Bits, 1e-9)
	assert.Empty(t, first.Drops)
	assert.Equal(t, 52, live.Talkers[0].PSID)
	require.Len(t, dropping.Talkers, 1)
	forger := dropping.Talkers[0]
	assert.Equal(t, neighbourCE, forger.IPv6Address.String())
	assert.Equal(t, map[string]float64{"drop_spoofed_port": forger.Packets}, forger.Drops)

	assert.Equal(t, 2, r.Brctl("talkers", "--duration", "1h").Status)
}

func TestTalkersNameWhatTheFiltersOfAReloadDrop(t *testing.T) {
	const filters = `
[[filter]]
action = "drop"
remote_port = 25

[[filter]]
action = "limit"
rate = "1pps"
remote_port = 123
`
	r := startWired(t, wirePort+testbed.Home)
	r.repeat(10*time.Millisecond, pt.Tunnel(homeCE, homeBR, pt.UDP("192.0.2.18:1232", "203.0.113.9:25", 72)),
		pt.UDP("203.0.113.9:123", "192.0.2.18:1236", 72), pt.UDP("203.0.113.9:53", "192.0.2.18:1240", 72))
	r.WriteConfig(wirePort + testbed.Home + filters)
	r.brctl("reload")

	var dropping mgmt.Talkers
	netlab.Wait(t, "drops of two homes", func() bool {
		dropping = mgmt.Talkers{}
		require.NoError(t, json.Unmarshal([]byte(r.brctl("talkers", "--drops", "--json", "--duration", "200ms")), &dropping))
		return len(dropping.Talkers) >= 2
	})
	require.Len(t, dropping.Talkers, 2)
	why := map[int]string{52: "drop_filtered", 53: "drop_rate_limited"}
	for _, home := range dropping.Talkers {
		assert.Equal(t, map[string]float64{why[home.PSID]: home.Packets}, home.Drops)
	}
}

// A production file names the production collector, which must not see a capture's traffic.
func TestAReplaySendsNothingToTheCollector(t *testing.T) {
	collector, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	defer collector.Close()
	got := testbed.Replay(t, fmt.Sprintf("[sflow]\ncollector = '%v'\nrate = 1\n", collector.LocalAddr())+testbed.Ports+testbed.Home, pt.UDP(rfcInternet, rfcHost, 40))
	require.Len(t, got.Frames, 1)

	const marker = "after the replay"
	_, err = collector.WriteTo([]byte(marker), collector.LocalAddr())
	require.NoError(t, err)
	require.NoError(t, collector.SetReadDeadline(time.Now().Add(netlab.Patience)))
	first := make([]byte, 2048)
	n, _, err := collector.ReadFrom(first)
	require.NoError(t, err)
	assert.Equal(t, marker, string(first[:n]))
}
