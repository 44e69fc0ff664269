package ce

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"

	"mapbr/internal/ce/lan"
	"mapbr/internal/ce/lease"
	"mapbr/internal/ce/ndproxy"
	"mapbr/internal/format/tomlfile"
	"mapbr/internal/format/value"
)

// readLANs reads [[lan]], after the source of the service.
func (c *Config) readLANs(top *tomlfile.Table) {
	for i, t := range top.Tables("lan") {
		t.Require("interface")
		// Subnet 0 has the tunnel's address (RFC 7597 section 5.2), so the defaults start at 1.
		n := lan.Config{
			Interface: tomlfile.Get(t, "interface", "", parseInterface),
			Subnet:    t.Int("subnet", i+1, 0, math.MaxUint16),
			DNS:       tomlfile.List(t, "dns", parseDNSServer),
		}
		switch {
		case top.Has("sam"):
			t.Errorf("", "cannot go with [sam], which has no prefix to divide; remove one of them")
		case !t.Sound("interface", "subnet"):
		case n.Interface == c.wan || n.Interface == c.device:
			t.Errorf("interface", "%s leads to the provider; name the interface towards the hosts", n.Interface)
		case slices.ContainsFunc(c.lans, func(o lan.Config) bool { return o.Interface == n.Interface }):
			t.Errorf("interface", "%s is in an earlier [[lan]]; remove one of the two", n.Interface)
		case slices.ContainsFunc(c.lans, func(o lan.Config) bool { return o.Subnet == n.Subnet }):
			t.Errorf("subnet", "an earlier [[lan]] has subnet %d; give each its own", n.Subnet)
		case c.onLink && i > 0:
			t.Errorf("", "an on-link /64 serves only one LAN; remove this one, or bridge the two")
		}
		c.lans = append(c.lans, n)
	}
	if s, ok := c.fixed.(*softwire); ok {
		for _, warning := range lan.Unserved(c.lans, lease.Fixed(s.held, c.onLink)) {
			top.Warnf("lan", "%s", warning)
		}
	}
}

func parseDNSServer(text string) (netip.Addr, error) {
	a, err := value.IPv6.Address(text)
	if err == nil && !a.IsGlobalUnicast() && !a.IsLinkLocalUnicast() {
		err = fmt.Errorf("the LAN's hosts cannot reach a server at %v; for this router, write its link-local address", a)
	}
	return a, err
}

func parseInterface(name string) (string, error) {
	const longest = 15
	name, err := value.Text(name)
	if err == nil && (len(name) > longest || strings.ContainsAny(name, " /:")) {
		err = errors.New("is no interface's name; ip link lists them")
	}
	return name, err
}

// warnOfAbsentInterfaces warns of the names that may be misspelt.
func (e *edge) warnOfAbsentInterfaces() {
	names := []string{e.config.wan}
	for _, n := range e.config.lans {
		names = append(names, n.Interface)
	}
	for _, name := range names {
		if _, err := net.InterfaceByName(name); name != "" && err != nil {
			e.log.Warn().Msgf("there is no interface %s; it will be used once there is", name)
		}
	}
}

// held returns the lease, or what stands for one in [static].
func (e *edge) held() lease.Lease {
	if s, ok := e.config.fixed.(*softwire); ok {
		return lease.Fixed(s.held, e.config.onLink)
	}
	return e.lease
}

// shareLease hands the lease to the LANs and the hook, and on an on-link /64 answers the
// provider's neighbour solicitations. The warnings say which LANs get nothing.
func (e *edge) shareLease() (warnings []string) {
	l := e.held()
	warnings = e.router.Set(e.config.lans, l, e.config.wan)
	e.hook.due = e.config.hook != ""

	var c ndproxy.Config
	if e.softwire != nil {
		c.Tunnel, c.Own = e.softwire.tunnelEnds(), e.softwire.self.IPv6Address
	}
	for _, subnet := range e.router.Subnets() {
		c.LAN, c.Shared = subnet.Interface, append(c.Shared, subnet.Prefix)
	}
	if c.WAN = e.config.wan; !l.OnLink || c.Own == (netip.Addr{}) && c.LAN == "" {
		c = ndproxy.Config{}
	}
	e.replaceProxy(c)
	return warnings
}

// A runningProxy is a running ndproxy, or the zero value.
type runningProxy struct {
	config ndproxy.Config
	stop   func()
}

// replaceProxy switches to a configuration. The zero value stops the proxy.
func (e *edge) replaceProxy(c ndproxy.Config) {
	if reflect.DeepEqual(c, e.proxy.config) {
		return
	}
	if e.proxy.stop != nil {
		e.proxy.stop()
	}
	if e.proxy = (runningProxy{config: c}); c.WAN != "" {
		ctx, cancel := context.WithCancel(context.Background())
		var wg sync.WaitGroup
		wg.Go(func() { ndproxy.Run(ctx, c, e.log) })
		e.proxy.stop = func() { cancel(); wg.Wait() }
	}
}

// stopSharing undoes shareLease.
func (e *edge) stopSharing() {
	e.router.Close()
	e.replaceProxy(ndproxy.Config{})
	e.runLastHook()
}
