package network

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

func TestTheRelayFollowsAGatewayToANewMAC(t *testing.T) {
	t.Parallel()
	s, r := startTwoArmed(t, "")
	r.hurryNeighbours()
	change := func(mac4, mac6 string) {
		s.router.IP("link set lan4 address "+mac4, "link set lan6 address "+mac6)
		netlab.Wait(t, "the new MACs", func() bool {
			ports := r.status().Ports
			return ports[0].IPv4.GatewayMAC == mac4 && ports[1].IPv6.GatewayMAC == mac6
		})
		s.requireEcho(100)
	}

	// With no traffic and no announcement, only the relay's probes can find out.
	change("02:00:00:00:04:03", "02:00:00:00:06:03")

	// From here on Linux would never give up on the old MAC.
	r.machine.Sysctl("net.ipv4.neigh.map4-internet.ucast_solicit=100000", "net.ipv6.neigh.map6-access.ucast_solicit=100000")
	s.router.Sysctl("net.ipv4.conf.lan4.arp_notify=1", "net.ipv6.conf.lan6.ndisc_notify=1")
	change("02:00:00:00:04:04", "02:00:00:00:06:04")
}

func TestAnInterfaceGetsItsMACBack(t *testing.T) {
	t.Parallel()
	s := newLANSite(t)
	s.addStaticRoutes()
	pinned := strings.Replace(twoArmed, `"fe80::1"`, `"fe80::1", gateway_mac = "`+testbed.GatewayMAC6+`"`, 1)
	r := startRelay(t, s.twoArmedMachine(), pinned+testbed.Home)

	r.machine.IP("link set map6-access address 02:00:00:00:00:66")
	awaitOutput(t, r.machine, 1, r.status().Ports[1].MAC, "ip", "link", "show", "map6-access")
	awaitOutput(t, r.machine, 1, testbed.GatewayMAC6+" PERMANENT", "ip", "neighbour", "show", "fe80::1")
	s.requireEcho(100)
}

func TestTheRelayWaitsForAGatewayThatIsDown(t *testing.T) {
	t.Parallel()
	s := newLANSite(t)
	s.addStaticRoutes()
	s.router.IP("link set lan4 arp off")
	r := startRelay(t, s.twoArmedMachine(), twoArmed+testbed.Home)
	r.hurryNeighbours()
	const silent = "gateway 100.64.0.2 of port internet has not answered"

	r.awaitNoRoutes(silent)
	ping(s.home, brAddress)
	r.requireCounts(func() { sendTo(t, s.home, echo) }, "drop_no_exit")
	assert.Empty(t, r.status().Ports[0].IPv4.GatewayMAC)
	// Linux must have given up once before the gateway appears.
	monitor := r.machine.Start("ip", "-4", "monitor", "neigh")
	netlab.Wait(t, "ARP to fail", func() bool { return strings.Contains(monitor.Output(), "FAILED") })

	s.router.IP("link set lan4 arp on")
	r.awaitRoutes()
	s.requireEcho(100)

	s.router.IP("link set lan4 arp off")
	r.awaitNoRoutes(silent)
}
