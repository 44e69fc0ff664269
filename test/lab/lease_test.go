package lab_test

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/mdlayher/ndp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv6"

	"mapbr/internal/ce/netif"
	"mapbr/test/lab"
	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

// The lease is not due for ten minutes, so only a confirmation finds the new prefix in time.
func TestAFlapBringsTheNewPrefix(t *testing.T) {
	t.Parallel()
	for name, flap := range map[string]func(*line){
		"carrier lost": func(l *line) {
			l.far.IP("link set port down")
			l.awaitIP(l.ce, "link show wan", "NO-CARRIER", true)
			l.far.IP("link set port up")
		},
		"carrier lost for an instant": func(l *line) {
			l.far.Run("sh", "-c", `printf 'link set port down\nlink set port up\n' | ip -batch -`)
		},
		"down and up": func(l *line) {
			l.ce.IP("link set wan down", "link set wan up")
			l.configureWAN()
		},
		"recreated": func(l *line) {
			l.ce.IP("link delete wan")
			l.cable()
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLine(t)
			l.delegate(firstHome, nil)
			l.start(t, byDHCP)
			l.awaitIPv4(firstHome)
			l.delegate(secondHome, nil)
			flap(l)
			l.awaitIPv4(secondHome)
			assert.NotContains(t, l.ce.Run("ip", "-6", "address", "show", "dev", "lan"), "global", "no [[lan]] asks for it")
		})
	}
}

// A modem keeps the carrier, so only the router's advertisements show the change.
func TestARenumberedLinkBringsTheNewPrefix(t *testing.T) {
	l := newLine(t)
	l.delegate(firstHome, nil)
	l.start(t, byDHCP)
	l.awaitIPv4(firstHome)
	l.delegate(secondHome, nil)
	subnet := 0
	netlab.Wait(t, "the new lease", func() bool {
		subnet++ // the first that mapce hears is no change
		l.sendAdvertisement(fmt.Sprintf("2001:db8:aaaa:%x::", subnet))
		return strings.Contains(l.mapce.Output(), secondHome.tunnelEnd)
	})
	l.awaitIPv4(secondHome)
}

// sendAdvertisement advertises a /64, beside a search list that is empty and so malformed.
func (l *line) sendAdvertisement(prefix string) {
	require.NoError(l.t, l.far.Do(func() error {
		link, err := netlink.LinkByName("line")
		if err != nil {
			return err
		}
		conn, err := netif.Link{Interface: net.Interface{Index: link.Attrs().Index}, Address: netip.MustParseAddr("fe80::1")}.Listen(ipv6.ICMPTypeRouterSolicitation)
		if err != nil {
			return err
		}
		defer conn.Close()
		return conn.Write(&ndp.RouterAdvertisement{RouterLifetime: time.Hour, Options: []ndp.Option{
			&ndp.RawOption{Type: new(ndp.DNSSearchList).Code(), Length: 1, Value: make([]byte, 6)},
			&ndp.PrefixInformation{Prefix: netip.MustParseAddr(prefix), PrefixLength: 64, OnLink: true, PreferredLifetime: time.Hour, ValidLifetime: time.Hour},
		}}, netif.AllNodes)
	}))
}

