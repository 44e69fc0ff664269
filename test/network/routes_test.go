package network

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

func TestRoutesFollowAReload(t *testing.T) {
	t.Parallel()
	s, r := startTwoArmed(t, "")
	awaitExactly := func(want ...string) {
		netlab.Wait(t, "the routes "+strings.Join(want, " "), func() bool { return slices.Equal(r.routes(), want) })
	}
	awaitExactly("192.0.2.0/24", brAddress)

	r.reload(twoArmed + testbed.Home + `
[[domain]]
name = "translated"
mode = "map-t"
dmr_prefix = "2001:db8:ff64::/64"
rule = [{ ipv6_prefix = "2001:db8:100::/40", ipv4_prefix = "203.0.113.0/25", ea_length = 16 }]

[[domain]]
name = "second"
br_address = "2001:db8:ffff::2"
rule = [{ ipv6_prefix = "2001:db8:200::/40", ipv4_prefix = "203.0.113.128/25", ea_length = 16 }]
`)
	awaitExactly("192.0.2.0/24", "203.0.113.0/24", "2001:db8:ff64::/64", brAddress, "2001:db8:ffff::2")
	s.router.IP("route add 2001:db8:ffff::2 via " + relayIPv6)
	ping(s.home, "2001:db8:ffff::2")

	r.brctl("drain")
	assert.Empty(t, r.routes(), "drain returns once it has taken effect")
	r.reload(twoArmed + testbed.Home)
	s.requireEcho(100)
	r.awaitNoRoutes("drained")
	r.brctl("resume")
	assert.Equal(t, []string{"192.0.2.0/24", brAddress}, r.routes())
	assert.NotContains(t, r.machine.Run("ip", "address"), "2001:db8:ffff::2")
}

func TestSIGTERMWithdrawsTheRoutesAndForwardsOn(t *testing.T) {
	t.Parallel()
	s, r := startTwoArmed(t, "[anycast]\ngrace = '10m'\n")
	r.Signal(syscall.SIGTERM)
	netlab.Wait(t, "the routes to go", func() bool { return len(r.routes()) == 0 })
	r.awaitNoRoutes("stopping")
	s.requireEcho(100)
	ping(s.server, relayIP)
}

func TestADrainJustBeforeSIGTERMKeepsTheGrace(t *testing.T) {
	t.Parallel()
	s, r := startTwoArmed(t, "[anycast]\ngrace = '10m'\n")
	r.brctl("drain")
	r.Signal(syscall.SIGTERM)
	netlab.Wait(t, "the grace period", func() bool { return strings.Contains(r.Output(), "forwarding until") })
	s.requireEcho(100)
}

func TestARelayLeavesNothingBehindAndCanFollowOneThatWasKilled(t *testing.T) {
	t.Parallel()
	s := newLANSite(t)
	s.addStaticRoutes()
	machine := s.twoArmedMachine()
	footprint := func() string {
		return machine.Run("sh", "-ec", "ls /sys/class/net; ip -4 rule; ip -6 rule; tc filter show dev eth4 ingress")
	}
	before := footprint()
	const config = "[anycast]\ngrace = '100ms'\n" + twoArmed + testbed.Home

	r := startRelay(t, machine, config)
	r.awaitRoutes()
	r.Kill()
	assert.Empty(t, r.routes())

	r = startRelay(t, machine, config)
	r.awaitRoutes()
	s.requireEcho(100)
	require.NoError(t, r.Stop())
	assert.Equal(t, before, footprint())
}

func TestWithoutAGatewayRoutesMustBeAskedFor(t *testing.T) {
	t.Parallel()
	const ports = `
[[port]]
device = "net_af_packet0,iface=eth0"
ipv4 = { gateway_mac = "02:00:00:00:04:02" }
ipv6 = { gateway_mac = "02:00:00:00:06:02" }
`
	machine, router := netlab.New(t, "relay"), netlab.New(t, "router")
	netlab.Veth(machine, "eth0", router, "eth0")

	r := startRelay(t, machine, "[anycast]\ncount = 2\n"+ports+testbed.Home)
	r.awaitNoRoutes("keeps no routes")
	assert.Contains(t, r.Brctl("drain").Stdout, "moves no traffic")
	assert.Equal(t, []string{"eth0", "lo"}, strings.Fields(machine.Run("ls", "/sys/class/net")))
	require.NoError(t, r.Stop())

	r = startRelay(t, machine, "[anycast]\ntable = 64\n"+ports+testbed.Home)
	r.awaitRoutes()
	router.IP("link set eth0 down")
	r.awaitNoRoutes("has no link")
}

func TestRoutesGoWhileAWorkerIsStuck(t *testing.T) {
	t.Parallel()
	_, r := startTwoArmed(t, "")
	worker := workerThreads(t, r.PID())[0]

	runtime.LockOSThread() // only the thread that attached may detach
	defer runtime.UnlockOSThread()
	if err := unix.PtraceSeize(worker); err != nil {
		t.Skipf("this needs ptrace, to stop one thread: %v", err)
	}
	func() {
		require.NoError(t, unix.PtraceInterrupt(worker))
		_, err := unix.Wait4(worker, nil, unix.WALL, nil)
		require.NoError(t, err)
		defer func() { assert.NoError(t, unix.PtraceDetach(worker)) }()
		r.awaitNoRoutes("no progress")
	}()
	r.awaitRoutes()
}

// threads returns the name of each thread of a process, by its ID.
func threads(t *testing.T, pid int) map[int]string {
	files, err := filepath.Glob("/proc/" + strconv.Itoa(pid) + "/task/*/comm")
	require.NoError(t, err)
	names := map[int]string{}
	for _, file := range files {
		id, err := strconv.Atoi(filepath.Base(filepath.Dir(file)))
		require.NoError(t, err)
		if name, err := os.ReadFile(file); err == nil { // or it has just ended
			names[id] = strings.TrimSpace(string(name))
		}
	}
	return names
}

func workerThreads(t *testing.T, pid int) (ids []int) {
	for id, name := range threads(t, pid) {
		if strings.HasPrefix(name, "mapbr-worker") {
			ids = append(ids, id)
		}
	}
	require.NotEmpty(t, ids)
	return ids
}
