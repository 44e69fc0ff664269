package lease

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mdlayher/ndp"
	"golang.org/x/net/ipv6"

	"mapbr/addr"
	"mapbr/internal/ce/netif"
)

// mostPrefixes limits the prefixes that are kept from advertisements.
const mostPrefixes = 8

// keepOptions asks for the options alone (RFC 8415 section 18.2.6), and again at the server's
// refresh time. Options have no lifetime, so they stay in use until the next reply.
func (c *Client) keepOptions(ctx context.Context, report func(Lease)) {
	c.onEachLink(ctx, func(ctx context.Context) {
		for ctx.Err() == nil {
			sleep(ctx, rand.N(longestDelay))
			if g := c.exchange(ctx, inform, nil, time.Time{}); g != nil {
				report(g.Lease)
				c.awaitRenewal(ctx, g.renewAt)
			}
		}
	})
}

// An advertisement is a router advertisement that has a prefix for the CE.
type advertisement struct {
	router   netip.Addr
	prefixes []*ndp.PrefixInformation
	dns      []netip.Addr
	search   []string
	first    bool // since the link came up
}

// hearRouters passes on advertisements until ctx ends, and solicits them until it has one.
func hearRouters(ctx context.Context, l netif.Link, to chan<- advertisement) error {
	conn, err := l.Listen(ipv6.ICMPTypeRouterAdvertisement)
	if err != nil {
		return err
	}
	var wg sync.WaitGroup
	defer wg.Wait()
	defer conn.Close()
	defer context.AfterFunc(ctx, conn.Close)()

	unheard, heard := context.WithCancel(ctx)
	defer heard()
	wg.Go(func() {
		const firstPause = 4 * time.Second // RTR_SOLICITATION_INTERVAL
		for pause := firstPause; unheard.Err() == nil; pause = min(2*pause, time.Minute) {
			// A solicitation that cannot be sent is repeated like one that is lost.
			_ = conn.Write(&ndp.RouterSolicitation{Options: l.AddressOption(ndp.Source)}, netif.AllRouters)
			sleep(unheard, pause)
		}
	})
	for {
		m, from, err := conn.Read()
		if err != nil {
			return err
		}
		if a := readAdvertisement(m, from); len(a.prefixes) > 0 {
			a.first = unheard.Err() == nil
			heard()
			send(ctx, to, a)
		}
	}
}

func readAdvertisement(m ndp.Message, from netip.Addr) advertisement {
	a := advertisement{router: from}
	ra, ok := m.(*ndp.RouterAdvertisement)
	if !ok || !from.IsLinkLocalUnicast() { // RFC 4861 section 6.1.2
		return a
	}
	for _, option := range ra.Options {
		switch o := option.(type) {
		case *ndp.PrefixInformation:
			// A unique local prefix is that of another device in the home, and not the provider's.
			if o.PrefixLength == 64 && (o.OnLink || o.AutonomousAddressConfiguration) && o.PreferredLifetime <= o.ValidLifetime &&
				addr.From6(o.Prefix).Routable() && !o.Prefix.IsPrivate() {
				a.prefixes = append(a.prefixes, o)
			}
		case *ndp.RecursiveDNSServer:
			if o.Lifetime > 0 {
				a.dns = append(a.dns, o.Servers...)
			}
		case *ndp.DNSSearchList:
			if o.Lifetime > 0 {
				a.search = append(a.search, o.DomainNames...)
			}
		}
	}
	return a
}

// routerState is what the link's routers have advertised.
type routerState struct {
	heard    bool
	prefixes []advertisedPrefix // the newest first
	dns      []netip.Addr
	search   []string
}

type advertisedPrefix struct {
	Prefix
	router netip.Addr
}

// hear takes in an advertisement, and reports whether it has a new prefix after earlier ones.
//
// A provider that renumbers often stops advertising the old prefix without ending it. So a
// preferred prefix replaces those that its router no longer names, and those of an earlier link.
func (s *routerState) hear(a advertisement, now time.Time) (renumbered bool) {
	prefixOf := func(o *ndp.PrefixInformation) netip.Prefix { return netip.PrefixFrom(o.Prefix, int(o.PrefixLength)) }
	if slices.ContainsFunc(a.prefixes, func(o *ndp.PrefixInformation) bool { return o.PreferredLifetime > 0 }) {
		s.dns, s.search = usableServers(a.dns), usableNames(a.search)
		s.prefixes = slices.DeleteFunc(s.prefixes, func(p advertisedPrefix) bool {
			named := slices.ContainsFunc(a.prefixes, func(o *ndp.PrefixInformation) bool { return prefixOf(o) == p.Prefix.Prefix })
			return !named && (a.first || p.router == a.router)
		})
	}
	for _, o := range slices.Backward(a.prefixes) {
		p := advertisedPrefix{Prefix{prefixOf(o), now.Add(o.PreferredLifetime), now.Add(o.ValidLifetime)}, a.router}
		if i := slices.IndexFunc(s.prefixes, func(known advertisedPrefix) bool { return known.Prefix.Prefix == p.Prefix.Prefix }); i >= 0 {
			s.prefixes[i] = p
		} else if o.ValidLifetime > 0 {
			s.prefixes, renumbered = slices.Insert(s.prefixes, 0, p), s.heard
		}
	}
	s.prefixes, s.heard = s.prefixes[:min(len(s.prefixes), mostPrefixes)], true
	return renumbered
}

// complete adds the prefixes that are still valid to a lease, and the DNS settings that it lacks.
func (s *routerState) complete(l *Lease, now time.Time) {
	s.prefixes = slices.DeleteFunc(s.prefixes, func(p advertisedPrefix) bool { return !p.ValidUntil.After(now) })
	var valid []Prefix
	for _, p := range s.prefixes {
		valid = append(valid, p.Prefix)
	}
	l.OnLink = true
	l.hold(valid, now)
	if len(l.DNS) == 0 {
		l.DNS = s.dns
	}
	if len(l.Search) == 0 {
		l.Search = s.search
	}
}
