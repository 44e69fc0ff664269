package lab_test

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/test/lab"
	"mapbr/test/netlab"
)

func TestShortConnectionsDoNotLockTheLANOut(t *testing.T) {
	for name, serve := range map[string]func(net.Conn){
		"the client closes first": tellAddress,
		"the server closes first": func(c net.Conn) { fmt.Fprintln(c, c.RemoteAddr()) },
	} {
		t.Run(name, func(t *testing.T) {
			h := newHome(t, ceAddress)
			h.start(t, withRule)
			h.far.ServeTCP(servers[0]+":443", serve)
			for i := range 2*portSet.Size() + 10 {
				conn, err := h.lan.Dial("tcp", servers[0]+":443", netlab.Patience)
				require.NoError(t, err, "connection %d", i+1)
				require.True(t, portSet.Contains(toldAddress(t, conn).Port()))
				if name == "the server closes first" {
					_, _ = io.Copy(io.Discard, conn)
				}
				conn.Close()
			}
			assert.Zero(t, h.status(t).Counters["drop_nat_no_port"])
		})
	}
}

// A browser keeps trying while a server restarts.
func TestRefusedConnectionsDoNotLockTheLANOut(t *testing.T) {
	h := newHome(t, ceAddress)
	h.start(t, withRule)
	for i := range portSet.Size() + 10 {
		_, err := h.lan.Dial("tcp", servers[0]+":443", netlab.Patience)
		require.ErrorIs(t, err, syscall.ECONNREFUSED, "connection %d", i+1)
	}
	h.far.ServeTCP(servers[0]+":443", tellAddress)
	assert.True(t, portSet.Contains(toldAddress(t, dial(t, h.lan, "tcp", servers[0]+":443")).Port()))
}

func TestAnIdleConnectionLastsAsLongAsTheHostSays(t *testing.T) {
	h := newHome(t, ceAddress)
	h.start(t, withRule)
	open := func(port uint16, timeout time.Duration) (net.Conn, netip.AddrPort) {
		inside := netip.AddrPortFrom(netip.MustParseAddr(lab.LANHost), port)
		conn, _ := h.mapTCP(t, inside, fmt.Sprintf("%s:%d", servers[0], port))
		netlab.Wait(t, fmt.Sprint("a timeout of ", timeout), func() bool {
			return (time.Duration(h.connection(t, inside).TimeOut) * time.Second).Round(time.Hour) == timeout
		})
		return conn, inside
	}
	open(5000, 5*24*time.Hour)

	h.ce.Sysctl("net.netfilter.nf_conntrack_tcp_timeout_established=36000")
	netlab.Wait(t, "a new table", func() bool { return h.status(t).Repairs["nat"] > 0 })
	conn, inside := open(5001, 10*time.Hour)
	netlab.Wait(t, "the flow to hold its port as long", func() bool { return h.timeLeft(t, "tcp_flows", inside) > 9*time.Hour })

	h.far.Run("nft", "table ip deaf { chain input { type filter hook input priority 0; drop; }; }")
	fmt.Fprintln(conn, "hello")
	netlab.Wait(t, "a flow without ACKs to give its port up sooner", func() bool { return h.timeLeft(t, "tcp_flows", inside) < 6*time.Minute })
}

func TestOpenConnectionsSpareTheServersOtherPorts(t *testing.T) {
	h := newHome(t, ceAddress)
	h.start(t, withRule)
	echo := func(c net.Conn) { _, _ = io.Copy(c, c) }
	var conns []net.Conn
	for _, server := range []string{servers[0] + ":80", servers[0] + ":443"} {
		h.far.ServeTCP(server, echo)
		for range portSet.Size() {
			conns = append(conns, dial(t, h.lan, "tcp", server))
		}
		_, err := h.lan.Dial("tcp", server, netlab.Patience)
		assert.ErrorIs(t, err, syscall.EHOSTUNREACH, "every port is in use with this endpoint")
	}
	for i, conn := range conns {
		var got int
		fmt.Fprintln(conn, i)
		_, err := fmt.Fscanln(conn, &got)
		require.NoError(t, err)
		require.Equal(t, i, got)
	}
	assert.GreaterOrEqual(t, h.status(t).Counters["drop_nat_no_port"], uint64(2))
}

func TestEndpointsThatShareAPortMeetAtAServer(t *testing.T) {
	h := newHome(t, ceAddress)
	h.start(t, withRule)
	first, second := listen(t, h.far, servers[0]), listen(t, h.far, servers[1])
	owners := map[uint16]socket{}
	for range portSet.Size() {
		s := listen(t, h.lan, lab.LANHost)
		owners[s.seenBy(first).Port()] = s
	}
	late := listen(t, h.lan, lab.LANHost)
	shared := late.seenBy(second)
	owner := owners[shared.Port()]

	diverted := owner.seenBy(second)
	assert.NotEqual(t, shared, diverted)
	assert.Equal(t, diverted, owner.seenBy(second))
	assert.Equal(t, shared, owner.seenBy(first))
	assert.Equal(t, shared, late.seenBy(second))

	late.send(first.address()) // with which every port is in use
	netlab.Wait(t, "the drop to be counted", func() bool { return h.status(t).Counters["drop_nat_no_port"] == 1 })
	assert.Zero(t, h.status(t).Counters["drop_nat_clash"])
}

func TestDNSQueriesFreeTheirPortsSoon(t *testing.T) {
	h := newHome(t, ceAddress)
	h.start(t, withRule)
	resolver := socket{h.far.ListenPacket("udp4", servers[0]+":53").(*net.UDPConn), t}
	for range portSet.Size() {
		listen(t, h.lan, lab.LANHost).seenBy(resolver)
	}
	listen(t, h.lan, lab.LANHost).awaitEcho(resolver)
	s := h.status(t)
	assert.Equal(t, portSet.Size(), s.Ports.InUse["udp"], "the query did not wait for a mapping to end")
	assert.Zero(t, s.Counters["drop_nat_clash"])
}
