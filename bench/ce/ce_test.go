// Package ce_test measures what TCP costs a home router, through mapce and through the
// kernel's plain NAT. docs/mapce.md has the method.
//
//	lan - router - far
package ce_test

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"mapbr/test/lab"
	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

var (
	program = flag.String("mapce", "", "the mapce to measure; default the one of this tree")
	line    = flag.String("line", "", "the speed of the links, such as 1gbit; default as fast as the hosts can")
	rounds  = flag.Int("rounds", 3, "how often to measure each cell")
	window  = flag.Duration("window", 700*time.Millisecond, "how long to measure each time")
	streams = flag.Int("streams", 4, "TCP connections at a time")

	moderation = flag.Duration("moderation", 250*time.Microsecond, "the time between a port's interrupts under load")
)

const (
	plainNAT = "plain NAT"
	server   = "198.51.100.1:1236"
	warmUp   = 200 * time.Millisecond
)

// A network is one router between a LAN host and a server.
type network struct {
	mode             string
	lan, router, far *netlab.Namespace
	ports            [2]string // the router's
	tasks            []int     // all that work for the router
	listener         net.Listener
}

func newNetwork(b *testing.B, mode string) *network {
	n := &network{mode: mode, lan: netlab.New(b, "lan"), router: netlab.New(b, "router"), far: netlab.New(b, "far"), ports: [2]string{"lan", "wan"}}
	lab.CableLAN(n.router, n.lan)
	netlab.Veth(n.router, "wan", n.far, "eth0")
	for _, host := range []*netlab.Namespace{n.lan, n.far} {
		pin(b, hostCPU, receiveInThread(b, host, "eth0", 100*time.Microsecond, 30)) // a real router does not pay for waking a host
		// All that is in flight must fit into a veth's ring of 256 frames.
		host.Sysctl(fmt.Sprintf("net.ipv4.tcp_wmem=4096 %[1]d %[1]d", 340<<10 / *streams))
		host.Sysctl("net.ipv4.tcp_congestion_control=reno") // which every kernel has
		if *line != "" {
			host.Run("tc", "qdisc", "add", "dev", "eth0", "root", "tbf", "rate", *line, "burst", "16k", "latency", "20ms")
		}
	}
	for _, port := range n.ports {
		n.tasks = append(n.tasks, receiveInThread(b, n.router, port, *moderation, 1))
		pin(b, routerCPU, n.tasks[len(n.tasks)-1])
	}
	if mode == plainNAT {
		n.router.Forward(true)
		n.router.IP("address add 198.51.100.2/24 dev wan")
		n.far.IP("address add 198.51.100.1/24 dev eth0")
		n.router.Run("nft", "table ip nat { chain source { type nat hook postrouting priority srcnat; oif wan masquerade; }; }")
	} else {
		// The far end is a second CE in a mesh, since not every kernel has a tunnel or a translator.
		// It has a whole address, and so leaves the IPv4 IDs in sequence, as a relay does.
		n.router.IP("address add 2001:db8:aaaa::1/64 dev wan", "route add default via 2001:db8:aaaa::2")
		n.far.IP("address add 2001:db8:aaaa::2/64 dev eth0", "route add default via 2001:db8:aaaa::1")
		own := testbed.Program(b, "mapce")
		startCE(b, n.far, own, hostCPU, config(mode, "2001:db8:101::/48")+"[[forward]]\nprotocol = \"tcp\"\nport = 1236\nto = \"192.0.0.2:1236\"\n")
		n.tasks = append(n.tasks, startCE(b, n.router, cmp.Or(*program, own), routerCPU, config(mode, "2001:db8:12:3400::/56")))
	}
	n.listener = n.far.Listen("tcp4", ":1236")
	return n
}

func config(mode, prefix string) string {
	relay := `br_address = "2001:db8:ffff::1"`
	if mode == "MAP-T" {
		relay = `dmr_prefix = "2001:db8:ffff::/64"`
	}
	return fmt.Sprintf(`mtu = 1500
[static]
mode = %q
ipv6_prefix = %q
%s
[[static.rule]]
ipv6_prefix = "2001:db8::/40"
ipv4_prefix = "192.0.2.0/24"
ea_length = 16
forwarding = true
[[static.rule]]
ipv6_prefix = "2001:db8:100::/40"
ipv4_prefix = "198.51.100.0/24"
ea_length = 8
forwarding = true
`, strings.ToLower(mode), prefix, relay)
}

