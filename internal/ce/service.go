package ce

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"mapbr/addr"
	"mapbr/internal/ce/nat"
	"mapbr/internal/ce/tun"
	"mapbr/internal/format/s46"
	"mapbr/rules"
)

// A service is one way of giving the host connectivity.
type service interface {
	// setup returns what the device needs, and what had to be left out.
	setup() (s tun.Setup, warnings []string)
	// String says in one line what the host gets.
	String() string
}

// The addresses that RFC 6333 section 5.7 and RFC 7600 section 4.8 set aside.
var (
	hostAddress  = netip.AddrFrom4([4]byte{192, 0, 0, 2}) // inside the NAT, like any LAN host
	errorAddress = tun.DummyAddress
)

// A softwire is the service of a CE in a MAP-E, MAP-T, lw4o6 or 4rd domain.
type softwire struct {
	config   *Config
	domain   rules.Domain
	relays   []netip.Addr // the CE receives from all, and sends to the first
	held     netip.Prefix
	aftrName string // set if the relay is the AFTR of DS-Lite
	match    int    // the length of the basic rule's prefix, or -1 without one

	self  rules.Subscriber // only IPv6Address is set if there is no basic rule
	own   *rules.Table     // the CE alone; nil if there is no basic rule
	peers *rules.Table

	wrongSubnet error // set if the relay expects the CE in another subnet than it holds
}

// choose returns the softwire whose basic rule is the longest match for any held
// prefix. Earlier containers win a tie. It returns an error for each container
// that suits none of the prefixes.
func (c *Config) choose(containers []*s46.Container, held []netip.Prefix) (best *softwire, discarded []error) {
	for _, container := range containers {
		var reasons []error
		for _, prefix := range held {
			if s, err := c.newSoftwire(container, prefix); err != nil {
				reasons = append(reasons, err)
			} else if best == nil || s.isBetterThan(best) {
				best = s
			}
		}
		if len(reasons) == len(held) {
			discarded = append(discarded, fmt.Errorf("%v container: %w", container.Mode, errors.Join(reasons...)))
		}
	}
	return best, discarded
}

// isBetterThan prefers the longer match, and then a prefix that the relay accepts.
func (s *softwire) isBetterThan(other *softwire) bool {
	return s.match > other.match || s.match == other.match && s.wrongSubnet == nil && other.wrongSubnet != nil
}

func (c *Config) newSoftwire(container *s46.Container, held netip.Prefix) (*softwire, error) {
	s := &softwire{config: c, held: held, match: -1, relays: container.BRAddresses, domain: rules.Domain{
		Mode: container.Mode, DMRPrefix: container.DMRPrefix,
		InterfaceID: c.interfaceID, MTU: c.mtu, TunnelMTU: c.tunnelMTU,
	}}
	if container.Mode != rules.MapT {
		if len(s.relays) == 0 && c.fallbackRelay.IsValid() { // section 6.1 of the DHCP draft
			s.relays = []netip.Addr{c.fallbackRelay}
		}
		if len(s.relays) == 0 {
			return nil, errors.New("it names no relay; set br_address in [dhcp]")
		}
		s.domain.BRAddress = s.relays[0]
	}
	if err := s.findSelf(container); err != nil {
		return nil, err
	}
	return s, s.findPeers(container.Rules)
}

func (s *softwire) findSelf(c *s46.Container) error {
	if !slices.ContainsFunc(c.Rules, func(r s46.Rule) bool { return r.Basic }) {
		return s.goWithoutNAT()
	}
	rule, err := c.BasicRule(s.held)
	if err != nil {
		return err
	}
	s.match, s.wrongSubnet = rule.IPv6Prefix.Bits(), rule.CheckSubnetID(&s.domain, s.held)
	if s.self, s.own, err = rule.Share(&s.domain, s.held); err == nil && !addr.From4(s.self.IPv4.Addr()).Routable() {
		return fmt.Errorf("rule %v yields %v, which cannot be routed", rule.IPv6Prefix, s.self.IPv4)
	}
	return err
}

var errNoRuleToTranslateBy = errors.New("translation needs a basic rule")

// goWithoutNAT makes the CE a B4 of RFC 6333, as section 6 of the DHCP draft asks.
func (s *softwire) goWithoutNAT() error {
	if s.domain.Mode == rules.MapT {
		return errNoRuleToTranslateBy
	}
	rule := s46.Rule{Rule: rules.Rule{IPv6Prefix: s.held, IPv4Prefix: netip.PrefixFrom(hostAddress, 32)}}
	self, _, err := rule.Share(&s.domain, s.held)
	s.self.IPv6Address = self.IPv6Address
	return err
}

