// Package lab builds the whole chain out of network namespaces: two homes that
// share an IPv4 address, each behind a mapce, with Kea, mapbr and a server.
//
//	lan1 - ce1 -+
//	            +- access (Kea) - relay (mapbr) - internet
//	lan2 - ce2 -+
//
// IPv6 goes from access straight to internet.
package lab

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"

	"mapbr/test/netlab"
)

// The addresses that stay the same in every scenario.
const (
	SharedAddress = "192.0.2.18"
	Server        = "198.51.100.1"
	Server6       = "2001:db8:6666::1"
	LANHost       = "192.168.1.10"
	RelayPrefix   = "2001:db8:ffff::/64"

	EchoPort   = "7"  // TCP and UDP, on the server and on each LAN host
	WhoAmIPort = "43" // TCP, on the server: it prints the address and port that it sees
)

// A Lab is the network, with the programs that Provision has started.
type Lab struct {
	Internet, Relay, Access *netlab.Namespace
	Homes                   [2]*Home
	Dir                     string // holds the configurations and the relay's socket

	t          netlab.T
	bin        string
	relay, kea *netlab.Process
}

// A Home is a CE with one LAN host.
type Home struct {
	CE, LAN *netlab.Namespace
	Mapce   *netlab.Process
	Prefix  string // that Kea delegates to it
	Ports   [][2]uint16

	name, duid string
}

// Echo returns where the LAN host's echo service is reached from outside.
func (h *Home) Echo() string { return fmt.Sprintf("%s:%d", SharedAddress, h.Ports[0][0]) }

// New builds the network. bin is the directory of the programs.
func New(t netlab.T, bin string) *Lab {
	t.Helper()
	l := &Lab{t: t, bin: bin, Internet: netlab.New(t, "internet"), Relay: netlab.New(t, "relay"), Access: netlab.New(t, "access")}
	var err error
	l.Dir, err = os.MkdirTemp("", "mapbr-lab-")
	l.must(err)
	t.Cleanup(func() { os.RemoveAll(l.Dir) })

	l.cableRelay(l.Internet, "internet", 4, "198.51.100.254", "192.0.2.0/24", Server+"/24")
	l.cableRelay(l.Access, "access", 6, "2001:db8:fffe::1", RelayPrefix, "2001:db8:fffe::2/64")
	netlab.Veth(l.Access, "internet", l.Internet, "access")
	l.Access.IP("address add 2001:db8:6666::2/64 dev internet nodad")
	l.Internet.IP("address add "+Server6+"/64 dev access nodad", "route add default via 2001:db8:6666::2")
	for _, server := range []string{Server, Server6} {
		serveEcho(l.Internet, server)
		l.Internet.ServeTCP(net.JoinHostPort(server, WhoAmIPort), func(c net.Conn) { fmt.Fprintln(c, c.RemoteAddr()) })
	}

	for i := range l.Homes {
		l.Homes[i] = l.newHome(i + 1)
	}
	l.Access.Forward(true)
	l.Access.Bridge("homes", "ce1", "ce2")
	l.Access.IP("address add 2001:db8:aaaa::ffff/64 dev homes", "address add fe80::1/64 dev homes")
	for i, h := range l.Homes {
		// A real access router learns these routes from the leases.
		l.Access.IP(fmt.Sprintf("route add %s via 2001:db8:aaaa::%d", h.Prefix, i+1))
	}
	return l
}

func relayMAC(version int) string   { return fmt.Sprintf("02:00:00:00:%02d:01", version) }
func gatewayMAC(version int) string { return fmt.Sprintf("02:00:00:00:%02d:02", version) }

// cableRelay makes n the relay's gateway for one IP version.
func (l *Lab) cableRelay(n *netlab.Namespace, port string, version int, relay, behind, own string) {
	netlab.Veth(n, "relay", l.Relay, port)
	l.Relay.Sysctl("net.ipv6.conf." + port + ".disable_ipv6=1")
	l.Relay.IP("link set " + port + " address " + relayMAC(version))
	n.IP("link set relay address "+gatewayMAC(version), "address add "+own+" dev relay",
		"neighbour add "+relay+" lladdr "+relayMAC(version)+" dev relay", "route add "+behind+" via "+relay)
}

func (l *Lab) newHome(number int) *Home {
	h := &Home{
		name:   fmt.Sprint("ce", number),
		duid:   fmt.Sprintf("00:03:00:01:02:00:00:00:ce:%02d", number),
		Prefix: fmt.Sprintf("2001:db8:12:%x00::/56", 0x33+number),
	}
	h.CE, h.LAN = netlab.New(l.t, h.name), netlab.New(l.t, fmt.Sprint("lan", number))
	netlab.Veth(h.CE, "wan", l.Access, h.name)
	h.CE.IP(fmt.Sprintf("address add 2001:db8:aaaa::%d/64 dev wan", number), "route add default via fe80::1 dev wan")
	CableLAN(h.CE, h.LAN)
	serveEcho(h.LAN, LANHost)
	return h
}

// CableLAN makes ce the router of lan, whose address is LANHost.
func CableLAN(ce, lan *netlab.Namespace) {
	netlab.Veth(ce, "lan", lan, "eth0")
	ce.IP("address add 192.168.1.1/24 dev lan")
	lan.IP("address add "+LANHost+"/24 dev eth0", "route add default via 192.168.1.1")
}

func serveEcho(n *netlab.Namespace, host string) {
	n.EchoUDP(net.JoinHostPort(host, EchoPort))
	n.ServeTCP(net.JoinHostPort(host, EchoPort), func(c net.Conn) { _, _ = io.Copy(c, c) })
}

// Program returns the path of one of the programs.
func (l *Lab) Program(name string) string { return filepath.Join(l.bin, name) }

// Path returns the path of a file in Dir.
func (l *Lab) Path(name string) string { return filepath.Join(l.Dir, name) }

func (l *Lab) write(name, text string) string {
	l.must(os.WriteFile(l.Path(name), []byte(text), 0o644))
	return l.Path(name)
}

func (l *Lab) must(err error) {
	if err != nil {
		l.t.Helper()
		l.t.Fatalf("%v", err)
	}
}

// Await waits until a process has printed text, beyond the first skip bytes of its output.
func Await(t netlab.T, p *netlab.Process, skip int, text string) {
	t.Helper()
	netlab.Wait(t, fmt.Sprintf("%q", text), func() bool {
		exited, found := p.Exited(), strings.Contains(p.Output()[skip:], text)
		if exited && !found {
			t.Fatalf("the program ended before it printed %q:\n%s", text, p.Output())
		}
		return found
	})
}
