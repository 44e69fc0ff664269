package ce

import (
	"fmt"
	"math"
	"net/netip"
	"slices"

	"mapbr/internal/ce/lease"
	"mapbr/internal/format/s46"
	"mapbr/internal/format/tomlfile"
	"mapbr/internal/format/value"
	"mapbr/rules"
)

// aftrDialect stands for the AFTR-Name option, which names a relay and holds no rule.
const aftrDialect s46.Dialect = "rfc6334"

func (c *Config) readDHCP(t *tomlfile.Table) {
	t.Require("interface")
	c.wan, c.onLink = tomlfile.Get(t, "interface", "", value.Text), t.Bool("on_link", false)
	c.dhcp = &lease.Config{
		Interface:    c.wan,
		OnLink:       c.onLink,
		DUID:         tomlfile.Get(t, "duid", nil, lease.ParseDUID),
		PrefixLength: t.Int("prefix_length", 0, 0, 128),
	}
	if c.onLink && t.Has("prefix_length") {
		t.Errorf("prefix_length", "cannot go with on_link, which asks for no prefix; remove one of them")
	}
	c.fallbackRelay = tomlfile.Get(t, "br_address", netip.Addr{}, value.IPv6.Address)

	c.codes = s46.DefaultCodes
	for _, s := range c.codes.Settings() {
		*s.Code = uint16(t.Int(s.Name+"_code", int(*s.Code), 1, math.MaxUint16))
	}
	if err := c.codes.Check(); err != nil {
		t.Errorf("", "%v", err)
	}
	all := append(slices.Clone(s46.Dialects), aftrDialect)
	dialects := tomlfile.List(t, "dialects", value.OneOf(all...))
	if len(dialects) == 0 {
		dialects = all
	}
	for _, d := range dialects {
		if d == aftrDialect {
			c.dhcp.AFTR = true
		} else {
			c.dhcp.Options = append(c.dhcp.Options, c.codes.Of(d)...)
		}
	}
}

// leased returns the service that a lease gives, or nil. The warnings say what in
// the lease is faulty, was ignored or was discarded.
func (c *Config) leased(l lease.Lease) (s service, warnings []string) {
	containers, warnings := c.containers(l)
	best, discarded := c.choose(containers, l.Prefixes)
	for _, err := range discarded {
		warnings = append(warnings, fmt.Sprintf("discarded %v", err))
	}
	if best == nil && l.AFTR.IsValid() { // with no rule, the CE is a B4 (RFC 6333)
		if best, _ = c.choose([]*s46.Container{{Mode: rules.MapE, BRAddresses: []netip.Addr{l.AFTR}}}, l.Prefixes); best != nil {
			best.aftrName = l.AFTRName
		}
	}
	if best == nil {
		return nil, warnings
	}
	if best.wrongSubnet != nil {
		warnings = append(warnings, best.wrongSubnet.Error())
	}
	return best, warnings
}

// whyNoService says why a lease gives no service.
func (c *Config) whyNoService(l lease.Lease) string {
	switch {
	case len(l.Prefixes) == 0 && c.onLink:
		return "waiting for a router advertisement with a /64"
	case len(l.Prefixes) == 0:
		return "waiting for a DHCPv6 lease"
	case l.Pending:
		return fmt.Sprintf("waiting for the DHCPv6 options for %v", l.Prefixes)
	case c.static != nil:
		return fmt.Sprintf("the file has no usable rule for %v", l.Prefixes)
	case l.AFTRName != "" && !l.AFTR.IsValid():
		return "waiting for the address of the AFTR, " + l.AFTRName
	}
	return fmt.Sprintf("the lease of %v has no usable Softwire46 option", l.Prefixes)
}

// containers returns the containers that a lease has, or that the file has for it.
func (c *Config) containers(l lease.Lease) (containers []*s46.Container, warnings []string) {
	if c.static != nil {
		return []*s46.Container{c.static.container(l.Prefixes[0])}, nil
	}
	for _, o := range l.Options {
		container, err := c.codes.Decode(c.codes.Dialect(o.Code), o)
		if err != nil {
			warnings = append(warnings, fmt.Sprintf("discarded option %d: %v", o.Code, err))
			continue
		}
		for _, part := range container.Ignored {
			warnings = append(warnings, fmt.Sprintf("option %d: ignored %s", o.Code, part))
		}
		for _, fault := range container.Warnings {
			warnings = append(warnings, fmt.Sprintf("option %d: %s", o.Code, fault))
		}
		// Section 6.1 of the DHCP draft lets the AFTR-Name option name the relay.
		if container.Mode != rules.MapT && len(container.BRAddresses) == 0 && !c.fallbackRelay.IsValid() && l.AFTR.IsValid() {
			container.BRAddresses = []netip.Addr{l.AFTR}
		}
		containers = append(containers, container)
	}
	return containers, warnings
}
