package ce

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const onLink = "mtu = 1500\n[static]\non_link = true\nbr_address = \"2001:db8:ffff::1\"\n"

func lanOn(name string) string { return "[[lan]]\ninterface = \"" + name + "\"\n" }

func TestMistakesAreNamed(t *testing.T) {
	const forward = "[[forward]]\nprotocol = \"tcp\"\nport = 1232\nto = \"192.168.1.10:22\"\n"
	for want, config := range map[string]string{
		"nothing says where the rules come from": "mtu = 1500",
		"cannot go with [dhcp]":                  hub + "[dhcp]\ninterface = \"wan\"",
		"mapce.toml:1: mut":                      "mut = 1\n" + hub,
		"mapce.toml:1: device":                   "device = \"a b\"\n" + hub,
		"dhcp.interface":                         "[dhcp]",
		"is no DUID":                             byDHCP + `duid = "00"`,
		"3 bytes do not suit a DUID of type 4":   byDHCP + `duid = "00:04:01"`,
		"dhcp.dialects":                          byDHCP + `dialects = ["rfc7597"]`,
		"code 94 is that of the MAP-E container": byDHCP + "container_code = 94",
		"tcp port 1232 is forwarded already":     hub + forward + forward,
		"is no IPv4 address with a port":         hub + strings.Replace(forward, ":22", "", 1),
		"mapce.toml:8: static.rule":              strings.Replace(hub, "= 16", "= 30", 1),
		"no basic rule covers":                   strings.Replace(hub, "db8::/40", "db8:100::/40", 1),
		"lan.interface: is missing":              byDHCP + "[[lan]]",
		"is no interface's name":                 byDHCP + lanOn("a/b"),
		"wan leads to the provider":              byDHCP + lanOn("wan"),
		"lan is in an earlier [[lan]]":           byDHCP + lanOn("lan") + lanOn("lan"),
		"an earlier [[lan]] has subnet 2":        byDHCP + lanOn("lan") + "subnet = 2\n" + lanOn("guest"),
		"cannot reach a server at ::1":           byDHCP + lanOn("lan") + "dns = [\"::1\"]",
		"static: translation needs":              "mtu = 1500\n[static]\non_link = true\ninterface = \"wan\"\nmode = \"map-t\"\ndmr_prefix = \"64:ff9b::/96\"",
		"serves only one LAN":                    byDHCP + "on_link = true\n" + lanOn("lan") + lanOn("guest"),
		"cannot go with on_link":                 byDHCP + "on_link = true\nprefix_length = 56",
		"static.interface":                       onLink,
		"add on_link = true":                     strings.Replace(hub, "[static]", "[static]\ninterface = \"wan\"", 1),
		"static.ipv6_prefix":                     strings.Replace(onLink, "on_link = true", "", 1),
		"needs the whole path":                   "hook = \"hook\"\n" + byDHCP,
		"dmr_prefix":                             strings.Replace(mapT, "ffff::/64", "ffff::/65", 1),
	} {
		_, err := parse("mapce.toml", []byte(config))
		assert.ErrorContains(t, err, want)
	}
}

func TestAPrefixThatTheRelayDropsIsWarnedOf(t *testing.T) {
	const (
		tunnel = "br_address = \"2001:db8:ffff::1\"\n"
		rule   = "[[static.rule]]\nipv6_prefix = \"2001:db8::/40\"\nipv4_prefix = \"192.0.2.0/24\"\nea_length = 16\n"
		suffix = "mode = \"4rd\"\n" + tunnel + rule + "ipv6_suffix = \"1000::/4\""
	)
	for _, tc := range []struct{ held, rest, expectedAt string }{
		{"2001:db8:12:3410::/60", tunnel + rule, "2001:db8:12:3400:0:c000:212:34"},
		{"2001:db8:12:3401::/64", "mode = \"map-t\"\ndmr_prefix = \"64:ff9b::/96\"\n" + rule, "2001:db8:12:3400:0:c000:212:34"},
		{"2001:db8:12:3400::1/128", tunnel + rule, "2001:db8:12:3400:0:c000:212:34"},
		{"2001:db8:12:3400::/60", suffix, "2001:db8:12:3410::"},
		{"2001:db8:12:3410::/60", suffix, ""},
		{"2001:db8:12:3400::/60", tunnel + rule, ""},
		{"2001:db8:12:3400:0:c000:212:34/128", tunnel + rule, ""},
		{"2001:db8:12:3410::/60", tunnel + "[static.binding]\nipv4 = \"192.0.2.1\"", ""},
	} {
		c, err := parse("mapce.toml", []byte("mtu = 1500\n[static]\nipv6_prefix = \""+tc.held+"\"\n"+tc.rest))
		require.NoError(t, err, tc)
		if tc.expectedAt == "" {
			assert.Empty(t, c.Warnings, tc)
		} else if assert.Len(t, c.Warnings, 1, tc) {
			assert.Regexp(t, `^mapce.toml:3: static.ipv6_prefix: the relay will drop .* is for a /56, .* at `+tc.expectedAt+";", c.Warnings[0].String())
		}
	}
}

func TestALANThatGetsNothingIsWarnedOf(t *testing.T) {
	const static = "mtu = 1500\n[static]\nbr_address = \"2001:db8:ffff::1\"\nipv6_prefix = \"2001:db8:1::/60\"\n"
	c, err := parse("mapce.toml", []byte(static+lanOn("lan")+"subnet = 15\n"+lanOn("guest")+"subnet = 16\n"))
	require.NoError(t, err)
	require.Len(t, c.Warnings, 1)
	assert.Contains(t, c.Warnings[0].String(), "guest gets no part of 2001:db8:1::/60: its last subnet is 15")
}

func TestDialectsChooseWhatIsAskedFor(t *testing.T) {
	for more, want := range map[string][]uint16{
		"": {94, 95, 96, 65001, 65005},
		"dialects = [\"4rd\", \"draft-04\"]\n4rd_code = 300": {300, 65001},
	} {
		c, err := parse("mapce.toml", []byte(byDHCP+more))
		require.NoError(t, err)
		assert.Equal(t, want, c.dhcp.Options)
		assert.Equal(t, more == "", c.dhcp.AFTR)
	}
}

func TestSampleWorksWithItsExamplesToo(t *testing.T) {
	sample, err := os.ReadFile("../../deploy/mapce.toml")
	require.NoError(t, err)
	c, err := parse("mapce.toml", sample)
	require.NoError(t, err)
	assert.Empty(t, c.Warnings)

	all := regexp.MustCompile(`(?m)^#([a-z[])`).ReplaceAllString(string(sample), "$1")
	dhcp, static := strings.Index(all, "\n[dhcp]"), strings.Index(all, "\n[static]")
	for config, want := range map[string]string{all[:static]: "by DHCPv6 on eth0", all[:dhcp] + all[static:]: "192.0.2.18 with PSID 52"} {
		c, err := parse("mapce.toml", []byte(config))
		require.NoError(t, err)
		assert.Contains(t, c.String(), want)
	}
}
