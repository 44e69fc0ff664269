package lab_test

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/vishvananda/netlink"

	"mapbr/test/lab"
	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

const (
	ceAddress = "2001:db8:12:3400:0:c000:212:34"
	brAddress = "2001:db8:ffff::1"

	withoutRules = `mtu = 1500
[static]
ipv6_prefix = "2001:db8:12:3400::/56"
br_address = "` + brAddress + `"
`
	withRule = withoutRules + `
[[static.rule]]
ipv6_prefix = "2001:db8::/40"
ipv4_prefix = "192.0.2.0/24"
ea_length = 16
`
)

var servers = [...]string{"198.51.100.1", "198.51.100.2", "198.51.100.3"}

// A home is one CE, whose relay is socat and has all the servers' addresses.
type home struct {
	lan, ce, far *netlab.Namespace
	mapce        *netlab.Process
	dir          string
}

func newHome(t *testing.T, tunnelEnd string) *home {
	t.Parallel()
	h := &home{lan: netlab.New(t, "lan"), ce: netlab.New(t, "ce"), far: netlab.New(t, "far"), dir: testbed.Dir(t)}
	lab.CableLAN(h.ce, h.lan)
	netlab.Veth(h.ce, "wan", h.far, "ce")
	h.ce.IP("address add 2001:db8:ffff::2/64 dev wan")
	h.far.IP("address add "+brAddress+"/64 dev ce", "route add default via 2001:db8:ffff::2", "route add local 198.51.100.0/24 dev lo")
	h.far.StartCE(netlab.CE{IPv4: servers[0], IPv6: brAddress, BRAddress: tunnelEnd})
	return h
}

// start runs mapce, after stopping any that runs. env holds NAME=VALUE.
func (h *home) start(t *testing.T, config string, env ...string) {
	t.Helper()
	if h.mapce != nil && !h.mapce.Exited() {
		require.NoError(t, h.mapce.Stop())
	}
	args := append(append([]string{"env"}, env...), testbed.Program(t, "mapce"), "run", "--config", testbed.WriteFile(t, h.dir, "mapce.toml", config))
	h.mapce = h.ce.Start(args...)
	lab.Await(t, h.mapce, 0, "serving")
}

func (h *home) reload(t *testing.T, config, outcome string) {
	t.Helper()
	testbed.WriteFile(t, h.dir, "mapce.toml", config)
	skip := len(h.mapce.Output())
	h.mapce.Signal(syscall.SIGHUP)
	lab.Await(t, h.mapce, skip, outcome)
}

// A socket is a UDP socket whose calls fail the test.
type socket struct {
	*net.UDPConn
	t *testing.T
}

// sockets numbers their ports, so that none inherits the mapping of one that has closed.
var sockets atomic.Int32

func listen(t *testing.T, n *netlab.Namespace, host string) socket {
	s := socket{n.ListenPacket("udp4", fmt.Sprintf("%s:%d", host, 10000+sockets.Add(1)%20000)).(*net.UDPConn), t}
	t.Cleanup(func() { s.Close() })
	return s
}

func (s socket) address() netip.AddrPort { return netip.MustParseAddrPort(s.LocalAddr().String()) }

func (s socket) send(to netip.AddrPort) {
	s.t.Helper()
	_, err := s.WriteToUDPAddrPort([]byte("hello"), to)
	require.NoError(s.t, err)
}

// sender waits for a datagram.
func (s socket) sender() netip.AddrPort {
	s.t.Helper()
	require.NoError(s.t, s.SetReadDeadline(time.Now().Add(netlab.Patience)))
	_, from, err := s.ReadFromUDPAddrPort(make([]byte, 16))
	require.NoError(s.t, err)
	return from
}

// seenBy returns the socket's address as another sees it, and checks the way back.
func (s socket) seenBy(other socket) netip.AddrPort {
	s.t.Helper()
	s.send(other.address())
	outside := other.sender()
	other.send(outside)
	require.Equal(s.t, other.address(), s.sender())
	return outside
}

func TestLeavesNothingBehind(t *testing.T) {
	h := newHome(t, ceAddress)
	state := func() string {
		return h.ce.Run("sh", "-c", `nft list ruleset; ip -o link | cut -d: -f2; ip rule; ip -4 route; ip -6 route
			cd /proc/sys/net; grep . ipv4/ip_forward ipv6/conf/*/forwarding ipv6/conf/*/accept_ra netfilter/*_timeout*`)
	}
	var before string
	netlab.Wait(t, "the links", func() bool { before = state(); return strings.Count(before, "fe80::/64") == 2 })
	h.start(t, withRule)
	inside := listen(t, h.lan, lab.LANHost)
	inside.seenBy(listen(t, h.far, servers[0]))

	out, err := h.ce.Try(testbed.Program(t, "mapce"), "run", "--config", h.dir+"/mapce.toml")
	assert.Error(t, err)
	assert.Contains(t, out, "interface mapce0 exists")
	assert.Contains(t, state(), "table ip mapce-mapce0", "the second must not touch the first's")

	require.NoError(t, h.mapce.Stop())
	assert.Equal(t, before, state())
	assert.False(t, h.tracks(t, inside.address()))
}

func TestCleansUpAfterACrash(t *testing.T) {
	h := newHome(t, ceAddress)
	inside, server := listen(t, h.lan, lab.LANHost), listen(t, h.far, servers[0])
	for _, device := range []string{"mapce0", "mapce0", "other"} {
		h.start(t, "device = \""+device+"\"\n"+withRule)
		assert.Equal(t, "table ip mapce-"+device+"\n", h.ce.Run("nft", "list", "tables"))
		assert.False(t, h.tracks(t, inside.address()), "a connection would keep an address that may be gone")
		inside.seenBy(server)
		require.NoError(t, h.mapce.KillWithChildren())
		require.True(t, h.tracks(t, inside.address()))
	}
	h.ce.Run(testbed.Program(t, "mapce"), "cleanup")
	assert.False(t, h.tracks(t, inside.address()))
}

