package lease

import (
	"net/netip"
	"slices"
	"time"

	"github.com/mdlayher/ndp"

	"mapbr/addr"
)

const (
	mostRouters, mostPrefixes = 4, 4 // that are remembered; the prefixes are those of one router

	// A router may spread its options over several messages (RFC 4861 section 6.2.3). Those
	// that come within burst count as one advertisement.
	burst = 2 * time.Second
	// grace is how long a prefix that seems to be gone has to be advertised again. A router may
	// take 3.5 seconds to answer a solicitation (RFC 4861 section 6.2.6).
	grace = 5 * time.Second
)

// An advertisement is a valid router advertisement.
type advertisement struct {
	*ndp.RouterAdvertisement
	router netip.Addr
	first  bool // the first with a prefix since the link came up
}

// prefixes returns the prefixes that a CE can use.
func (a advertisement) prefixes() (usable []*ndp.PrefixInformation) {
	for _, option := range a.Options {
		// A unique local prefix is that of another device in the home, and not the provider's.
		if o, ok := option.(*ndp.PrefixInformation); ok && o.PrefixLength == 64 && (o.OnLink || o.AutonomousAddressConfiguration) &&
			o.PreferredLifetime <= o.ValidLifetime && addr.From6(o.Prefix).Routable() && !o.Prefix.IsPrivate() {
			usable = append(usable, o)
		}
	}
	return usable
}

// A router is what one router has advertised. No other router can end or shorten any of it.
type router struct {
	address      netip.Addr
	defaultUntil time.Time
	prefixes     []advertisedPrefix // the newest first
	dns          []expiring[netip.Addr]
	search       []expiring[string]
}

type advertisedPrefix struct {
	Prefix
	heardAt time.Time
}

type expiring[T any] struct {
	value T
	until time.Time
}

// routerState is what the link's routers have advertised.
type routerState struct {
	heard   bool      // a prefix
	routers []*router // the oldest first
}

// hear takes in an advertisement. It reports whether that adds a prefix to earlier ones, or
// deprecates one.
func (s *routerState) hear(a advertisement, now time.Time) (renumbered bool) {
	s.expire(now)
	prefixes := a.prefixes()
	if a.first { // this may be another link
		for _, r := range s.routers {
			r.doubt(now, now)
		}
	}
	i := slices.IndexFunc(s.routers, func(r *router) bool { return r.address == a.router })
	if i < 0 {
		if len(prefixes) == 0 {
			return false
		}
		// On a crowded link, only newcomers make room for each other.
		i = min(len(s.routers), mostRouters-1)
		s.routers = append(s.routers[:i], &router{address: a.router})
	}
	r := s.routers[i]
	r.defaultUntil = now.Add(a.RouterLifetime)
	r.hearDNS(a.Options, now)
	renumbered = r.hearPrefixes(prefixes, now) && s.heard
	s.heard = true
	return renumbered
}

// hearPrefixes reports whether a prefix is new, or newly deprecated.
func (r *router) hearPrefixes(prefixes []*ndp.PrefixInformation, now time.Time) (changed bool) {
	// A provider that renumbers often stops advertising the old prefix without ending it.
	if slices.ContainsFunc(prefixes, func(o *ndp.PrefixInformation) bool { return o.PreferredLifetime > 0 }) {
		r.doubt(now.Add(-burst), now)
	}
	for _, o := range slices.Backward(prefixes) {
		p := advertisedPrefix{Prefix{netip.PrefixFrom(o.Prefix, int(o.PrefixLength)), now.Add(o.PreferredLifetime), now.Add(o.ValidLifetime)}, now}
		if i := slices.IndexFunc(r.prefixes, func(known advertisedPrefix) bool { return known.Prefix.Prefix == p.Prefix.Prefix }); i >= 0 {
			changed = changed || o.PreferredLifetime == 0 && r.prefixes[i].PreferredUntil.After(now)
			r.prefixes[i] = p
		} else if o.ValidLifetime > 0 {
			r.prefixes, changed = slices.Insert(r.prefixes, 0, p), true
		}
	}
	r.prefixes = r.prefixes[:min(len(r.prefixes), mostPrefixes)]
	return changed
}

// doubt makes the prefixes that were last heard before a time end soon, unless they are heard again.
func (r *router) doubt(before, now time.Time) {
	for i := range r.prefixes {
		if p := &r.prefixes[i]; p.heardAt.Before(before) {
			p.PreferredUntil, p.ValidUntil = earlier(p.PreferredUntil, now.Add(grace)), earlier(p.ValidUntil, now.Add(grace))
		}
	}
}

// hearDNS follows RFC 8106 section 5.3.1: a setting lasts for its lifetime, whether or not later
// advertisements repeat it.
func (r *router) hearDNS(options []ndp.Option, now time.Time) {
	for _, option := range slices.Backward(options) {
		switch o := option.(type) {
		case *ndp.RecursiveDNSServer:
			r.dns = refresh(r.dns, usableServers(o.Servers), now.Add(o.Lifetime), mostServers)
		case *ndp.DNSSearchList:
			r.search = refresh(r.search, usableNames(o.DomainNames), now.Add(o.Lifetime), mostNames)
		}
	}
}

// refresh gives values a new end. Those that the list lacks go first.
func refresh[T comparable](list []expiring[T], values []T, until time.Time, most int) []expiring[T] {
	for _, v := range slices.Backward(values) {
		if i := slices.IndexFunc(list, func(e expiring[T]) bool { return e.value == v }); i >= 0 {
			list[i].until = until
		} else {
			list = slices.Insert(list, 0, expiring[T]{v, until})
		}
	}
	return list[:min(len(list), most)]
}

func unexpired[T any](list []expiring[T], now time.Time) (values []T) {
	for _, e := range list {
		if e.until.After(now) {
			values = append(values, e.value)
		}
	}
	return values
}

// expire forgets the prefixes that have ended, and the routers that have none left.
func (s *routerState) expire(now time.Time) {
	s.routers = slices.DeleteFunc(s.routers, func(r *router) bool {
		r.prefixes = slices.DeleteFunc(r.prefixes, func(p advertisedPrefix) bool { return !p.ValidUntil.After(now) })
		return len(r.prefixes) == 0
	})
}

// complete adds the prefixes to a lease, and the DNS settings that it lacks. The oldest default
// router comes first, so a stray router that appears on the link does not move the tunnel.
func (s *routerState) complete(l *Lease, now time.Time) {
	s.expire(now)
	var defaults, others []*router
	for _, r := range s.routers {
		if r.defaultUntil.After(now) {
			defaults = append(defaults, r)
		} else {
			others = append(others, r)
		}
	}
	routers := slices.Concat(defaults, others)
	var valid []Prefix
	for _, r := range routers {
		for _, p := range r.prefixes {
			if !slices.ContainsFunc(valid, func(known Prefix) bool { return known.Prefix == p.Prefix.Prefix }) {
				valid = append(valid, p.Prefix)
			}
		}
	}
	l.OnLink = true
	l.hold(valid, now)
	if len(routers) > 0 && len(l.DNS) == 0 {
		l.DNS = unexpired(routers[0].dns, now)
	}
	if len(routers) > 0 && len(l.Search) == 0 {
		l.Search = unexpired(routers[0].search, now)
	}
}
