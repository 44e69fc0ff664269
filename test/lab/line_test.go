package lab_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"mapbr/internal/ce"
	"mapbr/test/lab"
	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

const (
	lineDUID  = "00:03:00:01:02:00:00:00:ce:01"
	dnsServer = "2001:db8:ffff::53"

	byDHCP = "mtu = 1500\n[dhcp]\ninterface = \"wan\"\nduid = \"" + lineDUID + "\"\n"
	oneLAN = "[[lan]]\ninterface = \"lan\"\n"

	relayFile = `[[domain]]
br_address = "` + brAddress + `"
rule = [{ ipv6_prefix = "2001:db8::/40", ipv4_prefix = "192.0.2.0/24", ea_length = 16 }]
`
)

type object = map[string]any

// A subscriber is what the rule of relayFile gives one CE.
type subscriber struct {
	site            string // the first 56 bits of its addresses, as text
	ipv4, tunnelEnd string
}

var (
	firstHome  = subscriber{"2001:db8:12:34", lab.SharedAddress, ceAddress}
	secondHome = subscriber{"2001:db8:13:35", "192.0.2.19", "2001:db8:13:3500:0:c000:213:35"}
)

func (s subscriber) prefix() string      { return s.site + "00::/56" }
func (s subscriber) subnet(n int) string { return fmt.Sprintf("%s%02x::/64", s.site, n) }

// A line is a home whose provider, far, has Kea, a tunnel's end and the servers. The CE's WAN is
// cabled to a port of the provider's bridge, so the provider's side outlives a change of cable.
type line struct {
	home
	t           *testing.T
	kea, tunnel *netlab.Process
}

func newLine(t *testing.T) *line {
	t.Parallel()
	l := &line{t: t, home: home{lan: netlab.New(t, "lan"), ce: netlab.New(t, "ce"), far: netlab.New(t, "far"), dir: testbed.Dir(t)}}
	lab.CableLAN(l.ce, l.lan)
	l.lan.Sysctl("net.ipv6.conf.all.accept_ra_rt_info_max_plen=64", "net.ipv6.conf.eth0.accept_ra_rt_info_max_plen=64")
	l.far.Forward(true)
	l.far.Bridge("line")
	l.far.IP("link set line address 02:00:00:00:00:01", "address add fe80::1/64 dev line", "route add local 198.51.100.0/24 dev lo")
	for _, own := range []string{brAddress, dnsServer, lab.Server6} {
		l.far.IP("address add " + own + " dev lo nodad")
	}
	// A second port keeps the bridge's carrier, as other subscribers do.
	l.far.IP("link add name spare type veth peer name unused", "link set spare master line up", "link set unused up")
	for _, server := range []string{lab.Server, lab.Server6} {
		l.far.ServeTCP(net.JoinHostPort(server, lab.WhoAmIPort), func(c net.Conn) { fmt.Fprintln(c, c.RemoteAddr()) })
	}
	l.cable()
	return l
}

func (l *line) cable() {
	netlab.Veth(l.ce, "wan", l.far, "port")
	l.far.IP("link set port master line", "neighbour flush dev line")
	l.configureWAN()
}

// configureWAN does what the host's network manager would.
func (l *line) configureWAN() {
	l.ce.IP("address replace fe80::2/64 dev wan", "route replace default via fe80::1 dev wan")
}

// startKea starts Kea afresh, with the option for relayFile unless members has option-data.
func (l *line) startKea(subnet, members object) {
	if l.kea != nil {
		l.kea.Kill()
	}
	dhcp6 := object{"valid-lifetime": 7200, "preferred-lifetime": 1200, "renew-timer": 600, "rebind-timer": 900}
	if members["option-data"] == nil {
		l.encode(dhcp6, relayFile)
	}
	for key, value := range members {
		dhcp6[key] = value
	}
	subnet["id"], subnet["subnet"], subnet["interface"] = 1, "2001:db8:aaaa::/64", "line"
	subnet["option-data"] = []object{{"name": "dns-servers", "data": dnsServer}, {"name": "domain-search", "data": "example.net"}}
	dhcp6["subnet6"] = []object{subnet}
	l.kea = lab.RunKea(l.t, l.far, l.dir, dhcp6, "line")
}

// encode adds what brctl makes of a relay's file to Kea's members.
func (l *line) encode(dhcp6 object, file string, flags ...string) {
	result := testbed.Run(l.t, "brctl", append([]string{"dhcp", "encode", "--config", testbed.WriteFile(l.t, l.dir, "mapbr.toml", file)}, flags...)...)
	require.Zero(l.t, result.Status, result.Stderr)
	require.NoError(l.t, json.Unmarshal([]byte(result.Stdout), &dhcp6))
}

// delegate makes the provider give the CE a subscriber's prefix, and no other.
func (l *line) delegate(s subscriber, members object) {
	l.startKea(object{"reservations": []object{{"duid": lineDUID, "prefixes": []string{s.prefix()}}}}, members)
	l.far.IP("-6 route flush via fe80::2", "route add "+s.prefix()+" via fe80::2 dev line")
	l.endTunnel(s.tunnelEnd)
}

func (l *line) endTunnel(at string) {
	if l.tunnel != nil {
		l.tunnel.Kill()
	}
	l.tunnel = l.far.StartCE(netlab.CE{IPv4: lab.Server, IPv6: brAddress, BRAddress: at})
}

// dnsmasq runs the provider's DNS server or router advertisements. It asks no other server.
func (l *line) dnsmasq(flags ...string) {
	l.far.Start(append([]string{"dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--leasefile-ro"}, flags...)...)
}

// awaitSeenIn waits until a server sees a host's connections come from within a prefix.
func awaitSeenIn(t *testing.T, from *netlab.Namespace, server, prefix string) (seen netip.Addr) {
	t.Helper()
	netlab.Wait(t, server+" to see a connection from "+prefix, func() bool {
		conn, err := from.Dial("tcp", net.JoinHostPort(server, lab.WhoAmIPort), time.Second/2)
		if err != nil {
			return false
		}
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(time.Second))
		text, _ := io.ReadAll(conn)
		endpoint, _ := netip.ParseAddrPort(strings.TrimSpace(string(text)))
		seen = endpoint.Addr()
		return netip.MustParsePrefix(prefix).Contains(seen)
	})
	return seen
}

func (l *line) awaitIPv4(s subscriber) {
	l.t.Helper()
	awaitSeenIn(l.t, l.lan, lab.Server, s.ipv4+"/32")
}

func (l *line) awaitIPv6(subnet string) netip.Addr {
	l.t.Helper()
	return awaitSeenIn(l.t, l.lan, lab.Server6, subnet)
}

func (l *line) askStatus() (status ce.Status) {
	require.NoError(l.t, json.Unmarshal([]byte(l.ce.Run(testbed.Program(l.t, "mapce"), "status", "--json")), &status))
	return status
}

// awaitIP waits until the output of ip(8) has a text, or until it lacks it.
func (l *line) awaitIP(n *netlab.Namespace, command, text string, has bool) {
	l.t.Helper()
	var out string
	defer func() {
		if l.t.Failed() {
			l.t.Log(out)
		}
	}()
	netlab.Wait(l.t, fmt.Sprintf("%q in ip %s to be %t", text, command, has), func() bool {
		out = n.Run(append([]string{"ip"}, strings.Fields(command)...)...)
		return strings.Contains(out, text) == has
	})
}
