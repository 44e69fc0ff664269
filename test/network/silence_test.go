package network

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

// cut stops a LAN from carrying the frames of one of its ports, whose link stays up.
func (s *site) cut(port string) (mend func()) {
	s.router.Run("bridge", "link", "set", "dev", port, "state", "0")
	return func() { s.router.Run("bridge", "link", "set", "dev", port, "state", "3") }
}

func TestASilentGatewayTakesAllRoutesWithIt(t *testing.T) {
	t.Parallel()
	s := newLANSite(t)
	s.addStaticRoutes()
	pinned := strings.Replace(twoArmed, `"fe80::1"`, `"fe80::1", gateway_mac = "`+testbed.GatewayMAC6+`"`, 1)
	r := startRelay(t, s.twoArmedMachine(), pinned+testbed.Home)
	r.awaitRoutes()
	r.machine.Sysctl("net.ipv4.neigh.map4-internet.ucast_solicit=100000") // so Linux never gives up

	for port, gateway := range map[string]string{"port1": "100.64.0.2 of port internet", "port2": "fe80::1 of port access"} {
		mend := s.cut(port)
		r.awaitNoRoutes("gateway " + gateway + " has not answered")
		assert.Contains(t, r.Brctl("status").Stdout, "SILENT")
		mend()
		r.awaitRoutes()
		s.requireEcho(100)
	}

	// A router that forwards, and answers no probe, is still used. It can be trusted too.
	s.router.Run("nft", "table ip6 deaf { chain in { type filter hook input priority 0; icmpv6 type nd-neighbor-solicit drop; }; }")
	r.awaitNoRoutes("fe80::1")
	s.requireEcho(100)
	r.reload("[host]\ngateway_timeout = '0s'\n" + pinned + testbed.Home)
	r.awaitRoutes()
}

func TestAWrongStaticNeighbourWithdrawsTheRoutes(t *testing.T) {
	t.Parallel()
	s, r := startTwoArmed(t, "")
	r.machine.IP("neighbour replace 100.64.0.2 lladdr 02:00:00:00:09:09 dev map4-internet nud permanent")
	r.awaitNoRoutes("gateway 100.64.0.2 of port internet has not answered")
	r.machine.IP("neighbour delete 100.64.0.2 dev map4-internet")
	r.awaitRoutes()
	s.requireEcho(100)
}

func TestLostProbesWithdrawNothing(t *testing.T) {
	t.Parallel()
	s, r := startTwoArmed(t, "")
	s.router.Run("nft", "table arp lossy { chain in { type filter hook input priority 0; numgen inc mod 4 != 0 counter drop; }; }")
	netlab.Wait(t, "30 probes to be lost", func() bool {
		_, counter, _ := strings.Cut(s.router.Run("nft", "list", "table", "arp", "lossy"), "packets")
		var lost int
		_, err := fmt.Sscan(counter, &lost)
		require.NoError(t, err)
		return lost >= 30
	})
	assert.Equal(t, 1, strings.Count(r.Output(), "routes announced"))
	assert.True(t, r.status().Routes.Announced)
}

func TestASilentGatewayLeavesItsFlowsToAnotherPort(t *testing.T) {
	t.Parallel()
	s := newLANSite(t)
	machine := s.twoArmedMachine()
	s.cable(machine, "spare4", "lan4")
	s.addStaticRoutes()
	r := startRelay(t, machine, twoArmed+`
[[port]]
name = "spare"
device = "net_af_packet2,iface=spare4"
ipv4 = { address = "100.64.0.3/29", gateway = "100.64.0.2", gateway_mac = "`+testbed.GatewayMAC4+`" }
`+testbed.Home)
	r.awaitRoutes()
	s.requireEcho(100)
	s.cut("port3")
	netlab.Wait(t, "the gateway to count as silent", func() bool { return r.status().Ports[2].IPv4.GatewaySilent })
	for flow := range 20 {
		requireOneWay(t, s, fmt.Sprintf("%s:%d", serverIP, 2000+flow))
	}
	r.awaitRoutes()
}

// The probes alone would take a minute here, which is longer than the test waits.
func TestBFDOnOneSideMovesBothDirections(t *testing.T) {
	t.Parallel()
	p := startPair(t, 700*time.Millisecond) // slow enough for a loaded machine
	first := p.relays[0]
	first.reload("[host]\ngateway_timeout = '1m'\n" + pairConfig)
	first.machine.Sysctl("net.ipv4.neigh.map4-internet.ucast_solicit=100000", "net.ipv6.neigh.map6-access.ucast_solicit=100000")
	for _, port := range []string{"port1", "port2"} {
		p.awaitBoth()
		mend := p.cut(port)
		p.awaitCarrier(1)
		first.awaitNoRoutes("has not answered")
		p.requireEcho(100)
		mend()
	}
}
