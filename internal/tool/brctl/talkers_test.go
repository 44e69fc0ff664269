package brctl

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"mapbr/mgmt"
)

var someTalkers = []mgmt.Talker{
	{
		IPv4: "192.0.2.18", PSID: 52, PSIDLength: 8, IPv6Prefix: netip.MustParsePrefix("2001:db8:12:3400::/56"), To: 1.19e6, From: 1e4,
		Estimate: mgmt.Estimate{Packets: 1.2e6, Bits: 9.6e9, Error: 31_000, Drops: map[string]float64{"drop_too_big": 20, "drop_ttl_expired": 500}},
	},
	{IPv6Address: netip.MustParseAddr("2001:db8:b4::1"), From: 900, Estimate: mgmt.Estimate{Packets: 900, Bits: 4e5, Error: 850}},
}

func TestTalkersPage(t *testing.T) {
	var page strings.Builder
	printTalkers(&page, &mgmt.Talkers{
		Talkers: someTalkers, Seconds: 2, All: mgmt.Estimate{Packets: 4e6, Error: 5e4, Samples: 20_114},
		Unnamed: mgmt.Estimate{Packets: 2000, Bits: 1e6, Error: 1200, Samples: 10, Drops: map[string]float64{"drop_no_rule": 2000}},
	}, false)
	assert.Equal(t, `4M packets a second for 2s, from 20,114 samples.

IPV4           PSID  CE                     PACKETS/S  ERROR  BITS/S   TO/S  FROM/S  DROPS/S
192.0.2.18       52  2001:db8:12:3400::/56       1.2M   ±31k    9.6G  1.19M     10k  drop_ttl_expired 500, drop_too_big 20
-                 -  2001:db8:b4::1               900   ±850    400k      0     900
no subscriber                                      2k  ±1.2k      1M                 drop_no_rule 2k
`, page.String())

	page.Reset()
	printTalkers(&page, &mgmt.Talkers{Seconds: 2}, true)
	assert.Equal(t, "No drops in 2s.\n", page.String())
}

func TestTopShowsTalkers(t *testing.T) {
	v, next := viewOf(1), readingAt(9, 4e6, 1)
	next.talkers = someTalkers
	v.add(next)
	assert.Contains(t, v.render(page{80, 24}), "192.0.2.18    52  2001:db8:12:3400::/56       1.2M   ±31k    9.6G      520")
}
