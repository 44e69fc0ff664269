package lab_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"mapbr/rules"
	"mapbr/test/lab"
	"mapbr/test/netlab"
)

var portSet = rules.PortSet{ID: 0x34, Length: 8, Offset: 6}

const forward = "\n[[forward]]\nprotocol = \"tcp\"\nport = 1232\nto = \"" + lab.LANHost + ":80\"\n"

func TestNAT(t *testing.T) {
	h := newHome(t, ceAddress)
	h.start(t, withRule+forward)
	for name, test := range map[string]func(*testing.T, *home){
		"filtering depends on the address":    testFiltering,
		"a mapping outlives its connections":  testMappingOutlivesConntrack,
		"only DNS has short mappings":         testDNSMapping,
		"UDP hairpins with the outside port":  testHairpinUDP,
		"TCP hairpins with the outside port":  testHairpinTCP,
		"TCP mapping is endpoint-independent": testTCPMapping,
		"TCP opens from both sides at once":   testSimultaneousOpen,
		"ICMP identifiers keep to the set":    testICMPMapping,
		"ICMP errors pass both ways":          testICMPErrors,
	} {
		t.Run(name, func(t *testing.T) { test(t, h) })
	}
}

// RFC 4787 REQ-1 and REQ-3, RFC 7857 section 3, RFC 5508 REQ-8.
func TestNATUsesEveryPortOnce(t *testing.T) {
	h := newHome(t, ceAddress)
	h.start(t, withRule)
	first, second := listen(t, h.far, servers[0]), listen(t, h.far, servers[1])
	inside := map[netip.AddrPort]socket{}
	for range portSet.Size() {
		// Half start with each server, so a NAT that shares ports would have them meet.
		s := listen(t, h.lan, lab.LANHost)
		outside := s.seenBy(first)
		require.True(t, portSet.Contains(outside.Port()), outside)
		require.NotContains(t, inside, outside)
		inside[outside], first, second = s, second, first
	}
	for outside, s := range inside {
		require.Equal(t, outside, s.seenBy(first))
		require.Equal(t, outside, s.seenBy(second))
	}

	assert.ErrorIs(t, answerTo(t, h.lan, first.address()), syscall.EHOSTUNREACH, "every port is in use with this server")
	late := listen(t, h.lan, lab.LANHost)
	outside := late.seenBy(listen(t, h.far, servers[2]))
	assert.Equal(t, outside, inside[outside].seenBy(first), "sharing a port does its owner no harm")
}

func TestAConnectionBringsItsMappingBack(t *testing.T) {
	h := newHome(t, ceAddress)
	h.start(t, withRule+forward)
	inside, server := listen(t, h.lan, lab.LANHost), listen(t, h.far, servers[0])
	outside := inside.seenBy(server)
	h.reload(t, withRule, "reloaded") // which replaces the table
	assert.Equal(t, outside, inside.seenBy(server))
	assert.Equal(t, outside, inside.seenBy(listen(t, h.far, servers[1])))
}

// answerTo sends a datagram, and returns the error that comes back.
func answerTo(t *testing.T, from *netlab.Namespace, to netip.AddrPort) error {
	conn := dial(t, from, "udp", to.String())
	_, err := conn.Write([]byte("hello"))
	require.NoError(t, err)
	_, err = conn.Read(make([]byte, 16))
	return err
}

// awaitClosed waits until a closed socket is gone. A process that another test is starting
// holds a copy of it until its exec.
func awaitClosed(t *testing.T, n *netlab.Namespace, local netip.AddrPort) {
	t.Helper()
	netlab.Wait(t, "the socket to close", func() bool { return n.Run("ss", "-Hantu", "src", local.String()) == "" })
}

// RFC 4787 REQ-8.
func testFiltering(t *testing.T, h *home) {
	inside := listen(t, h.lan, lab.LANHost)
	outside := inside.seenBy(listen(t, h.far, servers[0]))
	stranger, otherPort := listen(t, h.far, servers[1]), listen(t, h.far, servers[0])
	stranger.send(outside)
	otherPort.send(outside)
	assert.Equal(t, otherPort.address(), inside.sender())
	assert.Equal(t, outside, inside.seenBy(otherPort))
	assert.Equal(t, outside, inside.seenBy(stranger), "a filtered packet must not cost the mapping")
}

