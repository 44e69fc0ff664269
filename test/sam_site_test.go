package test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/internal/ce"
	"mapbr/internal/tool/lookup"
	"mapbr/test/netlab"
	"mapbr/test/packettest"
	"mapbr/test/testbed"
)

const samPrivacy = `privacy = [
  { prefix = "2001:db8:202::/48", multiplier = 0x5851f42d4c957f2d },
  { prefix = "198.16.0.64/32", psid = 4, psid_length = 4, multiplier = 40503 },
]
`

// samBranchConfig is a host of the site in section 4.2, whose root A lasts so long.
func samBranchConfig(local, lifetimeA string) string {
	return fmt.Sprintf(`mtu = 1500
router = false
[sam]
local_address = %q
local_prefix = "fc00::/8"
format = [{ index_bits = 4 }]
global = [
  { br_address = "fc00::11", lifetime = %q, prefix = "2001:1111:1111:1110::/60" },
  { br_address = "fc00::11", lifetime = %[2]q, prefix = "192.0.2.1/32", psid = 0, psid_length = 1 },
  { br_address = "fc00::12", prefix = "2001:db8:202::/48" },
  { br_address = "fc00::12", prefix = "198.16.0.64/32", psid = 4, psid_length = 4 },
]
`, local, lifetimeA) + samPrivacy
}

// A samHost runs mapce.
type samHost struct {
	*netlab.Namespace
	mapce       *netlab.Process
	dir, config string
}

func startSAMHost(t *testing.T, n *netlab.Namespace, config string) samHost {
	h := samHost{Namespace: n, dir: testbed.Dir(t)}
	h.config = testbed.WriteFile(t, h.dir, "mapce.toml", config)
	h.mapce = n.Start(testbed.Program(t, "mapce"), "run", "--config", h.config)
	h.awaitLog(t, "serving sam")
	return h
}

func (h samHost) awaitLog(t *testing.T, text string) {
	netlab.Wait(t, "mapce to log "+text, func() bool {
		require.False(t, h.mapce.Exited(), h.mapce.Output())
		return strings.Contains(h.mapce.Output(), text)
	})
}

func (h samHost) reload(t *testing.T, config string) {
	testbed.WriteFile(t, h.dir, "mapce.toml", config)
	before := strings.Count(h.mapce.Output(), "reloaded")
	h.mapce.Signal(syscall.SIGHUP)
	netlab.Wait(t, "mapce to reload", func() bool { return strings.Count(h.mapce.Output(), "reloaded") > before })
}

// greetAndEcho tells a client where it seems to be, and then echoes.
func greetAndEcho(conn net.Conn) {
	fmt.Fprintln(conn, conn.RemoteAddr())
	_, _ = io.Copy(conn, conn) // the client would miss it
}

// dial connects from an address of the host, or with "" from the one that Linux picks.
func (h samHost) dial(t *testing.T, network, from, to string) (conn net.Conn) {
	dialer := net.Dialer{Timeout: netlab.Patience}
	if own := net.ParseIP(from); own != nil {
		dialer.LocalAddr = map[string]net.Addr{"tcp": &net.TCPAddr{IP: own}, "udp": &net.UDPAddr{IP: own}}[network]
	}
	require.NoError(t, h.Do(func() (err error) {
		conn, err = dialer.Dial(network, to)
		return err
	}))
	t.Cleanup(func() { conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(netlab.Patience)))
	return conn
}

// talk carries TCP both ways, and returns the client's endpoint as each end sees it.
func (h samHost) talk(t *testing.T, from, to string) (own, seen netip.AddrPort) {
	conn := h.dial(t, "tcp", from, to)
	reader := bufio.NewReader(conn)
	greeting, err := reader.ReadString('\n')
	require.NoError(t, err)
	requireEcho(t, conn, reader, 100_000)
	return netip.MustParseAddrPort(conn.LocalAddr().String()), netip.MustParseAddrPort(strings.TrimSpace(greeting))
}

func requireEcho(t *testing.T, w io.Writer, r io.Reader, size int) {
	sent, got := packettest.Payload(size), make([]byte, size)
	go func() { _, _ = w.Write(sent) }() // the read below would miss it
	_, err := io.ReadFull(r, got)
	require.NoError(t, err)
	require.True(t, bytes.Equal(sent, got), "the echo differs")
}

