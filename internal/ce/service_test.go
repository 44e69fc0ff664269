package ce

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/internal/ce/lease"
	"mapbr/internal/ce/tun"
	"mapbr/internal/format/s46"
	"mapbr/rules"
	pt "mapbr/test/packettest"
)

const byDHCP = "mtu = 1500\n[dhcp]\ninterface = \"wan\"\n"

var prefix = netip.MustParsePrefix

func basic(ipv6, ipv4 string, eaLength uint8) s46.Rule {
	return s46.Rule{Basic: true, Rule: rules.Rule{IPv6Prefix: prefix(ipv6), IPv4Prefix: prefix(ipv4), EALength: eaLength, PSIDOffset: 6}}
}

func forwardingOnly(r s46.Rule) s46.Rule {
	r.Basic, r.Forwarding = false, true
	return r
}

func offer(t *testing.T, dialect s46.Dialect, mode rules.Mode, list ...s46.Rule) s46.Option {
	c := s46.Container{Dialect: dialect, Mode: mode, Rules: list, DMRPrefix: prefix("2001:db8:ffff::/64")}
	if mode != rules.MapT {
		c.BRAddresses = []netip.Addr{netip.MustParseAddr(relay)}
	}
	o, err := s46.DefaultCodes.Encode(&c)
	require.NoError(t, err)
	return o
}

func leased(t *testing.T, config string, options ...s46.Option) (service, []string) {
	c, err := parse("mapce.toml", []byte(config))
	require.NoError(t, err)
	return c.leased(lease.Lease{Prefixes: []netip.Prefix{prefix("3fff:1::/48"), prefix("2001:db8:12:3400::/56")}, Options: options})
}

func TestWhatALeaseGives(t *testing.T) {
	type options = []s46.Option
	wide, narrow := basic("2001:db8::/40", "192.0.2.0/24", 16), basic("2001:db8:12::/48", "198.51.100.0/24", 8)
	mapE := func(list ...s46.Rule) s46.Option { return offer(t, s46.RFC7598, rules.MapE, list...) }
	draft := func(mode rules.Mode, list ...s46.Rule) s46.Option { return offer(t, s46.Draft04, mode, list...) }
	relayless, err := s46.DefaultCodes.Encode(&s46.Container{Dialect: s46.Draft04, Rules: []s46.Rule{wide}})
	require.NoError(t, err)

	for name, tc := range map[string]struct {
		config          string
		options         options
		gives, discards string
	}{
		"one rule": {options: options{mapE(wide)},
			gives: "map-e, 192.0.2.18 with PSID 52 (252 ports, first 1232-1235), from " + self + " through " + relay + ", hub and spoke"},
		"the longest rule":            {options: options{mapE(wide, narrow, basic("2001:db8:13::/49", "203.0.113.0/25", 7))}, gives: "198.51.100.52/32"},
		"a rule too long to match":    {options: options{mapE(wide, basic("2001:db8:12:3410::/60", "203.0.113.0/24", 4))}, gives: "192.0.2.18"},
		"a rule for any prefix":       {options: options{mapE(basic("::/0", "203.0.113.7/32", 0))}, gives: "from 3fff:1::cb00:7107:0"},
		"a rule for an IPv4 prefix":   {options: options{mapE(basic("2001:db8:12::/48", "10.0.0.0/20", 8))}, gives: "10.0.3.64/28"},
		"the longest of two options":  {options: options{mapE(wide), offer(t, s46.RFC7598, rules.MapT, narrow)}, gives: "map-t, 198.51.100.52/32"},
		"the first of two alike":      {options: options{mapE(wide), offer(t, s46.RFC7598, rules.MapT, wide)}, gives: "map-e"},
		"a binding":                   {options: options{offer(t, s46.RFC7598, rules.LW4o6, basic("2001:db8:12:3400::b4/128", "203.0.113.7/32", 0))}, gives: "lw4o6, 203.0.113.7/32, from 2001:db8:12:3400::b4"},
		"4rd":                         {options: options{offer(t, s46.FourRD, rules.FourRD, wide)}, gives: "from 2001:db8:12:3400:: through " + relay + ", mesh"},
		"a /128 means encapsulation":  {options: options{draft(rules.MapE, wide)}, gives: "map-e"},
		"a prefix means translation":  {options: options{draft(rules.MapT, wide)}, gives: "map-t"},
		"no basic rule":               {options: options{draft(rules.MapE)}, gives: "no NAT"},
		"a basic rule before none":    {options: options{draft(rules.MapE), draft(rules.MapE, wide)}, gives: "192.0.2.18"},
		"a relay from the file":       {config: `br_address = "2001:db8:ffff::9"`, options: options{relayless}, gives: "through 2001:db8:ffff::9"},
		"the option's relay is first": {config: `br_address = "2001:db8:ffff::9"`, options: options{mapE(wide)}, gives: "through " + relay},

		"no option":               {},
		"no relay":                {options: options{relayless}, discards: "it names no relay"},
		"one of two is malformed": {options: options{s46.NewOption(94, []byte{0}), mapE(wide)}, gives: "192.0.2.18", discards: "discarded option 94: at byte 4"},
		"another's rule":          {options: options{mapE(basic("2001:db8:100::/40", "192.0.2.0/24", 16))}, discards: "no basic rule covers 2001:db8:12:3400::/56"},
		"too short a prefix":      {options: options{mapE(basic("2001:db8::/40", "192.0.2.0/24", 18))}, discards: "gives each CE a /58"},
		"a useless address":       {options: options{mapE(basic("2001:db8::/40", "127.0.0.0/24", 16))}, discards: "cannot be routed"},
		"translation without NAT": {options: options{draft(rules.MapT)}, discards: "translation needs a basic rule"},
	} {
		t.Run(name, func(t *testing.T) {
			s, discarded := leased(t, byDHCP+tc.config, tc.options...)
			assert.Equal(t, tc.gives == "", s == nil)
			assert.Contains(t, fmt.Sprint(s), tc.gives)
			assert.Equal(t, tc.discards == "", discarded == nil, discarded)
			assert.Contains(t, fmt.Sprint(discarded), tc.discards)
		})
	}
}