// RFC 4787 REQ-5. Conntrack forgets an unanswered flow after 30 s.
func testMappingOutlivesConntrack(t *testing.T, h *home) {
	const udpTimeout = "net.netfilter.nf_conntrack_udp_timeout="
	h.ce.Sysctl(udpTimeout + "1")
	defer h.ce.Sysctl(udpTimeout + "30")
	inside, server := listen(t, h.lan, lab.LANHost), listen(t, h.far, servers[0])
	inside.send(server.address())
	outside := server.sender()
	netlab.Wait(t, "conntrack to forget", func() bool { return !h.tracks(t, inside.address()) })
	server.send(outside)
	assert.Equal(t, server.address(), inside.sender())
	assert.Greater(t, h.lifetime(t, "udp", inside.address()), 4*time.Minute)
}

// RFC 4787 REQ-5 and REQ-5a.
func testDNSMapping(t *testing.T, h *home) {
	resolver := socket{h.far.ListenPacket("udp4", servers[0]+":53").(*net.UDPConn), t}
	inside := listen(t, h.lan, lab.LANHost)
	inside.seenBy(resolver)
	assert.LessOrEqual(t, h.lifetime(t, "udp", inside.address()), 35*time.Second)

	inside.seenBy(listen(t, h.far, servers[1]))
	inside.seenBy(resolver)
	assert.Greater(t, h.lifetime(t, "udp", inside.address()), 4*time.Minute, "a query must not shorten a mapping")
}

// lifetime returns how long an endpoint's mapping has left.
func (h *home) lifetime(t *testing.T, protocol string, inside netip.AddrPort) time.Duration {
	return h.timeLeft(t, protocol+"_mappings", inside)
}

// timeLeft returns how long an endpoint stays in one of the NAT's maps. It must be less than a day.
func (h *home) timeLeft(t *testing.T, name string, inside netip.AddrPort) time.Duration {
	_, element, _ := strings.Cut(h.ce.Run("nft", "list", "map", "ip", "mapce-mapce0", name), fmt.Sprintf("%v . %d ", inside.Addr(), inside.Port()))
	_, expiry, found := strings.Cut(element, "expires ")
	require.True(t, found, "%v is not in %s", inside, name)
	left, err := time.ParseDuration(strings.Fields(expiry)[0])
	require.NoError(t, err)
	return left
}

// RFC 4787 REQ-9 and RFC 5508 REQ-7.
func testHairpinUDP(t *testing.T, h *home) {
	server, a, b := listen(t, h.far, servers[0]), listen(t, h.lan, lab.LANHost), listen(t, h.ce, "192.168.1.1")
	outsideA, outsideB := a.seenBy(server), b.seenBy(server)
	a.send(netip.AddrPortFrom(outsideA.Addr(), 1232)) // which nobody has, but it opens a's filter
	b.send(outsideA)
	require.Equal(t, outsideB, a.sender())
	a.send(outsideB)
	require.Equal(t, outsideA, b.sender())

	a.Close()
	awaitClosed(t, h.lan, a.address())
	assert.ErrorIs(t, answerTo(t, h.lan, outsideA), syscall.ECONNREFUSED)
}

// RFC 5382 REQ-8.
func testHairpinTCP(t *testing.T, h *home) {
	h.lan.ServeTCP(lab.LANHost+":80", tellAddress)
	outside := toldAddress(t, dial(t, h.lan, "tcp", lab.SharedAddress+":1232"))
	assert.Equal(t, lab.SharedAddress, outside.Addr().String())
	assert.True(t, portSet.Contains(outside.Port()), outside)
}

func tellAddress(c net.Conn) {
	fmt.Fprintln(c, c.RemoteAddr())
	_, _ = io.Copy(io.Discard, c) // until the client closes
}

func toldAddress(t *testing.T, c net.Conn) netip.AddrPort {
	var text string
	_, err := fmt.Fscanln(c, &text)
	require.NoError(t, err)
	return netip.MustParseAddrPort(text)
}

// connect opens a TCP connection from a port that others may use too.
func connect(n *netlab.Namespace, from netip.AddrPort, to string, timeout time.Duration) (conn net.Conn, err error) {
	dialer := net.Dialer{Timeout: timeout, LocalAddr: net.TCPAddrFromAddrPort(from), Control: func(_, _ string, raw syscall.RawConn) (err error) {
		failure := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1) })
		return errors.Join(failure, err)
	}}
	err = n.Do(func() error {
		conn, err = dialer.Dial("tcp", to)
		return err
	})
	return conn, err
}

// mapTCP connects an inside endpoint to a server, and returns its outside address.
func (h *home) mapTCP(t *testing.T, inside netip.AddrPort, server string) (net.Conn, netip.AddrPort) {
	h.far.ServeTCP(server, tellAddress)
	conn, err := connect(h.lan, inside, server, netlab.Patience)
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn, toldAddress(t, conn)
}