// addSAMRoot puts a root between the Internet and the site's router. Only its own prefixes are routed to it.
func addSAMRoot(t *testing.T, internet, router *netlab.Namespace, name, local, zone string, globals ...string) *testbed.Relay {
	n := netlab.New(t, name)
	n.Sysctl("net.ipv6.conf.default.disable_ipv6=1")
	netlab.Veth(internet, name, n, "internet")
	netlab.Veth(router, name, n, "site")
	internet.IP("link set "+name+" address "+testbed.GatewayMAC4, "neighbour add fe80::9 lladdr "+testbed.RelayMAC4+" dev "+name)
	for _, prefix := range globals {
		internet.IP("route add " + prefix + " via inet6 fe80::9 dev " + name)
	}
	router.IP("link set "+name+" address "+testbed.GatewayMAC6, "neighbour add "+local+" lladdr "+testbed.RelayMAC6+" dev "+name,
		"route add "+local+" dev "+name)
	return testbed.StartRelay(t, n, samPorts+zone)
}

// branchBehind asks a root for the local address behind an endpoint that the Internet has seen.
func branchBehind(t *testing.T, root *testbed.Relay, seen netip.AddrPort) string {
	var found lookup.Result
	require.NoError(t, json.Unmarshal([]byte(root.Brctl("lookup", "--json", seen.String()).Stdout), &found))
	return found.LocalAddress.String()
}

const samServer6, samServer4 = "[2001:db8:aaaa::1]:7", "203.0.113.80:7"

// newSAMInternet returns a namespace with the two servers.
func newSAMInternet(t *testing.T) *netlab.Namespace {
	internet := netlab.New(t, "internet")
	internet.IP("address add 2001:db8:aaaa::1/128 dev lo", "address add 203.0.113.80/32 dev lo")
	for _, address := range []string{samServer6, samServer4} {
		internet.ServeTCP(address, greetAndEcho)
		internet.EchoUDP(address)
	}
	return internet
}

func newSAMRouter(t *testing.T, name string) *netlab.Namespace {
	router := netlab.New(t, name)
	router.Forward(true)
	return router
}

// addSAMHost cables a host with a local address to a zone's router.
func addSAMHost(t *testing.T, router *netlab.Namespace, name, local string) *netlab.Namespace {
	n := netlab.New(t, name)
	netlab.Veth(router, name, n, "lan")
	router.IP("address add fe80::1/64 dev "+name, "route add "+local+" dev "+name)
	n.IP("address add "+local+"/128 dev lan", "route add default via fe80::1 dev lan")
	return n
}

// echoFragments sends a large datagram until it comes back. The first may be lost to path MTU discovery.
func (h samHost) echoFragments(t *testing.T, from, to string) {
	conn := h.dial(t, "udp", from, to)
	netlab.Wait(t, "a datagram back from "+to, func() bool {
		_, _ = conn.Write(packettest.Payload(4000)) // the read below would miss it
		require.NoError(t, conn.SetReadDeadline(time.Now().Add(time.Second)))
		n, _ := conn.Read(make([]byte, 5000))
		return n == 4000
	})
}

// awaitProbes waits until so many prefixes of a host are answering, and their probes have come back.
func awaitProbes(t *testing.T, h samHost, prefixes int) {
	status := func() (s ce.Status) {
		require.NoError(t, json.Unmarshal([]byte(h.Run(testbed.Program(t, "mapce"), "status", "--json")), &s))
		return s
	}
	before := status().Counters["probe_answered"]
	netlab.Wait(t, "two rounds of probes to come back", func() bool {
		s := status()
		return s.Counters["probe_answered"] >= before+2*uint64(prefixes) &&
			!slices.ContainsFunc(s.SAM.Prefixes, func(p ce.PrefixStatus) bool { return p.State != "answering" })
	})
}

