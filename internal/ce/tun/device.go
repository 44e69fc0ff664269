// Package tun is the host's side of a customer edge: a TUN device with its
// addresses, routes and NAT, and the loop that hands its packets to a Forwarder.
//
// Both the clear and the tunnelled form of a packet cross the one device, except that
// tunnelled TCP leaves by a raw socket. Either way the kernel does all routing. The device
// and its routes die with the process.
package tun

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mapbr/internal/ce/nat"
	"mapbr/internal/ce/undo"
	"mapbr/internal/reconcile"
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

	// TunnelEnd is routed into the device even where the host would take it for its own.
	TunnelEnd netip.Addr
	// Checks keep other parts of the host, from Apply until the next one. They never run at the
	// same time as Apply. One that fails is logged and tried again.
	Checks []reconcile.Check
}

// A Route leads into the device.
type Route struct {
	To     netip.Prefix
	MTU    int // 0: any size
	Metric int
	Table  int        // 0: the main table
	Source netip.Addr // for new connections; invalid leaves the choice to Linux
}

// A Device is a TUN device. It repairs what others change of its setup. Apply and Close are
// for one goroutine, Serve for another.
type Device struct {
	name      string
	router    bool
	queue     *queue
	link      netlink.Link
	inlet     Inlet
	forwarder atomic.Pointer[Forwarder]
	tally     tally
	// mustForward keeps packets off the raw socket, where the host's rules might route them otherwise.
	mustForward atomic.Bool

	repairs     *reconcile.Repairs
	stopRepairs func()

	mu      sync.Mutex // guards the rest, and all changes to the host
	setup   Setup
	nat     *nat.NAT
	sysctls sysctls
	rule    *netlink.Rule // for the tunnel's end
}

// Open creates the device, removes what a crash has left, and turns on IPv6 forwarding.
// For a router it turns on IPv4 forwarding too.
func Open(name string, router bool, log zerolog.Logger) (*Device, error) {
	queue, err := openQueue(name)
	if err != nil {
		return nil, err
	}
	d := &Device{
		name: name, router: router, queue: queue,
		tally: tally{verdicts: map[Verdict]uint64{}}, repairs: reconcile.NewRepairs(log, repairKinds...),
	}
	if err := d.prepare(); err != nil {
		return nil, errors.Join(fmt.Errorf("setting up %s: %w", name, err), d.sysctls.restore(), queue.close())
	}
	return d, nil
}

func (d *Device) prepare() (err error) {
	if d.sysctls.log, err = undo.Open(d.name); err != nil {
		return err
	}
	if d.link, err = netlink.LinkByName(d.name); err != nil {
		return err
	}
	if d.nat, err = nat.New(d.name, d.link.Attrs().Index); err != nil {
		return err
	}
	if err := errors.Join(RemoveStaleRules(), reconcile.SetUp(d.linkCheck())); err != nil {
		return err
	}
	return d.startRepairs()
}

// Apply switches to a setup. It does not touch what the old and the new setup share.
func (d *Device) Apply(s Setup) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.replaceInlet(s.Inlet); err != nil {
		return err
	}
	d.forwarder.Store(&s.Forwarder)
	if err := errors.Join(reconcile.SetUp(d.linkCheck()), d.nat.Set(s.NAT)); err != nil {
		return err
	}
	old := d.setup
	d.setup = s
	// Old addresses go last, because removing the last IPv4 address takes the routes with it.
	err := errors.Join(
		d.setPorts(s.Ports),
		remove(old.Routes, s.Routes, func(r Route) error { return netlink.RouteDel(d.route(r)) }),
		reconcile.SetUp(d.checks()...),
		remove(old.Addresses, s.Addresses, func(a netip.Addr) error { return netlink.AddrDel(d.link, hostAddress(a)) }),
	)
	for _, c := range s.Checks {
		_ = reconcile.SetUp(c) // the next repair reports a failure
	}
	return err
}

// Close ends Serve, and leaves the host as Open found it.
func (d *Device) Close() error {
	d.stopRepairs()
	d.mu.Lock()
	defer d.mu.Unlock()
	return errors.Join(d.replaceInlet(nil), d.queue.close(), d.removeTunnelRule(), d.nat.Set(nil), d.sysctls.restore())
}

// Counters returns the verdicts, and the drops before a packet gets one: in the NAT, and for
// want of room in the device's queue.
func (d *Device) Counters() map[string]uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	counters := d.nat.Drops()
	for v, n := range d.Verdicts() {
		counters[string(v)] = n
	}
	if link, err := netlink.LinkByIndex(d.link.Attrs().Index); err == nil && link.Attrs().Statistics != nil {
		counters["drop_queue_full"] = link.Attrs().Statistics.TxDropped
	}
	return counters
}

// Ports returns how the NAT's ports are used, or nil if it hands out none.
func (d *Device) Ports() (*nat.Ports, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.nat.Ports()
}

// remove deletes each item that is no longer wanted. An item that is gone already is not an
// error.
func remove[T comparable](have, want []T, del func(T) error) (failures error) {
	for _, v := range have {
		if slices.Contains(want, v) {
			continue
		}
		if err := del(v); err != nil && !errors.Is(err, unix.ESRCH) && !errors.Is(err, unix.EADDRNOTAVAIL) {
			failures = errors.Join(failures, fmt.Errorf("removing %+v: %w", v, err))
		}
	}
	return failures
}

func (d *Device) route(r Route) *netlink.Route {
	return &netlink.Route{
		LinkIndex: d.link.Attrs().Index, Dst: ipNet(r.To), MTU: r.MTU, Priority: r.Metric, Scope: netlink.SCOPE_LINK,
		Table: r.Table, Src: r.Source.AsSlice(),
	}
}

func hostAddress(a netip.Addr) *netlink.Addr {
	return &netlink.Addr{IPNet: ipNet(netip.PrefixFrom(a, a.BitLen())), Flags: unix.IFA_F_NODAD}
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}