// RFC 5382 REQ-1 and REQ-5, and the MSS.
func testTCPMapping(t *testing.T, h *home) {
	inside := netip.MustParseAddrPort(lab.LANHost + ":5000")
	first, outside := h.mapTCP(t, inside, servers[0]+":80")
	second, again := h.mapTCP(t, inside, servers[1]+":81")
	assert.Equal(t, outside, again)
	assert.Greater(t, h.lifetime(t, "tcp", inside), 2*time.Hour+3*time.Minute)
	assert.Contains(t, h.far.Run("ss", "-tin", "sport", "81"), "mss:1408", "1420, less timestamps")

	first.Close()
	second.Close()
	netlab.Wait(t, "the port to be due for release", func() bool { return h.lifetime(t, "tcp", inside) <= 2*time.Minute })
}

// RFC 5382 REQ-2 and REQ-4: the peer's first SYN is dropped without a word, so that its second meets ours.
func testSimultaneousOpen(t *testing.T, h *home) {
	inside, peer := netip.MustParseAddrPort(lab.LANHost+":5001"), netip.MustParseAddrPort(servers[1]+":5002")
	_, outside := h.mapTCP(t, inside, servers[0]+":82")
	_, err := connect(h.far, peer, outside.String(), 300*time.Millisecond)
	require.True(t, os.IsTimeout(err), "an unsolicited SYN was answered: %v", err)
	awaitClosed(t, h.far, peer)

	opened := make(chan error, 1)
	go func() {
		conn, err := connect(h.far, peer, outside.String(), netlab.Patience)
		if err == nil {
			tellAddress(conn)
			err = conn.Close()
		}
		opened <- err
	}()
	netlab.Wait(t, "the peer's SYN", func() bool {
		if len(opened) > 0 {
			t.Fatalf("the peer's connection ended too soon: %v", <-opened)
		}
		return strings.Contains(h.far.Run("ss", "-tn", "sport", "5002"), "SYN-SENT")
	})
	conn, err := connect(h.lan, inside, peer.String(), netlab.Patience)
	require.NoError(t, err)
	assert.Equal(t, outside, toldAddress(t, conn))
	conn.Close()
	require.NoError(t, <-opened)
}

// RFC 5508 REQ-1.
func testICMPMapping(t *testing.T, h *home) {
	inside, far := h.lan.ListenPacket("ip4:icmp", lab.LANHost), h.far.ListenPacket("ip4:icmp", "0.0.0.0")
	nextID := func(conn net.PacketConn, kind ipv4.ICMPType) int {
		require.NoError(t, conn.SetReadDeadline(time.Now().Add(netlab.Patience)))
		for b := make([]byte, 1500); ; {
			n, _, err := conn.ReadFrom(b)
			require.NoError(t, err)
			if m, err := icmp.ParseMessage(1, b[:n]); err == nil && m.Type == kind {
				return m.Body.(*icmp.Echo).ID
			}
		}
	}
	seen := map[int]bool{}
	for id := range 20 {
		for _, server := range servers {
			echo, err := (&icmp.Message{Type: ipv4.ICMPTypeEcho, Body: &icmp.Echo{ID: id}}).Marshal(nil)
			require.NoError(t, err)
			_, err = inside.WriteTo(echo, &net.IPAddr{IP: net.ParseIP(server)})
			require.NoError(t, err)
			outside := nextID(far, ipv4.ICMPTypeEcho)
			require.True(t, portSet.Contains(uint16(outside)), outside)
			require.Equal(t, id, nextID(inside, ipv4.ICMPTypeEchoReply))
			seen[outside] = true
		}
		require.Len(t, seen, id+1, "one outside identifier for each inside one")
	}
}

// RFC 5508 REQ-4 and REQ-5, RFC 4787 REQ-12.
func testICMPErrors(t *testing.T, h *home) {
	assert.ErrorIs(t, answerTo(t, h.lan, netip.MustParseAddrPort(servers[0]+":9")), syscall.ECONNREFUSED)

	inside, server := listen(t, h.lan, lab.LANHost), listen(t, h.far, servers[0])
	outside := inside.seenBy(server)
	inside.Close()
	awaitClosed(t, h.lan, inside.address())
	assert.ErrorIs(t, answerTo(t, h.far, outside), syscall.ECONNREFUSED)
	assert.Greater(t, h.lifetime(t, "udp", inside.address()), 4*time.Minute, "an error must not end the mapping")
}
