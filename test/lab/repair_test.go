package lab_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/test/lab"
	"mapbr/test/netlab"
)

// awaitEcho sends datagrams until one comes back, and returns the outside address of the sender.
func (s socket) awaitEcho(other socket) (outside netip.AddrPort) {
	s.t.Helper()
	receive := func(s socket) (netip.AddrPort, error) {
		require.NoError(s.t, s.SetReadDeadline(time.Now().Add(100*time.Millisecond)))
		_, from, err := s.ReadFromUDPAddrPort(make([]byte, 16))
		return from, err
	}
	netlab.Wait(s.t, "a datagram to come back", func() bool {
		s.send(other.address())
		var err error
		if outside, err = receive(other); err != nil {
			return false
		}
		other.send(outside)
		_, err = receive(s)
		return err == nil
	})
	return outside
}

func TestRepairs(t *testing.T) {
	h := newHome(t, ceAddress)
	// A firewall keeps conntrack at work while the NAT is gone.
	const firewall = "table ip firewall { chain forward { type filter hook forward priority 0; ct state invalid drop; }; }"
	h.start(t, withRule)
	state := func() string {
		out, _ := h.ce.Try("sh", "-c", `ip -o address show mapce0; ip -4 route show dev mapce0; ip -6 route show dev mapce0
			cat /sys/class/net/mapce0/mtu; cd /proc/sys/net; cat ipv4/ip_forward ipv6/conf/all/forwarding ipv4/conf/mapce0/rp_filter netfilter/*icmp_timeout
			nft list chain ip mapce-mapce0 source`)
		return out
	}
	want := state()
	assert.Zero(t, h.status(t).Repairs["route"], "the first setup is no repair")
	for _, damage := range []struct{ kind, command string }{
		{"route", "ip link set mapce0 down; ip link set mapce0 up"},
		{"interface", "ip link set mapce0 down"},
		{"interface", "ip link set mapce0 mtu 1280"},
		{"interface", "ip link delete mapce0"},
		{"address", "ip address del 192.0.0.2/32 dev mapce0"},
		{"route", "ip -6 route flush dev mapce0"},
		{"nat", "nft 'flush ruleset; " + firewall + "'"},
		{"nat", "nft flush table ip mapce-mapce0"},
		{"nat", `nft replace rule ip mapce-mapce0 source $(nft -a list chain ip mapce-mapce0 source | grep -o 'handle.*' | sed -n 2p) accept`},
		{"sysctl", "cd /proc/sys/net; echo 0 | tee ipv4/ip_forward ipv6/conf/all/forwarding netfilter/*icmp_timeout"},
	} {
		t.Log(damage.command)
		before := h.status(t).Repairs[damage.kind]
		inside, server := listen(t, h.lan, lab.LANHost), listen(t, h.far, servers[0])
		h.ce.Run("sh", "-ec", damage.command)
		assert.Equal(t, lab.SharedAddress, inside.awaitEcho(server).Addr().String())
		netlab.Wait(t, "all to be as it was", func() bool { return state() == want })
		assert.Greater(t, h.status(t).Repairs[damage.kind], before)
	}
}

func TestDropsStayCountedAfterAFlush(t *testing.T) {
	h := newHome(t, ceAddress)
	h.start(t, withRule)
	inside, server := listen(t, h.lan, lab.LANHost), listen(t, h.far, servers[0])
	listen(t, h.far, servers[1]).send(inside.seenBy(server))
	netlab.Wait(t, "the drop", func() bool {
		return strings.Contains(h.ce.Run("nft", "list", "counter", "ip", "mapce-mapce0", "drop_nat_filtered"), "packets 1 ")
	})
	h.awaitRepairPass(t)
	h.ce.Run("nft", "flush ruleset")
	assert.EqualValues(t, 1, h.status(t).Counters["drop_nat_filtered"])
}

func TestAnotherTableIsNoDamage(t *testing.T) {
	h := newHome(t, ceAddress)
	h.start(t, withRule)
	server := listen(t, h.far, servers[0])
	for range portSet.Size() { // which runs the rules that search for a port
		listen(t, h.lan, lab.LANHost).seenBy(server)
	}
	h.ce.Run("nft", "add table ip firewall")
	h.awaitRepairPass(t)
	assert.Zero(t, h.status(t).Repairs["nat"])
}

// awaitRepairPass waits for a pass of repairs that begins after the call. The first of the
// two may have begun before.
func (h *home) awaitRepairPass(t *testing.T) {
	for range 2 {
		h.ce.IP("route del default dev mapce0")
		netlab.Wait(t, "the route", func() bool { return h.ce.Run("ip", "route", "show", "default") != "" })
	}
}

func TestLANHasTheFirstSubnet(t *testing.T) {
	const first = "2001:db8:12:3400::"
	binding := strings.Replace(withoutRules, first+`/56"`, first+`1/128"`+"\nmode = \"lw4o6\"", 1) + "[static.binding]\nipv4 = \"192.0.2.18\"\n"
	for name, c := range map[string]struct{ config, end string }{
		"map-e":                              {withRule, ceAddress},
		"4rd, on the anycast address":        {strings.Replace(withRule, "[static]", "[static]\nmode = \"4rd\"", 1), first},
		"lw4o6, on the anycast address":      {strings.Replace(binding, "::1/128", "::/128", 1), first},
		"lw4o6, on the router's own address": {binding, first + "1"},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHome(t, c.end)
			rules := h.ce.Run("ip", "-6", "rule")
			h.start(t, c.config)
			h.ce.IP("address add " + first + "1/64 dev lan")
			h.lan.IP("address add "+first+"10/64 dev eth0", "route add default via "+first+"1")
			listen(t, h.lan, lab.LANHost).awaitEcho(listen(t, h.far, servers[0]))
			h.lan.Run("ping", "-c", "1", "-w", "30", brAddress)
			h.lan.Run("ping", "-c", "1", "-w", "30", first+"1")
			h.far.IP("link set " + netlab.CEInterface + " mtu 9000") // so that the answer comes in IPv6 fragments
			h.lan.Run("ping", "-c", "1", "-w", "30", "-s", "3000", servers[0])

			h.mapce.Kill()
			h.start(t, c.config)
			listen(t, h.lan, lab.LANHost).seenBy(listen(t, h.far, servers[0]))
			require.NoError(t, h.mapce.Stop())
			assert.Equal(t, rules, h.ce.Run("ip", "-6", "rule"))
		})
	}
}
