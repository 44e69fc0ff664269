package network

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

// varying matches what may differ after a repair: the indexes of interfaces, the tables named after
// them, and the operational state, which Linux learns only from a change of the carrier.
var varying = regexp.MustCompile(`\b1000\d{6}\b|@if\d+|\b(UP|UNKNOWN)\n`)

// hostState describes all that the relay keeps on its host.
func (r *relay) hostState() string {
	out, _ := r.machine.Try("sh", "-c", `ip -o link | grep ': map' | cut -d' ' -f2-5,12-; ip -o link show eth4 | cut -d' ' -f2-5
		ip -brief address | grep ^map | tr ' ' '\n'; ip -4 rule; ip -6 rule; ip route show table all | grep 'dev map' | grep -v 'ff00::.8 dev mapbr0'
		tc filter show dev eth4 ingress`)
	lines := strings.Split(varying.ReplaceAllString(out, ""), "\n")
	slices.Sort(lines)
	return strings.Join(slices.Compact(lines), "\n")
}

// settledState returns the host's state once Linux has finished setting it up.
func (r *relay) settledState() (state string) {
	netlab.Wait(r.t, "the host's state to settle", func() bool {
		before := r.hostState()
		time.Sleep(100 * time.Millisecond)
		state = r.hostState()
		return state == before
	})
	return state
}

// requireRepair requires an accident to be counted as a repair of the kind, and to leave no trace.
func (r *relay) requireRepair(want, kind string, accident func()) {
	r.t.Helper()
	before := r.status().Repairs[kind]
	accident()
	require.EventuallyWithT(r.t, func(t *assert.CollectT) { assert.Equal(t, want, r.hostState()) }, netlab.Patience, 50*time.Millisecond)
	netlab.Wait(r.t, "a repair of the kind "+kind, func() bool { return r.status().Repairs[kind] > before })
	r.awaitRoutes()
}

func TestTheRelayRepairsItsHost(t *testing.T) {
	t.Parallel()
	s, r := startTwoArmed(t, "")
	want := r.settledState()
	for kind, count := range r.status().Repairs {
		assert.Zero(t, count, "repairs of the kind %s before any accident", kind)
	}
	for _, accident := range []struct{ kind, command string }{
		{"route", "ip route flush table 64"},
		{"route", "ip -6 route flush table 64"},
		{"interface", "ip link set mapbr0 down"},
		{"route", "ip link set mapbr0 down; ip link set mapbr0 up"},
		{"interface", "ip link delete mapbr0"},
		{"interface", "ip link delete map4-internet"},
		{"interface", "ip link delete map6-access"},
		{"interface", "ip link set map4-internet down"},
		{"address", "ip link set map6-access down; ip link set map6-access up"},
		{"interface", "ip link set map4-internet down; ip link set map4-internet name other"},
		{"interface", "ip link set map6-access mtu 1000"},
		{"interface", "ip link set map4-internet arp off"},
		{"interface", "ip link set map4-internet address 02:00:00:00:09:09"},
		{"interface", "ip link add br9 type bridge; ip link set map4-internet master br9"},
		{"interface", "ip link set map4-internet carrier off"},
		{"address", "ip address flush dev map4-internet"},
		{"address", "ip address flush dev map6-access"},
		{"address", "ip address delete " + brAddress + "/128 dev map6-access"},
		{"route", "ip route flush table main; ip -6 route delete 2001:db8:fffe::/64"},
		{"route", "ip route flush table all"},
		{"rule", "ip -4 rule delete priority 7597; ip -6 rule delete priority 7597"},
		{"filter", "tc qdisc delete dev eth4 clsact"},
		{"interface", "ip link set eth4 mtu 1400 promisc off"},
	} {
		t.Log(accident.command)
		r.requireRepair(want, accident.kind, func() { r.machine.Run("sh", "-ec", accident.command) })
		ping(s.server, relayIP)
		ping(s.home, brAddress)
	}
	s.requireEcho(100)
	assert.Contains(t, r.Output(), "map4-internet: address 100.64.0.1/29")
	assert.Contains(t, r.Brctl("status").Stdout, "Repairs: address ")
}