func TestSAMSiteWithTwoRoots(t *testing.T) {
	const server6, server4 = samServer6, samServer4
	internet, router := newSAMInternet(t), newSAMRouter(t, "router")
	addHost := func(name, local string) samHost {
		return startSAMHost(t, addSAMHost(t, router, name, local), samBranchConfig(local, "forever"))
	}
	host, neighbour := addHost("host", "fc00::18"), addHost("neighbour", "fc00::19")
	addSAMRoot(t, internet, router, "root-a", "fc00::11", samRootA, "2001:1111:1111:1110::/60", "192.0.2.1/32")
	rootB := addSAMRoot(t, internet, router, "root-b", "fc00::12", samRootB+samPrivacy+"firewall = true\n", "2001:db8:202::/48", "198.16.0.64/32")

	t.Run("root A keeps addresses and ports end to end", func(t *testing.T) {
		own, seen := host.talk(t, "2001:1111:1111:1118:8000::", server6)
		assert.Equal(t, own, seen)
		own, seen = host.talk(t, "", server4)
		assert.Equal(t, own, seen)
		assert.Equal(t, "192.0.2.1", seen.Addr().String())
		assert.InDelta(t, 53248+255.5, seen.Port(), 255.5)
	})
	t.Run("root B hides them as mapce says", func(t *testing.T) {
		own, seen := host.talk(t, "2001:db8:202:8800::", server6)
		assert.NotEqual(t, own.Addr(), seen.Addr())
		assert.Equal(t, fmt.Sprintln(own, seen), testbed.Run(t, "mapce", "hidden", "--config", host.config, own.String()).Stdout)
		assert.Equal(t, "fc00::18", branchBehind(t, rootB, seen))

		_, seen = host.talk(t, "198.16.0.64", server4)
		assert.Equal(t, "198.16.0.64", seen.Addr().String())
		assert.Equal(t, "fc00::18", branchBehind(t, rootB, seen))
	})
	t.Run("fragments and pings", func(t *testing.T) {
		for from, to := range map[string]string{"2001:1111:1111:1118:8000::": server6, "2001:db8:202:8800::": server6, "192.0.2.1": server4, "198.16.0.64": server4} {
			host.echoFragments(t, from, to)
			host.Run("ping", "-c1", "-w20", "-I", from, netip.MustParseAddrPort(to).Addr().String())
		}
	})
	t.Run("branches reach each other directly", func(t *testing.T) {
		const address = "[2001:db8:202:9800::]:7"
		neighbour.ServeTCP(address, greetAndEcho)
		own, seen := host.talk(t, "2001:1111:1111:1118:8000::", address)
		assert.Equal(t, own, seen)
		host.mapce.Signal(syscall.SIGUSR1)
		host.awaitLog(t, "received_from_branch")
	})
	t.Run("a subnet behind a branch uses its prefix", func(t *testing.T) {
		phone := samHost{Namespace: netlab.New(t, "phone")}
		netlab.Veth(neighbour.Namespace, "eth1", phone.Namespace, "eth0")
		neighbour.IP("address add 2001:db8:202:9001::1/64 dev eth1")
		phone.IP("address add 2001:db8:202:9001::2/64 dev eth0", "route add default via 2001:db8:202:9001::1")
		phone.Sysctl("net.ipv4.ip_local_port_range=49152 65535")
		own, seen := phone.talk(t, "", server6)
		assert.Equal(t, fmt.Sprintln(own, seen), testbed.Run(t, "mapce", "hidden", "--config", neighbour.config, own.String()).Stdout)
		assert.Equal(t, "fc00::19", branchBehind(t, rootB, seen))
	})
	t.Run("a reload opens root B's firewall", func(t *testing.T) {
		const clearForm = "[2001:db8:202:8800::]:7"
		host.ServeTCP(clearForm, greetAndEcho)
		hidden := strings.Fields(testbed.Run(t, "mapce", "hidden", "--config", host.config, clearForm).Stdout)[1]
		netlab.Wait(t, "the firewall to count a SYN", func() bool {
			_, err := internet.Dial("tcp", hidden, 100*time.Millisecond)
			require.Error(t, err)
			return strings.Contains(rootB.Brctl("stats").Stdout, "drop_firewall_port")
		})
		rootB.WriteConfig(samPorts + samRootB + samPrivacy)
		assert.Contains(t, rootB.Brctl("reload").Stdout, "firewall")
		samHost{Namespace: internet}.talk(t, "", hidden)
	})
	t.Run("new connections avoid a silent root, and return to it", func(t *testing.T) {
		const addressA, addressB = "2001:1111:1111:1118:8000::", "2001:db8:202:8800::"
		awaitSources := func(ipv6, ipv4 string) {
			netlab.Wait(t, "routes from "+ipv6+" and "+ipv4, func() bool {
				routes := host.Run("ip", "-6", "route") + host.Run("ip", "route")
				return strings.Contains(routes, "src "+ipv6) && strings.Contains(routes, "src "+ipv4)
			})
			own, _ := host.talk(t, "", server6)
			assert.Equal(t, ipv6, own.Addr().String())
			own, _ = host.talk(t, "", server4)
			assert.Equal(t, ipv4, own.Addr().String())
			ports := map[string][2]float64{"192.0.2.1": {53248, 53759}, "198.16.0.64": {53760, 53823}}[ipv4]
			assert.InDelta(t, (ports[0]+ports[1])/2, own.Port(), (ports[1]-ports[0])/2)
		}
		awaitStatus := func(pattern string) {
			want := regexp.MustCompile(pattern)
			netlab.Wait(t, "the status to match "+pattern, func() bool { return want.MatchString(host.Run(testbed.Program(t, "mapce"), "status")) })
		}
		// A root that has never answered stays in use, so all four prefixes must have answered first.
		awaitProbes(t, host, 4)
		assert.NotContains(t, host.Run("ip", "-6", "route")+host.Run("ip", "route"), " src ", "Linux chooses while all roots answer")
		throughB := host.dial(t, "udp", addressB, server6)

		router.IP("route delete fc00::11 dev root-a")
		awaitSources(addressB, "198.16.0.64")
		awaitStatus(`(?s)192.0.2.1/32 +ports 53248-53759 +root fc00::11 +silent\n.*198.16.0.64/32 +ports 53760-53823 +root fc00::12 +answering`)
		require.NoError(t, throughB.SetDeadline(time.Now().Add(netlab.Patience)))
		requireEcho(t, throughB, throughB, 100)

		config := strings.Replace(samBranchConfig("fc00::18", "forever"), "[sam]", "[sam]\nfailover = true", 1)
		host.reload(t, strings.Replace(config, "psid_length = 1 }", `psid_length = 1, probe = "203.0.113.80" }`, 1))

		// Root A is back, but the IPv4 probe now has a target beyond it, and the way there has failed.
		internet.IP("route delete 192.0.2.1/32")
		router.IP("route add fc00::11 dev root-a")
		awaitSources(addressA, "198.16.0.64")
		internet.IP("route add 192.0.2.1/32 via inet6 fe80::9 dev root-a")
		awaitSources(addressA, "192.0.2.1")
	})
	t.Run("root A expires", func(t *testing.T) {
		testbed.WriteFile(t, host.dir, "mapce.toml", samBranchConfig("fc00::18", "1s"))
		host.mapce.Signal(syscall.SIGHUP)
		host.awaitLog(t, "from fc00::18: 2001:db8:202:8800::")
		assert.NotContains(t, host.Run("ip", "address"), "2001:1111")
		own, _ := host.talk(t, "", server4)
		assert.Equal(t, "198.16.0.64", own.Addr().String())
		assert.InDelta(t, 53760+31.5, own.Port(), 31.5)
	})
	t.Run("the host is left as it was", func(t *testing.T) {
		require.NoError(t, host.mapce.Stop())
		const ports = "/proc/sys/net/ipv4/ip_local_port_range"
		assert.Equal(t, router.Run("cat", ports), host.Run("cat", ports))
		assert.Empty(t, host.Run("nft", "list", "ruleset"))
	})
}

