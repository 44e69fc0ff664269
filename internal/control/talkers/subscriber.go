package talkers

import (
	"net/netip"

	"mapbr/addr"
	"mapbr/internal/control/sampling"
	"mapbr/internal/softwire/sam"
	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	"mapbr/rules"
)

// A subscriber names one customer. It points into no table, so that a long measurement keeps
// none alive. A sender that only a binding could name has no more than its address.
type subscriber struct {
	domain     string
	ipv4, ipv6 netip.Prefix
	address    netip.Addr // of the CE, or a SAM branch's global one
	local      netip.Addr // of a SAM branch
	psid       uint16
	psidLength uint8
}

var nobody subscriber

// blame returns who sent a packet and who it was for. Either may be nobody. The sender is told by
// the outer source, never by the inner one, which may be forged.
func blame(p *sampling.Packet) (from, to subscriber) {
	v := verdict.Code(p.Verdict)
	switch {
	case p.IP.Bytes == nil, !v.IsDrop() && !p.Verdict.ForwardsTraffic():
		return nobody, nobody
	case !p.FromDomain:
		return nobody, receiver(p, nil)
	}
	from, home := sender(p)
	if home != nil && home.Hairpin && v != verdict.DropWrongBR {
		to = receiver(p, home)
	}
	return from, to
}

// sender also returns the sender's domain, if the inner source is its own.
func sender(p *sampling.Packet) (subscriber, *rules.Domain) {
	t, ce := p.Table, p.Via.CE.Addr().Unmap()
	if p.Unwrapped {
		source := p.IP.Endpoint(packet.Source)
		if d := zoneOf(t, source); d != nil && d.Zone.Owns(ce, sam.Endpoint(source)) {
			return branch(d, ce), d
		}
		if s, ok := owner(t, source); ok && s.IPv6Address == ce {
			return canonical(t, s), s.Domain
		}
	}
	if root := p.Via.BR.Addr().Unmap(); t.IsRoot(root) || p.Reassembled {
		for i := range t.Domains() {
			if d := &t.Domains()[i]; d.Zone != nil && (d.BRAddress == root || p.Via.BR == addr.V6{}) {
				if s := branch(d, ce); s != nobody {
					return s, nil
				}
			}
		}
	}
	if s, ok := t.ByRule(ce); ok {
		return fromTable(s), nil
	}
	if ce.Is6() && (p.Unwrapped || p.Reassembled || verdict.Code(p.Verdict).IsSpoofed()) {
		return subscriber{address: ce}, nil
	}
	return nobody, nil
}

// receiver returns who has the destination. from is the sender's domain, or nil for the Internet.
func receiver(p *sampling.Packet, from *rules.Domain) subscriber {
	destination := p.IP.Endpoint(packet.Destination)
	if s, ok := owner(p.Table, destination); ok {
		return canonical(p.Table, s)
	}
	d := zoneOf(p.Table, destination)
	if d == nil {
		return nobody
	}
	if d != from { // The Internet knows the branch by its hidden address.
		destination = d.Zone.Inward(destination)
	}
	if local, ok := d.Zone.Local(sam.Endpoint(destination)); ok {
		return branch(d, local)
	}
	return nobody
}

func owner(t *rules.Table, e netip.AddrPort) (rules.Subscriber, bool) {
	if !e.Addr().Is4() {
		return rules.Subscriber{}, false
	}
	// ByIPv4 would take its time to say why there is none. Port 0 is that of a packet without ports.
	if _, entry := t.Map(addr.From4(e.Addr()), e.Port()); entry == 0 || e.Port() == 0 && t.Shared(entry) {
		return rules.Subscriber{}, false
	}
	s, err := t.ByIPv4(e.Addr(), e.Port())
	return s, err == nil
}

// canonical gives a MAP-T subscriber with a prefix one name, though each of its hosts has an IPv6 address.
func canonical(t *rules.Table, s rules.Subscriber) subscriber {
	if !s.IPv4.IsSingleIP() {
		if whole, ok := t.ByRule(s.IPv6Address); ok && whole.Rule == s.Rule {
			s = whole
		}
	}
	return fromTable(s)
}

func fromTable(s rules.Subscriber) subscriber {
	return subscriber{domain: s.Domain.Name, ipv4: s.IPv4, ipv6: s.IPv6Prefix, address: s.IPv6Address, psid: s.Ports.ID, psidLength: s.Ports.Length}
}

// zoneOf returns the SAM domain that has an endpoint, or nil.
func zoneOf(t *rules.Table, e netip.AddrPort) *rules.Domain {
	if entry := t.ZoneOf(sam.Endpoint(e)); entry != 0 {
		return &t.Domains()[t.Origins()[entry].Domain]
	}
	return nil
}

// branch names the branch at a local address by its first prefix of each IP version, as a lookup does.
func branch(d *rules.Domain, local netip.Addr) (s subscriber) {
	if local == d.BRAddress {
		return nobody
	}
	for share := range d.Zone.Shares(local) {
		if s == nobody { // A zone with several local prefixes gives a branch an address in each.
			s.domain = d.Name
			s.local, _ = d.Zone.Local(share.Prefix)
		}
		switch prefix := share.Prefix.IP(); {
		case prefix.Addr().Is4() && !s.ipv4.IsValid():
			id, length := share.Prefix.PSID()
			s.ipv4, s.psid, s.psidLength = prefix, id, uint8(length)
		case prefix.Addr().Is6() && !s.ipv6.IsValid():
			s.ipv6, s.address = prefix, share.Prefix.Address()
		}
	}
	return s
}
