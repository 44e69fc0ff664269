package test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

// hostSettings returns all that mapce may change on a host.
func hostSettings(n *netlab.Namespace) string {
	return n.Run("sh", "-c", `nft list ruleset; ip -o link | cut -d: -f2; ip rule; ip -4 route show table all; ip -6 route | grep -v fe80::/64
		cd /proc/sys/net; grep . ipv4/ip_forward ipv4/ip_local_port_range ipv6/conf/*/forwarding ipv6/conf/*/accept_ra netfilter/*_timeout*`)
}

func TestSAMBranchLeavesNothingAfterACrash(t *testing.T) {
	t.Parallel()
	n := netlab.New(t, "host")
	netlab.Veth(n, "lan", netlab.New(t, "router"), "host")
	n.IP("address add fc00::18/8 dev lan")
	n.Sysctl("net.ipv4.ip_local_port_range=20000 30000")
	config := strings.Replace(samBranchConfig("fc00::18", "forever"), "router = false", "", 1)
	startAndStop := func(config string) { require.NoError(t, startSAMHost(t, n, config).mapce.Stop()) }
	startAndStop(config) // This loads conntrack, whose sysctls may be missing until then.
	before := hostSettings(n)

	h := startSAMHost(t, n, config)
	assert.Empty(t, n.Run(testbed.Program(t, "mapce"), "cleanup"), "a running mapce is left alone")
	require.Contains(t, hostSettings(n), "53248\t53759")
	h.mapce.Kill()
	netlab.Wait(t, "the second process to clean up", func() bool {
		_, vanishing := n.Try("ip", "link", "show", "mapce0")
		return vanishing != nil && hostSettings(n) == before
	})

	for what, recovery := range map[string]func(){
		"the next start":          func() { startAndStop(config) },
		"a start with a new name": func() { startAndStop("device = \"other\"\n" + config) },
		"mapce cleanup":           func() { assert.Equal(t, "cleaned up after mapce0\n", n.Run(testbed.Program(t, "mapce"), "cleanup")) },
	} {
		require.NoError(t, startSAMHost(t, n, config).mapce.KillWithChildren())
		require.Contains(t, hostSettings(n), "53248\t53759")
		recovery()
		require.Equal(t, before, hostSettings(n), what)
	}
}
