package host

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/config"
	"mapbr/internal/reconcile"
	"mapbr/test/netlab"
)

// The tests with a relay between the TAPs and a wire are in mapbr/test.

func testPort(name string) config.Port {
	return config.Port{
		Name: name, Device: "net_af_packet0,iface=eth0", MTU: 9000, MAC: net.HardwareAddr{2, 0, 0, 0, 4, 1},
		IPv4: &config.Side{Address: netip.MustParsePrefix("100.64.0.1/30"), Gateway: netip.MustParseAddr("100.64.0.2")},
		IPv6: &config.Side{Address: netip.MustParsePrefix("2001:db8:fffe::1/64"), Gateway: netip.MustParseAddr("fe80::1")},
	}
}

func newMachine(t *testing.T) *netlab.Namespace {
	machine := netlab.New(t, "relay")
	netlab.Veth(machine, "eth0", netlab.New(t, "router"), "eth0")
	return machine
}

// deafRelay does for a Host that is not run.
type deafRelay struct{ Relay }

func (deafRelay) SetLink(int, bool)    {}
func (deafRelay) SetFault(int, string) {}

func open(machine *netlab.Namespace, ports ...config.Port) (h *Host, err error) {
	err = machine.Do(func() error {
		h, err = Open(ports, deafRelay{}, reconcile.NewRepairs(zerolog.Nop()), zerolog.Nop())
		return err
	})
	return h, err
}

// footprint is all that a relay changes on its host.
func footprint(machine *netlab.Namespace) string {
	return machine.Run("sh", "-ec", "ls /sys/class/net; ip -4 rule; ip -6 rule; tc filter show dev eth0 ingress")
}

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func TestSidesAppearAsInterfacesUntilClose(t *testing.T) {
	machine := newMachine(t)
	before := footprint(machine)
	h, err := open(machine, testPort("wan"))
	require.NoError(t, err)

	assert.Equal(t, "map6-wan", h.Interface(0, 6))
	ipv4 := machine.Run("ip", "address", "show", "map4-wan")
	assert.Regexp(t, `(?s)mtu 9000.*ether 02:00:00:00:04:01.*inet 100.64.0.1/30`, ipv4)
	assert.NotContains(t, ipv4, "inet6")
	assert.Regexp(t, `(?s)2001:db8:fffe::1/64.*fe80::ff:fe00:401/64`, machine.Run("ip", "address", "show", "map6-wan"))
	assert.Regexp(t, `from 100.64.0.1 lookup \d+ proto kernel`, machine.Run("ip", "-details", "rule"))

	require.NoError(t, h.Close())
	assert.Equal(t, before, footprint(machine))
}

// BIRD's BFD would stay down otherwise, as addOwnAddresses explains.
func TestTheIPv4AddressIsLocalBeforeTheInterfaceIsUp(t *testing.T) {
	machine := newMachine(t)
	monitor := machine.Start("ip", "-oneline", "monitor", "link", "route")
	netlab.Wait(t, "the monitor to listen", func() bool {
		machine.IP("route replace 203.0.113.0/24 dev lo", "route delete 203.0.113.0/24")
		return monitor.Output() != ""
	})
	seen := 0
	requireOrder := func() {
		t.Helper()
		netlab.Wait(t, "the routes", func() bool { return strings.Contains(monitor.Output()[seen:], "\ndefault via 100.64.0.2") })
		_, later, _ := strings.Cut(monitor.Output()[seen:], "\nlocal 100.64.0.1")
		assert.Regexp(t, `map4-wan: <\S*,UP`, strings.Split(later, "default via")[0])
		seen = len(monitor.Output())
	}
	h, err := open(machine, testPort("wan"))
	require.NoError(t, err)
	defer h.Close()
	requireOrder()

	machine.IP("address flush dev map4-wan")
	require.NoError(t, machine.Do(func() error { h.repair(); return nil }))
	requireOrder()
}

