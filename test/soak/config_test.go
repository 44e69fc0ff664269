//go:build soak

package soak

import (
	"fmt"
	"strings"

	"mapbr/test/testbed"
)

// baseConfig has a domain of each mode. Reassembly is small enough to overflow.
var baseConfig = strings.NewReplacer(
	"0000:3b:00.0", "net_af_packet0,iface=internet",
	"0000:3b:00.1", "net_af_packet1,iface=access",
	"[icmp]", "[reassembly]\nmemory = \"1MiB\"\n\n[icmp]\nreject_to_internet = true\nreject_to_subscribers = true",
).Replace(testbed.Ports) + testbed.Home + `
[[domain]]
name = "map-t"
mode = "map-t"
dmr_prefix = "2001:db8:64::/96"
mtu = 1500
mss_clamp = true
rule = [{ ipv6_prefix = "2001:db8:100::/40", ipv4_prefix = "198.18.1.0/24", ea_length = 12 }]

[[domain]]
name = "lw4o6"
mode = "lw4o6"
br_address = "2001:db8:ffff::2"
mtu = 1500
mss_clamp = true
binding = [
  { ipv4 = "198.18.2.0", ipv6 = "2001:db8:200::1" },
  { ipv4 = "198.18.2.1", psid = 0, psid_length = 1, ipv6 = "2001:db8:200::2" },
  { ipv4 = "198.18.2.1", psid = 1, psid_length = 1, ipv6 = "2001:db8:200::3" },
]

[[domain]]
name = "4rd"
mode = "4rd"
br_address = "2001:db8:ffff::3"
mtu = 1500
rule = [{ ipv6_prefix = "2001:db8:300::/40", ipv4_prefix = "198.18.3.0/24", ea_length = 12 }]

[[domain]]
name = "sam"
mode = "sam"
br_address = "fc00::101"
local_prefix = "fc00::/8"
mtu = 1500
global = [{ prefix = "2001:db8:9999::/48" }]
format = [{ code = "0000", subnet_bits = 0, index_bits = 8 }]
`

// passingDomain comes and goes with reloads, under a new name each time. It
// stands first, so that the other domains are renumbered.
func passingDomain(n int) string {
	var text strings.Builder
	fmt.Fprintf(&text, "[[domain]]\nname = \"passing-%d\"\nbr_address = \"2001:db8:ffff::9\"\nmtu = 1500\n", n)
	for i := range 256 {
		fmt.Fprintf(&text, "[[domain.rule]]\nipv6_prefix = \"2001:db8:e0%02x::/48\"\nipv4_prefix = \"198.19.%d.0/24\"\nea_length = 12\n", i, i)
	}
	return text.String()
}

// clashingRule is found to be wrong only once the table is being built.
const clashingRule = `
[[domain.rule]]
ipv6_prefix = "2001:db8:e100::/48"
ipv4_prefix = "198.19.0.0/24"
ea_length = 12
`
