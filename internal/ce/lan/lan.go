// Package lan gives IPv6 to the networks behind a CE, as RFC 7084 section 4.3 describes: each
// gets a /64 of the lease, with an address, a route and router advertisements.
package lan

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/rs/zerolog"

	"mapbr/addr"
	"mapbr/internal/ce/lease"
	"mapbr/internal/ce/netif"
)

const subnetLength = 64

// Config describes one LAN.
type Config struct {
	Interface string
	Subnet    int          // the number of its /64 within a delegated prefix
	DNS       []netip.Addr // in place of the lease's
}

// A Subnet is a /64 that a LAN has.
type Subnet struct {
	Interface string       `json:"interface"`
	Prefix    netip.Prefix `json:"prefix"`
}

// A Router serves the LANs. It is for one goroutine.
type Router struct {
	log         zerolog.Logger
	host        *host
	advertisers map[string]*advertiser // by interface
	subnets     []Subnet
}

// NewRouter returns a router without LANs. It touches nothing until it has one.
func NewRouter(log zerolog.Logger) *Router {
	return &Router{log: log, host: newHost(log), advertisers: map[string]*advertiser{}}
}

// Set divides a lease among LANs. wan names the interface of an on-link lease. The warnings say
// which LANs get nothing.
func (r *Router) Set(lans []Config, l lease.Lease, wan string) (warnings []string) {
	for name, a := range r.advertisers {
		if !slices.ContainsFunc(lans, func(c Config) bool { return c.Interface == name }) {
			a.close()
			delete(r.advertisers, name)
		}
	}
	for _, c := range lans {
		if r.advertisers[c.Interface] == nil {
			r.advertisers[c.Interface] = r.startAdvertiser(c.Interface)
		}
	}

	p := divide(lans, l, wan)
	r.host.set(p.entries)
	r.subnets = nil
	for i, c := range lans {
		r.advertisers[c.Interface].set(p.offers[i])
		for _, s := range p.offers[i].subnets {
			r.subnets = append(r.subnets, Subnet{c.Interface, s.Prefix})
		}
	}
	return p.warnings
}

func (r *Router) startAdvertiser(name string) *advertiser {
	a := newAdvertiser(r.host.removeLeftovers(name))
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	wg.Go(func() { netif.Follow(ctx, name, r.log, a.serve) })
	a.stop = func() { cancel(); wg.Wait() }
	return a
}

// Subnets returns the /64s that the LANs have.
func (r *Router) Subnets() []Subnet { return r.subnets }

// Repairs returns how many addresses and routes had to be put back, by kind. Any goroutine may call it.
func (r *Router) Repairs() map[string]uint64 { return r.host.repairs.Counts() }

// Close tells the LANs that the router is gone, and removes its addresses and routes.
func (r *Router) Close() { r.Set(nil, lease.Lease{}, "") }

// Unserved says which LANs would get nothing of a lease, and why.
func Unserved(lans []Config, l lease.Lease) []string { return divide(lans, l, "").warnings }

// A division is what a lease gives the LANs.
type division struct {
	offers   []offer // one for each LAN
	entries  []entry
	warnings []string
}

func divide(lans []Config, l lease.Lease, wan string) division {
	d := division{offers: make([]offer, len(lans))}
	if len(lans) == 0 {
		return d
	}
	for _, held := range l.Valid {
		if l.OnLink { // a file may name only the tunnel's address, or the prefix of its rule
			held.Prefix = netip.PrefixFrom(held.Addr(), subnetLength).Masked()
		}
		for i, c := range lans {
			if err := d.assign(i, c, held, l.OnLink); err != nil {
				d.warnings = append(d.warnings, fmt.Sprintf("%s gets no part of %v: %v", c.Interface, held.Prefix, err))
			}
		}
		if !l.OnLink { // RFC 7084 WPD-5
			d.entries = append(d.entries, route{to: held.Prefix})
			continue
		}
		// The /64 now leads to the LAN. A DNS server in it is the upstream router.
		for _, server := range l.DNS {
			if held.Contains(server) {
				d.entries = append(d.entries, route{wan, netip.PrefixFrom(server, server.BitLen())})
			}
		}
	}
	for i, c := range lans {
		if o := &d.offers[i]; len(o.subnets) > 0 {
			if o.dns, o.search = c.DNS, l.Search; len(o.dns) == 0 {
				o.dns = slices.DeleteFunc(slices.Clone(l.DNS), netip.Addr.IsLinkLocalUnicast) // those are on another link
			}
		}
	}
	return d
}

// assign gives the LAN at a position its part of a prefix.
func (d *division) assign(position int, c Config, held lease.Prefix, onLink bool) error {
	subnet, o := held, &d.offers[position]
	switch spare := subnetLength - held.Bits(); {
	case spare < 0:
		return errors.New("hosts need a /64")
	case spare == 0 && position > 0:
		return errors.New("the first LAN has the only /64")
	case spare == 0: // the LAN gets it whole
	case c.Subnet>>spare > 0:
		return fmt.Errorf("its last subnet is %d; set a lower one", 1<<spare-1)
	default:
		first := addr.From6(held.Addr())
		first.Hi |= uint64(c.Subnet)
		subnet.Prefix = netip.PrefixFrom(first.Addr(), subnetLength)
	}
	o.subnets, o.shared = append(o.subnets, subnet), onLink
	d.entries = append(d.entries, route{c.Interface, subnet.Prefix})
	if !onLink { // on a shared /64, the upstream router may have the first address
		o.routes = append(o.routes, held)
		d.entries = append(d.entries, address{c.Interface, subnet})
	}
	return nil
}
