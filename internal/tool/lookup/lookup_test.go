package lookup_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/config"
	"mapbr/internal/tool/lookup"
	"mapbr/rules"
)

const domains = `
[[domain]]
name = "home"
br_address = "2001:db8:ffff::1"
rule = [{ ipv6_prefix = "2001:db8::/40", ipv4_prefix = "192.0.2.0/24", ea_length = 16 }]
binding = [{ ipv4 = "192.0.2.99", ipv6 = "2001:db8:b4b4::99" }]

[[domain]]
name = "office"
mode = "map-t"
dmr_prefix = "2001:db8:6464::/64"
rule = [{ ipv6_prefix = "2001:db8:100::/48", ipv4_prefix = "203.0.113.0/25", ea_length = 5 }]

[[domain]]
name = "early"
mode = "4rd"
br_address = "2001:db8:ffff::3"
rule = [{ ipv6_prefix = "2001:db8:200::/44", ipv4_prefix = "203.0.113.128/28", ea_length = 8, ipv6_suffix = "f000::/4" }]

[[domain]]
name = "light"
mode = "lw4o6"
br_address = "2001:db8:ffff::2"
[[domain.binding]]
ipv4 = "198.51.100.9"
ipv6 = "2001:db8:b4b4::1"
psid = 1
psid_length = 6
`

func table(t *testing.T, text string) *rules.Table {
	t.Helper()
	c, err := config.Parse("br.toml", []byte(text), config.Options{})
	require.NoError(t, err)
	return c.Table
}

func TestEveryModeBothWays(t *testing.T) {
	table := table(t, domains)
	for query, want := range map[string]string{
		"192.0.2.18:1232":          "home 192.0.2.18 52/8 2001:db8:12:3400::/56 [1232 1235]",
		"[::ffff:192.0.2.18]:1232": "home 192.0.2.18 52/8 2001:db8:12:3400::/56 [1232 1235]",
		"192.0.2.99":               "home 192.0.2.99 0/0 2001:db8:b4b4::99/128 [0 65535]",
		"203.0.113.4/30":           "office 203.0.113.4/30 0/0 2001:db8:100:800::/53 [0 65535]",
		"203.0.113.129:4608":       "early 203.0.113.129 2/4 2001:db8:201:2f00::/56 [4608 4863]",
		"198.51.100.9:2047":        "light 198.51.100.9 1/6 2001:db8:b4b4::1/128 [1024 2047]",
	} {
		found, err := lookup.Find(table, query)
		require.NoError(t, err, query)
		assert.Equal(t, want, fmt.Sprintf("%s %s %d/%d %v %v", found.Domain, found.IPv4, found.PSID, found.PSIDLength, found.IPv6Prefix, found.Ports[0]))

		for _, back := range []fmt.Stringer{found.IPv6Prefix, found.IPv6Address} {
			again, err := lookup.Find(table, back.String())
			require.NoError(t, err, back)
			assert.Equal(t, found, again, back)
		}

		// A live lookup comes through JSON.
		encoded, err := json.Marshal(found)
		require.NoError(t, err)
		var decoded lookup.Result
		require.NoError(t, json.Unmarshal(encoded, &decoded))
		assert.Equal(t, found, decoded)
	}
}

func TestSaysWhyNobodyFits(t *testing.T) {
	table := table(t, domains)
	for query, want := range map[string]string{
		"192.0.2.18:1023":    "ports below 1024 belong to nobody",
		"203.0.113.129:4095": "ports below 4096 belong to nobody",
		"198.51.100.9:2048":  "no binding or rule has port 2048",
		"198.51.100.9":       "it takes a port",
		"198.51.100.10:80":   "no rule or binding covers 198.51.100.10",
		"203.0.113.0/25":     "more than one subscriber holds",
		"2001:db8:12::/48":   "holds many subscribers",
		"2001:db9::1":        "no rule or binding covers",
		"example.net":        "is not an address",

		"2001:db8:63:100::/56": "192.0.2.99 has been given to 2001:db8:b4b4::99/128",
	} {
		_, err := lookup.Find(table, query)
		assert.ErrorContains(t, err, want, query)
	}
}

func TestAnAnswerIsBounded(t *testing.T) {
	text := domains
	for psid := range 2000 {
		text += fmt.Sprintf("[[domain.binding]]\nipv4 = '198.51.100.1'\nipv6 = '2001:db8:cccc::%x'\npsid = %[1]d\npsid_length = 11\n", psid)
	}
	found, err := lookup.Find(table(t, text), "2001:db8:cccc::/64")
	require.NoError(t, err)
	assert.Len(t, found.Others, lookup.MaxOthers)
	assert.Equal(t, 2000, found.Matches)
}
