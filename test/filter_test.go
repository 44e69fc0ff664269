package test

import (
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/internal/format/capfile"
	"mapbr/mgmt"
	pt "mapbr/test/packettest"
	"mapbr/test/testbed"
)

func TestFiltersReloadCountAndCapture(t *testing.T) {
	const base, noDNS = wirePort + testbed.Home, "[[filter]]\nname = 'no-dns'\naction = 'drop'\nremote_port = 53\n"
	const web = "[[filter]]\nname = 'web'\naction = 'pass'\nremote_port = 443\n"
	r := startWired(t, base+noDNS)
	query := pt.Tunnel(homeCE, homeBR, pt.UDP("192.0.2.18:1232", "203.0.113.9:53", 72))
	page, other := pt.UDP("203.0.113.9:443", "192.0.2.18:1232", 72), pt.UDP("203.0.113.9:7", "192.0.2.18:1232", 72)
	packets := slices.Concat([][]byte{query, page, other}, pt.Fragments(page, 0, 40))
	require.NoError(t, r.send(packets...))
	r.statsAfter(5)

	r.WriteConfig(base + strings.Replace(noDNS, "53", "'53-'", 1))
	refused := r.Brctl("reload")
	assert.Equal(t, 1, refused.Status)
	assert.Regexp(t, `mapbr.toml:\d+: filter.remote_port: "53-" is not a port`, refused.Stderr)
	require.NoError(t, r.send(query))
	assert.EqualValues(t, 2, r.statsAfter(6).Verdicts["drop_filtered"], "the old filters stay")

	r.WriteConfig(base + web + noDNS)
	assert.Contains(t, r.brctl("reload"), `added filter "web"`)
	assert.Contains(t, r.Brctl("capture", "--filter", "no-dsn").Stderr, `did you mean "no-dns"?`)
	passed, dropped := r.startCapture("--filter", "web"), r.startCapture("--filter", "no-dns")
	require.NoError(t, r.send(packets...))
	s := r.statsAfter(11)
	passed.Signal(syscall.SIGINT)
	dropped.Signal(syscall.SIGINT)
	require.NoError(t, passed.Wait())
	require.NoError(t, dropped.Wait())
	assert.Regexp(t, `\ACapturing .*\n(\S+ wire encapsulated: UDP 203.0.113.9:443 > .*\n){2}2 packets captured, 0 shed.\n\z`, passed.Output())
	assert.Regexp(t, `\ACapturing .*\n\S+ wire drop_filtered: tunnel .* > 203.0.113.9:53, .*\n1 packet captured, 0 shed.\n\z`, dropped.Output())

	assert.Equal(t, []mgmt.FilterStats{
		{Name: "web", Action: "pass", Count: mgmt.Count{Packets: 2, Bytes: 200}},
		{Name: "no-dns", Action: "drop", Count: mgmt.Count{Packets: 3, Bytes: 300}, Dropped: mgmt.Count{Packets: 3, Bytes: 300}},
	}, s.Filters)
	assert.Regexp(t, `no-dns +drop +3 +300 +3 +300`, r.brctl("stats"))
}

func TestALimitSparesTheNeighbourAndOutlastsAReload(t *testing.T) {
	// A packet of this size leaves its subscriber in debt for 17 s.
	const limited = wirePort + testbed.Home + "[[filter]]\nname = 'homes'\naction = 'limit'\nrate = '1kbit'\n"
	r := startWired(t, limited)
	flood := pt.Fragments(pt.UDP("203.0.113.9:53", "192.0.2.18:1232", 14_000), 0, 1400, 2800, 4200, 5600, 7000, 8400, 9800, 11200, 12600)
	small := pt.UDP("203.0.113.9:53", "192.0.2.18:2256", 8)
	require.NoError(t, r.send(flood...))
	r.statsAfter(10)
	require.NoError(t, r.send(small, pt.UDP("203.0.113.9:53", "192.0.2.18:1236", 8)))
	assert.Equal(t, map[string]uint64{"reassembled": 9, "encapsulated": 2, "drop_rate_limited": 1}, r.statsAfter(12).Verdicts)

	r.WriteConfig(limited + "[[filter]]\naction = 'drop'\n")
	r.brctl("reload")
	require.NoError(t, r.send(small))
	assert.EqualValues(t, 2, r.statsAfter(13).Verdicts["drop_rate_limited"])
}

func TestALimitFollowsTheTimesOfACapture(t *testing.T) {
	dir := testbed.Dir(t)
	in := filepath.Join(dir, "in.pcap")
	w, err := capfile.Create(in)
	require.NoError(t, err)
	for i := range 1000 { // For ten seconds one home gets 100 packets a second, and its neighbour 5.
		at := time.Unix(1e9, 0).Add(time.Duration(i) * 10 * time.Millisecond)
		require.NoError(t, w.Write(at, testbed.Frame(pt.UDP("203.0.113.9:53", "192.0.2.18:1232", 72))))
		if i%20 == 0 {
			require.NoError(t, w.Write(at, testbed.Frame(pt.UDP("203.0.113.9:53", "192.0.2.18:1236", 72))))
		}
	}
	require.NoError(t, w.Close())
	config := testbed.WriteFile(t, dir, "c.toml", testbed.Ports+testbed.Home+"[[filter]]\nname = 'homes'\naction = 'limit'\nrate = '10pps'\n")
	result := testbed.Run(t, "mapbr", "replay", "--config", config, "--out", filepath.Join(dir, "out.pcap"), in)
	require.Zero(t, result.Status, result.Stderr)
	assert.Contains(t, result.Stdout, "1050 frames received, 160 sent", "the rate and a burst of ten, and all of the neighbour's")
	assert.Contains(t, result.Stdout, `filter "homes" matched 1050, and dropped 890`)
}
