package network

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"mapbr/mgmt"
	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

// A relay is a running relay and the machine that it runs on.
type relay struct {
	*testbed.Relay
	t       testing.TB
	machine *netlab.Namespace
	client  *mgmt.Client
}

func startRelay(t testing.TB, machine *netlab.Namespace, config string) *relay {
	t.Helper()
	r := testbed.StartRelay(t, machine, withoutHugepages(config))
	return &relay{r, t, machine, mgmt.NewClient(r.Socket)}
}

// withoutHugepages keeps relays that start together from counting on the same free pages.
func withoutHugepages(config string) string {
	const table = "[dpdk]\n"
	if !strings.Contains(config, table) {
		config = table + config
	}
	return strings.Replace(config, table, table+"hugepages = 'off'\n", 1)
}

func (r *relay) status() mgmt.Status {
	r.t.Helper()
	s, err := r.client.Status(r.t.Context())
	require.NoError(r.t, err)
	return s
}

func (r *relay) stats() mgmt.Stats {
	r.t.Helper()
	s, err := r.client.Stats(r.t.Context())
	require.NoError(r.t, err)
	return s
}

func (r *relay) brctl(args ...string) {
	r.t.Helper()
	result := r.Brctl(args...)
	require.Zero(r.t, result.Status, result.Stderr)
}

func (r *relay) reload(config string) {
	r.t.Helper()
	r.WriteConfig(withoutHugepages(config))
	r.brctl("reload")
}

// requireCounts waits for each verdict to be counted again after a call of cause.
func (r *relay) requireCounts(cause func(), verdicts ...string) {
	r.t.Helper()
	before := r.stats().Verdicts
	cause()
	for _, v := range verdicts {
		netlab.Wait(r.t, "a count of "+v, func() bool { return r.stats().Verdicts[v] > before[v] })
	}
}

// routes returns what the kernel has for BIRD.
func (r *relay) routes() (prefixes []string) {
	for line := range strings.Lines(r.machine.Run("ip", "route", "show", "table", "all")) {
		if strings.Contains(line, " table 64 ") {
			prefixes = append(prefixes, strings.Fields(line)[0])
		}
	}
	return prefixes
}

func (r *relay) awaitRoutes() {
	r.t.Helper()
	netlab.Wait(r.t, "the routes", func() bool { return r.status().Routes.Announced && len(r.routes()) > 0 })
}

func (r *relay) awaitNoRoutes(reason string) {
	r.t.Helper()
	netlab.Wait(r.t, fmt.Sprintf("the routes to go because %q", reason), func() bool {
		s := r.status().Routes
		return !s.Announced && strings.Contains(s.Reason, reason)
	})
	require.Empty(r.t, r.routes())
}

// hurryNeighbours makes Linux give up on a gateway within half a second, not three.
func (r *relay) hurryNeighbours() {
	r.machine.Sysctl("net.ipv4.neigh.map4-internet.retrans_time_ms=150", "net.ipv6.neigh.map6-access.retrans_time_ms=150")
}
