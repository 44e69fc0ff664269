package undo

import (
	"errors"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	// routeProtocol marks the routes, so that one like it that a person added is never removed.
	routeProtocol = 97
	rulePriority  = 7596
)

// A Route leads out of an interface, which is named because it may be recreated.
type Route struct {
	To        netip.Prefix
	Via       netip.Addr // of either IP version for an IPv4 route; invalid for none
	Interface string
}

// A Rule has Linux look in a table first, for what comes in by an interface from a prefix.
type Rule struct {
	Interface string
	From      netip.Prefix
	Table     int
}

// AddRoute adds a route. If it exists, the error is unix.EEXIST.
func (l *Log) AddRoute(r Route) error {
	return l.add(change{Route: r}, func() error {
		link, err := netlink.LinkByName(r.Interface)
		if err != nil {
			return err
		}
		route := r.key()
		route.LinkIndex = link.Attrs().Index
		switch {
		case !r.Via.IsValid():
		case r.Via.Is4() == r.To.Addr().Is4():
			route.Gw, route.Flags = r.Via.AsSlice(), int(netlink.FLAG_ONLINK)
		default:
			route.Via, route.Flags = &netlink.Via{AddrFamily: netlink.FAMILY_V6, Addr: r.Via.AsSlice()}, int(netlink.FLAG_ONLINK)
		}
		return netlink.RouteAdd(route)
	})
}

// AddRule adds a rule. If it exists, the error is unix.EEXIST.
func (l *Log) AddRule(r Rule) error {
	return l.add(change{Rule: r}, func() error { return netlink.RuleAdd(r.rule()) })
}

// RemoveRoute undoes AddRoute, if that was called.
func (l *Log) RemoveRoute(r Route) error {
	return l.revert(func(c change) bool { return c == change{Route: r} })
}

// RemoveRule undoes AddRule, if that was called.
func (l *Log) RemoveRule(r Rule) error {
	return l.revert(func(c change) bool { return c == change{Rule: r} })
}

func (l *Log) add(c change, create func() error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.record(c); err != nil {
		return err
	}
	return create()
}

// key returns what identifies the route, even if its interface is gone.
func (r Route) key() *netlink.Route {
	return &netlink.Route{Dst: ipNet(r.To), Protocol: routeProtocol}
}

func (r Route) remove() error {
	if err := netlink.RouteDel(r.key()); !errors.Is(err, unix.ESRCH) {
		return err
	}
	return nil
}

func (r Rule) rule() *netlink.Rule {
	rule := netlink.NewRule()
	rule.Family, rule.Priority = nl.GetIPFamily(r.From.Addr().AsSlice()), rulePriority
	rule.IifName, rule.Src, rule.Table = r.Interface, ipNet(r.From), r.Table
	return rule
}

func (r Rule) remove() error {
	if err := netlink.RuleDel(r.rule()); !errors.Is(err, unix.ENOENT) {
		return err
	}
	return nil
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}
