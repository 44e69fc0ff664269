package lan

import (
	"net/netip"
	"slices"
	"time"

	"github.com/mdlayher/ndp"

	"mapbr/internal/ce/lease"
)

// The longest lifetimes that are advertised (RFC 9096 section 3.4). They limit how long a host
// keeps a prefix whose end it has missed.
const (
	mostPreferred = 45 * time.Minute
	mostValid     = 90 * time.Minute
)

const (
	routerLifetime = 3 * longestInterval // RFC 4861 section 6.2.1
	mostWithdrawn  = 32                  // items that are still advertised as ended
)

// An offer is what a LAN is told.
type offer struct {
	subnets []lease.Prefix
	shared  bool           // the subnets are on the WAN too, so hosts must send all through the router
	routes  []lease.Prefix // RFC 7084 L-3
	dns     []netip.Addr
	search  []string
}

// An item is the subject of one option. One of its fields is set.
type item struct {
	subnet, route netip.Prefix
	server        netip.Addr
	domain        string
}

// A timedItem is an item with its lifetimes.
type timedItem struct {
	item
	lifetimes lease.Prefix
}

// items lists an offer. The DNS settings last as long as any subnet.
func (o offer) items() (items []timedItem) {
	var longest lease.Prefix
	for _, p := range o.subnets {
		if items = append(items, timedItem{item{subnet: p.Prefix}, p}); p.ValidUntil.After(longest.ValidUntil) {
			longest = p
		}
	}
	for _, p := range o.routes {
		items = append(items, timedItem{item{route: p.Prefix}, p})
	}
	for _, server := range o.dns {
		items = append(items, timedItem{item{server: server}, longest})
	}
	for _, domain := range o.search {
		items = append(items, timedItem{item{domain: domain}, longest})
	}
	return items
}

func (i item) option(preferred, valid time.Duration, shared bool) ndp.Option {
	switch {
	case i.subnet.IsValid():
		return &ndp.PrefixInformation{
			Prefix: i.subnet.Addr(), PrefixLength: subnetLength, OnLink: !shared, AutonomousAddressConfiguration: true,
			PreferredLifetime: preferred, ValidLifetime: valid,
		}
	case i.route.IsValid():
		return &ndp.RouteInformation{Prefix: i.route.Addr(), PrefixLength: uint8(i.route.Bits()), RouteLifetime: valid}
	case i.server.IsValid():
		return &ndp.RecursiveDNSServer{Servers: []netip.Addr{i.server}, Lifetime: valid}
	}
	return &ndp.DNSSearchList{DomainNames: []string{i.domain}, Lifetime: valid}
}

// A content is what the advertisements of a LAN hold: the offer, and what has left it.
type content struct {
	offer
	withdrawn []withdrawal // the oldest first
}

// A withdrawal is repeated until no host can still have its item.
type withdrawal struct {
	item
	shared bool // as it was advertised (RFC 9096 section 3.5)
	until  time.Time
}

// set switches to an offer. It reports whether that has other items than the old one.
func (c *content) set(o offer, now time.Time) (changed bool) {
	before, after := c.items(), o.items()
	isOffered := func(old item) bool {
		return slices.ContainsFunc(after, func(i timedItem) bool { return i.item == old })
	}
	for _, old := range before {
		if !isOffered(old.item) {
			c.withdraw(old.item, now)
			changed = true
		}
	}
	c.offer, c.withdrawn = o, slices.DeleteFunc(c.withdrawn, func(w withdrawal) bool { return isOffered(w.item) })
	c.withdrawn = c.withdrawn[max(len(c.withdrawn)-mostWithdrawn, 0):]
	return changed || len(before) != len(after)
}

func (c *content) withdraw(i item, now time.Time) {
	c.withdrawn = append(c.withdrawn, withdrawal{i, c.shared, now.Add(mostValid)})
}

// A role is what the router says of itself.
type role int

const (
	defaultRouter role = iota
	localRouter        // it has no default route itself (RFC 7084 G-4)
	leaving            // it is about to stop (RFC 4861 section 6.2.5)
)

// advertisements returns the messages to send, each with the given options first. There are none
// while there is nothing to say.
func (c *content) advertisements(r role, first []ndp.Option, now time.Time) []*ndp.RouterAdvertisement {
	const hopLimit = 64
	header := ndp.RouterAdvertisement{CurrentHopLimit: hopLimit, Options: first}
	var options []ndp.Option
	for _, i := range c.items() {
		preferred, valid := i.lifetimes.Lifetimes(now)
		if r == leaving { // connections within the LAN go on, and a restart may bring the same prefix
			if preferred = 0; !i.subnet.IsValid() {
				valid = 0
			}
		}
		if r == defaultRouter && i.subnet.IsValid() && !i.subnet.Addr().IsPrivate() { // RFC 7084 L-4 and ULA-5
			header.RouterLifetime = max(header.RouterLifetime, min(valid, routerLifetime))
		}
		options = append(options, i.option(min(preferred, mostPreferred), min(valid, mostValid), c.shared))
	}
	for _, w := range c.withdrawn {
		if w.until.After(now) {
			options = append(options, w.option(0, 0, w.shared)) // RFC 7084 L-13
		}
	}
	return pack(header, options)
}

// pack spreads options over messages that fit any link, because hosts ignore an advertisement
// that comes in fragments (RFC 6980). It leaves out an option that cannot be encoded.
func pack(header ndp.RouterAdvertisement, options []ndp.Option) (messages []*ndp.RouterAdvertisement) {
	const room = 1200
	used := room
	for _, o := range options {
		alone, err := ndp.MarshalMessage(&ndp.RouterSolicitation{Options: []ndp.Option{o}}) // 8 bytes more than the option
		if err != nil {
			continue
		}
		if used += len(alone); used > room {
			next := header
			next.Options = slices.Clone(header.Options)
			messages, used = append(messages, &next), len(alone)
		}
		last := messages[len(messages)-1]
		last.Options = append(last.Options, o)
	}
	return messages
}
