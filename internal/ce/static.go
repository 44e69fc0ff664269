package ce

import (
	"math"
	"net/netip"
	"slices"
	"strings"

	"mapbr/internal/ce/lease"
	"mapbr/internal/format/s46"
	"mapbr/internal/format/tomlfile"
	"mapbr/internal/format/value"
	"mapbr/rules"
)

// staticRules is [static] without its prefix.
type staticRules struct {
	rules   s46.Container
	binding bool // the last rule is a binding, whose IPv6 prefix is the one that the CE holds
}

// container returns the rules for the CE that holds a prefix.
func (s *staticRules) container(held netip.Prefix) *s46.Container {
	c := s.rules
	if s.binding {
		c.Rules = slices.Clone(c.Rules)
		c.Rules[len(c.Rules)-1].IPv6Prefix = held
	}
	return &c
}

// anySubnet stands for an advertised prefix while the file is checked.
var anySubnet = netip.MustParsePrefix("2001:db8::/64")

// readStatic reads [static]: what a DHCPv6 server would say, with the keys of the relay's file.
func (c *Config) readStatic(t *tomlfile.Table) {
	container := &s46.Container{Mode: tomlfile.Get(t, "mode", rules.MapE, value.OneOf(rules.MapE, rules.MapT, rules.LW4o6, rules.FourRD))}
	advertised := c.readStaticLink(t)
	held := tomlfile.Get(t, "ipv6_prefix", anySubnet, value.IPv6.Prefix)
	relay := "br_address"
	if container.Mode == rules.MapT {
		relay = "dmr_prefix"
		container.DMRPrefix = tomlfile.Get(t, relay, netip.Prefix{}, value.IPv6.Prefix)
	} else {
		container.BRAddresses = tomlfile.List(t, relay, value.IPv6.Address)
	}
	t.Require(relay)
	sound := t.Sound("mode", "ipv6_prefix", relay)

	offset := t.Int("psid_offset", int(s46.DefaultOffset(container.Mode)), 0, 15)
	for _, rule := range t.Tables("rule") {
		r := readPorts(rule, offset)
		r.IPv6Prefix = tomlfile.Get(rule, "ipv6_prefix", netip.Prefix{}, value.IPv6.Prefix)
		r.IPv4Prefix = tomlfile.Get(rule, "ipv4_prefix", netip.Prefix{}, value.IPv4.Prefix)
		r.IPv6Suffix = tomlfile.Get(rule, "ipv6_suffix", netip.Prefix{}, value.IPv6.Prefix)
		r.EALength = uint8(rule.Int("ea_length", 0, 0, 48))
		r.Forwarding = rule.Bool("forwarding", false)
		rule.Require("ipv6_prefix", "ipv4_prefix", "ea_length")
		sound = sound && rule.Sound("ipv6_prefix", "ipv4_prefix", "ea_length") && addRule(t, rule, container, r)
	}
	if t.Has("binding") {
		binding := t.Table("binding")
		r := readPorts(binding, offset)
		r.IPv6Prefix, r.IPv4Prefix = held, netip.PrefixFrom(tomlfile.Get(binding, "ipv4", netip.Addr{}, value.IPv4.Address), 32)
		binding.Require("ipv4")
		sound = sound && binding.Sound("ipv4") && addRule(t, binding, container, r)
	}
	if !sound {
		return
	}
	if advertised && container.Mode == rules.MapT && len(container.Rules) == 0 {
		t.Errorf("", "%v", errNoRuleToTranslateBy)
		return
	}
	if advertised {
		c.static = &staticRules{*container, t.Has("binding")}
		c.dhcp = &lease.Config{Interface: c.wan, OnLink: true, NoDHCP: true}
		return
	}
	s, err := c.newSoftwire(container, held)
	if err != nil {
		t.Errorf("", "%v", err)
		return
	}
	if s.wrongSubnet != nil {
		t.Warnf("ipv6_prefix", "%v", s.wrongSubnet)
	}
	c.fixed = s
}

// readStaticLink reads the keys for an on-link /64. It reports whether the prefix is left to
// router advertisements.
func (c *Config) readStaticLink(t *tomlfile.Table) (advertised bool) {
	c.wan, c.onLink = tomlfile.Get(t, "interface", "", parseInterface), t.Bool("on_link", false)
	if c.onLink {
		t.Require("interface")
		return !t.Has("ipv6_prefix")
	}
	if t.Has("interface") && t.Sound("on_link") {
		t.Errorf("interface", "is only for a /64 that is on the link; add on_link = true, or remove it")
	}
	t.Require("ipv6_prefix")
	return false
}

func readPorts(t *tomlfile.Table, offset int) rules.Rule {
	return rules.Rule{
		PSIDOffset: uint8(t.Int("psid_offset", offset, 0, 15)),
		PSIDLength: uint8(t.Int("psid_length", 0, 0, 16)),
		PSID:       uint16(t.Int("psid", 0, 0, math.MaxUint16)),
	}
}

// addRule checks a rule by itself, so that a fault is reported at its own line.
func addRule(static, t *tomlfile.Table, c *s46.Container, r rules.Rule) bool {
	d := rules.Domain{Mode: c.Mode, DMRPrefix: c.DMRPrefix}
	if len(c.BRAddresses) > 0 {
		d.BRAddress = c.BRAddresses[0]
	}
	if _, err := s46.Compile(&d, []rules.Rule{r}); err != nil {
		key, message, _ := strings.Cut(err.Error(), ": ")
		if key == "br_address" || key == "dmr_prefix" {
			t = static
		}
		t.Errorf(key, "%s", message)
		return false
	}
	c.Rules = append(c.Rules, s46.Rule{Rule: r, Basic: true})
	return true
}
