package relay

import (
	"os"
	"strings"
	"testing"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
	"github.com/vishvananda/netlink"

	"mapbr/config"
	"mapbr/internal/control/update"
	"mapbr/mgmt"
	"mapbr/test/netlab"
	"mapbr/test/nicmodel"
	"mapbr/test/testbed"
)

// The events can only be raised from inside the relay's process, so the test runs
// itself again in a network namespace, and starts the relay there.
func TestRoutesGoDuringAResetAndARemovalEndsTheRelay(t *testing.T) {
	const inNamespace = "MAPBR_TEST_IN_NAMESPACE"
	if os.Getenv(inNamespace) == "" {
		netlab.New(t, "relay").Run("env", inNamespace+"=1", os.Args[0], "-test.run", t.Name())
		return
	}
	socket := testbed.Dir(t) + "/mapbr.sock"
	text := "[mgmt]\nsocket = '" + socket + "'\n[dpdk]\nhugepages = 'off'\n[anycast]\ntable = 64\ngrace = '0s'\n" +
		strings.NewReplacer("0000:3b:00.0", "net_null0,no-rx=1", "0000:3b:00.1", "net_null1,no-rx=1").Replace(testbed.Ports) + testbed.Home
	c, err := config.Parse("mapbr.toml", []byte(text), config.Options{NeedPorts: true})
	require.NoError(t, err)
	ended := make(chan error, 1)
	go func() { ended <- Run(t.Context(), update.WithoutState(c), nil, zerolog.New(os.Stderr)) }()

	client := mgmt.NewClient(socket)
	routes := func() int {
		list, err := netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Table: 64}, netlink.RT_FILTER_TABLE)
		require.NoError(t, err)
		return len(list)
	}
	awaitAnnounced := func(resets uint64) {
		netlab.Wait(t, "the routes", func() bool {
			status, _ := client.Status(t.Context())
			stats, _ := client.Totals(t.Context())
			return status.Routes.Announced && routes() > 0 && len(stats.Ports) > 1 && stats.Ports[1].Resets == resets
		})
	}
	awaitAnnounced(0)

	nicmodel.Raise("net_null1", nicmodel.Recovering) // which holds the reset up
	nicmodel.Raise("net_null1", nicmodel.Reset)
	netlab.Wait(t, "the routes to go", func() bool {
		status, _ := client.Status(t.Context())
		return status.Routes.Reason == "port access is being reset" && status.Ports[1].Resetting && status.Ports[0].LinkUp
	})
	require.Zero(t, routes())
	nicmodel.Raise("net_null1", nicmodel.Recovered)
	awaitAnnounced(1)

	nicmodel.Raise("net_null0", nicmodel.VFIORequest)
	require.EqualError(t, <-ended, "port internet: the device has been removed")
	require.Zero(t, routes())
}
