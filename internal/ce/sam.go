package ce

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mapbr/internal/ce/branch"
	"mapbr/internal/ce/nat"
	"mapbr/internal/ce/tun"
	"mapbr/internal/softwire/sam"
	"mapbr/packet"
	"mapbr/rules"
)

// A samBranch is the service of a host that is a branch of a SAM zone.
type samBranch struct {
	config   *Config
	local    netip.Addr
	params   expiringParams
	globals  []samGlobal
	failover failoverMode

	// The edge sets these before each setup.
	link    branch.Link
	states  map[sam.Prefix]branch.State
	monitor *branch.Monitor
}

// A samShare is one of the host's prefixes, with its keys and the state of its root.
type samShare struct {
	sam.Share
	samGlobal
	state   branch.State // is empty if the prefix is not probed
	avoided bool         // by new connections
}

// shares returns the zone as it is now, and the host's part of it in the order of the file.
func (b *samBranch) shares() (zone *sam.Zone, shares []samShare) {
	if zone = b.params.zoneAt(time.Now()); zone == nil {
		return nil, nil
	}
	for s := range zone.Shares(b.local) {
		g := b.globals[slices.IndexFunc(b.globals, func(g samGlobal) bool { return g.prefix.Covers(s.Prefix) })]
		shares = append(shares, samShare{Share: s, samGlobal: g})
	}
	b.assess(shares)
	return zone, shares
}

// domain returns the zone's sizes, which the link may lower.
func (b *samBranch) domain() (d rules.Domain, narrowed bool) {
	d = rules.Domain{Mode: rules.SAM, BRAddress: b.local, MTU: b.config.mtu, TunnelMTU: b.config.tunnelMTU}
	least := packet.MinIPv6MTU
	if b.local.Is4() {
		least = 576
	}
	if pathMTU, _ := d.MTUs(); b.link.MTU == 0 || b.link.MTU >= pathMTU {
		return d, false
	}
	d.MTU = max(b.link.MTU, least)
	return d, true
}

func (b *samBranch) setup() (s tun.Setup, warnings []string) {
	zone, shares := b.shares()
	if len(shares) == 0 {
		return s, nil
	}
	domain, _ := b.domain()
	pathMTU, tunnelMTU := domain.MTUs()
	config := branch.Config{Zone: zone, Local: b.local, Link: b.link, PathMTU: pathMTU, Answered: b.monitor.Answered}
	if b.config.mssClamp {
		config.ClampTo = min(tunnelMTU, pathMTU-domain.Growth())
	}
	own := usable(shares)
	for _, share := range own {
		s.Addresses = append(s.Addresses, share.Prefix.Address())
		if share.state != "" {
			config.Probes = append(config.Probes, branch.Probe{Share: share.Share, Target: share.probe})
		}
	}
	for _, share := range shares {
		route := b.defaultRoute(share.is4(), own, tunnelMTU)
		s.Routes = append(s.Routes, route) // The device skips repeats.
		if share.isDelegated() {
			s.Routes = append(s.Routes, tun.Route{To: route.To, MTU: route.MTU, Table: branch.DelegationTable})
			config.Delegations = append(config.Delegations, branch.Delegation{Prefix: share.Prefix, Via: share.delegate.via, Interface: share.delegate.device})
		}
	}
	s.NAT, s.Ports = natAndPorts(own, config.Delegations)
	path := branch.New(config)
	s.Forwarder, s.Inlet, s.Checks = path, path, b.monitor.Checks(path)
	return s, b.warnings(zone, shares)
}

// defaultRoute returns the route into the tunnel for one IP version.
func (b *samBranch) defaultRoute(ipv4 bool, own []samShare, tunnelMTU int) tun.Route {
	route := tun.Route{To: netip.PrefixFrom(netip.IPv6Unspecified(), 0), MTU: max(tunnelMTU, packet.MinIPv6MTU), Metric: b.config.routeMetric}
	if ipv4 {
		route.To, route.MTU = netip.PrefixFrom(netip.IPv4Unspecified(), 0), tunnelMTU
	}
	route.Source = b.source(own, ipv4)
	return route
}

// natAndPorts returns the NAT and the ephemeral port range that suit the host's own shares.
func natAndPorts(own []samShare, delegations []branch.Delegation) (*nat.Config, [2]uint16) {
	var ipv4 []nat.Share
	for _, s := range own {
		if first, last := s.Prefix.Ports(); s.is4() {
			ipv4 = append(ipv4, nat.Share{Prefix: s.Prefix.IP(), Address: s.Prefix.Address(), Ports: [2]uint16{first, last}})
		}
	}
	// Only dynamic ports are hidden by the privacy option, and pass a root's firewall.
	switch {
	case len(own) == 0:
		return nil, [2]uint16{}
	case len(ipv4) == 0:
		return nil, [2]uint16{sam.FirstDynamicPort, 0xffff}
	}
	for _, d := range delegations { // A share without a port range is never translated.
		if d.Prefix.Address().Is4() {
			ipv4 = append(ipv4, nat.Share{Prefix: d.Prefix.IP()})
		}
	}
	return &nat.Config{Shares: ipv4}, [2]uint16{max(ipv4[0].Ports[0], sam.FirstDynamicPort), ipv4[0].Ports[1]}
}

func (b *samBranch) warnings(zone *sam.Zone, shares []samShare) (warnings []string) {
	if current, _ := zone.Local(shares[0].Prefix); current != b.local {
		warnings = append(warnings, fmt.Sprintf("local_address is in an old local prefix: the zone sends to %v, which the host must have too", current))
	}
	if len(b.config.forwards) > 0 || !b.config.mesh {
		warnings = append(warnings, "[[forward]] and mesh have no effect on a SAM branch")
	}
	if d, narrowed := b.domain(); narrowed {
		warnings = append(warnings, fmt.Sprintf("%s is narrower than mtu, so %d is used; give the root that mtu too", b.link.Name, d.MTU))
	}
	for _, s := range shares {
		if s.state == branch.Unanswered && !s.avoided {
			warnings = append(warnings, fmt.Sprintf("%v stays in use, since its root may just not hairpin; set failover = true in [sam] to avoid it", s.Prefix))
		}
	}
	return warnings
}

func (b *samBranch) String() string {
	_, shares := b.shares()
	if len(shares) == 0 {
		return fmt.Sprintf("nothing: the SAM parameters of %v have expired", b.local)
	}
	parts := make([]string, len(shares))
	for i, s := range shares {
		parts[i] = s.String()
	}
	return fmt.Sprintf("sam, from %v: %s", b.local, strings.Join(parts, "; "))
}

func (s samShare) String() string {
	text := fmt.Sprintf("%v through %v", s.Prefix, s.Root)
	if s.isDelegated() {
		return fmt.Sprintf("%s, delegated to %v on %s", text, s.delegate.via, s.delegate.device)
	}
	if !s.Prefix.IP().IsSingleIP() {
		text = fmt.Sprintf("%v in %s", s.Prefix.Address(), text)
	}
	if s.avoided {
		text += ", which is silent"
	}
	return text
}
