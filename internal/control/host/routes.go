package host

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mapbr/internal/reconcile"
)

// Routes keeps prefixes in a kernel routing table, for BIRD to announce. The routes point
// at a TUN interface, the anchor, so that Linux removes them with it when the process ends.
// No routing rule selects the table, so the host itself does not use them.
//
// A million routes take many seconds to install, so Run does that in the background. A
// withdrawal takes the anchor down, and waits for one route at most.
type Routes struct {
	table       int
	repairs     *reconcile.Repairs
	events      *reconcile.Events
	lister      *netlink.Handle // has Linux filter its dumps, so that the host's other routes cost nothing
	anchorIndex atomic.Int32

	mu       sync.Mutex // held for one request at a time
	anchor   *device
	prefixes *[]netip.Prefix
	current  *announcement // nil while the routes are withdrawn
	failure  error
}

// An announcement lasts from one withdrawal to the next.
type announcement struct {
	complete bool // every route has been installed; Routes.mu guards this

	// Only Run uses these.
	installed prefixSet
	prefixes  *[]netip.Prefix // those that installed holds, or nil
}

var errWithdrawn = errors.New("the routes have been withdrawn")

// OpenRoutes starts with the routes withdrawn.
func OpenRoutes(table int, repairs *reconcile.Repairs) (*Routes, error) {
	r := &Routes{
		table: table, repairs: repairs, prefixes: new([]netip.Prefix),
		anchor: &device{name: "mapbr%d", kind: unix.IFF_TUN},
	}
	if err := r.open(); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func (r *Routes) open() (err error) {
	if r.anchor.kernel, err = openNetlink(); err != nil {
		return err
	}
	if r.lister, err = openNetlink(); err != nil {
		return err
	}
	_ = r.lister.SetStrictCheck(true) // before Linux 4.20, the library does the filtering
	r.events, err = reconcile.Subscribe(reconcile.Subscription{
		Protocol: unix.NETLINK_ROUTE, Groups: []int{unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE},
		Skip: []uint16{unix.RTM_NEWROUTE}, Matters: r.isAffectedBy, Delay: reconcile.Delay,
	})
	if err == nil {
		_, err = r.keepAnchor()
	}
	return err
}

// isAffectedBy reads the table from a struct rtmsg, or the index from a struct ifinfomsg.
func (r *Routes) isAffectedBy(messageType uint16, body []byte) bool {
	if messageType == unix.RTM_DELROUTE {
		return int(body[4]) == r.table || body[4] == unix.RT_TABLE_COMPAT && r.table > unix.RT_TABLE_LOCAL
	}
	return int32(binary.NativeEndian.Uint32(body[4:])) == r.anchorIndex.Load()
}

// SetPrefixes makes the prefixes the relay's only routes. Those that it had already are left
// alone, so that BGP sees no flap.
func (r *Routes) SetPrefixes(prefixes []netip.Prefix) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(prefixes, *r.prefixes) {
		r.prefixes = &prefixes
		r.events.Signal()
	}
}

// Announce has Run install the routes, or with false removes them all in one step. It reports
// how many are installed once all are, and the kernel's refusal for as long as that lasts.
func (r *Routes) Announce(wanted bool) (routes int, complete bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if wanted != (r.current != nil) {
		if r.current = nil; wanted {
			r.current = &announcement{installed: prefixSet{}}
		}
		if r.failure = r.setAnchorState(); isGone(r.failure) { // and the routes with it
			r.failure = nil
		}
		r.events.Signal()
	}
	if r.failure != nil {
		return 0, false, fmt.Errorf("routing table %d: %w", r.table, r.failure)
	}
	return len(*r.prefixes), wanted && r.current.complete, nil
}

func (r *Routes) setAnchorState() error {
	if r.current != nil {
		return r.anchor.kernel.LinkSetUp(r.anchor.link)
	}
	return r.anchor.kernel.LinkSetDown(r.anchor.link)
}

// Run installs the routes, and puts back those that go missing, until the context ends.
// Withdraw the routes first, or Run may take long to return.
func (r *Routes) Run(ctx context.Context) { reconcile.Loop(ctx, r.events.C, r.reconcile) }

func (r *Routes) reconcile() {
	r.mu.Lock()
	a, prefixes := r.current, r.prefixes
	r.mu.Unlock()
	checks := []reconcile.Check{check(kindInterface, "its interface", r.keepAnchor)}
	if a != nil {
		checks = append(checks, check(kindRoute, "routes", func() (bool, error) {
			restored, err := r.keepRoutes(a, prefixes)
			if errors.Is(err, errWithdrawn) {
				return false, nil
			}
			return restored, err
		}))
	}
	err := r.repairs.Mend(fmt.Sprint("routing table ", r.table), checks...)
	_ = r.during(a, func() error { r.failure = err; return nil })
}

// keepAnchor keeps the anchor in being: up during an announcement, and down otherwise.
func (r *Routes) keepAnchor() (changed bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if changed, err = r.anchor.ensure(); err != nil {
		return false, err
	}
	r.anchorIndex.Store(int32(r.anchor.index()))
	if hasFlag(r.anchor.link, unix.IFF_UP) == (r.current != nil) {
		return changed, nil
	}
	return true, r.setAnchorState()
}

// keepRoutes installs the prefixes, and reports whether it had to restore any that it had
// installed before.
func (r *Routes) keepRoutes(a *announcement, prefixes *[]netip.Prefix) (restored bool, err error) {
	request := func(send func(*netlink.Route) error) func(netip.Prefix) error {
		return func(p netip.Prefix) error { return r.during(a, func() error { return send(r.route(p)) }) }
	}
	add, remove := request(r.anchor.kernel.RouteAppend), request(r.anchor.kernel.RouteDel)
	if a.prefixes != prefixes {
		if err := a.installed.update(*prefixes, add, remove); err != nil {
			a.prefixes = nil
			return false, err
		}
		a.prefixes = prefixes
		_ = r.during(a, func() error { a.complete, r.failure = true, nil; return nil })
	}
	present, err := r.list()
	if err != nil {
		return false, err
	}
	return a.installed.restore(present, add)
}

// during calls f with the lock held, unless the announcement is over.
func (r *Routes) during(a *announcement, f func() error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current != a {
		return errWithdrawn
	}
	return f()
}

func (r *Routes) route(p netip.Prefix) *netlink.Route {
	return &netlink.Route{
		Dst: ipNet(p), LinkIndex: r.anchor.index(), Table: r.table,
		Scope: netlink.SCOPE_LINK, Protocol: unix.RTPROT_STATIC,
	}
}

// list returns the relay's routes as the kernel has them.
func (r *Routes) list() (present []netip.Prefix, err error) {
	filter := &netlink.Route{Table: r.table, LinkIndex: int(r.anchorIndex.Load())}
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		err := r.lister.RouteListFilteredIter(family, filter, netlink.RT_FILTER_TABLE|netlink.RT_FILTER_OIF, func(route netlink.Route) bool {
			present = append(present, prefixOf(route.Dst))
			return true
		})
		if err != nil && !isGone(err) && !errors.Is(err, netlink.ErrDumpInterrupted) {
			return nil, fmt.Errorf("listing them: %w", err)
		}
	}
	return present, nil
}

// Close removes the routes for good. Run must have returned.
func (r *Routes) Close() error {
	for _, handle := range []*netlink.Handle{r.anchor.kernel, r.lister} {
		if handle != nil {
			handle.Close()
		}
	}
	if r.events != nil {
		r.events.Close()
	}
	return r.anchor.close()
}