func TestOnlyRepliesAreRoutedThroughTheGateways(t *testing.T) {
	machine := newMachine(t)
	h, err := open(machine, testPort("wan"))
	require.NoError(t, err)
	defer h.Close()

	for _, c := range []struct{ far, own, via string }{
		{"198.51.100.1", "100.64.0.1", "via 100.64.0.2 dev map4-wan"},
		{"2001:db8:1::1", "2001:db8:fffe::1", "via fe80::1 dev map6-wan"},
	} {
		assert.Contains(t, machine.Run("ip", "route", "get", c.far, "from", c.own), c.via)
		out, _ := machine.Try("ip", "route", "get", c.far)
		assert.Contains(t, out, "unreachable")
	}
}

func TestAGatewayOutsideTheSubnetIsTakenToBeOnTheLink(t *testing.T) {
	machine := newMachine(t)
	port := testPort("wan")
	port.IPv4.Gateway, port.IPv6.Gateway = netip.MustParseAddr("169.254.0.1"), netip.MustParseAddr("2001:db8:1::1")
	h, err := open(machine, port)
	require.NoError(t, err)
	defer h.Close()
	assert.Contains(t, machine.Run("ip", "route", "get", "198.51.100.1", "from", "100.64.0.1"), "via 169.254.0.1")
}

func TestTheNextRelayTidiesUpAfterOneThatWasKilled(t *testing.T) {
	machine := newMachine(t)
	before := footprint(machine)
	killed, err := open(machine, testPort("old"))
	require.NoError(t, err)
	killed.underlays = nil
	for _, tap := range killed.taps {
		require.NoError(t, tap.close())
	}
	killed.taps = nil
	require.NoError(t, killed.Close())
	require.Contains(t, footprint(machine), "map4-old")

	h, err := open(machine, testPort("new"))
	require.NoError(t, err)
	assert.NotContains(t, footprint(machine), "map4-old")
	require.NoError(t, h.Close())
	assert.Equal(t, before, footprint(machine))
}

func TestAnInterfaceThatTheHostUsesIsNotTakenFromIt(t *testing.T) {
	for reason, setup := range map[string][]string{
		"it has the address 192.0.2.7":   {"address add 192.0.2.7/24 dev eth0"},
		"it has the address 2001:db8::7": {"address add 2001:db8::7/64 dev eth0"},
		"it is part of br0":              {"link add br0 type bridge", "link set eth0 master br0"},
		"it carries admin0":              {"link add admin0 link eth0 type macvlan"},
	} {
		machine := newMachine(t)
		machine.IP(setup...)
		before := footprint(machine)
		_, err := open(machine, testPort("wan"))
		assert.ErrorContains(t, err, "port wan: a relay with a gateway needs eth0 to itself, but "+reason)
		assert.Equal(t, before, footprint(machine))
	}
}

func TestANameInUseIsRefusedAndItsOwnerUnharmed(t *testing.T) {
	machine := newMachine(t)
	machine.IP("tuntap add map6-wan mode tap")
	before := footprint(machine)
	_, err := open(machine, testPort("wan"))
	assert.ErrorContains(t, err, "interface map6-wan exists already")
	assert.Equal(t, before, footprint(machine))
}

func TestWithoutAGatewayTheHostIsLeftAlone(t *testing.T) {
	machine := newMachine(t)
	before := footprint(machine)
	port := testPort("wan")
	port.IPv4, port.IPv6 = &config.Side{GatewayMAC: port.MAC}, nil
	h, err := open(machine, port)
	require.NoError(t, err)
	defer h.Close()
	assert.Equal(t, before, footprint(machine))
}

func TestBRAddressesFollowTheRoutes(t *testing.T) {
	machine := newMachine(t)
	h, err := open(machine, testPort("wan"))
	require.NoError(t, err)
	defer h.Close()

	require.NoError(t, h.SetBRAddresses(prefixes("2001:db8:ffff::1/128", "2001:db8:fffe::1/128")))
	require.NoError(t, h.SetBRAddresses(prefixes("192.0.2.1/32", "2001:db8:ffff::2/128", "2001:db8:64::/96")))
	assert.ElementsMatch(t, []string{"2001:db8:ffff::2/128", "2001:db8:fffe::1/64", "fe80::ff:fe00:401/64"},
		strings.Fields(machine.Run("ip", "-brief", "address", "show", "map6-wan"))[2:])
	assert.Contains(t, machine.Run("ip", "route", "get", "2001:db8:ffff::3", "oif", "map6-wan"), "src 2001:db8:fffe::1")
}

