package config

import (
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"mapbr/addr"
	"mapbr/internal/format/textfile"
	"mapbr/internal/format/tomlfile"
	"mapbr/internal/format/value"
)

func (l *loader) readDPDK(t *tomlfile.Table) {
	l.DPDK = DPDK{
		CPUs:      readCPUs(t, nil),
		Hugepages: tomlfile.Get(t, "hugepages", HugepagesAuto, value.OneOf(HugepagesAuto, HugepagesOn, HugepagesOff)),
		EALArgs:   tomlfile.List(t, "eal_args", value.Text),
	}
}

func readCPUs(t *tomlfile.Table, workers []int) []int {
	var cpus []int
	for _, cpu := range t.Ints("cpus", 0, math.MaxUint16) {
		switch {
		case slices.Contains(cpus, cpu):
			t.Errorf("cpus", "CPU %d is listed twice; each worker needs a CPU of its own", cpu)
		case slices.Contains(workers, cpu):
			t.Errorf("cpus", "CPU %d is in [dpdk] cpus too; each worker needs a CPU of its own", cpu)
		default:
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

func (l *loader) readReassembly(t *tomlfile.Table) {
	l.Reassembly = Reassembly{
		CPUs:    readCPUs(t, l.DPDK.CPUs),
		Timeout: tomlfile.Get(t, "timeout", 2*time.Second, value.Duration(time.Millisecond, 2*time.Minute)),
		Memory:  tomlfile.Get(t, "memory", 64<<20, value.Size),
	}
	if m := l.Reassembly.Memory; m < 256<<10 || m > 64<<30 {
		t.Errorf("memory", "%s bytes is out of range; use 256KiB to 64GiB", textfile.Count(m))
	}
}

func (l *loader) readAnycast(t *tomlfile.Table) {
	const maxRelays = 65536
	l.Anycast = Anycast{
		Index: t.Int("index", 0, 0, maxRelays-1),
		Count: t.Int("count", 1, 1, maxRelays),
		Table: t.Int("table", 64, 1, math.MaxInt32),
		Grace: tomlfile.Get(t, "grace", 3*time.Second, value.Duration(0, 10*time.Minute)),

		TableGiven: t.Has("table"),
	}
	if a := l.Anycast; a.Index >= a.Count && t.Sound("count") {
		t.Errorf("index", "%d is not below count = %d; number the relays from 0, and set count to how many there are", a.Index, a.Count)
	}
	if n := l.Anycast.Table; n >= syscall.RT_TABLE_COMPAT && n <= syscall.RT_TABLE_LOCAL {
		t.Errorf("table", "%d is one of the kernel's own tables; use one that nothing else does, such as 64", n)
	}
}

func (l *loader) readMgmt(t *tomlfile.Table) {
	l.Mgmt = Mgmt{
		Socket:  tomlfile.Get(t, "socket", DefaultSocket, l.path),
		Metrics: tomlfile.Get(t, "metrics", "", parseListenAddress),
		State:   l.readState(t),
	}
}

func parseListenAddress(s string) (string, error) {
	if s == "" {
		return "", nil
	}
	_, port, _ := net.SplitHostPort(s) // after an error the port is empty, which fails below
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return "", fmt.Errorf(`%s is not an address and port; write one such as "127.0.0.1:9464" or "[::1]:9464"`, textfile.Quote(s))
	}
	return value.Text(s)
}

const minGatewayTimeout = 500 * time.Millisecond

func (l *loader) readHost(t *tomlfile.Table) {
	l.Host.Allow = tomlfile.List(t, "allow", parseService)
	l.Host.GatewayTimeout = tomlfile.Get(t, "gateway_timeout", 1500*time.Millisecond, value.Duration(0, time.Minute))
	if timeout := l.Host.GatewayTimeout; timeout != 0 && timeout < minGatewayTimeout {
		t.Errorf("gateway_timeout", `%v is less than two rounds of probes; use at least %v, or "0s" for no probes, and BFD to fail over faster`, timeout, minGatewayTimeout)
	}
}

func parseService(s string) (Service, error) {
	name, number, _ := strings.Cut(strings.ToLower(s), "/")
	protocol, known := map[string]uint8{"tcp": syscall.IPPROTO_TCP, "udp": syscall.IPPROTO_UDP}[textfile.Trim(name)]
	port, err := strconv.ParseUint(textfile.Trim(number), 10, 16)
	if !known || err != nil || port == 0 {
		return Service{}, fmt.Errorf(`%s is not a service; write one such as "tcp/22" or "udp/161"`, textfile.Quote(s))
	}
	return Service{protocol, uint16(port)}, nil
}

func (l *loader) readICMP(t *tomlfile.Table) {
	l.ICMP = ICMP{
		Source:              tomlfile.Get(t, "source", netip.Addr{}, value.IPv4.Address),
		Rate:                t.Int("rate", 1000, 0, 100_000_000),
		RejectToInternet:    t.Bool("reject_to_internet", false),
		RejectToSubscribers: t.Bool("reject_to_subscribers", false),
		RejectUntranslated:  t.Bool("reject_untranslated", false),
	}
	switch source := l.ICMP.Source; {
	case !t.Has("source"):
		l.defaultICMPSource()
	case source.IsValid() && !addr.From4(source).Routable():
		t.Errorf("source", "routers do not forward packets from %v; use a global unicast address", source)
	}
}

// defaultICMPSource takes the address of the first IPv4 side that has one.
func (l *loader) defaultICMPSource() {
	const remedy = "set [icmp] source to a global address"
	var unaddressed *tomlfile.Table
	for i, p := range l.Ports {
		switch {
		case p.IPv4 == nil:
		case p.IPv4.Address.IsValid():
			if l.ICMP.Source = p.IPv4.Address.Addr(); !addr.From4(l.ICMP.Source).Global() {
				l.ports[i].Warnf("ipv4", "ICMPv4 errors will come from %v, which is not global, so other networks may drop them; %s", l.ICMP.Source, remedy)
			}
			return
		case unaddressed == nil:
			unaddressed = l.ports[i]
		}
	}
	if unaddressed != nil {
		unaddressed.Warnf("ipv4", "has no address for ICMPv4 errors to come from, and path MTU discovery needs them; %s", remedy)
	}
}
