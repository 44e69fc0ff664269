// Package ndproxy answers the provider's neighbour solicitations (RFC 4861 section 7.2.8) on a
// line whose /64 is on the link, and is not routed to the CE. It answers for the tunnel's
// addresses, and for those hosts of the LAN that answer in turn.
//
// Linux's proxy entries would not do for the LAN, whose addresses are not known in advance.
package ndproxy

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/mdlayher/ndp"
	"github.com/rs/zerolog"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"mapbr/internal/ce/netif"
)

// mostQuestions limits the solicitations that wait for the LAN. A scan from outside leaves many.
const mostQuestions = 1024

// Config says what to answer for.
type Config struct {
	WAN    string
	Tunnel netip.Prefix // the tunnel's addresses, if there is a tunnel
	Own    netip.Addr   // the one of them that is always in use

	LAN    string // empty if the prefixes are not shared
	Shared []netip.Prefix
}

// A question is a neighbour solicitation from the WAN.
type question struct {
	target, from netip.Addr // from is unspecified in duplicate address detection
	mac          net.HardwareAddr
}

type proxy struct {
	Config

	mu      sync.Mutex
	wan     *socket                 // nil while the WAN is down
	askLAN  func(netip.Addr)        // nil while the LAN is down
	waiting map[netip.Addr]question // by target
}

// Run answers until ctx ends.
func Run(ctx context.Context, c Config, log zerolog.Logger) {
	p := &proxy{Config: c, waiting: map[netip.Addr]question{}}
	var wg sync.WaitGroup
	defer wg.Wait()
	if c.LAN != "" {
		wg.Go(func() { netif.Follow(ctx, c.LAN, log, p.serveLAN) })
	}
	netif.Follow(ctx, c.WAN, log, p.serveWAN)
}

func (p *proxy) serveWAN(ctx context.Context, l netif.Link) error {
	s, err := listen(l, p.LAN != "" || p.Tunnel.IsValid() && !p.Tunnel.IsSingleIP())
	if err != nil {
		return err
	}
	defer s.close()
	defer context.AfterFunc(ctx, s.close)()
	if p.Own.IsValid() {
		member, err := joinGroupOf(l, p.Own)
		if err != nil {
			return err
		}
		defer unix.Close(member)
		// The router may still have the MAC address of an earlier interface (RFC 4861 section 7.2.6).
		s.answer(question{target: p.Own, from: netip.IPv6Unspecified()}, true)
	}
	p.locked(func() { p.wan = s })
	defer p.locked(func() { p.wan = nil })

	for {
		switch q, err := s.read(); {
		case err != nil:
			return err
		case p.Tunnel.Contains(q.target):
			s.answer(q, true)
		case slices.ContainsFunc(p.Shared, func(shared netip.Prefix) bool { return shared.Contains(q.target) }):
			p.locked(func() { p.forward(q) })
		}
	}
}

// forward asks the LAN what the WAN has asked.
func (p *proxy) forward(q question) {
	if p.askLAN == nil {
		return
	}
	if len(p.waiting) >= mostQuestions {
		clear(p.waiting) // a host answers within milliseconds, and the router asks again
	}
	p.waiting[q.target] = q
	p.askLAN(q.target)
}

func (p *proxy) serveLAN(ctx context.Context, l netif.Link) error {
	conn, err := l.Listen(ipv6.ICMPTypeNeighborAdvertisement)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, conn.Close)()
	p.locked(func() {
		p.askLAN = func(target netip.Addr) {
			if group, err := ndp.SolicitedNodeMulticast(target); err == nil {
				_ = conn.Write(&ndp.NeighborSolicitation{TargetAddress: target, Options: l.AddressOption(ndp.Source)}, group) // the router asks again
			}
		}
	})
	defer p.locked(func() { p.askLAN = nil })

	for {
		m, _, err := conn.Read()
		if err != nil {
			return err
		}
		if a, ok := m.(*ndp.NeighborAdvertisement); ok {
			p.locked(func() { p.confirm(a.TargetAddress) })
		}
	}
}

// confirm answers the WAN for a host of the LAN, if the WAN has asked for it.
func (p *proxy) confirm(target netip.Addr) {
	if q, asked := p.waiting[target]; asked && p.wan != nil {
		delete(p.waiting, target)
		p.wan.answer(q, false)
	}
}

func (p *proxy) locked(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}