// findPeers compiles the rules by which other CEs are reached and recognised.
// If the rules overlap, it keeps only the forwarding rules, which must not.
func (s *softwire) findPeers(list []s46.Rule) (err error) {
	var known []rules.Rule
	for _, r := range list {
		// A table cannot hold a rule with both EA bits and an explicit PSID, so such
		// CEs are reached through the relay. A CE without NAT accepts only the relay.
		if s.own != nil && (r.PSIDLength == 0 || r.IPv4Prefix.IsSingleIP()) {
			r.Forwarding = r.Forwarding && s.config.mesh
			known = append(known, r.Rule)
		}
	}
	if s.peers, err = s46.Compile(&s.domain, known); err != nil {
		s.peers, err = s46.Compile(&s.domain, slices.DeleteFunc(known, func(r rules.Rule) bool { return !r.Forwarding }))
	}
	return err
}

func (s *softwire) setup() (tun.Setup, []string) {
	const lastResort = 1 << 16 // unused parts of the prefix end here, and do not loop (RFC 7084 WPD-5)
	_, tunnelMTU := s.domain.MTUs()
	setup := tun.Setup{
		Addresses: []netip.Addr{hostAddress},
		Routes: []tun.Route{
			{To: s.tunnelEnds(), Metric: 1},
			{To: s.held, Metric: lastResort},
			{To: netip.PrefixFrom(netip.IPv4Unspecified(), 0), MTU: tunnelMTU, Metric: s.config.routeMetric},
		},
		Forwarder: newForwarder(s),
		TunnelEnd: s.self.IPv6Address,
	}
	if s.config.onLink { // the rest of the prefix belongs to the link
		setup.Routes = slices.DeleteFunc(setup.Routes, func(r tun.Route) bool { return r.To == s.held && r.Metric == lastResort })
	}
	var warnings []string
	if s.own != nil {
		setup.NAT = &nat.Config{Prefix: s.self.IPv4, Ports: s.self.Ports.Ranges(), Host: hostAddress}
	}
	for _, f := range s.config.forwards {
		if s.own != nil && s.self.Ports.Contains(f.Port) {
			setup.NAT.Forwards = append(setup.NAT.Forwards, f)
		} else {
			warnings = append(warnings, fmt.Sprintf("%s port %d is not forwarded, because it is not one of this CE's", f.Protocol, f.Port))
		}
	}
	return setup, warnings
}

// tunnelEnds returns the CE's IPv6 addresses. In MAP-T each IPv4 address has its own.
func (s *softwire) tunnelEnds() netip.Prefix {
	bits := 128
	if s.domain.Mode == rules.MapT && !s.self.IPv4.IsSingleIP() {
		addressAt := map[rules.InterfaceID]int{rules.RFC7597: 80, rules.Draft03: 72}[s.domain.InterfaceID]
		bits = max(addressAt+s.self.IPv4.Bits(), s.self.IPv6Prefix.Bits())
	}
	return netip.PrefixFrom(s.self.IPv6Address, bits).Masked()
}

func (s *softwire) String() string {
	share := s.self.IPv4.String()
	switch ports := s.self.Ports; {
	case s.own == nil:
		share = "no NAT"
	case ports.Length > 0:
		first := ports.Ranges()[0]
		share = fmt.Sprintf("%v with PSID %d (%d ports, first %d-%d)", s.self.IPv4.Addr(), ports.ID, ports.Size(), first[0], first[1])
	}
	topology := "hub and spoke"
	if slices.ContainsFunc(s.peers.Domains()[0].Rules, func(r rules.Rule) bool { return r.Forwarding }) {
		topology = "mesh"
	}
	return fmt.Sprintf("%v, %s, from %v through %v, %s", s.mode(), share, s.self.IPv6Address, s.relay(), topology)
}

func (s *softwire) mode() string {
	if s.aftrName != "" {
		return "ds-lite"
	}
	return s.domain.Mode.String()
}

func (s *softwire) relay() fmt.Stringer {
	if s.domain.Mode == rules.MapT {
		return s.domain.DMRPrefix
	}
	return s.domain.BRAddress
}
