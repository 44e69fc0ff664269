package network

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

const routerBIRD = `
router id 100.64.0.2;
protocol device {}
protocol kernel { ipv4 { export all; }; }
protocol kernel { ipv6 { export all; }; }
protocol bfd { interface "*" { interval %d ms; multiplier 3; }; }
template bgp relay { local as 64496; bfd on; passive on; error wait time 1, 2; }
protocol bgp from relay { neighbor 100.64.0.1 as 64512; ipv4 { import all; export none; }; }
protocol bgp from relay { neighbor 100.64.0.3 as 64512; ipv4 { import all; export none; }; }
protocol bgp from relay { neighbor 2001:db8:fffe::1 as 64512; ipv6 { import all; export none; }; }
protocol bgp from relay { neighbor 2001:db8:fffe::3 as 64512; ipv6 { import all; export none; }; }
`

// A pair is two relays with one BR address, and BIRD on them and on their
// router. The router prefers the first, for its lower router ID.
type pair struct {
	*site
	relays       [2]*relay
	routerSocket string
}

// renumber turns the files of the first relay into those of the i-th.
var renumber = [2]*strings.Replacer{
	strings.NewReplacer(),
	strings.NewReplacer(relayIP, "100.64.0.3", relayIPv6, "2001:db8:fffe::3", "index = 0", "index = 1"),
}

const pairConfig = "[anycast]\nindex = 0\ncount = 2\ngrace = '1s'\n" + twoArmed + testbed.Home

// startPair takes the BFD interval that the router asks for.
func startPair(t testing.TB, bfdInterval time.Duration) *pair {
	return startPairWith(t, bfdInterval, func(_ int, machine *netlab.Namespace, config string) *relay { return startRelay(t, machine, config) })
}

func startPairWith(t testing.TB, bfdInterval time.Duration, start func(i int, machine *netlab.Namespace, config string) *relay) *pair {
	p := &pair{site: newLANSite(t)}
	p.routerSocket = startBIRD(t, p.router, fmt.Sprintf(routerBIRD, bfdInterval.Milliseconds()), "")
	shipped := func(name string) string {
		text, err := os.ReadFile(filepath.Join(testbed.Root(), "deploy", name))
		require.NoError(t, err)
		return string(text)
	}
	for i := range p.relays {
		machine := p.twoArmedMachine()
		startBIRD(t, machine, shipped("bird.conf"), renumber[i].Replace(shipped("bird-site.conf")))
		p.relays[i] = start(i, machine, renumber[i].Replace(pairConfig))
	}
	p.awaitBoth()
	return p
}

func startBIRD(t testing.TB, n *netlab.Namespace, config, site string) (socket string) {
	dir := testbed.Dir(t)
	testbed.WriteFile(t, dir, "bird-site.conf", site)
	socket = filepath.Join(dir, "bird.ctl")
	n.Start("bird", "-f", "-s", socket, "-c", testbed.WriteFile(t, dir, "bird.conf", config))
	t.Cleanup(func() {
		if !t.Failed() {
			return
		}
		for _, subject := range []string{"protocols", "bfd sessions", "route"} {
			out, _ := n.Try("birdc", "-s", socket, "show", subject)
			t.Logf("%s: %s", n.Name, out)
		}
	})
	return socket
}

// awaitBoth waits until the router has both relays' routes, watches them with BFD, and uses the first.
func (p *pair) awaitBoth() {
	p.t.Helper()
	p.awaitSessions()
	p.awaitCarrier(0)
}

func (p *pair) awaitSessions() {
	p.t.Helper()
	awaitOutput(p.t, p.router, 4, "\tvia ", "birdc", "-s", p.routerSocket, "show route")
	awaitOutput(p.t, p.router, 4, " Up ", "birdc", "-s", p.routerSocket, "show bfd sessions")
}

// awaitCarrier waits until the router sends both directions to the i-th relay.
func (p *pair) awaitCarrier(i int) {
	p.t.Helper()
	awaitOutput(p.t, p.router, 1, renumber[i].Replace("via "+relayIP+" "), "ip", "route", "get", homeIP)
	awaitOutput(p.t, p.router, 1, renumber[i].Replace("via "+relayIPv6+" "), "ip", "route", "get", brAddress)
}