// tracks reports whether the CE's conntrack has a connection from an endpoint.
func (h *home) tracks(t *testing.T, inside netip.AddrPort) bool {
	return h.connection(t, inside) != nil
}

// connection returns conntrack's entry for a connection from an endpoint, or nil.
func (h *home) connection(t *testing.T, inside netip.AddrPort) *netlink.ConntrackFlow {
	var flows []*netlink.ConntrackFlow
	require.NoError(t, h.ce.Do(func() (err error) {
		flows, err = netlink.ConntrackTableList(netlink.ConntrackTable, netlink.FAMILY_V4)
		return err
	}))
	for _, f := range flows {
		if f.Forward.SrcIP.Equal(inside.Addr().AsSlice()) && f.Forward.SrcPort == inside.Port() {
			return f
		}
	}
	return nil
}

func TestASingleHost(t *testing.T) {
	h := newHome(t, ceAddress)
	h.start(t, "router = false\n"+withRule+strings.Replace(forward, lab.LANHost, "192.0.0.2", 1))
	h.ce.ServeTCP("192.0.0.2:80", tellAddress)
	assert.Equal(t, servers[0], toldAddress(t, dial(t, h.far, "tcp", lab.SharedAddress+":1232")).Addr().String())
	assert.Equal(t, lab.SharedAddress, listen(t, h.ce, "0.0.0.0").seenBy(listen(t, h.far, servers[0])).Addr().String())
	assert.Equal(t, "0\n", h.ce.Run("cat", "/proc/sys/net/ipv4/ip_forward"))
}

func TestSystemdAndReload(t *testing.T) {
	h := newHome(t, ceAddress)
	systemd, err := net.ListenPacket("unixgram", h.dir+"/notify")
	require.NoError(t, err)
	defer systemd.Close()
	notices := make(chan string, 4096)
	go func() {
		for b := make([]byte, 1024); ; {
			n, _, err := systemd.ReadFrom(b)
			if err != nil {
				return
			}
			notices <- string(b[:n])
		}
	}()
	await := func(want string) {
		netlab.Wait(t, want, func() bool {
			for len(notices) > 0 {
				if strings.HasPrefix(<-notices, want) {
					return true
				}
			}
			return false
		})
	}
	h.start(t, withRule, "NOTIFY_SOCKET="+h.dir+"/notify", "WATCHDOG_USEC=300000")
	for _, want := range []string{"STATUS=serving map-e", "READY=1", "WATCHDOG=1", "WATCHDOG=1"} {
		await(want)
	}

	inside := listen(t, h.lan, lab.LANHost)
	mapping := inside.seenBy(listen(t, h.far, servers[0]))
	h.reload(t, "mut = 1400\n"+withRule, "mapce.toml:1: mut")
	h.reload(t, "tunnel_mtu = 1400\n"+withRule, "reloaded")
	await("RELOADING=1")
	await("READY=1")
	assert.Contains(t, h.ce.Run("ip", "route", "show", "default"), "mtu 1400")
	assert.Equal(t, mapping, inside.seenBy(listen(t, h.far, servers[1])), "a reload keeps mappings")

	h.ce.Run("nft", "flush ruleset") // as a firewall's reload does
	h.reload(t, withRule, "reloaded")
	listen(t, h.lan, lab.LANHost).seenBy(listen(t, h.far, servers[0]))
}

func TestNoBasicRuleMeansNoNAT(t *testing.T) {
	h := newHome(t, "2001:db8:12:3400:0:c000:2:0")
	h.start(t, withoutRules)
	inside := listen(t, h.lan, lab.LANHost)
	assert.Equal(t, inside.address(), inside.seenBy(listen(t, h.far, servers[0])))
}

func TestIPv4Prefix(t *testing.T) {
	h := newHome(t, "2001:db8:12:3400:0:c000:210:0")
	h.start(t, withoutRules+"[[static.rule]]\nipv6_prefix = \"::/0\"\nipv4_prefix = \"192.0.2.16/29\"\nea_length = 0\n")
	h.lan.IP("address add 192.0.2.17/32 dev eth0")
	h.ce.IP("route add 192.0.2.17 dev lan")

	server, public := listen(t, h.far, servers[0]), listen(t, h.lan, "192.0.2.17")
	assert.Equal(t, "192.0.2.16", listen(t, h.lan, lab.LANHost).seenBy(server).Addr().String())
	assert.Equal(t, public.address(), public.seenBy(server))
	assert.NotContains(t, h.ce.Run("nft", "list", "map", "ip", "mapce-mapce0", "udp_mappings"), "192.0.2.17", "a routed address takes no port")
	h.far.Run("ping", "-c", "1", "-w", "30", "192.0.2.16")
}

func TestTunnelErrorsReachTheLAN(t *testing.T) {
	h := newHome(t, ceAddress)
	h.start(t, withRule)
	ping := func(size string) string {
		out, _ := h.lan.Try("ping", "-c", "1", "-W", "20", "-M", "do", "-s", size, servers[0])
		return out
	}
	assert.Contains(t, ping("1433"), "mtu = 1460")
	h.ce.IP("link set wan mtu 1400")
	assert.Contains(t, ping("1432"), "mtu = 1360")
	h.ce.IP("route add unreachable " + brAddress)
	assert.Contains(t, ping("56"), "Destination Host Unreachable")
}