func startCE(b *testing.B, n *netlab.Namespace, program string, cpu int, config string) (pid int) {
	path := testbed.WriteFile(b, testbed.Dir(b), "mapce.toml", config)
	p := n.Start(program, "run", "--config", path)
	b.Cleanup(func() { _ = p.Stop() }) // Start's own clean-up kills it otherwise
	lab.Await(b, p, 0, "serving")
	pinProcess(b, cpu, p.PID())
	return p.PID()
}

// A cell is one kind of traffic.
type cell struct{ upload, gro bool }

// A sample is one measurement, in Gbit of TCP data.
type sample struct{ perCPUSecond, perSecond float64 }

func (n *network) measure(b *testing.B, c cell) sample {
	// Turning GRO off would take the port's thread with it, so it gets no room instead.
	for _, port := range n.ports {
		n.router.IP(fmt.Sprintf("link set %s gro_max_size %d", port, map[bool]int{true: 65536, false: 1}[c.gro]))
	}
	var received atomic.Int64
	var transfers sync.WaitGroup
	defer transfers.Wait()
	for range *streams {
		receiver, err := n.lan.Dial("tcp", server, netlab.Patience)
		require.NoError(b, err)
		sender, err := n.listener.Accept()
		require.NoError(b, err)
		if c.upload {
			sender, receiver = receiver, sender
		}
		for _, conn := range []net.Conn{sender, receiver} {
			require.NoError(b, conn.(*net.TCPConn).SetLinger(0)) // so that no data is left for the next cell
			defer conn.Close()
		}
		transfers.Go(func() { repeat(sender.Write, new(atomic.Int64)) })
		transfers.Go(func() { repeat(receiver.Read, &received) })
	}
	time.Sleep(warmUp)
	bytes, cpu, start := received.Load(), cpuTime(b, n.tasks), time.Now()
	time.Sleep(*window)
	gbit := float64(received.Load()-bytes) * 8 / 1e9
	return sample{gbit / (cpuTime(b, n.tasks) - cpu).Seconds(), gbit / time.Since(start).Seconds()}
}

// repeat reads or writes until the connection is closed.
func repeat(transfer func([]byte) (int, error), total *atomic.Int64) {
	for buffer := make([]byte, 256<<10); ; {
		n, err := transfer(buffer)
		if total.Add(int64(n)); err != nil {
			return
		}
	}
}

func BenchmarkRouter(b *testing.B) {
	testbed.Program(b, "mapce") // builds it while all CPUs may be used
	pinProcess(b, hostCPU, os.Getpid())
	networks := []*network{newNetwork(b, plainNAT), newNetwork(b, "MAP-E"), newNetwork(b, "MAP-T")}
	cells := []cell{{false, true}, {true, true}, {false, false}, {true, false}}
	samples := map[*network]map[cell][]sample{}
	for _, n := range networks {
		samples[n] = map[cell][]sample{}
	}
	for range *rounds {
		for _, c := range cells {
			for _, n := range networks {
				samples[n][c] = append(samples[n][c], n.measure(b, c))
			}
		}
	}

	var table strings.Builder
	table.WriteString("\n| Gbit for each CPU second (Gbit/s) | Download | Upload | Download, no GRO | Upload, no GRO |\n|---|---|---|---|---|\n")
	for _, n := range networks {
		fmt.Fprintf(&table, "| %s |", n.mode)
		for _, c := range cells {
			printMedian(&table, samples[n][c])
		}
		table.WriteString("\n")
	}
	fmt.Println(table.String())
}

func printMedian(w io.Writer, samples []sample) {
	slices.SortFunc(samples, func(a, b sample) int { return cmp.Compare(a.perCPUSecond, b.perCPUSecond) })
	median := samples[len(samples)/2]
	fmt.Fprintf(w, " %.1f (%.2f) |", median.perCPUSecond, median.perSecond)
}
