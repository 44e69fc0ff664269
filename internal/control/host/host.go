// Package host connects a relay to the Linux that it runs on. Each side with a gateway
// becomes a TAP interface, so that Linux does ARP, neighbour discovery and ping, and BIRD
// can speak BGP. Interfaces and routes are tied to file descriptors, so Linux removes them
// when the process ends, even in a crash. While it runs, it repairs whatever others do to them.
package host

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mapbr/config"
	"mapbr/internal/reconcile"
)

// Relay is what the host needs of a relay. Any goroutine may call its methods.
type Relay interface {
	// Send sends a copy of the frame out of a port.
	Send(port int, frame []byte)
	// LinkUp reports whether a port has a link.
	LinkUp(port int) bool
	// SetLink gives the link state of a port whose driver does not know it.
	SetLink(port int, up bool)
	// Reopen opens a port's device anew, after its kernel interface has been replaced.
	Reopen(port int)
	// Missed returns how many frames a port has lost because its receive queues were full.
	Missed(port int) uint64
	// SetFault says what is wrong with a port's interfaces and cannot be repaired, or "".
	SetFault(port int, fault string)
	// SetGatewayMAC gives the MAC of a port's IPv4 (4) or IPv6 (6) gateway, or nil.
	SetGatewayMAC(port, version int, mac net.HardwareAddr)
	// SetGatewaySilent says whether that gateway has stopped answering probes.
	SetGatewaySilent(port, version int, silent bool)
	// GatewayTimeout returns how long a gateway may leave probes unanswered. Zero means no probes.
	GatewayTimeout() time.Duration
}

// A Host is the kernel's view of a relay's ports.
type Host struct {
	relay               Relay
	log                 zerolog.Logger
	repairs             *reconcile.Repairs
	kernel              *netlink.Handle
	linkChanges, damage *reconcile.Events

	mu           sync.Mutex // guards what changes in the elements of these slices, but for the probers
	taps         []*tap
	underlays    []*underlay
	failingSince []time.Time // by port: when its repairs began to fail, or zero
}

// Open makes the interfaces for the ports, whose MACs must be filled in. It
// needs no privilege unless a side has a gateway.
func Open(ports []config.Port, relay Relay, repairs *reconcile.Repairs, log zerolog.Logger) (*Host, error) {
	h := &Host{relay: relay, log: log, repairs: repairs, failingSince: make([]time.Time, len(ports))}
	if err := h.open(ports); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

func (h *Host) open(ports []config.Port) (err error) {
	hasTAPs := slices.ContainsFunc(ports, hasGateway)
	if !hasTAPs && !slices.ContainsFunc(ports, hasUnderlay) {
		return nil
	}
	if h.kernel, err = openNetlink(); err != nil {
		return err
	}
	if h.linkChanges, err = reconcile.Subscribe(linkChanges); err != nil {
		return err
	}
	if h.damage, err = reconcile.Subscribe(damage); err != nil {
		return err
	}
	for i, p := range ports {
		if err := h.openPort(i, p, hasTAPs); err != nil {
			return fmt.Errorf("port %s: %w", p.Name, err)
		}
	}
	h.reportUnderlays()
	return nil
}

func openNetlink() (*netlink.Handle, error) {
	kernel, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	return kernel, nil
}

func (h *Host) openPort(index int, p config.Port, hasTAPs bool) error {
	if hasUnderlay(p) {
		u, err := findUnderlay(h.kernel, index, p)
		if err != nil {
			return err
		}
		h.underlays = append(h.underlays, u)
		// Linux accepts a TAP's address on any interface, so every port needs this.
		if hasTAPs {
			if err := u.takeOver(u.link); err != nil {
				return err
			}
		}
	}
	for _, side := range gatewaySides(p) {
		t := newTAP(h.kernel, index, p, side)
		h.taps = append(h.taps, t)
		if _, err := t.keepInterface(); err != nil {
			return err
		}
	}
	return nil
}

func hasGateway(p config.Port) bool { return len(gatewaySides(p)) > 0 }

func gatewaySides(p config.Port) []*config.Side {
	return slices.DeleteFunc([]*config.Side{p.IPv4, p.IPv6}, func(s *config.Side) bool {
		return s == nil || !s.Gateway.IsValid()
	})
}

// HasInterfaces reports whether any side has a TAP.
func (h *Host) HasInterfaces() bool { return len(h.taps) > 0 }

// Interface returns the name of a side's TAP, or "" if it has none.
func (h *Host) Interface(port, version int) string {
	for _, t := range h.taps {
		if t.port == port && t.version() == version {
			return t.name
		}
	}
	return ""
}

// maxBRAddresses bounds the addresses of a TAP, which Linux keeps in lists.
const maxBRAddresses = 1024

// SetBRAddresses makes Linux answer for the single IPv6 addresses among a
// table's routes.
func (h *Host) SetBRAddresses(routes []netip.Prefix) error {
	var addresses []netip.Prefix
	for _, route := range routes {
		if route.Addr().Is6() && route.IsSingleIP() {
			addresses = append(addresses, route)
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	var errs []error
	for _, t := range h.taps {
		if t.version() != 6 {
			continue
		}
		if len(addresses) > maxBRAddresses {
			h.log.Warn().Msgf("only the first %d of %d BR addresses answer ping", maxBRAddresses, len(addresses))
			addresses = addresses[:maxBRAddresses]
		}
		t.brWanted = slices.DeleteFunc(slices.Clone(addresses), func(p netip.Prefix) bool { return p.Addr() == t.side.Address.Addr() })
		if err := t.updateBRAddresses(); err != nil {
			errs = append(errs, fmt.Errorf("BR addresses of %s: %w", t.name, err))
		}
	}
	return errors.Join(errs...)
}

// Close undoes Open. Run must have returned.
func (h *Host) Close() error {
	var errs []error
	for _, t := range h.taps {
		errs = append(errs, t.close())
	}
	if h.HasInterfaces() {
		errs = append(errs, removeStaleRules(h.kernel))
	}
	for _, u := range h.underlays {
		errs = append(errs, u.unblockIngress())
	}
	for _, events := range []*reconcile.Events{h.linkChanges, h.damage} {
		if events != nil {
			events.Close()
		}
	}
	if h.kernel != nil {
		h.kernel.Close()
	}
	return errors.Join(errs...)
}