func TestTheLANGetsASubnet(t *testing.T) {
	l := newLine(t)
	l.delegate(firstHome, nil)
	advertisements := hearAdvertisements(t, l.lan)
	l.start(t, byDHCP+oneLAN)
	l.awaitIPv4(firstHome)
	l.awaitIPv6(firstHome.subnet(1))

	ra := advertisements(func(*ndp.RouterAdvertisement) bool { return true })
	assert.Equal(t, 30*time.Minute, ra.RouterLifetime)
	require.Len(t, ra.Options, 5)
	prefix := ra.Options[1].(*ndp.PrefixInformation)
	assert.InDelta(t, 1200-30, prefix.PreferredLifetime.Seconds(), 30, "what is left of the lease")
	assert.Equal(t, 90*time.Minute, prefix.ValidLifetime, "the lease has longer")
	assert.Equal(t, dnsServer, ra.Options[3].(*ndp.RecursiveDNSServer).Servers[0].String())
	assert.Equal(t, []string{"example.net"}, ra.Options[4].(*ndp.DNSSearchList).DomainNames)
	l.awaitIP(l.lan, "-6 route", firstHome.prefix()+" via fe80", true)

	status := l.askStatus()
	assert.WithinDuration(t, time.Now().Add(2*time.Hour), status.Lease.ValidUntil, 2*time.Minute)
	assert.Equal(t, "[{lan "+firstHome.subnet(1)+"}]", fmt.Sprint(status.LANs))

	out, _ := l.far.Try("ping", "-c", "1", "-W", "20", "-I", lab.Server6, firstHome.site+"ff::1")
	assert.Contains(t, out, "Destination unreachable: No route", "RFC 7084 WPD-5")

	l.delegate(secondHome, nil)
	l.mapce.Signal(syscall.SIGHUP)
	l.awaitIPv6(secondHome.subnet(1))
	l.awaitIP(l.lan, "-6 address show dev eth0 -deprecated", firstHome.site, false)
	l.awaitIP(l.lan, "-6 route", firstHome.site, false)
	l.awaitIP(l.ce, "-6 route show table all", firstHome.site, false)

	l.ce.IP("-6 route delete default")
	l.awaitIP(l.lan, "-6 route", "default", false)
	l.configureWAN()
	l.awaitIP(l.lan, "-6 route", "default", true)

	require.NoError(t, l.mapce.Stop())
	l.awaitIP(l.lan, "-6 route", "via", false)
	l.awaitIP(l.ce, "-6 route show table all", secondHome.site, false)
	assert.NotContains(t, l.mapce.Output(), "cannot remove")
}

// hearAdvertisements returns a function that waits for an advertisement on eth0.
func hearAdvertisements(t *testing.T, n *netlab.Namespace) func(func(*ndp.RouterAdvertisement) bool) *ndp.RouterAdvertisement {
	conn := n.ListenPacket("ip6:ipv6-icmp", "::")
	return func(matches func(*ndp.RouterAdvertisement) bool) *ndp.RouterAdvertisement {
		require.NoError(t, conn.SetReadDeadline(time.Now().Add(netlab.Patience)))
		for b := make([]byte, 1500); ; {
			size, _, err := conn.ReadFrom(b)
			require.NoError(t, err)
			m, _ := ndp.ParseMessage(b[:size])
			if ra, ok := m.(*ndp.RouterAdvertisement); ok && matches(ra) {
				return ra
			}
		}
	}
}

func TestTheLANComesBack(t *testing.T) {
	l := newLine(t)
	l.delegate(firstHome, nil)
	l.start(t, withRule+oneLAN+"subnet = 0\n")
	l.awaitIPv6(firstHome.subnet(0))
	for _, damage := range []func(){
		func() { l.ce.IP("link set lan down", "link set lan up") },
		func() { l.ce.IP("-6 address flush dev lan scope global", "-6 route flush protocol 46") },
		func() { l.ce.IP("link delete lan"); lab.CableLAN(l.ce, l.lan) },
	} {
		damage()
		l.awaitIP(l.ce, "-6 address show dev lan", firstHome.site+"00::1/64", true)
		l.awaitIP(l.ce, "-6 route", "unreachable "+firstHome.prefix(), true)
		l.awaitIPv6(firstHome.subnet(0))
		l.awaitIPv4(firstHome)
	}
	assert.GreaterOrEqual(t, l.askStatus().Repairs["lan_address"], uint64(3))
}

func TestAReloadMovesAndRemovesALAN(t *testing.T) {
	l := newLine(t)
	l.delegate(firstHome, nil)
	l.start(t, withRule+oneLAN+"[[lan]]\ninterface = \"guest\"\n")
	assert.Contains(t, l.mapce.Output(), "there is no interface guest")
	guest := netlab.New(t, "guest")
	netlab.Veth(l.ce, "guest", guest, "eth0")
	awaitSeenIn(t, guest, lab.Server6, firstHome.subnet(2))
	l.awaitIPv6(firstHome.subnet(1))

	l.reload(t, withRule+oneLAN+"subnet = 7\n", "reloaded")
	l.awaitIPv6(firstHome.subnet(7))
	l.awaitIP(l.lan, "-6 address show dev eth0 -deprecated", firstHome.site+"01:", false)
	l.awaitIP(guest, "-6 route", "default", false)
	l.awaitIP(l.ce, "-6 address show dev guest", "global", false)
}

