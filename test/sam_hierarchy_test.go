package test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/internal/ce"
	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

// The zones of provider B and its customer's site, as in section 4.2 of the draft. The provider's
// IPv6 prefix differs from the draft's, which is also its local prefix.
const (
	samProviderZone = `local_prefix = "2001:db8::/32"
br_address = "2001:db8::1:1"
format = [{ index_bits = 16 }]
global = [{ prefix = "198.16.0.0/19"%[1]s }, { prefix = "3fff::/32"%[1]s }]
privacy = [{ prefix = "3fff::/32", multiplier = "0x2360ed051fc65da44385df649fccf645" }]
`
	samSiteZone = `local_prefix = "fc00::/8"
br_address = "fc00::12"
format = [{ index_bits = 4 }]
global = [{ prefix = "198.16.0.64/32", psid = 2, psid_length = 3 }, { prefix = "3fff:0:202::/48" }]
privacy = [{ prefix = "3fff::/32", multiplier = "0x2360ed051fc65da44385df649fccf645", inherited = true }]
`
)

func TestSAMHierarchySharesAnAddress(t *testing.T) {
	branchConfig := func(local, zone string) string {
		return fmt.Sprintf("mtu = 1500\n[sam]\nlocal_address = %q\n%s", local, zone)
	}
	internet, provider, site := newSAMInternet(t), newSAMRouter(t, "provider"), newSAMRouter(t, "site")
	providerZone := fmt.Sprintf(samProviderZone, "")
	top := addSAMRoot(t, internet, provider, "top-root", "2001:db8::1:1", providerZone, "198.16.0.0/19", "3fff::/32")

	// The middle host is a branch of the provider's zone, and the gateway of the site's root.
	middle := startSAMHost(t, addSAMHost(t, provider, "middle", "2001:db8::1:202"),
		branchConfig("2001:db8::1:202", fmt.Sprintf(samProviderZone, `, delegate = { via = "fe80::9", interface = "site-root" }`)))
	siteRoot := addSAMRoot(t, middle.Namespace, site, "site-root", "fc00::12", samSiteZone)
	host := startSAMHost(t, addSAMHost(t, site, "host", "fc00::18"), branchConfig("fc00::18", samSiteZone))
	awaitDelegation := func() {
		netlab.Wait(t, "the routes to the site's root", func() bool {
			return strings.Count(middle.Run("ip", "route")+middle.Run("ip", "-6", "route"), "fe80::9 dev site-root") == 2 &&
				strings.Contains(middle.Run("ip", "rule"), "iif site-root")
		})
	}
	awaitDelegation()

	t.Run("the host keeps its address and ports end to end", func(t *testing.T) {
		own, seen := host.talk(t, "", samServer4)
		assert.Equal(t, own, seen)
		assert.Equal(t, "198.16.0.64", seen.Addr().String())
		assert.InDelta(t, 54272+63.5, seen.Port(), 63.5)
		assert.Equal(t, "2001:db8::1:202", branchBehind(t, top, seen))
		assert.Equal(t, "fc00::18", branchBehind(t, siteRoot, seen))

		host.ServeTCP("198.16.0.64:54399", greetAndEcho)
		samHost{Namespace: internet}.talk(t, "", "198.16.0.64:54399")
		host.echoFragments(t, "", samServer4)
		host.Run("ping", "-c1", "-w20", "203.0.113.80")
	})
	t.Run("only the top root hides it", func(t *testing.T) {
		own, seen := host.talk(t, "", samServer6)
		assert.Equal(t, "3fff:0:202:8800::", own.Addr().String())
		assert.Equal(t, fmt.Sprintln(own, seen), testbed.Run(t, "mapce", "hidden", "--config", host.config, own.String()).Stdout)
	})
	t.Run("packets for another site's ports of the address go up, and those from there go down", func(t *testing.T) {
		assert.Contains(t, middle.Run("ip", "route", "get", "198.16.0.64", "from", "198.16.0.64", "iif", "site-root"), "dev mapce0")
		assert.Contains(t, middle.Run("ip", "route", "get", "198.16.0.64", "from", "198.16.0.64", "iif", "mapce0"), "dev site-root")
	})
	t.Run("the Internet learns that the site is narrower", func(t *testing.T) {
		siteRoot.WriteConfig(strings.Replace(samPorts, "mtu = 1500", "mtu = 1400", 1) + samSiteZone)
		require.Zero(t, siteRoot.Brctl("reload").Status)
		host.talk(t, "", samServer4)
		assert.Contains(t, internet.Run("ip", "route", "get", "198.16.0.64"), "mtu 1360")
		_, seen := host.talk(t, "", samServer6)
		assert.Contains(t, internet.Run("ip", "route", "get", seen.Addr().String()), "mtu 1360")
	})
	t.Run("the routes come back", func(t *testing.T) {
		middle.IP("route delete 198.16.0.64", "route delete 3fff:0:202::/48", "rule delete iif site-root")
		awaitDelegation()
		host.talk(t, "", samServer4)

		var status ce.Status
		require.NoError(t, json.Unmarshal([]byte(middle.Run(testbed.Program(t, "mapce"), "status", "--json")), &status))
		assert.NotZero(t, status.Repairs["route"])
		assert.Equal(t, ce.PrefixStatus{
			Prefix: netip.MustParsePrefix("198.16.0.64/32"), Ports: [2]uint16{53248, 55295}, Root: netip.MustParseAddr("2001:db8::1:1"),
			State: "delegated", DelegatedTo: netip.MustParseAddr("fe80::9"),
		}, status.SAM.Prefixes[0])
	})
	t.Run("a reload takes the prefixes back", func(t *testing.T) {
		middle.reload(t, branchConfig("2001:db8::1:202", providerZone))
		assert.NotContains(t, middle.Run("sh", "-c", "ip rule; ip -6 rule; ip route"), "site-root")
		_, seen := middle.talk(t, "", samServer4)
		assert.InDelta(t, 53248+1023.5, seen.Port(), 1023.5)
	})
}
