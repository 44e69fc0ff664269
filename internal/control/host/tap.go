package host

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mapbr/config"
	"mapbr/internal/reconcile"
)

// A tap is one side of a port, as Linux sees it: untagged, and with one IP version.
type tap struct {
	*device
	port int
	mac  net.HardwareAddr
	mtu  int
	side *config.Side

	gateway     gateway
	prober      prober
	noCarrier   bool
	brWanted    []netip.Prefix
	brAddresses prefixSet
	notLocalAt  time.Time // since when Linux has not known the side's address for its own, or zero
}

func newTAP(kernel *netlink.Handle, index int, p config.Port, side *config.Side) *tap {
	t := &tap{port: index, mac: p.MAC, mtu: p.MTU, side: side, brAddresses: prefixSet{}}
	t.device = &device{kernel: kernel, name: tapName(t.version(), index, p.Name), kind: unix.IFF_TAP}
	t.gateway.device, t.gateway.address, t.gateway.pinned = t.device, side.Gateway, side.GatewayMAC
	return t
}

// fitsName matches the port names that can be part of an interface's name. Other ports use
// their index. A name must start with a letter, so that it cannot equal an index.
var fitsName = regexp.MustCompile(`^[A-Za-z][\w.-]{0,9}$`)

func tapName(version, index int, port string) string {
	if fitsName.MatchString(port) {
		return fmt.Sprintf("map%d-%s", version, port)
	}
	return fmt.Sprintf("map%d-%d", version, index)
}

func (t *tap) version() int {
	if t.side.Gateway.Is4() {
		return 4
	}
	return 6
}

// keepInterface creates the interface with all that belongs to it, unless it is there.
func (t *tap) keepInterface() (created bool, err error) {
	if created, err = t.ensure(); !created || err != nil {
		return false, err
	}
	if err := removeStaleRules(t.kernel); err != nil {
		return false, err
	}
	if err := reconcile.SetUp(t.checks()...); err != nil {
		return false, fmt.Errorf("setting up %s: %w", t.name, err)
	}
	_, err = t.ensure() // so that the next checks see the result
	return true, err
}

// checks describe the interface as it should be. The same checks set it up and repair it.
func (t *tap) checks() []reconcile.Check {
	up := []reconcile.Check{check(kindInterface, "link state", t.keepUp)}
	return slices.Concat(t.linkChecks(), t.addressChecks(), up, t.routeChecks(), t.ruleChecks(), []reconcile.Check{
		check(kindAddress, "BR addresses", t.keepBRAddresses),
		check(kindRoute, "local routes", t.keepLocalRoutes),
		check(kindRoute, "route to its subnet", t.keepConnectedRoute),
	})
}

func (t *tap) linkChecks() []reconcile.Check {
	setting := func(what string, isRight func() bool, set func(netlink.Link) error) reconcile.Check {
		return check(kindInterface, what, func() (bool, error) {
			if isRight() {
				return false, nil
			}
			return true, set(t.link)
		})
	}
	return []reconcile.Check{
		// udev gives each new interface a MAC address, and may do so after the relay.
		setting(fmt.Sprint("MAC ", t.mac), func() bool { return bytes.Equal(t.link.Attrs().HardwareAddr, t.mac) },
			func(link netlink.Link) error { return t.kernel.LinkSetHardwareAddr(link, t.mac) }),
		setting(fmt.Sprint("MTU ", t.mtu), func() bool { return t.link.Attrs().MTU == t.mtu },
			func(link netlink.Link) error { return t.kernel.LinkSetMTU(link, t.mtu) }),
		setting("ARP", func() bool { return !hasFlag(t.link, unix.IFF_NOARP) }, t.kernel.LinkSetARPOn),
		setting("no master", func() bool { return t.link.Attrs().MasterIndex == 0 }, t.kernel.LinkSetNoMaster),
	}
}

// keepUp keeps the interface up, with the carrier of its port.
func (t *tap) keepUp() (changed bool, err error) {
	if hasFlag(t.link, unix.IFF_UP) && hasFlag(t.link, unix.IFF_LOWER_UP) != t.noCarrier {
		return false, nil
	}
	if err := t.setCarrier(!t.noCarrier); err != nil {
		return false, err
	}
	return true, t.kernel.LinkSetUp(t.link)
}

func (t *tap) setCarrier(on bool) error {
	if t.noCarrier = !on; on {
		return t.ioctl(unix.TUNSETCARRIER, 1)
	}
	return t.ioctl(unix.TUNSETCARRIER, 0)
}

// whileDown calls f with the interface down, and then leaves the interface as it was.
func (t *tap) whileDown(f func() error) error {
	if !hasFlag(t.link, unix.IFF_UP) {
		return f()
	}
	if err := t.kernel.LinkSetDown(t.link); err != nil {
		return err
	}
	if err := f(); err != nil {
		return err
	}
	return t.kernel.LinkSetUp(t.link)
}
