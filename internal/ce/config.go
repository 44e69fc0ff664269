package ce

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"mapbr/internal/ce/lan"
	"mapbr/internal/ce/lease"
	"mapbr/internal/ce/nat"
	"mapbr/internal/format/s46"
	"mapbr/internal/format/textfile"
	"mapbr/internal/format/tomlfile"
	"mapbr/internal/format/value"
	"mapbr/packet"
	"mapbr/rules"
)

// Config is a checked configuration of mapce.
type Config struct {
	Warnings []textfile.Problem

	device      string
	router      bool
	routeMetric int
	forwards    []nat.Forward

	mtu, tunnelMTU int // 0 means the default of rules.Domain
	interfaceID    rules.InterfaceID
	mesh, mssClamp bool

	wan    string // the interface towards the provider, if the file names it
	onLink bool   // the prefix is that of the WAN's link
	lans   []lan.Config
	hook   string

	// The service is either fixed or leased.
	fixed         service
	dhcp          *lease.Config
	static        *staticRules // the rules for a lease that has only a prefix
	codes         s46.Codes
	fallbackRelay netip.Addr
}

// Load reads a configuration. The error is textfile.Problems.
func Load(path string) (*Config, error) { return loadWithin(path, 0) }

func loadWithin(path string, timeout time.Duration) (*Config, error) {
	data, err := textfile.ReadFileWithin(path, tomlfile.MaxSize, timeout)
	if err != nil {
		return nil, err
	}
	return parse(path, data)
}

func parse(name string, data []byte) (*Config, error) {
	file, err := tomlfile.Parse(name, data)
	if err != nil {
		return nil, err
	}
	const minIPv4MTU = 576
	top := file.Top()
	c := &Config{
		device:      tomlfile.Get(top, "device", "mapce0", parseDevice),
		router:      top.Bool("router", true),
		routeMetric: top.Int("route_metric", 1000, 0, math.MaxInt32),
		mtu:         top.Int("mtu", 0, packet.MinIPv6MTU, packet.MaxDatagram),
		tunnelMTU:   top.Int("tunnel_mtu", 0, minIPv4MTU, packet.MaxDatagram-packet.IPv6Len),
		interfaceID: tomlfile.Get(top, "interface_id", rules.RFC7597, value.OneOf(rules.RFC7597, rules.Draft03)),
		mesh:        top.Bool("mesh", true),
		mssClamp:    top.Bool("mss_clamp", true),
	}
	if !top.Has("mtu") && !top.Has("tunnel_mtu") {
		top.Warnf("mtu", "is not set, so %d is assumed and full-size packets are fragmented; set it to the path MTU within the domain", packet.MinIPv6MTU)
	}
	c.readForwards(top.Tables("forward"))
	c.readSource(top)
	c.readLANs(top)
	c.readHook(top)
	if err := file.Finish(); err != nil {
		return nil, err
	}
	c.Warnings = file.Report.Warnings()
	return c, nil
}

// readSource reads the one table that says where the service comes from.
func (c *Config) readSource(top *tomlfile.Table) {
	chosen := ""
	for _, source := range []struct {
		key  string
		read func(*tomlfile.Table)
	}{
		{"dhcp", c.readDHCP},
		{"static", c.readStatic},
		{"sam", c.readSAM},
	} {
		if !top.Has(source.key) {
			continue
		}
		if chosen != "" {
			top.Errorf(source.key, "cannot go with [%s]; remove one of them", chosen)
		}
		chosen = source.key
		source.read(top.Table(source.key))
	}
	if chosen == "" {
		top.Errorf("", "nothing says where the rules come from; add [dhcp], [static] or [sam]")
	}
}

func parseDevice(name string) (string, error) {
	if !nat.ValidName(name) {
		return "", errors.New("needs a letter, then up to 14 letters, digits, hyphens or underscores")
	}
	return name, nil
}

func (c *Config) readForwards(tables []*tomlfile.Table) {
	for _, t := range tables {
		t.Require("protocol", "port", "to")
		f := nat.Forward{
			Protocol: tomlfile.Get(t, "protocol", "", value.OneOf("tcp", "udp")),
			Port:     uint16(t.Int("port", 0, 1, math.MaxUint16)),
			To:       tomlfile.Get(t, "to", netip.AddrPort{}, parseEndpoint),
		}
		taken := slices.ContainsFunc(c.forwards, func(o nat.Forward) bool { return o.Protocol == f.Protocol && o.Port == f.Port })
		if taken && t.Sound("protocol", "port") {
			t.Errorf("port", "%s port %d is forwarded already; remove one of the two", f.Protocol, f.Port)
		}
		c.forwards = append(c.forwards, f)
	}
}

func parseEndpoint(s string) (netip.AddrPort, error) {
	e, err := netip.ParseAddrPort(s)
	if err != nil || !e.Addr().Is4() || e.Port() == 0 {
		return e, fmt.Errorf("%s is no IPv4 address with a port; write it as 192.168.1.10:22", textfile.Quote(s))
	}
	return e, nil
}

// String says in one line what the configuration gives.
func (c *Config) String() string {
	var text string
	switch {
	case c.fixed != nil:
		text = c.fixed.String()
	case c.static != nil:
		text = "rules from the file, prefix from router advertisements on " + c.wan
	case c.onLink:
		text = "rules by DHCPv6, prefix from router advertisements on " + c.wan
	default:
		text = "rules and prefix by DHCPv6 on " + c.wan
	}
	for _, n := range c.lans {
		text += "; IPv6 for " + n.Interface
	}
	return text
}