func TestAPortFollowsItsInterfaceWhenThatIsMadeAgain(t *testing.T) {
	t.Parallel()
	s, r := startTwoArmed(t, "[anycast]\ngrace = '0s'\n")
	want := r.settledState()
	for range 2 {
		r.requireRepair(want, "port", func() {
			r.machine.IP("link delete eth4", "link delete eth6")
			r.awaitNoRoutes("has no link")
			s.cable(r.machine, "eth4", "lan4")
			s.cable(r.machine, "eth6", "lan6")
		})
		s.requireEcho(100)
		ping(s.server, relayIP)
	}

	// The relay leaves alone a new interface that the host uses.
	r.machine.IP("link delete eth4", "link add eth4 type veth peer name other", "address add 203.0.113.1/24 dev eth4", "link set eth4 up")
	r.awaitNoRoutes("it has the address 203.0.113.1")
	assert.Empty(t, r.machine.Run("tc", "filter", "show", "dev", "eth4", "ingress"))
	require.NoError(t, r.Stop(), "it fails if an mbuf is missing from its pool")
}

func TestRoutesGoWhileARepairFails(t *testing.T) {
	t.Parallel()
	s, r := startTwoArmed(t, "")
	r.machine.Sysctl("net.ipv6.conf.map6-access.disable_ipv6=1")
	r.awaitNoRoutes("port access cannot be repaired: address 2001:db8:fffe::1/64: IPv6 is off")
	r.machine.Sysctl("net.ipv6.conf.map6-access.disable_ipv6=0")
	r.awaitRoutes()
	s.requireEcho(100)
	assert.Equal(t, 1, strings.Count(r.Output(), "cannot repair"))
}

func TestADrainDoesNotWaitForRoutesToBeInstalled(t *testing.T) {
	t.Parallel()
	_, r := startTwoArmed(t, "")
	const routes = 100_000
	var bindings strings.Builder
	bindings.WriteString("ipv4,ipv6\n")
	for i := range routes { // every other address, so that no two share a route
		fmt.Fprintf(&bindings, "10.%d.%d.%d,2001:db8:%x:%x::1\n", i>>15, i>>7&255, i<<1&255, 0x100+i>>16, i&0xffff)
	}
	monitor := r.machine.Start("ip", "-6", "monitor", "route")
	testbed.WriteFile(t, r.Dir, "bindings.csv", bindings.String())
	r.reload(twoArmed + testbed.Home + "[[domain]]\nname = 'many'\nmode = 'lw4o6'\nbr_address = '2001:db8:ffff::2'\nbindings_file = 'bindings.csv'\n")
	drainMeanwhile := func() {
		awaitOutput(t, r.machine, 1, "10.0.0.0", "ip", "route", "get", "fibmatch", "10.0.0.0", "mark", "1")
		_, err := r.client.SetDrained(t.Context(), true)
		require.NoError(t, err)
		assert.Empty(t, r.routes())
	}
	r.machine.IP("rule add fwmark 1 table 64") // so that one route can be looked up, without a list of all
	drainMeanwhile()
	resumed := make(chan error, 1)
	go func() { _, err := r.client.SetDrained(t.Context(), false); resumed <- err }()
	drainMeanwhile()
	require.NoError(t, <-resumed)

	r.machine.IP("route add 2001:db8:eeee::/48 dev lo")
	netlab.Wait(t, "the monitor to catch up", func() bool { return strings.Contains(monitor.Output(), "2001:db8:eeee::") })
	assert.NotContains(t, monitor.Output(), "2001:db8:ffff::2 dev mapbr0", "a drain waited for the last route")
}
