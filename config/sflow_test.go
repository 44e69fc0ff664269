package config

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func parseSFlow(keys string) (*Config, error) {
	const domain = "[[domain]]\nbr_address = '2001:db8:ffff::1'\nmtu = 1500\nbinding = [{ipv4 = '192.0.2.1', ipv6 = '2001:db8::1'}]\n"
	return Parse("t.toml", []byte("[sflow]\n"+keys+"\n"+domain), Options{})
}

func TestSFlowKeys(t *testing.T) {
	c, err := parseSFlow(`collector = ["192.0.2.9", " [2001:DB8::9]:9 ", "2001:db8::a", "[::ffff:192.0.2.9]:7"]`)
	require.NoError(t, err)
	var collectors []netip.AddrPort
	for _, s := range []string{"192.0.2.9:6343", "[2001:db8::9]:9", "[2001:db8::a]:6343", "192.0.2.9:7"} {
		collectors = append(collectors, netip.MustParseAddrPort(s))
	}
	assert.Equal(t, SFlow{Collector: collectors, Rate: 4096, CounterInterval: 20 * time.Second, HeaderSize: 128}, c.SFlow)

	c, err = parseSFlow("rate = 100")
	require.NoError(t, err)
	require.Len(t, c.Warnings, 1)
	assert.Contains(t, c.Warnings[0].Message, "no effect without a collector")
}

func TestBadSFlowKeysAreRefused(t *testing.T) {
	for keys, want := range map[string]string{
		`collector = "flows.example:6343"`:            "is not the IP address and port",
		`collector = "192.0.2.9:0"`:                   "is not the IP address and port",
		`collector = "0.0.0.0:6343"`:                  "is not the IP address and port",
		`collector = ["192.0.2.9", "192.0.2.9:6343"]`: "listed twice",
		`rate = 0`:                   "out of range",
		`header_size = 1500`:         "out of range",
		`counter_interval = "10ms"`:  "too short",
		`agent_address = "192.0.2."`: "not an IPv4 address",
	} {
		_, err := parseSFlow(keys)
		assert.ErrorContains(t, err, "t.toml:2: sflow.", keys)
		assert.ErrorContains(t, err, want, keys)
	}
}
