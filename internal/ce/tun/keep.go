package tun

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mapbr/internal/reconcile"
	"mapbr/packet"
)

// The kinds under which repairs are counted.
const (
	KindInterface = "interface"
	KindSysctl    = "sysctl"
	KindNAT       = "nat"
	KindAddress   = "address"
	KindRoute     = "route"
	KindRule      = "rule"
)

var repairKinds = []string{KindInterface, KindSysctl, KindNAT, KindAddress, KindRoute, KindRule}

// damage selects the notifications after which something may need a repair. The
// reconciler's timer finds the changes to sysctls and nftables.
var damage = reconcile.Subscription{
	Protocol: unix.NETLINK_ROUTE,
	Groups: []int{
		unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR,
		unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_RULE,
	},
	Skip:  []uint16{unix.RTM_NEWROUTE},
	Delay: reconcile.Delay,
}

// startRepairs keeps the host as the latest setup wants it, until stopRepairs.
func (d *Device) startRepairs() error {
	events, err := reconcile.Subscribe(damage)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		reconcile.SteadyLoop(ctx, events.C, d.repair)
	}()
	d.stopRepairs = func() { cancel(); <-done; events.Close() }
	return nil
}

// repair mends all that differs from the setup. Mend logs each failure, and the next pass
// tries again.
func (d *Device) repair() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.repairs.Mend(d.name, d.linkCheck()) == nil {
		for _, c := range append(d.checks(), d.setup.Checks...) {
			_ = d.repairs.Mend(c.What, reconcile.Check{Kind: c.Kind, What: "restored", Mend: c.Mend})
		}
	}
}

// Repairs returns the number of repairs of each kind.
func (d *Device) Repairs() map[string]uint64 { return d.repairs.Counts() }

func (d *Device) linkCheck() reconcile.Check {
	return reconcile.Check{Kind: KindInterface, What: "the interface", Mend: d.keepLink}
}

// checks covers all of the setup that depends on the interface, in the order of creation.
func (d *Device) checks() []reconcile.Check {
	checks := []reconcile.Check{
		{Kind: KindNAT, What: "the nftables table", Mend: d.nat.Keep},
		{Kind: KindSysctl, What: "sysctls", Mend: d.keepSysctls},
		{Kind: KindRule, What: "the host's routing rules", Mend: d.readHostRules},
	}
	for _, a := range d.setup.Addresses {
		checks = append(checks, reconcile.Check{Kind: KindAddress, What: fmt.Sprint("address ", a), Mend: func() (bool, error) {
			return reconcile.Created(netlink.AddrAdd(d.link, hostAddress(a)))
		}})
	}
	for _, r := range d.setup.Routes {
		checks = append(checks, reconcile.Check{Kind: KindRoute, What: fmt.Sprint("route to ", r.To), Mend: func() (bool, error) {
			return reconcile.Created(netlink.RouteAppend(d.route(r)))
		}})
	}
	return append(checks, reconcile.Check{Kind: KindRule, What: "the routing rule for the tunnel's end", Mend: d.keepTunnelRule})
}

// keepLink brings back an interface that was deleted, renamed, resized or set down.
func (d *Device) keepLink() (changed bool, err error) {
	index := d.link.Attrs().Index
	link, err := netlink.LinkByIndex(index)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		// The old index is asked for, because the routes and the NAT name it.
		if changed, err = true, d.queue.attach(d.name, index); err == nil {
			link, err = netlink.LinkByIndex(index)
		}
	}
	if err != nil {
		return false, err
	}
	mend := func(wrong bool, fix func() error) {
		if wrong && err == nil {
			changed, err = true, fix()
		}
	}
	have := link.Attrs()
	mend(have.Name != d.name, func() error { return netlink.LinkSetName(link, d.name) })
	// The routes carry the MTUs. The device has the largest, because packets from the
	// domain need no limit.
	mend(have.MTU != packet.MaxDatagram, func() error { return netlink.LinkSetMTU(link, packet.MaxDatagram) })
	mend(have.Flags&net.FlagUp == 0, func() error {
		// The device has a queue of its own, so a qdisc would only cost time. It works with one too.
		_ = netlink.QdiscAdd(&netlink.GenericQdisc{QdiscType: "noqueue", QdiscAttrs: netlink.QdiscAttrs{LinkIndex: index, Parent: netlink.HANDLE_ROOT}})
		// The sysctls come first, or the interface would get a link-local address.
		return errors.Join(d.sysctls.forward(d.name, d.router), netlink.LinkSetTxQLen(link, queueLength), netlink.LinkSetUp(link))
	})
	return changed, err
}

func (d *Device) keepSysctls() (changed bool, err error) {
	before := d.sysctls.writes
	err = d.sysctls.forward(d.name, d.router)
	if d.setup.NAT != nil {
		err = errors.Join(err, d.sysctls.lengthenTimeouts())
	}
	changed = d.sysctls.writes != before
	if ports := d.setup.Ports; ports != [2]uint16{} && !hasPorts(ports) {
		return true, errors.Join(err, d.setPorts(ports))
	}
	return changed, err
}

func hasPorts(want [2]uint16) bool {
	var have [2]uint16
	text, _ := os.ReadFile(sysctlRoot + "ipv4/ip_local_port_range") // a fault shows in the write that follows
	_, _ = fmt.Sscan(string(text), &have[0], &have[1])
	return have == want
}