func TestSAMBranchesInAnIPv4Zone(t *testing.T) {
	a, b := netlab.New(t, "a"), netlab.New(t, "b")
	netlab.Veth(a, "lan", b, "lan")
	start := func(n *netlab.Namespace, local string) samHost {
		n.IP("address add " + local + "/8 dev lan")
		return startSAMHost(t, n, `mtu = 1500
			[sam]
			local_address = "`+local+`"
			br_address = "10.0.0.1"
			local_prefix = "10.0.0.0/8"
			format = [{ index_bits = 4 }]
			global = [{ prefix = "2001:db8::/48" }, { prefix = "192.0.2.0/24" }, { prefix = "198.51.100.0/30" }]`)
	}
	client, server := start(a, "10.0.0.18"), start(b, "10.0.0.21")
	for from, to := range map[string]string{"2001:db8:0:2800::": "[2001:db8:0:5800::]:7", "192.0.2.40": "192.0.2.88:7", "198.51.100.0": "198.51.100.1:53248"} {
		server.ServeTCP(to, greetAndEcho)
		server.EchoUDP(to)
		_, seen := client.talk(t, from, to)
		assert.Equal(t, from, seen.Addr().String())
		conn := client.dial(t, "udp", from, to)
		requireEcho(t, conn, conn, 4000)
	}
}
