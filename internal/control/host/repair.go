package host

import (
	"cmp"
	"time"

	"golang.org/x/sys/unix"

	"mapbr/internal/reconcile"
)

// The kinds of repair.
const (
	kindInterface = "interface"
	kindAddress   = "address"
	kindRoute     = "route"
	kindRule      = "rule"
	kindFilter    = "filter"
	kindPort      = "port"
)

// RepairKinds are the kinds under which this package counts its repairs.
var RepairKinds = []string{kindInterface, kindAddress, kindRoute, kindRule, kindFilter, kindPort}

// faultAfter is how long repairs must fail before the relay hears of it. One failure means
// little, since the other program may still be at work.
const faultAfter = 500 * time.Millisecond

// damage selects the notifications after which something may need a repair.
var damage = reconcile.Subscription{
	Protocol: unix.NETLINK_ROUTE,
	Groups: []int{
		unix.RTNLGRP_LINK, unix.RTNLGRP_TC, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR,
		unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE,
	},
	Skip:  []uint16{unix.RTM_NEWROUTE},
	Delay: reconcile.Delay,
}

func check(kind, what string, mend func() (changed bool, err error)) reconcile.Check {
	return reconcile.Check{Kind: kind, What: what, Mend: mend}
}

// repair mends all that differs from what Open made, and tells the relay what it cannot mend.
func (h *Host) repair() {
	h.mu.Lock()
	defer h.mu.Unlock()
	faults := make([]error, len(h.failingSince))
	for _, u := range h.underlays {
		faults[u.port] = h.repairs.Mend(u.name, u.checks(h.relay)...)
	}
	for _, t := range h.taps {
		checks := append([]reconcile.Check{check(kindInterface, "interface", t.keepInterface)}, t.checks()...)
		err := h.repairs.Mend(t.name, checks...)
		faults[t.port] = cmp.Or(faults[t.port], err)
	}
	for port, fault := range faults {
		switch since := &h.failingSince[port]; {
		case fault == nil:
			*since = time.Time{}
			h.relay.SetFault(port, "")
		case since.IsZero():
			*since = time.Now()
		case time.Since(*since) >= faultAfter:
			h.relay.SetFault(port, fault.Error())
		}
	}
}
