package test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

// hostSettings returns all that mapce may change on a host.
func hostSettings(n *netlab.Namespace) string {
	return n.Run("sh", "-c", `nft list ruleset; ls /sys/class/net; ip rule; ip -4 route show table all; ip -6 route | grep -v fe80::/64
		cd /proc/sys/net; grep . ipv4/ip_forward ipv4/ip_local_port_range ipv6/conf/*/forwarding ipv6/conf/*/accept_ra netfilter/*_timeout*`)
}

func TestSAMBranchLeavesNothingAfterACrash(t *testing.T) {
	t.Parallel()
	n := netlab.New(t, "host")
	netlab.Veth(n, "lan", netlab.New(t, "router"), "host")
	n.IP("address add fc00::18/8 dev lan")
	n.Sysctl("net.ipv4.ip_local_port_range=20000 30000")
	config := strings.Replace(samBranchConfig("fc00::18", "forever"), "router = false", "", 1)
	config = strings.Replace(config, "psid_length = 4 }", `psid_length = 4, delegate = { via = "fe80::9", interface = "lan" } }`, 1)
	startAndStop := func(config string) { require.NoError(t, startSAMHost(t, n, config).mapce.Stop()) }
	startAndStop(config) // This loads conntrack, whose sysctls may be missing until then.
	before := hostSettings(n)

	h := startSAMHost(t, n, config)
	assert.Empty(t, n.Run(testbed.Program(t, "mapce"), "cleanup"), "a running mapce is left alone")
	require.Contains(t, hostSettings(n), "53248\t53759")
	require.Contains(t, hostSettings(n), "from 198.16.0.64 iif lan")
	h.mapce.Kill()
	netlab.Wait(t, "the interface to go", func() bool { return !strings.Contains(n.Run("ip", "link"), "mapce0") })
	require.EventuallyWithT(t, func(c *assert.CollectT) { assert.Equal(c, before, hostSettings(n)) }, netlab.Patience, 20*time.Millisecond)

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

// samPair is two branches on one link, which need no root to reach each other.
type samPair struct {
	client, server samHost
	ipv4Zone       bool
}

var samPairServers = map[string]string{"2001:db8:0:2800::": "[2001:db8:0:5800::]:7", "192.0.2.40": "192.0.2.88:7"}

func (p *samPair) addresses() (prefix, root, client, server string) {
	if p.ipv4Zone {
		return "10.0.0.0/8", "10.0.0.1", "10.0.0.18", "10.0.0.21"
	}
	return "fc00::/8", "fc00::1", "fc00::12", "fc00::15"
}

func (p *samPair) cable() {
	_, _, client, server := p.addresses()
	netlab.Veth(p.client.Namespace, "lan", p.server.Namespace, "lan")
	p.client.IP("address add " + client + "/8 dev lan")
	p.server.IP("address add " + server + "/8 dev lan")
}

// eachSAMPair runs a test in a zone of each IP version.
func eachSAMPair(t *testing.T, test func(*testing.T, *samPair)) {
	t.Parallel()
	for name, ipv4Zone := range map[string]bool{"IPv4 zone": true, "IPv6 zone": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := &samPair{samHost{Namespace: netlab.New(t, "client")}, samHost{Namespace: netlab.New(t, "server")}, ipv4Zone}
			p.cable()
			prefix, root, client, server := p.addresses()
			config := func(local string) string {
				return fmt.Sprintf(`mtu = 1500
					[sam]
					local_address = %q
					br_address = %q
					local_prefix = %q
					format = [{ index_bits = 4 }]
					global = [{ prefix = "2001:db8::/48" }, { prefix = "192.0.2.0/24" }]`, local, root, prefix)
			}
			p.client, p.server = startSAMHost(t, p.client.Namespace, config(client)), startSAMHost(t, p.server.Namespace, config(server))
			for _, address := range samPairServers {
				p.server.ServeTCP(address, greetAndEcho)
				p.server.EchoUDP(address)
			}
			test(t, p)
		})
	}
}

func TestSAMBranchFollowsARecreatedLink(t *testing.T) {
	eachSAMPair(t, func(t *testing.T, p *samPair) {
		p.client.IP("link delete lan")
		p.cable()
		for from, to := range samPairServers {
			p.client.echoFragments(t, from, to)
			p.client.talk(t, from, to)
		}
	})
}

func TestSAMBranchFollowsANarrowLink(t *testing.T) {
	eachSAMPair(t, func(t *testing.T, p *samPair) {
		growth := map[bool]int{true: 20, false: 40}[p.ipv4Zone]
		setMTU := func(h samHost, mtu int) {
			h.IP(fmt.Sprint("link set lan mtu ", mtu))
			netlab.Wait(t, "the routes to follow the link", func() bool {
				return strings.Count(h.Run("ip", "route")+h.Run("ip", "-6", "route"), fmt.Sprint("mtu ", mtu-growth)) == 2
			})
		}
		// The link drops what is too large for the client without a word, so only the MSS helps.
		setMTU(p.client, 1400)
		for from, to := range samPairServers {
			p.client.talk(t, from, to)
		}
		setMTU(p.server, 1400)
		for from, to := range samPairServers {
			p.client.echoFragments(t, from, to)
		}
		setMTU(p.client, 1500)
	})
}
