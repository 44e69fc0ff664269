package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mapbr/internal/format/textfile"
	"mapbr/internal/format/tomlfile"
	"mapbr/internal/format/value"
)

// SFlow is the [sflow] table.
type SFlow struct {
	Collector       []netip.AddrPort // empty: off
	Rate            int              // one frame in so many
	AgentAddress    netip.Addr       // the zero Addr: the one that the datagrams come from
	CounterInterval time.Duration    // zero: no counter samples
	HeaderSize      int
}

const (
	sflowPort     = 6343
	maxCollectors = 8
)

func (l *loader) readSFlow(t *tomlfile.Table) {
	l.SFlow = SFlow{
		Collector:       tomlfile.List(t, "collector", parseCollector),
		Rate:            t.Int("rate", 4096, 1, 1<<24),
		AgentAddress:    tomlfile.Get(t, "agent_address", netip.Addr{}, parseAgentAddress),
		CounterInterval: tomlfile.Get(t, "counter_interval", 20*time.Second, value.Duration(0, time.Hour)),
		HeaderSize:      t.Int("header_size", 128, 64, 256),
	}
	collectors := l.SFlow.Collector
	if len(collectors) > maxCollectors {
		t.Errorf("collector", "there are %d, and the limit is %d; remove some", len(collectors), maxCollectors)
		return
	}
	for i, c := range collectors {
		if slices.Contains(collectors[:i], c) {
			t.Errorf("collector", "%v is listed twice, and would count all traffic twice; remove one", c)
		}
	}
	if interval := l.SFlow.CounterInterval; interval != 0 && interval < time.Second {
		t.Errorf("counter_interval", `%v is too short; use at least "1s", or "0s" for no counter samples`, interval)
	}
	if t.Has("rate") && !t.Has("collector") {
		t.Warnf("rate", `has no effect without a collector; add one, such as collector = "127.0.0.1:6343"`)
	}
}

// parseCollector takes no host name, so that neither a start nor a reload waits for DNS.
func parseCollector(s string) (netip.AddrPort, error) {
	c, err := netip.ParseAddrPort(s)
	if a, bare := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(s, "["), "]")); bare == nil {
		c, err = netip.AddrPortFrom(a, sflowPort), nil
	}
	if a := c.Addr().Unmap(); err == nil && c.Port() != 0 && !a.IsUnspecified() && !a.IsMulticast() {
		return netip.AddrPortFrom(a, c.Port()), nil
	}
	return c, fmt.Errorf(`%s is not the IP address and port of a collector; write one such as "192.0.2.1:6343" or "[2001:db8::1]:6343"`, textfile.Quote(s))
}

func parseAgentAddress(s string) (netip.Addr, error) {
	if strings.Contains(s, ":") {
		return value.IPv6.Address(s)
	}
	return value.IPv4.Address(s)
}
