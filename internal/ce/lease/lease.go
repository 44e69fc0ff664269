// Package lease learns from the provider which IPv6 prefixes the CE holds, and the options
// that come with them. It is a DHCPv6 client (RFC 8415). A prefix is either delegated, or
// taken from router advertisements (RFC 4861).
package lease

import (
	"net/netip"
	"reflect"
	"time"

	"mapbr/internal/format/s46"
)

// A Lease is what the client holds. The zero value means no lease.
type Lease struct {
	Prefixes []netip.Prefix // those to use: the preferred ones, or else all
	Valid    []Prefix       // all, with their lifetimes
	OnLink   bool           // the prefixes are those of the link, and are not routed to the CE
	Options  []s46.Option   // in the order of Config.Options
	Pending  bool           // the prefixes are on the link, and no server has yet been heard

	DNS    []netip.Addr
	Search []string // domain names, without a last dot

	AFTRName string     // without a last dot
	AFTR     netip.Addr // set once the name is resolved
}

// A Prefix is a prefix with its lifetimes.
type Prefix struct {
	netip.Prefix
	PreferredUntil, ValidUntil time.Time
}

// Lifetimes returns what is left of the lifetimes, in whole seconds.
func (p Prefix) Lifetimes(now time.Time) (preferred, valid time.Duration) {
	left := func(end time.Time) time.Duration { return max(end.Sub(now), 0).Truncate(time.Second) }
	return left(p.PreferredUntil), left(p.ValidUntil)
}

// Fixed returns a lease of a prefix that does not end.
func Fixed(p netip.Prefix, onLink bool) Lease {
	const century = 100 * 365 * 24 * time.Hour
	end := time.Now().Add(century)
	return Lease{Prefixes: []netip.Prefix{p}, Valid: []Prefix{{p, end, end}}, OnLink: onLink}
}

// Extends reports whether the lease differs from an earlier one in nothing but its lifetimes.
func (l Lease) Extends(old Lease) bool {
	l.Valid, old.Valid = nil, nil
	return reflect.DeepEqual(l, old)
}

// hold sets the prefixes. During renumbering, the new ones are used in favour of the old.
func (l *Lease) hold(valid []Prefix, now time.Time) {
	var all, preferred []netip.Prefix
	for _, p := range valid {
		if all = append(all, p.Prefix); p.PreferredUntil.After(now) {
			preferred = append(preferred, p.Prefix)
		}
	}
	if l.Valid, l.Prefixes = valid, preferred; preferred == nil {
		l.Prefixes = all
	}
}