func TestTheAFTRIsTheLastResort(t *testing.T) {
	wide := basic("2001:db8::/40", "192.0.2.0/24", 16)
	relayless, err := s46.DefaultCodes.Encode(&s46.Container{Dialect: s46.Draft04, Rules: []s46.Rule{wide}})
	require.NoError(t, err)
	const b4 = "ds-lite, no NAT, from 2001:db8:12:3400:0:c000:2:0 through 2001:db8:af::1"
	for name, tc := range map[string]struct {
		config  string
		options []s46.Option
		gives   string
	}{
		"no option":              {gives: b4},
		"another's rule":         {options: []s46.Option{offer(t, s46.RFC7598, rules.MapE, basic("3fff::/40", "192.0.2.0/24", 16))}, gives: b4},
		"a rule":                 {options: []s46.Option{offer(t, s46.RFC7598, rules.MapE, wide)}, gives: "map-e, .* through " + relay},
		"a rule without a relay": {options: []s46.Option{relayless}, gives: "map-e, .* through 2001:db8:af::1"},
		"a relay from the file":  {`br_address = "2001:db8:ffff::9"`, []s46.Option{relayless}, "map-e, .* through 2001:db8:ffff::9"},
	} {
		c, err := parse("mapce.toml", []byte(byDHCP+tc.config))
		require.NoError(t, err)
		s, _ := c.leased(lease.Lease{
			Prefixes: []netip.Prefix{prefix("2001:db8:12:3400::/56")}, Options: tc.options,
			AFTRName: "aftr.example", AFTR: netip.MustParseAddr("2001:db8:af::1"),
		})
		assert.Regexp(t, tc.gives, fmt.Sprint(s), name)
	}
}

func TestAStaticBindingFollowsTheAdvertisedPrefix(t *testing.T) {
	c, err := parse("mapce.toml", []byte(onLink+"interface = \"wan\"\n[static.binding]\nipv4 = \"192.0.2.1\""))
	require.NoError(t, err)
	for _, site := range []string{"3fff:1:1:1", "3fff:2:2:2"} {
		s, warnings := c.leased(lease.Fixed(prefix(site+"::/64"), true))
		assert.Contains(t, fmt.Sprint(s), "192.0.2.1/32, from "+site+":0:c000:201:0")
		assert.Empty(t, warnings)
		setup, _ := s.setup()
		assert.NotContains(t, fmt.Sprint(setup.Routes), site+"::/64", "the rest of the prefix belongs to the link")
	}
}

