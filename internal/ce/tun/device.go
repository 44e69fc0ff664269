// Package tun is the host's side of a customer edge: a TUN device with its
// addresses, routes and NAT, and the loop that hands its packets to a Forwarder.
//
// Both the clear and the tunnelled form of a packet cross the one device, so the
// kernel does all routing. The device and its routes die with the process.
package tun

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mapbr/internal/ce/nat"
	"mapbr/internal/ce/undo"
	"mapbr/packet"
)

// A Setup is the state of the device that a service needs. With the zero value, the device
// forwards nothing.
type Setup struct {
	Addresses []netip.Addr // of this host, on the device
	Routes    []Route      // into the device
	NAT       *nat.Config
	Forwarder Forwarder
	Inlet     Inlet
	Ports     [2]uint16 // the host's ephemeral port range; zero leaves the host's own
}

// A Route leads into the device.
type Route struct {
	To     netip.Prefix
	MTU    int // 0: any size
	Metric int
	Table  int        // 0: the main table
	Source netip.Addr // for new connections; invalid leaves the choice to Linux
}

// A Device is a TUN device. Apply and Close are for one goroutine, Serve for another.
type Device struct {
	file    *os.File
	link    netlink.Link
	nat     *nat.NAT
	sysctls sysctls

	addresses []netip.Addr
	routes    []Route
	inlet     Inlet
	forwarder atomic.Pointer[Forwarder]
	tally     tally
}

// Open creates the device, removes what a crash has left, and turns on IPv6 forwarding.
// For a router it turns on IPv4 forwarding too.
func Open(name string, router bool) (*Device, error) {
	file, err := create(name)
	if err != nil {
		return nil, err
	}
	d := &Device{file: file, tally: tally{verdicts: map[Verdict]uint64{}}}
	if err := d.prepare(name, router); err != nil {
		return nil, errors.Join(fmt.Errorf("setting up %s: %w", name, err), d.sysctls.restore(), file.Close())
	}
	return d, nil
}

func create(name string) (*os.File, error) {
	const path = "/dev/net/tun"
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, fmt.Errorf("interface name %q: %w", name, err)
	}
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_TUN_EXCL)
	if err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err == nil {
		return os.NewFile(uintptr(fd), name), nil
	}
	unix.Close(fd)
	switch {
	case errors.Is(err, unix.EBUSY):
		return nil, fmt.Errorf("interface %s exists; stop the mapce that has it, or choose another name", name)
	case errors.Is(err, unix.EPERM):
		return nil, fmt.Errorf("making interface %s needs root or CAP_NET_ADMIN", name)
	}
	return nil, fmt.Errorf("making interface %s: %w", name, err)
}

func (d *Device) prepare(name string, router bool) (err error) {
	if d.sysctls.log, err = undo.Open(name); err != nil {
		return err
	}
	if d.link, err = netlink.LinkByName(name); err != nil {
		return err
	}
	if d.nat, err = nat.New(name, d.link.Attrs().Index); err != nil {
		return err
	}
	if err := d.sysctls.forward(name, router); err != nil {
		return err
	}
	// The routes carry the MTUs. The device has the largest, because packets from the
	// domain need no limit.
	if err := netlink.LinkSetMTU(d.link, packet.MaxDatagram); err != nil {
		return err
	}
	return netlink.LinkSetUp(d.link)
}

// Apply switches to a setup. It does not touch what the old and the new setup share.
func (d *Device) Apply(s Setup) error {
	if err := d.replaceInlet(s.Inlet); err != nil {
		return err
	}
	d.forwarder.Store(&s.Forwarder)
	if err := d.nat.Set(s.NAT); err != nil {
		return err
	}
	if s.NAT != nil {
		if err := d.sysctls.lengthenTimeouts(); err != nil {
			return err
		}
	}
	// Removing the last IPv4 address would take the routes with it.
	return errors.Join(
		d.setPorts(s.Ports),
		remove(&d.routes, s.Routes, d.route(netlink.RouteDel)),
		add(&d.addresses, s.Addresses, d.address(netlink.AddrAdd)),
		remove(&d.addresses, s.Addresses, d.address(netlink.AddrDel)),
		add(&d.routes, s.Routes, d.route(netlink.RouteAppend)),
	)
}

// Close ends Serve, and leaves the host as Open found it.
func (d *Device) Close() error {
	return errors.Join(d.replaceInlet(nil), d.file.Close(), d.nat.Set(nil), d.sysctls.restore())
}

func add[T comparable](have *[]T, want []T, do func(T) error) error {
	for _, v := range want {
		if !slices.Contains(*have, v) {
			if err := do(v); err != nil {
				return fmt.Errorf("adding %+v: %w", v, err)
			}
			*have = append(*have, v)
		}
	}
	return nil
}

// remove undoes each item that is no longer wanted. An item that is gone already is not an
// error.
func remove[T comparable](have *[]T, want []T, undo func(T) error) (failures error) {
	*have = slices.DeleteFunc(*have, func(v T) bool {
		if slices.Contains(want, v) {
			return false
		}
		if err := undo(v); err != nil && !errors.Is(err, unix.ESRCH) && !errors.Is(err, unix.EADDRNOTAVAIL) {
			failures = errors.Join(failures, fmt.Errorf("removing %+v: %w", v, err))
		}
		return true
	})
	return failures
}

func (d *Device) route(change func(*netlink.Route) error) func(Route) error {
	return func(r Route) error {
		return change(&netlink.Route{
			LinkIndex: d.link.Attrs().Index, Dst: ipNet(r.To), MTU: r.MTU, Priority: r.Metric, Scope: netlink.SCOPE_LINK,
			Table: r.Table, Src: r.Source.AsSlice(),
		})
	}
}

func (d *Device) address(change func(netlink.Link, *netlink.Addr) error) func(netip.Addr) error {
	return func(a netip.Addr) error {
		return change(d.link, &netlink.Addr{IPNet: ipNet(netip.PrefixFrom(a, a.BitLen())), Flags: unix.IFA_F_NODAD})
	}
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}
