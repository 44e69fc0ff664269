package host

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mapbr/internal/reconcile"
)

// A reply must leave by the side on which the request arrived, while the host's own
// traffic stays on its management network. So each TAP has its own routing table, numbered
// after its interface index, and routing rules that select that table.
const (
	rulePriority    = 7597
	firstReplyTable = 1_000_000_000
)

// replyTable is the number of the TAP's routing table.
func (t *tap) replyTable() int { return firstReplyTable + t.index() }

func (t *tap) routeChecks() (checks []reconcile.Check) {
	keep := func(what string, route netlink.Route) {
		checks = append(checks, check(kindRoute, what, func() (bool, error) {
			route.Table = t.replyTable()
			return t.keepRoute(route)
		}))
	}
	subnets := []netip.Prefix{t.side.Address.Masked()}
	if t.version() == 6 {
		subnets = append(subnets, linkLocal)
	}
	for _, subnet := range subnets {
		keep(fmt.Sprint("route for replies to ", subnet), netlink.Route{Dst: ipNet(subnet), Scope: netlink.SCOPE_LINK})
	}
	toGateway := netlink.Route{Gw: t.side.Gateway.AsSlice()}
	if !t.side.Address.Contains(t.side.Gateway) && !linkLocal.Contains(t.side.Gateway) {
		toGateway.SetFlag(netlink.FLAG_ONLINK)
	}
	keep(fmt.Sprint("route for replies through ", t.side.Gateway), toGateway)
	return checks
}

// keepRoute adds a route by the interface, unless an equal one exists.
func (t *tap) keepRoute(route netlink.Route) (added bool, err error) {
	route.LinkIndex = t.index()
	return reconcile.Created(t.kernel.RouteAddEcmp(&route))
}

// keepConnectedRoute keeps the route that Linux puts in the main table with an address.
func (t *tap) keepConnectedRoute() (added bool, err error) {
	address := t.side.Address
	if address.IsSingleIP() || !t.notLocalAt.IsZero() { // Linux refuses a source that is not local
		return false, nil
	}
	route := netlink.Route{Dst: ipNet(address.Masked()), Protocol: unix.RTPROT_KERNEL}
	if address.Addr().Is4() {
		route.Scope, route.Src = netlink.SCOPE_LINK, address.Addr().AsSlice()
	} else {
		route.Priority = 256 // IP6_RT_PRIO_ADDRCONF
	}
	return t.keepRoute(route)
}

// keepLocalRoutes has Linux make its entries in the local table again, which it does when an
// interface comes up. It adds those of a new IPv6 address late, so one look proves nothing.
func (t *tap) keepLocalRoutes() (changed bool, err error) {
	routes, _ := t.kernel.RouteGetWithOptions(t.side.Address.Addr().AsSlice(), &netlink.RouteGetOptions{OifIndex: t.index()})
	switch {
	case len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL:
		t.notLocalAt = time.Time{}
	case t.notLocalAt.IsZero():
		t.notLocalAt = time.Now()
	case time.Since(t.notLocalAt) >= time.Second && !t.noCarrier:
		t.notLocalAt = time.Time{}
		return true, t.whileDown(func() error { return nil })
	}
	return false, nil
}

func (t *tap) ruleChecks() (checks []reconcile.Check) {
	address := t.side.Address.Addr()
	keep := func(what string, selector func(*netlink.Rule)) {
		checks = append(checks, check(kindRule, what, func() (bool, error) {
			rule := netlink.NewRule()
			rule.Family, rule.Priority, rule.Table = family(address), rulePriority, t.replyTable()
			rule.Protocol = unix.RTPROT_KERNEL // systemd-networkd removes all other rules that it did not make
			selector(rule)
			return reconcile.Created(t.kernel.RuleAdd(rule))
		}))
	}
	// Linux binds an ICMPv6 reply to the request's interface, so this rule serves all BR addresses.
	keep("routing rule for the interface", func(rule *netlink.Rule) { rule.OifName = t.name })
	if address.Is4() || !address.IsLinkLocalUnicast() {
		keep(fmt.Sprint("routing rule for ", address), func(rule *netlink.Rule) { rule.Src = ipNet(netip.PrefixFrom(address, address.BitLen())) })
	}
	return checks
}

// removeStaleRules removes the routing rules of TAPs that no longer exist. A relay that
// was killed leaves its rules behind. They select an empty table, and so do no harm.
func removeStaleRules(kernel *netlink.Handle) error {
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		rules, err := kernel.RuleList(family)
		if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) && !errors.Is(err, unix.EAFNOSUPPORT) {
			return fmt.Errorf("listing routing rules: %w", err)
		}
		for _, rule := range rules {
			if rule.Priority != rulePriority || rule.Table <= firstReplyTable {
				continue
			}
			if _, err := kernel.LinkByIndex(rule.Table - firstReplyTable); !isGone(err) {
				continue
			}
			if err := kernel.RuleDel(&rule); err != nil && !isGone(err) {
				return fmt.Errorf("removing a routing rule: %w", err)
			}
		}
	}
	return nil
}