func TestARestartWithdrawsTheSubnetOfACrashedRun(t *testing.T) {
	l := newLine(t)
	l.delegate(firstHome, nil)
	l.start(t, byDHCP+oneLAN)
	l.awaitIPv6(firstHome.subnet(1))
	l.mapce.Kill()

	l.delegate(secondHome, nil)
	l.start(t, byDHCP+oneLAN)
	l.awaitIPv6(secondHome.subnet(1))
	l.awaitIP(l.lan, "-6 address show dev eth0 -deprecated", firstHome.site, false)
	l.awaitIP(l.ce, "-6 route show table all", firstHome.site, false)
}

func TestTheHookFollowsTheLease(t *testing.T) {
	l := newLine(t)
	calls := l.dir + "/calls"
	hook := testbed.WriteFile(t, l.dir, "hook", "#!/bin/sh\necho $(env | grep ^MAPCE_ | sort) >>"+calls+"\necho no thanks\nexit 3\n")
	require.NoError(t, os.Chmod(hook, 0o755))
	heard := 0
	next := func() string {
		var lines []string
		netlab.Wait(t, "the hook", func() bool {
			text, _ := os.ReadFile(calls)
			lines = strings.Split(string(text), "\n")
			return len(lines)-1 > heard
		})
		heard++
		return lines[heard-1]
	}

	l.delegate(firstHome, nil)
	l.start(t, "hook = \""+hook+"\"\n"+byDHCP)
	assert.Regexp(t, `^MAPCE_DEVICE=mapce0 MAPCE_DNS=`+dnsServer+` MAPCE_EVENT=bound MAPCE_INTERFACE=wan MAPCE_IPV4=192.0.2.18/32 MAPCE_MODE=map-e `+
		`MAPCE_ON_LINK=false MAPCE_PREFERRED_LIFETIME=11\d\d .*MAPCE_PREFIX=`+firstHome.prefix()+` .*MAPCE_PSID=52 .*MAPCE_VALID_LIFETIME=71\d\d$`, next())
	lab.Await(t, l.mapce, 0, "no thanks")
	l.awaitIPv4(firstHome) // a hook that fails does no harm

	l.far.IP("link set port down", "link set port up")
	assert.Contains(t, next(), "MAPCE_EVENT=renewed")

	l.delegate(secondHome, nil)
	l.far.IP("link set port down", "link set port up")
	bound := next()
	for strings.Contains(bound, "renewed") { // one flap can count as two
		bound = next()
	}
	assert.Regexp(t, "EVENT=bound .*OLD_PREFIX="+firstHome.prefix()+" .*MAPCE_PREFIX="+secondHome.prefix(), bound)

	require.NoError(t, l.mapce.Stop())
	text, err := os.ReadFile(calls)
	require.NoError(t, err)
	assert.True(t, strings.HasSuffix(string(text), "MAPCE_EVENT=stopped MAPCE_INTERFACE=wan MAPCE_OLD_PREFIX="+secondHome.prefix()+"\n"), string(text))
}

// advertise puts a subscriber's first /64 on the link. The provider routes nothing to the CE.
func (l *line) advertise(s subscriber) {
	l.far.IP("-6 address flush dev line scope global", "address add "+s.site+"00::fffe/64 dev line")
	l.endTunnel(s.tunnelEnd)
}

