package netlab

import (
	"cmp"
	"fmt"
	"strings"
)

// CEInterface is the name of the tunnel that StartCE makes.
const CEInterface = "ce0"

// A CE is the subscriber's end of an IPv4-in-IPv6 tunnel.
type CE struct {
	IPv4      string // the subscriber's address
	IPv6      string // the tunnel's end, which the namespace must already have
	BRAddress string
	Ports     string // for a shared address, a range of its ports such as "1232-1235"
	MTU       int    // of the tunnel; default 1460
}

// StartCE makes the namespace a CE that shares no code with the relay: socat
// is the tunnel, which becomes the default IPv4 route, and Linux is the NAT.
func (n *Namespace) StartCE(ce CE) *Process {
	n.t.Helper()
	socat := n.Start("socat", "-b", "65535",
		fmt.Sprintf("TUN:%s/32,tun-name=%s,iff-no-pi,iff-up", ce.IPv4, CEInterface),
		fmt.Sprintf("IP6-DATAGRAM:[%s]:4,bind=[%s]", ce.BRAddress, ce.IPv6))
	Wait(n.t, "socat's tunnel", func() bool {
		return strings.Contains(n.Run("ip", "link", "show", "up"), CEInterface)
	})
	// Or the tunnel would carry the kernel's router solicitations as if they were IPv4.
	n.Sysctl("net.ipv6.conf." + CEInterface + ".disable_ipv6=1")
	n.IP(fmt.Sprintf("link set %s mtu %d", CEInterface, cmp.Or(ce.MTU, 1460)), "route add default dev "+CEInterface)
	if ce.Ports != "" {
		n.Run("nft", fmt.Sprintf(`table ip ce { chain out { type nat hook postrouting priority srcnat;
			oifname %q meta l4proto { tcp, udp, icmp } snat to %s:%s; }; }`, CEInterface, ce.IPv4, ce.Ports))
	}
	return socat
}
