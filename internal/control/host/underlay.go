package host

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"regexp"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mapbr/config"
	"mapbr/internal/reconcile"
)

// An underlay is the kernel interface beneath a driver such as net_af_packet.
// Such a driver knows nothing of the link, and Linux goes on receiving there.
type underlay struct {
	kernel *netlink.Handle
	port   int
	name   string
	link   netlink.Link // the one that the driver has opened
	gone   bool         // that link has vanished, so the driver cannot use it even if it returns

	// The port needs these of the interface.
	mtu         int
	promiscuous bool
	mac         net.HardwareAddr // nil if the port has a MAC of its own

	owned bool // the relay has the interface to itself, and may change it
}

var underlayName = regexp.MustCompile(`^(?:net|eth)_(?:af_packet|af_xdp|pcap).*,iface=([^,]+)`)

func hasUnderlay(p config.Port) bool { return underlayName.MatchString(p.Device) }

func findUnderlay(kernel *netlink.Handle, index int, p config.Port) (*underlay, error) {
	name := underlayName.FindStringSubmatch(p.Device)[1]
	link, err := kernel.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("interface %s: %w", name, err)
	}
	u := &underlay{
		kernel: kernel, port: index, name: name, link: link,
		mtu: min(p.MTU, link.Attrs().MTU), promiscuous: hasFlag(link, unix.IFF_PROMISC),
	}
	if bytes.Equal(p.MAC, link.Attrs().HardwareAddr) {
		u.mac = p.MAC
	}
	return u, nil
}

// isUp reports whether the interface that the driver has opened has a link.
func (u *underlay) isUp() bool {
	link, err := u.kernel.LinkByIndex(u.link.Attrs().Index)
	u.gone = u.gone || isGone(err)
	return err == nil && !u.gone && hasFlag(link, unix.IFF_LOWER_UP)
}

// checks describe the interface as it should be. There are none while it is missing or down:
// the port then has no link, and that may be what the operator wants.
func (u *underlay) checks(relay Relay) []reconcile.Check {
	link, err := u.kernel.LinkByName(u.name)
	if err != nil || !hasFlag(link, unix.IFF_UP) {
		return nil
	}
	if u.gone || link.Attrs().Index != u.link.Attrs().Index {
		return []reconcile.Check{check(kindPort, "new interface", func() (bool, error) { return true, u.adopt(link, relay) })}
	}
	checks := []reconcile.Check{check(kindInterface, fmt.Sprint("MTU ", u.mtu), func() (bool, error) { return u.keepMTU(link) })}
	if !u.owned {
		return checks
	}
	return append(checks,
		check(kindFilter, "ingress filter", func() (bool, error) { return u.blockIngress(link) }),
		check(kindInterface, "promiscuous mode", func() (bool, error) {
			if !u.promiscuous || hasFlag(link, unix.IFF_PROMISC) {
				return false, nil
			}
			return true, u.kernel.SetPromiscOn(link)
		}))
}

func (u *underlay) keepMTU(link netlink.Link) (changed bool, err error) {
	switch mtu := link.Attrs().MTU; {
	case mtu >= u.mtu:
		return false, nil
	case !u.owned:
		return false, fmt.Errorf("%s has only %d; run 'ip link set %[1]s mtu %[3]d'", u.name, mtu, u.mtu)
	}
	return true, u.kernel.LinkSetMTU(link, u.mtu)
}

// adopt moves the port to a new interface of the old name. The port keeps its MAC address.
func (u *underlay) adopt(link netlink.Link, relay Relay) error {
	if u.owned {
		_ = u.unblockIngress() // this succeeds only if the old interface lives on under another name
		if err := u.takeOver(link); err != nil {
			return err
		}
	}
	if _, err := u.keepMTU(link); err != nil {
		return err
	}
	if u.owned && u.mac != nil {
		// A macvlan takes only frames for its own MAC. Where this fails, promiscuous mode does the job.
		_ = u.kernel.LinkSetHardwareAddr(link, u.mac)
	}
	if u.owned && u.promiscuous {
		if err := u.kernel.SetPromiscOn(link); err != nil {
			return err
		}
	}
	u.link, u.gone = link, false
	relay.Reopen(u.port)
	relay.SetLink(u.port, u.isUp())
	return nil
}

// takeOver makes the interface the relay's alone.
func (u *underlay) takeOver(link netlink.Link) error {
	if err := u.checkUnused(link); err != nil {
		return fmt.Errorf("a relay with a gateway needs %s to itself, but %w; free it, or use a macvlan on top of it", u.name, err)
	}
	if _, err := u.blockIngress(link); err != nil {
		return fmt.Errorf("blocking the host from receiving on %s, which needs CAP_NET_ADMIN and the modules sch_ingress and cls_bpf: %w", u.name, err)
	}
	u.owned = true
	return nil
}

// checkUnused returns an error if the host uses the interface, which blockIngress would
// break.
func (u *underlay) checkUnused(candidate netlink.Link) error {
	own := candidate.Attrs()
	addresses, err := u.kernel.AddrList(candidate, netlink.FAMILY_ALL)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return err
	}
	for _, a := range addresses {
		// Link-local and temporary addresses do not count, because Linux configures them
		// by itself.
		if a.IP.To4() != nil || a.Flags&unix.IFA_F_PERMANENT != 0 && !a.IP.IsLinkLocalUnicast() {
			return fmt.Errorf("it has the address %s", a.IP)
		}
	}
	links, err := u.kernel.LinkList()
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return err
	}
	for _, link := range links {
		switch other := link.Attrs(); {
		case other.Index == own.MasterIndex:
			return fmt.Errorf("it is part of %s", other.Name)
		case other.ParentIndex == own.Index && other.NetNsID < 0 && link.Type() != "veth":
			return fmt.Errorf("it carries %s", other.Name)
		}
	}
	return nil
}
