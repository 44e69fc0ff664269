package ce

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mapbr/internal/format/samfile"
	"mapbr/internal/format/tomlfile"
	"mapbr/internal/softwire/sam"
)

// samGlobal holds the keys of a global prefix that only a branch has.
type samGlobal struct {
	prefix   sam.Prefix
	probe    netip.Addr // is invalid if the root itself is probed
	delegate nextHop    // is zero if the host uses the prefix itself
}

// A nextHop leads to the root of a lower zone.
type nextHop struct {
	via    netip.Addr
	device string
}

func (g samGlobal) isDelegated() bool { return g.delegate != nextHop{} }

// readSAM reads the [sam] table.
func (c *Config) readSAM(t *tomlfile.Table) {
	t.Require("local_address")
	b := &samBranch{config: c, local: tomlfile.Get(t, "local_address", netip.Addr{}, samfile.Address), failover: readFailover(t)}
	zone, rows := samfile.Read(t, false, func(global *tomlfile.Table) (netip.Addr, *tomlfile.Table) {
		from := global
		if inherit := t.Has("br_address"); inherit && !global.Has("br_address") {
			from = t
		}
		from.Require("br_address")
		return tomlfile.Get(from, "br_address", netip.Addr{}, samfile.Address), from
	})
	b.params = readLifetimes(t, zone, rows, time.Now())
	for _, row := range rows["global"] {
		b.globals = append(b.globals, readSAMGlobal(row))
	}
	if zone == nil || !t.Sound("local_address", "failover") {
		return
	}
	for i, g := range zone.Params().Globals {
		b.globals[i].prefix = g.Prefix()
		b.checkGlobal(rows["global"][i], i)
	}
	switch shares := slices.Collect(zone.Shares(b.local)); {
	case len(shares) == 0:
		t.Errorf("local_address", "%v fits no format; it must be local_prefix, the subnet index, zeros, a single 1 and the branch index", b.local)
	case slices.ContainsFunc(shares, func(s sam.Share) bool { return s.Root == b.local }):
		t.Errorf("local_address", "%v is the address of a root; give the branch its own", b.local)
	}
	c.fixed = b
}

func readSAMGlobal(row *tomlfile.Table) samGlobal {
	g := samGlobal{probe: tomlfile.Get(row, "probe", netip.Addr{}, samfile.Address)}
	if row.Has("delegate") {
		if t := row.Table("delegate"); row.Sound("delegate") {
			t.Require("via", "interface")
			g.delegate = nextHop{tomlfile.Get(t, "via", netip.Addr{}, parseNextHop), tomlfile.Get(t, "interface", "", parseInterfaceName)}
		}
	}
	return g
}

func parseNextHop(s string) (netip.Addr, error) {
	a, err := samfile.Address(s)
	if err == nil && !sam.Routable(a) && !a.IsLinkLocalUnicast() {
		err = errors.New("is no next hop; write the unicast address that the lower root has on the link")
	}
	return a, err
}

func parseInterfaceName(s string) (string, error) {
	if s == "" || len(s) >= unix.IFNAMSIZ || strings.ContainsAny(s, "/: \t\n\x00") {
		return "", errors.New("is no name of an interface; write one such as eth1")
	}
	return s, nil
}

// checkGlobal checks a global prefix's keys against the prefix, and against those before it.
func (b *samBranch) checkGlobal(row *tomlfile.Table, i int) {
	g := b.globals[i]
	ip := g.prefix.IP()
	switch {
	case !g.probe.IsValid():
	case b.failover == failoverOff:
		row.Errorf("probe", "has no effect without failover; remove failover = false")
	case g.isDelegated():
		row.Errorf("probe", "has no effect on a delegated prefix; set it in the branches of the lower zone")
	case g.probe.Is4() != ip.Addr().Is4() || !sam.Routable(g.probe):
		row.Errorf("probe", "%v cannot be pinged from %v; use a unicast address of that IP version", g.probe, ip)
	}
	switch {
	case g.delegate.via.Is4() && !ip.Addr().Is4():
		row.Errorf("delegate", "an IPv6 prefix cannot be routed via %v; use an IPv6 address", g.delegate.via)
	case g.isDelegated() && ip.Addr().Is4() && !b.config.router:
		row.Errorf("delegate", "needs IPv4 forwarding; remove router = false")
	case slices.ContainsFunc(b.globals[:i], func(o samGlobal) bool { return o.prefix.IP() == ip && o.delegate != g.delegate }):
		row.Errorf("delegate", "differs between the ports of %v, and Linux routes by address; give them all the same", ip.Addr())
	}
}
