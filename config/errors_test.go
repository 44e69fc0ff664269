package config

import (
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Each case marks the line at fault with "#!", the key and a part of the
// message. There must be no error besides those marked.
const (
	ipv4Side = "ipv4 = { address = '203.0.113.1/30', gateway = '203.0.113.2' }\n"
	ipv6Side = "ipv6 = { gateway_mac = '02:00:00:00:06:02' }\n"
	onePort  = "[[port]]\ndevice = 'net_null0'\n"
	lw4o6    = home + "mode = 'lw4o6'\n"
	mapT     = "[[domain]]\nmode = 'map-t'\nmtu = 1500\n"
)

func rule(ipv6, ipv4, rest string) string {
	return "[[domain.rule]]\nipv6_prefix = '" + ipv6 + "'\nipv4_prefix = '" + ipv4 + "'\n" + rest + "\n"
}

var faults = map[string]string{
	"unknown keys": `[dpkd] #! dpkd: did you mean dpdk?
[icmp]
colour = 1 #! icmp.colour: use one of source, rate
` + home + homeRule + `hairpin = false #! domain.rule.hairpin: move it up`,

	"packet keys": home + `fragment = "inner" #! domain.fragment: "ipv6", "ipv4"
zero_checksum = "forward" #! domain.zero_checksum: only a map-t domain
` + mapT + `dmr_prefix = "64:ff9b::/96"
zero_checksum = "keep" #! domain.zero_checksum: "compute", "forward", "drop"`,

	"a short gateway timeout": "[host]\ngateway_timeout = '100ms' #! host.gateway_timeout: use at least 500ms\n" + home + homeRule,

	"a slip is not also missing": home + rule("2001:db8::/40", "192.0.2.0/24", "ea-length = 16 #! domain.rule.ea-length: did you mean ea_length?"),
	"missing keys":               home + "[[domain.binding]] #! domain.binding.ipv6: is missing\nipv4 = '192.0.2.1'",
	"single brackets":            "[domain] #! domain: write [[domain]]\nbr_address = '2001:db8::1'",
	"no domains":                 "domain = [] #! domain: is empty",

	"wrong types": `mgmt = 1 #! mgmt: must be a table
[dpdk]
cpus = [1,
  "2", #! dpdk.cpus: without quotes
  1.5] #! dpdk.cpus: is the decimal 1.5
[reassembly]
timeout = 2 #! reassembly.timeout: a number with a unit
[icmp]
reject_to_internet = "yes" #! icmp.reject_to_internet: true or false
source = 2026-01-01 10:00:00 #! icmp.source: a date or time
rate = -1 #! icmp.rate: out of range
` + home,

	"settings": `[dpdk]
cpus = [1, 2, 1] #! dpdk.cpus: listed twice
hugepages = "yes" #! dpdk.hugepages: "auto", "on", "off"
[reassembly]
cpus = [2] #! reassembly.cpus: in [dpdk] cpus too
memory = "1KiB" #! reassembly.memory: out of range
timeout = "0s" #! reassembly.timeout: out of range
[anycast]
index = 1 #! anycast.index: not below count = 1
table = 254 #! anycast.table: kernel's own
[icmp]
source = "127.0.0.1" #! icmp.source: use a global unicast address
[mgmt]
metrics = "9464" #! mgmt.metrics: not an address and port
[host]
allow = ["tcp/22", "ssh"] #! host.allow: "ssh" is not a service
` + home,

	"ports": `[[port]] #! port: serves nothing
name = "a"
device = "0000:3B:00.0"
[[port]]
name = "A" #! port.name: taken by line 2
device = "3b:00.0,x=1" #! port.device: taken by line 3
mac = "01:00:5e:00:00:01" #! port.mac: unicast
mtu = 1000 #! port.mtu: too small for IPv6
ipv4 = { address = "100.64.0.1/30" } #! port.ipv4: no next hop
ipv6 = { gateway = "fe80::1" } #! port.ipv6.address: is missing
[[port]]
device = "net_null0"
ipv4 = { address = "100.64.0.1/30", gateway = "100.64.0.1" } #! port.ipv4.gateway: the relay's own
[port.ipv6]
address = "100.64.0.1/30" #! port.ipv6.address: not an IPv6 address with a length
gateway = "ff02::2" #! port.ipv6.gateway: unicast
vlan = 4095 #! port.ipv6.vlan: 0 to 4094
[[domain]]`,

	"path MTU above the port's": onePort + "mtu = 1400\n" + ipv4Side + ipv6Side +
		"[[domain]]\nmtu = 1500 #! domain.mtu: more than the MTU of port \"port1\", 1400 (line 3)",
	"the host's address is a subscriber's": onePort + ipv6Side +
		"ipv4 = { address = '192.0.2.1/30', gateway = '192.0.2.2' } #! port.ipv4: belongs to a subscriber\n" + home + homeRule,

	"names": `[[domain]]
name = "red\u001b[31m" #! domain.name: "red\x1b[31m" holds a control character
[[domain]]
name = " " #! domain.name: is empty`,

	"an unknown mode hides nothing, and adds nothing": "[[domain]]\nmode = 'mapt' #! domain.mode: use one of\ndmr_prefix = '2001:db8::/64'\n" + homeRule,

	"no BR address is told once": "[[domain]] #! domain.br_address: is missing\n" + homeRule +
		rule("2001:db8:100::/40", "198.51.100.0/24", "ea_length = 24 #! domain.rule.ea_length: use at most 18"),
	"a bad BR address is told once": "[[domain]]\nbr_address = '192.0.2.1' #! domain.br_address: not an IPv6 address\n" + homeRule,
	"link-local BR address":         "[[domain]]\nbr_address = 'fe80::1' #! domain.br_address: cannot end a tunnel\n" + homeRule,

	"host bits": home + `[[domain.rule]]
ipv6_prefix = "2001:db8:1::/40" #! domain.rule.ipv6_prefix: write 2001:db8::/40
ipv4_prefix = "192.0.2.1/24" #! domain.rule.ipv4_prefix: write 192.0.2.0/24
ea_length = 49 #! domain.rule.ea_length: 0 to 48`,

	"lengths": home +
		rule("2001:db8::/120", "192.0.2.0/24", "ea_length = 9 #! domain.rule.ea_length: use at most 8") +
		rule("2001:db8:1::/48", "198.51.100.0/24", "ea_length = 0\npsid = 1\npsid_length = 2 #! domain.rule.psid_length: only behind a /32") +
		rule("2001:db8:2::/48", "203.0.113.1/32", "ea_length = 0\npsid = 4 #! domain.rule.psid: use 0 to 3\npsid_length = 2") +
		rule("2001:db8:3::/48", "203.0.113.2/32", "ea_length = 0\npsid = 0\npsid_length = 11 #! domain.rule.psid_length: use at most 10") +
		rule("2001:db8:4::/48", "203.0.113.3/32", "ea_length = 0\nipv6_suffix = '8000::/1' #! domain.rule.ipv6_suffix: only 4rd"),

	"4rd lengths": home + "mode = '4rd'\n" +
		rule("2001:db8::/32", "192.0.2.0/24", "ea_length = 24 #! domain.rule.ea_length: a 4rd port has room for 15") +
		rule("2001:db9::/112", "198.51.100.0/24", "ea_length = 8\nipv6_suffix = '::/9' #! domain.rule.ipv6_suffix: use at most 8"),

	"draft-03 has no default offset": "[[domain]] #! domain.psid_offset: has no default\nbr_address = '2001:db8::1'\ninterface_id = 'draft-03'\n" +
		homeRule + rule("2001:db8:100::/40", "198.51.100.0/24", "ea_length = 16"),

	"rules clash": home + homeRule + `[[domain.rule]]
ipv6_prefix = "2001:db8::/40" #! domain.rule.ipv6_prefix: the other is at br.toml:6
ipv4_prefix = "198.51.100.0/24"
ea_length = 16
[[domain]]
br_address = "2001:db8:ffff::2"
[[domain.rule]]
ipv6_prefix = "2001:db8::/40"
ipv4_prefix = "192.0.2.0/24" #! domain.rule.ipv4_prefix: the other is at br.toml:7
ea_length = 8`,

	"rules with PSIDs clash": home + `rule = [
{ ipv6_prefix = "2001:db8:1::/48", ipv4_prefix = "192.0.2.1/32", ea_length = 0, psid = 1, psid_length = 1 },
{ ipv6_prefix = "2001:db8:2::/48", ipv4_prefix = "192.0.2.1/32", ea_length = 0, psid = 1, psid_length = 2 },
{ ipv6_prefix = "2001:db8:3::/48", ipv4_prefix = "192.0.2.1/32", ea_length = 0, psid = 2, psid_length = 2 }, #! domain.rule.psid: br.toml:6
{ ipv6_prefix = "2001:db8:4::/48", ipv4_prefix = "192.0.2.2/32", ea_length = 4 },
{ ipv6_prefix = "2001:db8:5::/48", ipv4_prefix = "192.0.2.2/32", ea_length = 0, psid = 0, psid_length = 1 }, #! domain.rule.ipv4_prefix: br.toml:9
]`,

	"bindings": lw4o6 + `binding = [
{ ipv4 = "192.0.2.1", ipv6 = "2001:db8::1", psid = 1, psid_length = 6 },
{ ipv4 = "192.0.2.1", ipv6 = "2001:db8::2", psid = 0, psid_length = 5 }, #! domain.binding.psid: the other is at br.toml:7
{ ipv4 = "192.0.2.2", ipv6 = "2001:db8::3" },
{ ipv4 = "192.0.2.2", ipv6 = "2001:db8::4", psid = 9, psid_length = 6 }, #! domain.binding.ipv4: the other is at br.toml:9
{ ipv4 = "192.0.2.3", ipv6 = "2001:db8::5", psid = 0 }, #! domain.binding.psid_length: together
{ ipv4 = "192.0.2.4", ipv6 = "2001:db8::6", psid_length = 6 }, #! domain.binding.psid: together
{ ipv4 = "224.0.0.1", ipv6 = "2001:db8::7" }, #! domain.binding.ipv4: unicast
{ ipv4 = "192.0.2.5", ipv6 = "ff02::1" }, #! domain.binding.ipv6: cannot end a tunnel
{ ipv4 = "192.0.2.6", ipv6 = "2001:db8::8", br_address = "::" }, #! domain.binding.br_address: cannot end a tunnel
{ ipv4 = "192.0.2.7", ipv6 = "2001:db8::9", psid = 1, psid_length = 6 },
]
[[domain]]
br_address = "2001:db8:ffff::2"
binding = [{ ipv4 = "192.0.2.7", ipv6 = "2001:db8::a", psid = 5, psid_length = 4 }] #! domain.binding.psid: br.toml:16`,

	"lw4o6 has no rules":    lw4o6 + "rule = [{ ipv6_prefix = '2001:db8::/40', ipv4_prefix = '192.0.2.0/24', ea_length = 8 }] #! domain.rule.ipv6_prefix: has no rules",
	"map-t has no bindings": mapT + "dmr_prefix = '2001:db8::/64'\nbinding = [{ ipv4 = '192.0.2.1', ipv6 = '2001:db8::1' }] #! domain.binding.ipv4: has no bindings",
	"map-t needs a DMR":     "[[domain]] #! domain.dmr_prefix: is missing\nmode = 'map-t'\nbr_address = '2001:db8::1' #! domain.br_address: dmr_prefix instead",
	"DMR length":            mapT + "dmr_prefix = '2001:db8::/60' #! domain.dmr_prefix: RFC 6052 has no /60",
	"DMR reserved bits":     mapT + "dmr_prefix = '2001:db8:0:0:100::/96' #! domain.dmr_prefix: bits 64 to 71",
	"DMR in map-e":          home + "dmr_prefix = '2001:db8::/64' #! domain.dmr_prefix: only a map-t domain",
	"absent file":           home + "rules_file = 'absent.csv' #! domain.rules_file: no such file",
	"directory as file":     home + "bindings_file = '.' #! domain.bindings_file: not a regular file",
}

func assertMarked(t *testing.T, text string, problems []Problem) {
	t.Helper()
	require.Len(t, problems, strings.Count(text, "#! "), Problems(problems).Error())
	for i, line := range strings.Split(text, "\n") {
		if _, mark, marked := strings.Cut(line, "#! "); marked {
			key, message, _ := strings.Cut(mark, ": ")
			assert.Equal(t, Place{File: "br.toml", Line: i + 1}, problems[0].Place, problems[0])
			assert.Equal(t, key, problems[0].Key)
			assert.Contains(t, problems[0].Message, message)
			problems = problems[1:]
		}
	}
}

func TestErrors(t *testing.T) {
	for name, text := range faults {
		t.Run(name, func(t *testing.T) {
			_, err := Parse("br.toml", []byte(text), Options{})
			problems, _ := errors.AsType[Problems](err)
			assertMarked(t, text, problems)
		})
	}
}

func TestWarnings(t *testing.T) {
	const sound = home + homeRule
	for name, text := range map[string]string{
		"no MTU":          "[[domain]] #! domain.mtu: 1280 is assumed\nbr_address = '2001:db8:ffff::1'\n" + homeRule,
		"tunnel MTU only": "[[domain]]\nbr_address = '2001:db8:ffff::1'\ntunnel_mtu = 1240\n" + homeRule,
		"nobody":          "[[domain]] #! domain: serves nobody\nmtu = 1500",
		"no effect":       home + "mode = '4rd'\npsid_offset = 4 #! domain.psid_offset: no effect\ninterface_id = 'draft-03' #! domain.interface_id: no effect\n" + homeRule,
		"local source":    onePort + ipv6Side + "ipv4 = { address = '100.64.0.1/30', gateway = '100.64.0.2' } #! port.ipv4: not global\n" + sound,
		"source is set":   "icmp.source = '10.0.0.1'\n" + onePort + ipv6Side + "ipv4 = { address = '100.64.0.1/30', gateway = '100.64.0.2' }\n" + sound,
		"no source":       onePort + ipv6Side + "ipv4.gateway_mac = '02:00:00:00:04:02' #! port.ipv4: no address for ICMPv4 errors\n" + sound,
		"far gateway":     onePort + ipv6Side + "ipv4 = { address = '203.0.113.1/30', gateway = '203.0.113.9' } #! port.ipv4.gateway: outside\n" + sound,
		"half the sides":  "[[port]] #! port: no port has an ipv6 side\ndevice = 'net_null0'\n" + ipv4Side + sound,
		"code page":       "[[domain]]\nname = 'K\xf6ln' #! domain.name: \"Köln\"\nmtu = 1500 # gro\xdf\nbr_address = '2001:db8:ffff::1'\n" + homeRule,
	} {
		t.Run(name, func(t *testing.T) {
			c, err := Parse("br.toml", []byte(text), Options{})
			require.NoError(t, err)
			assertMarked(t, text, c.Warnings)
		})
	}
}

func TestNeedPorts(t *testing.T) {
	for text, want := range map[string]string{
		home:                      "br.toml: port: is missing",
		onePort + ipv4Side + home: "br.toml:1: port: no port has an ipv6 side",
		onePort + ipv6Side + home: "br.toml:1: port: no port has an ipv4 side",
		twoPorts:                  "br.toml: domain: is missing",
	} {
		_, err := Parse("br.toml", []byte(text), Options{NeedPorts: true})
		assert.ErrorContains(t, err, want)
	}
}
