package lan

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mapbr/internal/ce/lease"
	"mapbr/internal/reconcile"
)

const (
	// routeProtocol marks the routes, so that a later run knows them. Linux assigns it to no program.
	routeProtocol = 46

	lanMetric = 1 // before the WAN's route to a shared /64
	// unreachableMetric comes after any route of the operator's, and before the tunnel's route
	// to the same prefix, which drops in silence.
	unreachableMetric = 1<<16 - 1
)

// An entry is an address or a route of the host.
type entry interface {
	// String identifies the entry, whatever its lifetimes.
	String() string
	kind() string
	// put creates the entry, or with update gives an existing one its lifetimes.
	put(update bool) error
	remove() error
}

// errNoLink means that an entry must wait for its interface.
var errNoLink = errors.New("the interface is absent or down")

// A host keeps entries in the kernel, and puts back those that go missing.
type host struct {
	log     zerolog.Logger
	repairs *reconcile.Repairs
	stop    func() // ends the loop, which runs while there are entries

	mu      sync.Mutex
	entries []entry
}

func newHost(log zerolog.Logger) *host { return &host{log: log, repairs: reconcile.NewRepairs(log)} }

// set switches to other entries.
func (h *host) set(entries []entry) {
	h.replace(entries)
	switch {
	case len(entries) > 0 && h.stop == nil:
		ctx, cancel := context.WithCancel(context.Background())
		var wg sync.WaitGroup
		wg.Go(func() { reconcile.SteadyLoop(ctx, nil, h.mend) })
		h.stop = func() { cancel(); wg.Wait() }
	case len(entries) == 0 && h.stop != nil:
		h.stop()
		h.stop = nil
	}
}

func (h *host) replace(entries []entry) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, old := range h.entries {
		if !slices.ContainsFunc(entries, func(e entry) bool { return e.String() == old.String() }) {
			h.remove(old)
		}
	}
	h.entries = entries
	for _, e := range entries {
		_ = e.put(true) // mend tries again, and reports a failure
	}
}

func (h *host) remove(e entry) {
	err := e.remove()
	if err != nil && !errors.Is(err, errNoLink) && !errors.Is(err, unix.ESRCH) && !errors.Is(err, unix.EADDRNOTAVAIL) {
		h.log.Error().Err(err).Msgf("cannot remove the %v", e)
	}
}

func (h *host) mend() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, e := range h.entries {
		_ = h.repairs.Mend(e.String(), reconcile.Check{Kind: e.kind(), What: "missing", Mend: func() (bool, error) { // Mend logs the error
			err := e.put(false)
			if errors.Is(err, errNoLink) {
				return false, nil
			}
			return reconcile.Created(err)
		}})
	}
}

// removeLeftovers removes what a crashed run has left for a LAN, and returns the LAN's /64s,
// which its hosts may still be using.
func (h *host) removeLeftovers(name string) (subnets []netip.Prefix) {
	in, err := findLink(name)
	if err != nil {
		return nil
	}
	routes, _ := netlink.RouteListFiltered(netlink.FAMILY_V6, &netlink.Route{Protocol: routeProtocol}, netlink.RT_FILTER_PROTOCOL) // at worst they stay
	for _, r := range routes {
		if to := prefixOf(r.Dst); r.LinkIndex == in.Attrs().Index && to.Bits() == subnetLength {
			subnets = append(subnets, to)
			h.remove(route{name, to})
			h.remove(address{name, lease.Prefix{Prefix: to}})
		}
	}
	for _, r := range routes {
		if to := prefixOf(r.Dst); r.Type == unix.RTN_UNREACHABLE && slices.ContainsFunc(subnets, to.Overlaps) {
			h.remove(route{to: to})
		}
	}
	return subnets
}

// An address is the router's own in a subnet: the first.
type address struct {
	link   string
	subnet lease.Prefix
}

func (a address) prefix() netip.Prefix { return netip.PrefixFrom(a.subnet.Addr().Next(), subnetLength) }
func (a address) String() string       { return fmt.Sprintf("address %v on %s", a.prefix(), a.link) }
func (a address) kind() string         { return "lan_address" }

// put gives the address the lifetimes of the lease, so that it ends even after a crash.
func (a address) put(update bool) error {
	in, err := findLink(a.link)
	preferred, valid := a.subnet.Lifetimes(time.Now())
	if err != nil {
		return err
	} else if valid == 0 {
		return unix.EEXIST // nothing is missing, because the lease is about to end
	}
	seconds := func(d time.Duration) int { return int(min(d/time.Second, math.MaxInt32)) }
	request := &netlink.Addr{
		IPNet: ipNet(a.prefix()), Flags: unix.IFA_F_NODAD | unix.IFA_F_NOPREFIXROUTE,
		PreferedLft: seconds(preferred), ValidLft: seconds(valid),
	}
	if update {
		return netlink.AddrReplace(in, request)
	}
	return netlink.AddrAdd(in, request)
}

func (a address) remove() error {
	in, err := findLink(a.link)
	if err != nil {
		return err
	}
	return netlink.AddrDel(in, &netlink.Addr{IPNet: ipNet(a.prefix())})
}

// A route leads to an interface. Without one, it is unreachable.
type route struct {
	link string
	to   netip.Prefix
}

func (r route) String() string {
	if r.link == "" {
		return fmt.Sprintf("unreachable route to %v", r.to)
	}
	return fmt.Sprintf("route to %v on %s", r.to, r.link)
}

func (r route) kind() string   { return "lan_route" }
func (r route) put(bool) error { return r.change(netlink.RouteAdd) }
func (r route) remove() error  { return r.change(netlink.RouteDel) }

func (r route) change(do func(*netlink.Route) error) error {
	if r.link == "" {
		return do(&netlink.Route{Dst: ipNet(r.to), Protocol: routeProtocol, Type: unix.RTN_UNREACHABLE, Priority: unreachableMetric})
	}
	in, err := findLink(r.link)
	if err != nil {
		return err
	}
	return do(&netlink.Route{Dst: ipNet(r.to), Protocol: routeProtocol, LinkIndex: in.Attrs().Index, Priority: lanMetric})
}

func findLink(name string) (netlink.Link, error) {
	in, err := netlink.LinkByName(name)
	if errors.As(err, new(netlink.LinkNotFoundError)) || err == nil && in.Attrs().Flags&net.FlagUp == 0 {
		return nil, errNoLink
	}
	return in, err
}

// hasDefaultRoute reports whether the host can send to the IPv6 Internet.
func hasDefaultRoute() bool {
	_, err := netlink.RouteGet(net.ParseIP("2000::")) // this only consults the table
	return err == nil
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func prefixOf(n *net.IPNet) netip.Prefix {
	p, _ := netip.ParsePrefix(n.String()) // a nil one gives the zero prefix
	return p
}