func TestWhatALeaseIsWarnedOf(t *testing.T) {
	const dmr = "005b0009 40 20010db8ffff0000"
	for name, tc := range map[string]struct{ option, held, gives, warning string }{
		"a redundant PSID": {"00590016 000c17 c6336400 30 20010db80100 005d0004 00034000" + dmr, "2001:db8:100:1a0::/60",
			"198.51.100.3 with PSID 2 (8192 ports, first 16384-24575)", "option 95: ignored the explicit PSID of rule 2001:db8:100::/48"},
		"a padded prefix": {"00590010 000c17 c6336400 30 20010db801000000" + dmr, "2001:db8:100:1a0::/60",
			"198.51.100.3 with PSID 2", "option 95: the prefix 2001:db8:100::/48 is padded past its length with 2 bytes"},
		"a subnet ID that is not zero": {"0059000e 000c17 c6336400 30 20010db80100" + dmr, "2001:db8:100:1a1::/64",
			"198.51.100.3 with PSID 2", "the relay will drop this CE's packets: rule 2001:db8:100::/48 is for a /60"},
	} {
		c, err := parse("mapce.toml", []byte(byDHCP))
		require.NoError(t, err)
		data, err := s46.ParseHex(tc.option)
		require.NoError(t, err)
		s, warnings := c.leased(lease.Lease{Prefixes: []netip.Prefix{prefix(tc.held)}, Options: []s46.Option{s46.NewOption(95, data)}})
		assert.Contains(t, fmt.Sprint(s), tc.gives, name)
		require.Len(t, warnings, 1, name)
		assert.Contains(t, warnings[0], tc.warning, name)
		assert.NotContains(t, warnings[0], "discarded", name)
	}
}

func TestOfTwoPrefixesTheOneThatTheRelayAcceptsIsUsed(t *testing.T) {
	c, err := parse("mapce.toml", []byte(byDHCP))
	require.NoError(t, err)
	s, warnings := c.leased(lease.Lease{
		Prefixes: []netip.Prefix{prefix("2001:db8:12:3410::/60"), prefix("2001:db8:12:3400::/60")},
		Options:  []s46.Option{offer(t, s46.RFC7598, rules.MapE, basic("2001:db8::/40", "192.0.2.0/24", 16))},
	})
	assert.Contains(t, fmt.Sprint(s), "from "+self)
	assert.Empty(t, warnings)
}

func TestWithoutNATOnlyTheRelayReachesTheLAN(t *testing.T) {
	s, _ := leased(t, byDHCP, offer(t, s46.Draft04, rules.MapE, forwardingOnly(basic("2001:db8::/40", "192.0.2.0/24", 16))))
	r := newRig(t, noRule)
	r.forwarder = newForwarder(s.(*softwire))
	v, _ := r.feed(pt.Tunnel(neighbour, r.self.IPv6Address.String(), udp(peer, "192.168.1.10:22")))
	assert.Equal(t, dropSpoofed, v)
	assert.Contains(t, s.String(), "hub and spoke")
}

func TestSetup(t *testing.T) {
	forward := func(port int) string {
		return fmt.Sprintf("[[forward]]\nprotocol = \"tcp\"\nport = %d\nto = \"192.168.1.10:22\"\n", port)
	}
	setup, warnings := newRig(t, "route_metric = 7\n"+hub+forward(22)+forward(1232)).setup()
	assert.Equal(t, []tun.Route{
		{To: prefix(self + "/128"), Metric: 1},
		{To: prefix("2001:db8:12:3400::/56"), Metric: 65536},
		{To: prefix("0.0.0.0/0"), Metric: 7, MTU: 1460},
	}, setup.Routes)
	assert.Len(t, setup.NAT.Ports, 63)
	require.Len(t, setup.NAT.Forwards, 1)
	assert.EqualValues(t, 1232, setup.NAT.Forwards[0].Port)
	assert.Equal(t, []string{"tcp port 22 is not forwarded, because it is not one of this CE's"}, warnings)

	setup, warnings = newRig(t, noRule+forward(22)).setup()
	assert.Nil(t, setup.NAT)
	assert.Len(t, warnings, 1)
}
