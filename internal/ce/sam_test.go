package ce

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const mortalBranch = `mtu = 1500
[sam]
local_address = "fc00::18"
br_address = "fc00::11"
local_prefix = ["fc00::/8", "fd00::/8"]
local_lifetime = ["forever", "1h"]
format = [{ index_bits = 4, lifetime = "4h" }]
global = [
  { prefix = "192.0.2.1/32", psid = 0, psid_length = 1 },
  { prefix = "2001:db8:202::/48", br_address = "fc00::12", lifetime = "2h" },
]
privacy = [{ prefix = "2001:db8:202::/48", multiplier = 40503 }]
`

func TestSAMParametersExpireOneByOne(t *testing.T) {
	c, err := parse("mapce.toml", []byte(mortalBranch))
	require.NoError(t, err)
	params, now := c.fixed.(*samBranch).params, time.Now()
	shares := func(local string, hours time.Duration) int {
		return len(slices.Collect(params.zoneAt(now.Add(hours * time.Hour)).Shares(netip.MustParseAddr(local))))
	}
	assert.Equal(t, 2, shares("fd00::18", 0))
	assert.Equal(t, 0, shares("fd00::18", 1))
	assert.Equal(t, 2, shares("fc00::18", 1))
	assert.Equal(t, 1, shares("fc00::18", 2), "the privacy option goes with its prefix")
	assert.Nil(t, params.zoneAt(now.Add(4*time.Hour)), "there is no format left")
}

func TestSAMBranchRefusals(t *testing.T) {
	for _, c := range []struct{ from, to, want string }{
		{"fc00::18", "fc00::8", "mapce.toml:3: sam.local_address: fc00::8 fits no format"},
		{"fc00::18", "fc00::12", "is the address of a root"},
		{`br_address = "fc00::11"`, "", "br_address"},
		{`"forever", `, "", "needs one entry for each local_prefix"},
		{`"2h"`, `"soon"`, "sam.global.lifetime"},
		{"40503", "40504", "is even"},
		{"\"2h\" },\n]", "\"2h\", probe = \"2001:db8::1\" },\n]\nfailover = false", "remove failover = false"},
		{"\"2h\" },\n]", "\"2h\", probe = \"192.0.2.9\" },\n]\nfailover = true", "cannot be pinged"},
		{`lifetime = "2h"`, `delegate = "fe80::9"`, "must be a table"},
		{`lifetime = "2h"`, `delegate = { via = "fe80::9" }`, "interface"},
		{`lifetime = "2h"`, `delegate = { via = "ff02::1", interface = "eth1" }`, "is no next hop"},
		{`lifetime = "2h"`, `delegate = { via = "fe80::9", interface = "" }`, "is no name of an interface"},
		{`lifetime = "2h"`, `delegate = { via = "10.0.0.1", interface = "eth1" }`, "use an IPv6 address"},
		{"global = [", `global = [{ prefix = "192.0.2.1/32", psid = 1, psid_length = 1, delegate = { via = "10.0.0.1", interface = "eth1" } },`, "Linux routes by address"},
	} {
		_, err := parse("mapce.toml", []byte(strings.Replace(mortalBranch, c.from, c.to, 1)))
		assert.ErrorContains(t, err, c.want)
	}
}

func TestOnlyTheBranchsOwnEndpointsHaveHiddenForms(t *testing.T) {
	c, err := parse("mapce.toml", []byte(mortalBranch))
	require.NoError(t, err)
	found, err := c.Hidden(netip.Addr{}, 22)
	require.NoError(t, err)
	// 0x8800 times 40503 ends in 0x3800, and the shared address has no port 22.
	assert.Equal(t, []Forms{{netip.MustParseAddrPort("[2001:db8:202:8800::]:22"), netip.MustParseAddrPort("[2001:db8:202:3800::]:22")}}, found)

	_, err = c.Hidden(netip.MustParseAddr("192.0.2.1"), 53760)
	assert.ErrorContains(t, err, "no address and port of this branch")
}
