package host

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mapbr/internal/reconcile"
)

var linkLocal = netip.MustParsePrefix("fe80::/64")

// linkLocalAddress returns the link-local address of an IPv6 side.
func (t *tap) linkLocalAddress() netip.Prefix {
	if t.side.Address.Addr().IsLinkLocalUnicast() {
		return t.side.Address
	}
	return linkLocalFor(t.mac)
}

func (t *tap) addressChecks() (checks []reconcile.Check) {
	own := []netip.Prefix{t.side.Address}
	if t.version() == 6 {
		own = slices.Compact(append(own, t.linkLocalAddress()))
	}
	for _, address := range own {
		checks = append(checks, check(kindAddress, fmt.Sprint("address ", address), func() (bool, error) {
			present, err := t.addresses()
			if err != nil || slices.Contains(present, address) {
				return false, err
			}
			return true, t.addOwnAddresses(own)
		}))
	}
	return checks
}

// addOwnAddresses adds the addresses while the interface is down. Linux reports a new address
// a moment before a socket can bind to it. If the interface is up, BIRD opens its BFD
// socket in that moment, fails, and never tries again.
func (t *tap) addOwnAddresses(own []netip.Prefix) error {
	return t.whileDown(func() error {
		for _, address := range own {
			if _, err := reconcile.Created(t.addOwnAddress(address)); err != nil {
				return err
			}
		}
		return nil
	})
}

// addOwnAddress skips duplicate address detection, which would delay forwarding, and which the
// kernel interface under net_af_packet could make fail.
func (t *tap) addOwnAddress(address netip.Prefix) error {
	err := t.kernel.AddrAdd(t.link, &netlink.Addr{IPNet: ipNet(address), Flags: unix.IFA_F_NODAD})
	if errors.Is(err, unix.EACCES) {
		return fmt.Errorf("IPv6 is off; set disable_ipv6 to 0 in net.ipv6.conf.default and net.ipv6.conf.%s", t.name)
	}
	return err
}

func (t *tap) addresses() (present []netip.Prefix, err error) {
	list, err := t.kernel.AddrList(t.link, family(t.side.Gateway))
	for tries := 1; errors.Is(err, netlink.ErrDumpInterrupted) && tries < 10; tries++ { // other addresses are changing
		list, err = t.kernel.AddrList(t.link, family(t.side.Gateway))
	}
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, err
	}
	for _, a := range list {
		present = append(present, prefixOf(a.IPNet))
	}
	return present, nil
}

// linkLocalFor returns the link-local address of a MAC address (RFC 4291 appendix A).
func linkLocalFor(mac net.HardwareAddr) netip.Prefix {
	a := linkLocal.Addr().As16()
	copy(a[8:], []byte{mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]})
	return netip.PrefixFrom(netip.AddrFrom16(a), linkLocal.Bits())
}

// updateBRAddresses gives Linux the changes to brWanted.
func (t *tap) updateBRAddresses() error {
	return t.brAddresses.update(t.brWanted, t.addBRAddress, func(p netip.Prefix) error { return t.kernel.AddrDel(t.link, brAddress(p)) })
}

func (t *tap) keepBRAddresses() (restored bool, err error) {
	if err := t.updateBRAddresses(); err != nil || len(t.brAddresses) == 0 {
		return false, err
	}
	present, err := t.addresses()
	if err != nil {
		return false, err
	}
	return t.brAddresses.restore(present, t.addBRAddress)
}

func (t *tap) addBRAddress(p netip.Prefix) error { return t.kernel.AddrAdd(t.link, brAddress(p)) }

// brAddress returns an address with a preferred lifetime of zero. Other relays share it,
// so Linux must not pick it as the source of a connection.
func brAddress(p netip.Prefix) *netlink.Addr {
	const forever = math.MaxUint32
	return &netlink.Addr{IPNet: ipNet(p), Flags: unix.IFA_F_NODAD | unix.IFA_F_NOPREFIXROUTE, ValidLft: forever}
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func prefixOf(n *net.IPNet) netip.Prefix {
	a, _ := netip.AddrFromSlice(n.IP)
	ones, bits := n.Mask.Size()
	if bits == 32 {
		a = a.Unmap()
	}
	return netip.PrefixFrom(a, ones)
}

func family(a netip.Addr) int {
	if a.Is4() {
		return netlink.FAMILY_V4
	}
	return netlink.FAMILY_V6
}