func TestAPrefixThatIsOnlyOnTheLink(t *testing.T) {
	const (
		onLink = "on_link = true\n"
		static = "mtu = 1500\n[static]\ninterface = \"wan\"\n" + onLink + "br_address = \"" + brAddress + "\"\n"
	)
	t.Parallel()
	for name, config := range map[string]string{
		"dhcp":   byDHCP + onLink + oneLAN,
		"static": static + strings.TrimPrefix(withRule, withoutRules) + oneLAN,
	} {
		t.Run(name, func(t *testing.T) {
			l := newLine(t)
			if name == "dhcp" {
				l.startKea(object{}, nil)
			}
			l.advertise(firstHome)
			l.dnsmasq("--port=0", "--enable-ra", "--dhcp-range=::,constructor:line,ra-only,1h", "--ra-param=line,4")
			l.start(t, config)
			l.awaitIPv4(firstHome)
			host := l.awaitIPv6(firstHome.subnet(0))

			assert.True(t, l.askStatus().Lease.OnLink)
			assert.Regexp(t, "on-link prefix +"+firstHome.subnet(0), l.ce.Run(testbed.Program(t, "mapce"), "status"))

			// A router checks a neighbour that it knows by unicast.
			for _, target := range []string{firstHome.tunnelEnd, host.String()} {
				l.far.IP("neighbour change " + target + " dev line nud probe")
				l.awaitIP(l.far, "neighbour show "+target, "REACHABLE", true)
			}
			out, err := l.far.Try("ping", "-c", "1", "-W", "1", firstHome.site+"00::404")
			assert.Error(t, err, out)
			assert.NotContains(t, l.far.Run("ip", "neighbour", "show", firstHome.site+"00::404"), "lladdr", "no host has it")

			l.ce.IP("link delete wan")
			l.cable()
			l.awaitIPv4(firstHome)
			l.awaitIPv6(firstHome.subnet(0))

			l.advertise(secondHome)
			l.awaitIPv4(secondHome)
			l.awaitIPv6(secondHome.subnet(0))
		})
	}
	t.Run("a bound address", func(t *testing.T) {
		l := newLine(t)
		bound := subscriber{firstHome.site, firstHome.ipv4, firstHome.site + "00::b4"}
		l.advertise(bound)
		l.start(t, static+"ipv6_prefix = \""+bound.tunnelEnd+"/128\"\n[static.binding]\nipv4 = \""+bound.ipv4+"\"\n"+oneLAN)
		l.awaitIPv4(bound)
		l.awaitIPv6(bound.subnet(0))
	})
	t.Run("a fixed prefix", func(t *testing.T) {
		l := newLine(t)
		l.advertise(firstHome)
		l.start(t, static+"ipv6_prefix = \""+firstHome.subnet(0)+"\"\n"+strings.TrimPrefix(withRule, withoutRules))
		l.awaitIPv4(firstHome)
		l.ce.IP("link set wan down", "link set wan up")
		l.configureWAN()
		l.far.IP("neighbour flush dev line")
		l.awaitIPv4(firstHome)
	})
}

func TestWithoutARuleTheAFTRIsFoundByName(t *testing.T) {
	l := newLine(t)
	b4 := subscriber{firstHome.site, lab.LANHost, firstHome.site + "00:0:c000:2:0"}
	l.delegate(b4, object{"option-data": []object{{"name": "aftr-name", "data": "aftr.example.net"}}})
	l.dnsmasq("--listen-address="+dnsServer, "--bind-interfaces", "--host-record=aftr.example.net,"+brAddress)
	l.start(t, byDHCP+oneLAN)
	assert.Contains(t, l.mapce.Output(), "serving ds-lite, no NAT")
	l.awaitIPv4(b4) // the far end sees the host's own address
	l.awaitIPv6(b4.subnet(1))
	status := l.askStatus()
	assert.Equal(t, []string{"ds-lite", "aftr.example.net", brAddress}, []string{status.Mode, status.Lease.AFTRName, status.Lease.AFTR.String()})
	assert.Empty(t, l.ce.Run("nft", "list", "tables"))
}

