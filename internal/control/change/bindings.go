package change

import (
	"cmp"
	"fmt"
	"iter"
	"net/netip"

	"mapbr/addr"
	"mapbr/rules"
)

// compareBindings walks the bindings of both tables side by side. It keeps only
// those that differ, so that a small change to millions needs little memory.
func (r *Report) compareBindings(before, after *rules.Table, were, are iter.Seq[rules.Subscriber], spans []span, diff *subscriberDiff) {
	old, fresh := side{table: before, groups: &diff.lost}, side{table: after, groups: &diff.gained}
	joinBindings(were, are, func(was, is *rules.Subscriber) {
		spans = exclude(spans, either(was, is))
		switch {
		case was == nil:
			fresh.addUnmatched(is, &old)
		case is == nil:
			old.addUnmatched(was, &fresh)
		case !servedAlike(was, is):
			old.add(was, was, 1)
			fresh.add(is, is, 1)
		case was.Domain.Name == is.Domain.Name:
			return
		}
		action := r.Bindings.count(was != nil, is != nil)
		r.list("binding", func() Change { return bindingChange(action, was, is) })
	})
}

// joinBindings calls visit with each pair of old and new binding that have the same
// address and ports. Where one table has no such binding, that argument is nil.
func joinBindings(before, after iter.Seq[rules.Subscriber], visit func(was, is *rules.Subscriber)) {
	next, stop := iter.Pull(before)
	defer stop()
	var is rules.Subscriber // declared outside the loop, so that it is allocated once
	was, more := next()
	for is = range after {
		for ; more && bindingOrder(&was, &is) < 0; was, more = next() {
			visit(&was, nil)
		}
		if more && bindingOrder(&was, &is) == 0 {
			visit(&was, &is)
			was, more = next()
		} else {
			visit(nil, &is)
		}
	}
	for ; more; was, more = next() {
		visit(&was, nil)
	}
}

// bindingOrder compares two bindings in the order in which Table.Bindings yields them.
func bindingOrder(a, b *rules.Subscriber) int {
	rank := func(p rules.PortSet) uint64 {
		family := uint64(p.Offset)
		if p.FourRD {
			family = 16
		}
		return family<<24 | uint64(p.ID)<<(16-p.Length)<<8 | uint64(p.Length)
	}
	return cmp.Or(a.IPv4.Addr().Compare(b.IPv4.Addr()), cmp.Compare(rank(a.Ports), rank(b.Ports)))
}

// servedAlike reports whether two subscribers get the same packets. It ignores the mode,
// because all modes that have bindings encapsulate in the same way.
func servedAlike(a, b *rules.Subscriber) bool {
	return a.IPv4 == b.IPv4 && a.Ports == b.Ports && a.IPv6Address == b.IPv6Address && a.BRAddress == b.BRAddress
}

// A side is the old or the new table, and the subscribers that only this table has.
type side struct {
	table     *rules.Table
	groups    *[]group
	displaced netip.Addr // the rule's subscriber added last; several bindings may overlap it
}

func (s *side) add(who, where *rules.Subscriber, count uint64) {
	start, _ := interval(where.IPv4, where.Ports.ID, where.Ports.Length)
	*s.groups = append(*s.groups, group{addr.From6(who.IPv6Address), start, count})
}

// addUnmatched adds a binding that the other table lacks. If a rule of the other table
// covers the binding's ports, it adds that rule's subscribers to the other side.
func (s *side) addUnmatched(b *rules.Subscriber, other *side) {
	byRule, found := other.ruleSubscriberAt(b)
	if found && servedAlike(b, &byRule) {
		return
	}
	s.add(b, b, 1)
	if found && byRule.IPv6Address != other.displaced {
		other.displaced = byRule.IPv6Address
		other.add(&byRule, b, 1<<max(int(byRule.Ports.Length)-int(b.Ports.Length), 0))
	}
}

// ruleSubscriberAt returns the subscriber to whom a rule gives a binding's first port.
func (s *side) ruleSubscriberAt(b *rules.Subscriber) (rules.Subscriber, bool) {
	const unreserved = 1 << 15 // no PSID offset reserves this port
	port := uint16(unreserved)
	if p := b.Ports; p.Length > 0 {
		lowest := 1<<16 - p.Size()<<p.Length
		port = uint16(lowest + int(p.ID)*cmp.Or(lowest, 1<<16)>>p.Length)
	}
	if _, e := s.table.Map(addr.From4(b.IPv4.Addr()), port); e == 0 || s.table.Origins()[e].Rule == rules.NoRule {
		return rules.Subscriber{}, false
	}
	byRule, err := s.table.ByIPv4(b.IPv4.Addr(), port)
	return byRule, err == nil
}

func bindingChange(action string, was, is *rules.Subscriber) Change {
	b := either(is, was)
	c := Change{Action: action, Domain: b.Domain.Name, Name: b.IPv4.Addr().String()}
	if b.Ports.Length > 0 {
		c.Name += fmt.Sprintf(" psid %d/%d", b.Ports.ID, b.Ports.Length)
	}
	if action != Changed {
		c.Values = []Value{oneSided(action, "ipv6", b.IPv6Address)}
		return c
	}
	type keys struct {
		Domain          string
		IPv6, BRAddress netip.Addr
	}
	c.Values = differences("", keys{was.Domain.Name, was.IPv6Address, was.BRAddress}, keys{is.Domain.Name, is.IPv6Address, is.BRAddress})
	return c
}
