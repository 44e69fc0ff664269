package lab_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"regexp"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/test/lab"
	"mapbr/test/netlab"
	"mapbr/test/packettest"
)

// Tunnelled TCP leaves by a raw socket. These tests upload more than 180 segments.
const uploadSize, uploadSegments = 256 << 10, 180

// upload sends a stream from the LAN to a server, and checks what arrives.
func (h *home) upload(t *testing.T) {
	t.Helper()
	sent, server := []byte(packettest.Payload(uploadSize)), servers[0]+":7"
	h.far.ServeTCP(server, func(c net.Conn) {
		got := make([]byte, len(sent))
		if _, err := io.ReadFull(c, got); err == nil && bytes.Equal(sent, got) {
			_, _ = c.Write([]byte("ok"))
		}
	})
	conn := dial(t, h.lan, "tcp", server)
	_, err := conn.Write(sent)
	require.NoError(t, err)
	_, err = io.ReadFull(conn, make([]byte, 2))
	require.NoError(t, err, "the server confirms an intact stream")
}

// countTunnelPackets adds a rule to a hook, and returns a function that reads its counter.
func countTunnelPackets(t *testing.T, n *netlab.Namespace, hook, match, action string) func() int {
	n.Run("nft", fmt.Sprintf("table ip6 at_%[1]s { chain c { type filter hook %[1]s priority 0; ip6 saddr %s ip6 nexthdr 4 %s counter %s; }; }",
		hook, ceAddress, match, action))
	return func() int {
		found := regexp.MustCompile(`packets (\d+)`).FindStringSubmatch(n.Run("nft", "list table ip6 at_"+hook))
		require.NotNil(t, found)
		packets, _ := strconv.Atoi(found[1])
		return packets
	}
}

func TestOnlyTheSYNOfAnUploadIsForwarded(t *testing.T) {
	h := newHome(t, ceAddress)
	// The relay can be reached only from the CE's prefix, as with OpenWrt's default route.
	h.ce.IP("route add unreachable "+brAddress, "route add "+brAddress+" dev wan table 100", "-6 rule add from 2001:db8:12:3400::/56 table 100")
	forwarded, output := countTunnelPackets(t, h.ce, "forward", "", ""), countTunnelPackets(t, h.ce, "output", "", "")
	otherHopLimit := countTunnelPackets(t, h.far, "prerouting", "ip6 hoplimit != 63", "")
	h.start(t, withRule)
	h.upload(t)
	assert.Positive(t, forwarded())
	assert.Less(t, forwarded(), 10, "the SYN may be sent again")
	assert.Greater(t, output(), uploadSegments)
	assert.Zero(t, otherHopLimit())
	netlab.Wait(t, "one verdict for each packet", func() bool { return h.status(t).Counters["sent_to_relay"] == uint64(forwarded()+output()) })
}

func TestAnUploadIsForwardedIfTheFirewallRefusesOutput(t *testing.T) {
	for _, action := range []string{"drop", "reject"} {
		t.Run(action, func(t *testing.T) {
			h := newHome(t, ceAddress)
			forwarded, refused := countTunnelPackets(t, h.ce, "forward", "", ""), countTunnelPackets(t, h.ce, "output", "", action)
			otherHopLimit := countTunnelPackets(t, h.far, "prerouting", "ip6 hoplimit != 63", "")
			h.start(t, withRule)
			h.upload(t)
			assert.Greater(t, forwarded(), uploadSegments)
			assert.Equal(t, 1, refused(), "the socket is not tried again at once")
			assert.Zero(t, otherHopLimit())
			netlab.Wait(t, "one verdict for each packet", func() bool { return h.status(t).Counters["sent_to_relay"] == uint64(forwarded()) })
		})
	}
}

func TestAnUploadIsForwardedIfARoutingRuleDependsOnThat(t *testing.T) {
	for _, selector := range []string{"iif mapce0", "not iif lo", "fwmark 7"} {
		t.Run(selector, func(t *testing.T) {
			h := newHome(t, ceAddress)
			h.ce.IP("route add "+brAddress+" dev wan table 100", "-6 rule add "+selector+" table 100")
			forwarded, output := countTunnelPackets(t, h.ce, "forward", "", ""), countTunnelPackets(t, h.ce, "output", "", "")
			h.start(t, withRule)
			h.upload(t)
			assert.Greater(t, forwarded(), uploadSegments)
			assert.Zero(t, output())
		})
	}
}

func TestAnUploadLearnsOfANarrowWAN(t *testing.T) {
	for name, command := range map[string]string{"link": "link set wan mtu 1400", "route": "route add " + brAddress + " dev wan mtu 1400"} {
		t.Run(name, func(t *testing.T) {
			h := newHome(t, ceAddress)
			h.ce.IP(command)
			h.start(t, withRule)
			h.upload(t)
			assert.Contains(t, h.lan.Run("ip", "route", "get", servers[0], "from", lab.LANHost), "mtu 1360")
		})
	}
}