func TestAGatewayIsHeldForAWhileAfterLinuxGivesUp(t *testing.T) {
	machine := newMachine(t)
	h, err := open(machine, testPort("wan"))
	require.NoError(t, err)
	defer h.Close()
	g, start := &h.taps[0].gateway, time.Now()
	macAt := func(after time.Duration) string {
		_, err := g.refresh(start.Add(after), false)
		require.NoError(t, err)
		return g.currentMAC().String()
	}

	machine.IP("neighbour replace 100.64.0.2 dev map4-wan lladdr 02:00:00:00:00:99 nud stale")
	assert.Equal(t, "02:00:00:00:00:99", macAt(0))
	machine.IP("neighbour flush dev map4-wan")
	assert.Equal(t, "02:00:00:00:00:99", macAt(holdTime))
	assert.Empty(t, macAt(holdTime+1))
}

func TestAConfiguredGatewayMACNeedsNoResolving(t *testing.T) {
	machine := newMachine(t)
	port := testPort("wan")
	port.IPv6.GatewayMAC = net.HardwareAddr{2, 0, 0, 0, 6, 2}
	h, err := open(machine, port)
	require.NoError(t, err)
	defer h.Close()

	g := &h.taps[1].gateway
	_, err = g.refresh(time.Now(), true)
	require.NoError(t, err)
	assert.Equal(t, port.IPv6.GatewayMAC, g.currentMAC())
	assert.Contains(t, machine.Run("ip", "neighbour", "show", "fe80::1"), "PERMANENT")
}

func TestRoutesAreReplacedRestoredWithdrawnAndAnnouncedAgain(t *testing.T) {
	for _, number := range []int{64, 100_000} {
		machine, repairs := netlab.New(t, "relay"), reconcile.NewRepairs(zerolog.Nop())
		var routes *Routes
		require.NoError(t, machine.Do(func() (err error) {
			routes, err = OpenRoutes(number, repairs)
			return err
		}))
		table := func() []string {
			return strings.Fields(machine.Run("sh", "-c", fmt.Sprintf("ip route show table all | grep 'table %d' | cut -d' ' -f1", number)))
		}
		announce := func(wanted bool) (complete bool) {
			_, complete, err := routes.Announce(wanted)
			require.NoError(t, err)
			return complete
		}
		install := func(texts ...string) {
			routes.SetPrefixes(prefixes(texts...))
			announce(true)
			routes.reconcile()
			require.True(t, announce(true))
		}

		install("0.0.0.0/0", "192.0.2.0/24", "2001:db8::1/128")
		assert.Equal(t, []string{"default", "192.0.2.0/24", "2001:db8::1"}, table())
		machine.IP(fmt.Sprint("route delete default table ", number))
		install("192.0.2.0/25", "2001:db8::1/128", "2001:db8:64::/96")
		want := []string{"192.0.2.0/25", "2001:db8::1", "2001:db8:64::/96"}
		assert.Equal(t, want, table())
		announce(false)
		assert.Empty(t, table())
		routes.reconcile()
		assert.Empty(t, table())
		assert.False(t, announce(true))
		routes.reconcile()
		assert.Equal(t, want, table())
		assert.Empty(t, repairs.Counts())

		machine.IP(fmt.Sprint("route flush table ", number))
		routes.reconcile()
		assert.Equal(t, want, table())
		assert.Equal(t, map[string]uint64{kindRoute: 1}, repairs.Counts())
		require.NoError(t, routes.Close())
		assert.Empty(t, table())
	}
}

func TestInterfaceNames(t *testing.T) {
	for port, want := range map[string]string{
		"internet": "map4-internet", "ten-chars0": "map4-ten-chars0", "eleven-char": "map4-3", "a b": "map4-3", "7": "map4-3", "x%d": "map4-3",
	} {
		assert.Equal(t, want, tapName(4, 3, port), port)
	}
}
