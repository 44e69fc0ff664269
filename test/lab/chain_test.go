package lab_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/mgmt"
	"mapbr/test/lab"
	"mapbr/test/netlab"
	"mapbr/test/packettest"
	"mapbr/test/testbed"
)

var serverEcho = net.JoinHostPort(lab.Server, lab.EchoPort)

// TestChain keeps the CEs running throughout, so each scenario is also a change for them to follow.
func TestChain(t *testing.T) {
	l := lab.New(t, filepath.Dir(testbed.Program(t, "mapce")))
	scenarios := []lab.Scenario{
		{Mode: "map-e", Dialect: "rfc7598"},
		{Mode: "map-e", Dialect: "draft-04", Mesh: true},
		{Mode: "map-t", Dialect: "rfc7598", Mesh: true},
		{Mode: "map-t", Dialect: "draft-04"},
		{Mode: "lw4o6", Dialect: "rfc7598"},
		{Mode: "4rd", Dialect: "4rd", Mesh: true},
		{Mode: "4rd", Dialect: "4rd"},
		{Mode: "lw4o6", Dialect: "draft-04"},
		{Mode: "map-e", Dialect: "rfc7598", Mesh: true},
	}
	for _, s := range scenarios {
		l.Provision(s)
		ok := t.Run(s.String(), func(t *testing.T) {
			before := spoofed(t, l) // by CEs that had yet to hear of the change
			for _, h := range l.Homes {
				reachServer(t, h)
				awaitSeenIn(t, h.LAN, lab.Server6, h.Prefix)
			}
			reachNeighbours(t, l, s.Mesh)
			assert.Equal(t, before, spoofed(t, l))
		})
		require.True(t, ok, "the relay counted %v", verdicts(t, l))
	}
	followLease(t, l, scenarios[len(scenarios)-1])
}

func reachServer(t *testing.T, h *lab.Home) {
	exchange(t, h.LAN, serverEcho)
	ping(t, h.LAN, "56")
	ping(t, h.LAN, "5000")
	ping(t, h.CE, "56")

	seen, err := io.ReadAll(dial(t, h.LAN, "tcp", net.JoinHostPort(lab.Server, lab.WhoAmIPort)))
	require.NoError(t, err)
	outside := netip.MustParseAddrPort(strings.TrimSpace(string(seen)))
	assert.Equal(t, lab.SharedAddress, outside.Addr().String())
	assert.True(t, slices.ContainsFunc(h.Ports, func(r [2]uint16) bool { return r[0] <= outside.Port() && outside.Port() <= r[1] }), outside)
}

func reachNeighbours(t *testing.T, l *lab.Lab, mesh bool) {
	if mesh { // it must work without the relay
		l.Access.IP("route add blackhole " + lab.RelayPrefix + " metric 1")
		defer l.Access.IP("route del blackhole " + lab.RelayPrefix + " metric 1")
	}
	before := verdicts(t, l)["hairpinned"]
	exchange(t, l.Homes[0].LAN, l.Homes[1].Echo())
	exchange(t, l.Homes[1].LAN, l.Homes[0].Echo())
	if !mesh {
		netlab.Wait(t, "the relay to hairpin", func() bool { return verdicts(t, l)["hairpinned"] > before })
	}
}

// followLease has a CE renew by itself, lose its lease, and find a server again.
func followLease(t *testing.T, l *lab.Lab, s lab.Scenario) {
	h := l.Homes[0]
	s.Lifetime = 4 * time.Second
	l.StartKea(s)
	skip := len(h.Mapce.Output())
	h.Mapce.Signal(syscall.SIGHUP)
	netlab.Wait(t, "a renewal that nobody asked for", func() bool { return strings.Count(h.Mapce.Output()[skip:], "DHCPv6 RENEW") >= 2 })

	skip = len(h.Mapce.Output())
	l.StopKea()
	lab.Await(t, h.Mapce, skip, "no service")
	assert.Empty(t, h.CE.Run("nft", "list", "tables"))
	assert.Empty(t, h.CE.Run("ip", "-4", "route", "show", "dev", "mapce0"))

	skip, s.Lifetime = len(h.Mapce.Output()), time.Hour
	l.StartKea(s)
	lab.Await(t, h.Mapce, skip, "serving map-e")
	ping(t, h.LAN, "56")
}

func verdicts(t *testing.T, l *lab.Lab) map[string]uint64 {
	var stats mgmt.Stats
	require.NoError(t, json.Unmarshal(l.Brctl("stats", "--json"), &stats))
	return stats.Verdicts
}

func spoofed(t *testing.T, l *lab.Lab) (sum uint64) {
	for name, count := range verdicts(t, l) {
		if strings.HasPrefix(name, "drop_spoofed") {
			sum += count
		}
	}
	return sum
}

func dial(t *testing.T, from *netlab.Namespace, network, to string) net.Conn {
	t.Helper()
	conn, err := from.Dial(network, to, netlab.Patience)
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(netlab.Patience)))
	return conn
}

// exchange has a stream, and datagrams of up to many fragments, come back from an echo service.
func exchange(t *testing.T, from *netlab.Namespace, to string) {
	t.Helper()
	stream, sent := dial(t, from, "tcp", to), []byte(packettest.Payload(50_000))
	go stream.Write(sent) //nolint:errcheck // the read would come up short
	got := make([]byte, len(sent))
	_, err := io.ReadFull(stream, got)
	require.NoError(t, err)
	require.True(t, bytes.Equal(sent, got), "the stream came back changed")

	datagrams := dial(t, from, "udp", to)
	for _, size := range []int{1, 1472, 20_000} { // 1472 needs path MTU discovery
		netlab.Wait(t, "a datagram to come back", func() bool {
			_, _ = datagrams.Write(sent[:size]) // an error is one more lost datagram
			_ = datagrams.SetReadDeadline(time.Now().Add(250 * time.Millisecond))
			n, _ := datagrams.Read(got)
			return bytes.Equal(sent[:size], got[:n])
		})
	}
}

func ping(t *testing.T, from *netlab.Namespace, size string) {
	t.Helper()
	netlab.Wait(t, "a ping of "+size+" bytes", func() bool {
		_, err := from.Try("ping", "-c", "1", "-W", "1", "-s", size, lab.Server)
		return err == nil
	})
}
