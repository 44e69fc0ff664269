package tun

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mapbr/packet"
)

// Linux asks its local table first, so the route into the device loses if the host takes
// the tunnel's end for an address of its own. That happens in two ways:
//
//   - The address ends in zeros, as in 4rd. It is then the subnet-router anycast address
//     (RFC 4291 2.6.1) of any LAN that has the first /64.
//   - The address is on an interface, as when a binding names the router's ::1.
//
// A routing rule ahead of the local table then sends the tunnel's packets to the main one.

// tunnelRule returns the rule that the tunnel's end needs, or nil.
func tunnelRule(end netip.Addr) (*netlink.Rule, error) {
	if !end.IsValid() {
		return nil, nil
	}
	rule := firstRule(unix.RT_TABLE_MAIN, unix.RTPROT_KERNEL)
	rule.Dst = ipNet(netip.PrefixFrom(end, end.BitLen()))
	addresses, err := netlink.AddrList(nil, netlink.FAMILY_V6)
	switch {
	case err != nil && !errors.Is(err, netlink.ErrDumpInterrupted):
		return nil, err
	case slices.ContainsFunc(addresses, func(a netlink.Addr) bool { return a.IP.Equal(end.AsSlice()) }):
		rule.IPProto = packet.ProtoIPv4 // the rest is for the host
	case netip.PrefixFrom(end, 64).Masked().Addr() != end:
		return nil, nil
	}
	return rule, nil
}

// firstRule returns an IPv6 rule of priority 0. systemd-networkd removes foreign rules
// unless their protocol is RTPROT_KERNEL.
func firstRule(table int, protocol uint8) *netlink.Rule {
	rule := netlink.NewRule()
	rule.Family, rule.Priority, rule.Table, rule.Protocol = netlink.FAMILY_V6, 0, table, protocol
	return rule
}

func isTunnelRule(r netlink.Rule) bool {
	return r.Priority <= 0 && r.Table == unix.RT_TABLE_MAIN && r.Protocol == unix.RTPROT_KERNEL && r.Dst != nil
}

func sameSelector(a, b *netlink.Rule) bool {
	return a != nil && b != nil && a.Dst.IP.Equal(b.Dst.IP) && a.IPProto == b.IPProto
}

func (d *Device) keepTunnelRule() (changed bool, err error) {
	want, err := tunnelRule(d.setup.TunnelEnd)
	if err != nil {
		return false, err
	}
	if !sameSelector(d.rule, want) {
		err = d.removeTunnelRule()
	}
	if want == nil || err != nil {
		return false, err
	}
	d.rule = want
	if err := netlink.RuleAdd(want); err == nil {
		changed = true
	} else if !errors.Is(err, unix.EEXIST) {
		return false, err
	}
	rules, err := netlink.RuleList(netlink.FAMILY_V6)
	ours := slices.IndexFunc(rules, func(r netlink.Rule) bool { return isTunnelRule(r) && sameSelector(&r, want) })
	local := slices.IndexFunc(rules, func(r netlink.Rule) bool { return r.Table == unix.RT_TABLE_LOCAL })
	if err != nil || local < 0 || ours < local {
		return changed, err
	}
	return true, moveLocalRuleBack()
}

// readHostRules looks for a rule that tells a forwarded packet from one that the host sends. It changes nothing.
func (d *Device) readHostRules() (changed bool, err error) {
	rules, err := netlink.RuleList(netlink.FAMILY_V6)
	if errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EOPNOTSUPP) { // This kernel has no rules.
		return false, nil
	}
	d.mustForward.Store(err != nil || slices.ContainsFunc(rules, func(r netlink.Rule) bool {
		return !isTunnelRule(r) && (r.IifName == d.name || r.IifName == "lo" || r.Mark != 0 || r.Mask != nil || r.UIDRange != nil)
	}))
	return false, err
}

// moveLocalRuleBack puts the local table's rule behind the others of priority 0, which
// Linux keeps in the order of their creation. A copy serves while the rule is away.
func moveLocalRuleBack() error {
	rule, standIn := firstRule(unix.RT_TABLE_LOCAL, unix.RTPROT_KERNEL), firstRule(unix.RT_TABLE_LOCAL, unix.RTPROT_STATIC)
	if err := netlink.RuleAdd(standIn); err != nil && !errors.Is(err, unix.EEXIST) {
		return err
	}
	if err := netlink.RuleDel(rule); err != nil && !errors.Is(err, unix.ENOENT) {
		return err
	}
	if err := netlink.RuleAdd(rule); err != nil {
		return err
	}
	return netlink.RuleDel(standIn)
}

func (d *Device) removeTunnelRule() error {
	if d.rule != nil {
		if err := netlink.RuleDel(d.rule); err != nil && !errors.Is(err, unix.ENOENT) {
			return err
		}
	}
	d.rule = nil
	return nil
}

// RemoveStaleRules removes the rules that a crash has left. Another mapce that still needs
// its rule restores it.
func RemoveStaleRules() (failures error) {
	rules, _ := netlink.RuleList(netlink.FAMILY_V6) // a kernel without rules has no stale ones
	for _, r := range rules {
		if isTunnelRule(r) {
			stale := firstRule(r.Table, r.Protocol)
			stale.Dst, stale.IPProto = r.Dst, r.IPProto
			failures = errors.Join(failures, netlink.RuleDel(stale))
		}
	}
	return failures
}
