package dataplane

import (
	"encoding/binary"
	"net/netip"

	"mapbr/addr"
	"mapbr/filter"
	"mapbr/internal/acl"
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	"mapbr/rules"
)

// This file applies the operator's filters on the slow path. They judge the IPv4 packet as its
// subscriber sends or gets it, once that subscriber is known. A hairpin is judged for each of its two.

// filterState is the filters' part of the forwarding state.
type filterState struct {
	list       *acl.List    // nil without filters
	policer    *acl.Policer // nil until a filter limits; it passes from one State to the next
	identities []identity   // by rules.Entry
}

// An identity makes one value of all the CE addresses of a subscriber. In MAP-T, a subscriber has one for
// each address of its IPv4 prefix. In SAM, branches of two zones may have the same private address.
type identity struct{ lowMask, salt uint64 }

func (id identity) of(ce addr.V6) addr.V6 {
	return addr.V6{Hi: ce.Hi ^ id.salt, Lo: ce.Lo & id.lowMask}
}

// compile takes over what it can from the filters before.
func (f *filterState) compile(before *filterState, filters []filter.Filter, r *softwire.Relay) {
	f.list, f.policer = before.list.Recompile(filters, r.Table), before.policer
	if f.list == nil || !f.list.Limits() {
		return
	}
	if f.policer == nil {
		f.policer = acl.NewPolicer(acl.PolicerMemory)
	}
	f.identities = make([]identity, len(r.Policies))
	for e := rules.Entry(1); int(e) < len(r.Policies); e++ {
		id, policy := &f.identities[e], &r.Policies[e]
		switch id.lowMask = ^uint64(0); policy.Mode {
		case rules.MapT:
			rule := &r.Domain(e).Rules[r.Table.Origins()[e].Rule]
			id.lowMask = addr.Mask(rule.IPv6Prefix.Bits() + int(rule.EALength)).Lo
		case rules.SAM:
			id.salt = policy.BR.Hi ^ policy.BR.Lo
		}
	}
}

// filter judges the packet for the subscriber at one end, if there is one. The relay's own errors pass.
func (p *Processor) filter(pk *softwire.Packet, end packet.End) verdict.Code {
	s, e := p.state, pk.Subscriber(end).Entry
	if s.filters.list == nil || e == 0 || !pk.Is4() || pk.Relayed {
		return verdict.Pass
	}
	if pk.Filtered {
		pk.Filtered = false // The fast path has judged only the first end of a hairpin.
		return verdict.Pass
	}
	flow := s.flowOf(pk, end)
	match := s.filters.list.Match(&flow)
	if match == acl.None {
		return verdict.Pass
	}
	if p.matchObserver != nil {
		p.matchObserver.Matched(s.config.Filters[match].Name)
	}
	v := p.judge(match, e, &flow, len(pk.Bytes))
	p.counters.Filters[match].add(len(pk.Bytes), v != verdict.Pass)
	return v
}

// judge returns the verdict of a filter that has matched. A packet that a limit passes is charged to its subscriber.
func (p *Processor) judge(match uint16, e rules.Entry, flow *acl.Flow, size int) verdict.Code {
	f := &p.state.filters
	switch a := &f.list.Actions[match]; {
	case a.Drops:
		return verdict.DropFiltered
	case a.Limits && !f.policer.Take(a, f.policer.Key(a, f.identities[e].of(flow.CE), acl.ScopeOf(flow.Direction, p.now)), size, p.now):
		return verdict.DropRateLimited
	}
	return verdict.Pass
}

// flowOf takes the subscriber at one end of an IPv4 packet, whose CE is known.
func (s *State) flowOf(pk *softwire.Packet, end packet.End) acl.Flow {
	ip := pk.IPv4()
	var src, dst uint16
	// Ports has none for a header that is cut short, which a whole address may still be sent.
	if body := pk.Body(); pk.Fragment.Offset == 0 && len(body) >= 4 {
		src, dst = binary.BigEndian.Uint16(body), binary.BigEndian.Uint16(body[2:])
	}
	if end == packet.Source {
		return newFlow(filter.FromSubscribers, pk.From.CE, pk.Protocol, ip.Src(), ip.Dst(), src, dst)
	}
	inside := s.mode(pk.To.Entry).Destination(pk, netip.AddrPortFrom(ip.Dst().Addr(), dst))
	return newFlow(filter.ToSubscribers, pk.To.CE, pk.Protocol, ip.Src(), addr.From4(inside.Addr()), src, inside.Port())
}

func newFlow(d filter.Direction, ce addr.V6, protocol uint8, src, dst addr.V4, srcPort, dstPort uint16) acl.Flow {
	if d == filter.ToSubscribers {
		return acl.Flow{Direction: d, CE: ce, Protocol: protocol, Remote: src, RemotePort: srcPort, Subscriber: dst, SubscriberPort: dstPort}
	}
	return acl.Flow{Direction: d, CE: ce, Protocol: protocol, Subscriber: src, SubscriberPort: srcPort, Remote: dst, RemotePort: dstPort}
}

// filterNeedsDatagram reports whether a fragment must wait for its datagram, because ports can decide which
// filter matches. All fragments of a datagram get the same answer. No mode needs the datagram to find the CEs.
func (s *State) filterNeedsDatagram(pk *softwire.Packet) bool {
	if s.filters.list == nil || !pk.Is4() || pk.Relayed {
		return false
	}
	needsPorts := func(end packet.End) bool {
		flow := s.flowOf(pk, end)
		return s.filters.list.NeedsPorts(&flow)
	}
	to := pk.To
	needed := pk.From.Entry != 0 && needsPorts(packet.Source) ||
		to.Entry != 0 && s.mode(to.Entry).Map(pk) == verdict.Pass && needsPorts(packet.Destination)
	pk.To = to
	return needed
}
