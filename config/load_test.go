package config

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/rules"
)

const (
	twoPorts = `[[port]]
name = "internet"
device = "0000:3b:00.0"
ipv4 = { address = "203.0.113.1/30", gateway = "203.0.113.2" }
[[port]]
device = "3B:00.1"
ipv6 = { gateway_mac = "02:00:00:00:06:02", vlan = 20 }
`
	home = `[[domain]]
name = "home"
br_address = "2001:db8:ffff::1"
mtu = 1500
`
	homeRule = `[[domain.rule]]
ipv6_prefix = "2001:db8::/40"
ipv4_prefix = "192.0.2.0/24"
ea_length = 16
`
)

func parse(t testing.TB, text string) *Config {
	t.Helper()
	c, err := Parse("etc/br.toml", []byte(text), Options{})
	require.NoError(t, err)
	return c
}

func TestDefaults(t *testing.T) {
	c := parse(t, twoPorts+home+homeRule)

	assert.Empty(t, c.Warnings)
	assert.Equal(t, DPDK{Hugepages: HugepagesAuto}, c.DPDK)
	assert.Equal(t, Reassembly{Timeout: 2 * time.Second, Memory: 64 << 20}, c.Reassembly)
	assert.Equal(t, Anycast{Count: 1, Table: 64, Grace: 3 * time.Second}, c.Anycast)
	assert.Equal(t, ICMP{Source: netip.MustParseAddr("203.0.113.1"), Rate: 1000}, c.ICMP)
	assert.Equal(t, Mgmt{Socket: "/run/mapbr/mapbr.sock"}, c.Mgmt)
	assert.Equal(t, []Port{
		{Name: "internet", Device: "0000:3b:00.0", MTU: 1500, IPv4: &Side{
			Address: netip.MustParsePrefix("203.0.113.1/30"), Gateway: netip.MustParseAddr("203.0.113.2"), Faces: FacesInternet,
		}},
		{Name: "port2", Device: "0000:3b:00.1", MTU: 1500, IPv6: &Side{
			GatewayMAC: net.HardwareAddr{2, 0, 0, 0, 6, 2}, VLAN: 20, Faces: FacesDomain,
		}},
	}, c.Ports)
	assert.Equal(t, []rules.Domain{{
		Name: "home", BRAddress: netip.MustParseAddr("2001:db8:ffff::1"), PSIDOffset: 6, MTU: 1500, Hairpin: true,
		Rules: []rules.Rule{{
			IPv6Prefix: netip.MustParsePrefix("2001:db8::/40"), IPv4Prefix: netip.MustParsePrefix("192.0.2.0/24"),
			EALength: 16, PSIDOffset: 6,
		}},
	}}, c.Table.Domains())
}

func TestProblemNamesTheLine(t *testing.T) {
	c := parse(t, twoPorts+home+homeRule)

	assert.EqualError(t, c.Problem("port[1].device", "no %s", "device"), "etc/br.toml:6: port.device: no device")
	assert.EqualError(t, c.Problem("port[1].mtu", "too large"), "etc/br.toml:5: port.mtu: too large")
	assert.EqualError(t, c.Problem("dpdk.cpus", "none"), "etc/br.toml: dpdk.cpus: none")
}

func TestSettings(t *testing.T) {
	c := parse(t, `
dpdk = { cpus = [2, 3], hugepages = "OFF", eal_args = ["--iova-mode", "va"] }
reassembly = { cpus = [4], timeout = "500 ms", memory = "1.5GiB" }
anycast = { index = 1, count = 3, table = 100, grace = "0s" }
icmp = { source = "203.0.113.9", rate = 0, reject_to_internet = true, reject_to_subscribers = true, reject_untranslated = true }
mgmt = { socket = "br.sock", metrics = "[::1]:9464" }
host = { allow = ["tcp/22", "UDP/161"] }

[[port]]
device = "net_af_packet0,iface=Eth1"
mtu = 9000
mac = "02-00-00-00-04-0A"
ipv4 = { gateway_mac = "0200.0000.0402", faces = "both" }

[[domain]]
mode = "LW4o6"
tunnel_mtu = 1400
hairpin = false
mss_clamp = true`)

	assert.Equal(t, DPDK{[]int{2, 3}, HugepagesOff, []string{"--iova-mode", "va"}}, c.DPDK)
	assert.Equal(t, Reassembly{[]int{4}, 500 * time.Millisecond, 1536 << 20}, c.Reassembly)
	assert.Equal(t, Anycast{Index: 1, Count: 3, Table: 100, TableGiven: true}, c.Anycast)
	assert.Equal(t, ICMP{netip.MustParseAddr("203.0.113.9"), 0, true, true, true}, c.ICMP)
	assert.Equal(t, Mgmt{Socket: "etc/br.sock", Metrics: "[::1]:9464"}, c.Mgmt)
	assert.Equal(t, []Service{{6, 22}, {17, 161}}, c.Host.Allow)
	assert.Equal(t, 1500*time.Millisecond, c.Host.GatewayTimeout)
	assert.Equal(t, []Port{{
		Name: "port1", Device: "net_af_packet0,iface=Eth1", MTU: 9000, MAC: net.HardwareAddr{2, 0, 0, 0, 4, 10},
		IPv4: &Side{GatewayMAC: net.HardwareAddr{2, 0, 0, 0, 4, 2}, Faces: FacesBoth},
	}}, c.Ports)
	assert.Equal(t, []rules.Domain{{Name: "domain1", Mode: rules.LW4o6, TunnelMTU: 1400, MSSClamp: true}}, c.Table.Domains())
}
