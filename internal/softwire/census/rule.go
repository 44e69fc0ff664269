package census

import (
	"net/netip"
	"slices"

	"mapbr/addr"
	"mapbr/rules"
)

// A Rule is a mapping rule with its losses.
type Rule struct {
	*rules.Rule
	Domain *rules.Domain
	Ref    rules.Ref
	Losses []Loss
	BRs    []netip.Addr // the BR addresses that lie in a subscriber's prefix, and are not its CE's

	replaced spans // the subscribers that a longer rule serves in this one's place
}

// Served returns how many of the rule's subscribers have their whole share.
func (r *Rule) Served() uint64 {
	if r.replaced == nil && r.Losses == nil {
		return r.Subscribers()
	}
	lost := slices.Clone(r.replaced)
	for _, l := range r.Losses {
		lost = append(lost, l.spans...)
	}
	return r.Subscribers() - lost.count()
}

// PrefixLength returns the length of each subscriber's IPv6 prefix.
func (r *Rule) PrefixLength() int { return r.eaEnd() + max(r.IPv6Suffix.Bits(), 0) }

// PrefixOf returns the prefix of the subscriber whose EA bits an address has.
func (r *Rule) PrefixOf(a netip.Addr) netip.Prefix { return r.prefixAt(r.eaBits(a)) }

func (r *Rule) eaEnd() int { return r.IPv6Prefix.Bits() + int(r.EALength) }

func (r *Rule) eaBits(a netip.Addr) uint64 {
	return addr.From6(a).Field(r.IPv6Prefix.Bits(), int(r.EALength))
}

func (r *Rule) prefixAt(subscriber uint64) netip.Prefix {
	a := addr.From6(r.IPv6Prefix.Addr()).WithField(r.IPv6Prefix.Bits(), int(r.EALength), subscriber)
	return netip.PrefixFrom(a.Or(addr.From6(r.IPv6Suffix.Addr()).Right(r.eaEnd())).Addr(), r.PrefixLength())
}

// lose records a loss, unless it is of nobody. r may then be nil.
func (r *Rule) lose(l Loss) {
	if len(l.spans) > 0 {
		r.Losses = append(r.Losses, l)
	}
}

// loseToBinding keeps one loss for all bindings, since there may be millions. Bindings are
// added last, so that loss is the last.
func (r *Rule) loseToBinding(at rules.Ref, lost spans) {
	if len(lost) == 0 {
		return
	}
	if n := len(r.Losses); n == 0 || r.Losses[n-1].Cause != Bindings {
		r.Losses = append(r.Losses, Loss{Cause: Bindings, By: at})
	}
	l := &r.Losses[len(r.Losses)-1]
	l.Count++
	for _, s := range lost {
		l.spans = l.spans.with(s)
	}
}

// unroutable holds what addr's Routable methods refuse, and the IPv4-mapped addresses.
var unroutable = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("169.254.0.0/16"),
	netip.MustParsePrefix("224.0.0.0/4"), netip.MustParsePrefix("240.0.0.0/4"),
	netip.MustParsePrefix("::/127"), netip.MustParsePrefix("::ffff:0:0/96"),
	netip.MustParsePrefix("fe80::/10"), netip.MustParsePrefix("ff00::/8"),
}

// UnroutableIn returns the first block that overlaps p and to which no router forwards.
func UnroutableIn(p netip.Prefix) (block netip.Prefix, found bool) {
	if i := slices.IndexFunc(unroutable, p.Overlaps); i >= 0 {
		return unroutable[i], true
	}
	return netip.Prefix{}, false
}

func (r *Rule) findUnroutable() {
	for _, p := range unroutable {
		if p.Addr().Is4() && p.Overlaps(r.IPv4Prefix) {
			r.lose(Loss{Cause: Unroutable, Prefix: p, spans: r.at(positions(p, 0, 0))})
		} else if p.Addr().Is6() && p.Overlaps(r.IPv6Prefix) {
			r.lose(Loss{Cause: Unroutable, Prefix: p, spans: r.overlapping(p)})
		}
	}
}

// overlapping returns the subscribers whose IPv6 prefix overlaps p.
func (r *Rule) overlapping(p netip.Prefix) spans {
	switch {
	case !p.Overlaps(r.IPv6Prefix):
		return nil
	case p.Bits() <= r.IPv6Prefix.Bits():
		return spans{{0, r.Subscribers()}}
	}
	first := r.eaBits(p.Addr())
	return spans{{first, first + 1<<max(r.eaEnd()-p.Bits(), 0)}}
}

// A position is an IPv4 address followed by a left-aligned PSID. The subscribers of a rule
// have equal runs of consecutive positions, in the order of their EA bits.
const positionBits = 48

func positions(p netip.Prefix, psid uint16, psidLength uint8) (start, end uint64) {
	start = uint64(addr.From4(p.Addr()))<<16 | uint64(psid<<(16-psidLength))
	return start, start + 1<<(positionBits-p.Bits()-int(psidLength))
}

// share returns a subscriber's first IPv4 address, and its ports.
func (r *Rule) share(subscriber uint64) (addr.V4, rules.PortSet) {
	start, end := positions(r.IPv4Prefix, r.PSID, r.PSIDLength)
	at, ports := start+subscriber*((end-start)>>r.EALength), r.PortSet(r.Domain.Mode)
	ports.ID = uint16(at) >> (16 - ports.Length)
	return addr.V4(at >> 16), ports
}

// owners returns the subscribers of r who have any of the ports on the addresses of p. Unless
// that is every port, p must be a /32.
func (c *Census) owners(r *Rule, p netip.Prefix, ports rules.PortSet) (found spans) {
	own := r.PortSet(r.Domain.Mode)
	if ports.Length == 0 || own.Length == 0 || ports.Offset == own.Offset && !ports.FourRD && !own.FourRD {
		return r.at(positions(p, ports.ID, ports.Length))
	}
	start, _ := positions(p, 0, 0)
	for _, psids := range c.psidsWith(own, ports) {
		found = append(found, r.at(start+psids.first<<(16-own.Length), start+psids.end<<(16-own.Length))...)
	}
	return found
}

// psidsWith returns the PSIDs, among port sets of the same layout as like, that have any of the
// ports. The two may keep their PSIDs in different bits of a port, so each port is tried. The
// answer is the same on every address, and is remembered.
func (c *Census) psidsWith(like, ports rules.PortSet) spans {
	like.ID = 0
	key := [2]rules.PortSet{like, ports}
	found, known := c.psids[key]
	if known {
		return found
	}
	for _, run := range ports.Ranges() {
		for port := int(run[0]); port <= int(run[1]); port++ {
			if psid, owned := like.PSIDOf(uint16(port)); owned {
				found = found.with(span{uint64(psid), uint64(psid) + 1})
			}
		}
	}
	c.psids[key] = found.merged()
	return c.psids[key]
}

// at returns the subscribers who have any position from start up to end.
func (r *Rule) at(start, end uint64) spans {
	first, limit := positions(r.IPv4Prefix, r.PSID, r.PSIDLength)
	if start, end = max(start, first), min(end, limit); start >= end {
		return nil
	}
	each := (limit - first) >> r.EALength
	return spans{{(start - first) / each, (end-1-first)/each + 1}}
}