func TestKeaSendsEachClientOnlyItsOwnContainer(t *testing.T) {
	const domains = relayFile + `name = "one"
[[domain]]
name = "two"
br_address = "2001:db8:ffff::2"
rule = [{ ipv6_prefix = "2001:db8:100::/40", ipv4_prefix = "198.51.100.0/24", ea_length = 16 }]
[[domain]]
name = "three"
mode = "4rd"
br_address = "2001:db8:ffff::3"
rule = [{ ipv6_prefix = "2001:db8:200::/40", ipv4_prefix = "203.0.113.0/24", ea_length = 16 }]
[[domain]]
name = "bound"
mode = "lw4o6"
br_address = "2001:db8:ffff::4"
binding = [{ ipv4 = "198.18.0.1", ipv6 = "2001:db8:b400::1" }]
`
	l := newLine(t)
	dhcp6 := object{}
	l.encode(dhcp6, domains, "--classes", "--clients", testbed.WriteFile(t, l.dir, "clients.csv", "ipv6,duid\n2001:db8:b400::1,00:03:00:01:02:00:00:00:00:04\n"))
	pool := func(prefix string) object { return object{"prefix": prefix, "prefix-len": 56, "delegated-len": 56} }
	requiring := func(domain string, scope object) object {
		scope["require-client-classes"] = []string{"mapbr-" + domain}
		return scope
	}
	// The first link has two pools of one prefix each, and the second has a domain to itself.
	netlab.Veth(l.ce, "other", l.far, "other")
	dhcp6["subnet6"] = []object{
		{"id": 1, "subnet": "2001:db8:aaaa::/64", "interface": "line", "pd-pools": []object{requiring("one", pool("2001:db8::")), requiring("two", pool("2001:db8:100::"))}},
		requiring("three", object{"id": 2, "subnet": "2001:db8:bbbb::/64", "interface": "other", "pd-pools": []object{pool("2001:db8:200::")}}),
	}
	lab.RunKea(t, l.far, l.dir, dhcp6, "line", "other")

	conn := l.ce.ListenPacket("udp6", "[::]:546")
	var got []string
	for i, name := range []string{"wan", "wan", "other", "other"} {
		// A CE whose renewal lacked the container would lose IPv4 at that time.
		lease := &dhcpv6.OptIAPD{}
		for _, kind := range []dhcpv6.MessageType{dhcpv6.MessageTypeRequest, dhcpv6.MessageTypeRenew, dhcpv6.MessageTypeRebind} {
			reply := askKea(t, conn, l.ce, name, byte(i+1), kind, lease)
			lease = reply.Options.OneIAPD()
			containers := slices.DeleteFunc(slices.Clone(reply.Options.Options), func(o dhcpv6.Option) bool { return !slices.Contains(containerCodes, o.Code()) })
			require.Len(t, containers, 1, "%v of %v", kind, lease)
			decoded := testbed.Run(t, "brctl", "dhcp", "decode", "--config", l.dir+"/mapbr.toml", testbed.WriteFile(t, l.dir, "reply", hexOf(reply)))
			assert.Zero(t, decoded.Status, "the container suits the prefix: %s%s", decoded.Stdout, decoded.Stderr)
		}
		got = append(got, lease.Options.Prefixes()[0].Prefix.String())
	}
	assert.ElementsMatch(t, []string{"2001:db8::/56", "2001:db8:100::/56", "2001:db8:200::/56", "2001:db8:b400::/56"}, got)
}

var containerCodes = []dhcpv6.OptionCode{94, 95, 96, 65001, 65005}

func hexOf(m *dhcpv6.Message) string { return net.HardwareAddr(m.ToBytes()).String() }

// askKea plays a client that asks for every container.
func askKea(t *testing.T, conn net.PacketConn, n *netlab.Namespace, name string, client byte, kind dhcpv6.MessageType, lease *dhcpv6.OptIAPD) *dhcpv6.Message {
	var link netlink.Link
	require.NoError(t, n.Do(func() (err error) {
		link, err = netlink.LinkByName(name)
		return err
	}))
	// The zone is a number, because a name would be looked up outside the namespace.
	servers := &net.UDPAddr{IP: dhcpv6.AllDHCPRelayAgentsAndServers, Port: dhcpv6.DefaultServerPort, Zone: strconv.Itoa(link.Attrs().Index)}
	m := &dhcpv6.Message{MessageType: kind, TransactionID: dhcpv6.TransactionID{client, byte(kind)}}
	m.AddOption(dhcpv6.OptClientID(&dhcpv6.DUIDLL{HWType: 1, LinkLayerAddr: net.HardwareAddr{2, 0, 0, 0, 0, client}}))
	if kind != dhcpv6.MessageTypeRebind {
		m.AddOption(dhcpv6.OptServerID(&dhcpv6.DUIDEN{EnterpriseNumber: 32473, EnterpriseIdentifier: []byte{1}}))
	}
	m.AddOption(dhcpv6.OptRequestedOption(containerCodes...))
	m.AddOption(lease)
	var reply *dhcpv6.Message
	netlab.Wait(t, "Kea's reply on "+name, func() bool {
		if _, err := conn.WriteTo(m.ToBytes(), servers); err != nil {
			t.Log(err) // the interface may not have its address yet
		}
		_ = conn.SetReadDeadline(time.Now().Add(time.Second))
		b := make([]byte, 1500)
		size, _, _ := conn.ReadFrom(b)
		var err error
		reply, err = dhcpv6.MessageFromBytes(b[:size])
		return err == nil && reply.TransactionID == m.TransactionID
	})
	return reply
}
