package dataplane

import (
	"unsafe"

	"mapbr/internal/packet"
	"mapbr/internal/xlat"
	"mapbr/rules"
)

// The short path takes TCP and UDP that need nothing but a new header. It goes
// over a burst in three passes (classify, look up, rewrite), so that each loop
// stays in registers and the table reads of many packets overlap. It never
// drops: whatever fails a check is left untouched for the general path.

// A way is how the short path means to handle a frame.
type way uint8

const (
	wayGeneral way = iota
	wayToSubscriber
	wayFromTunnel
	wayFromTranslator
	wayObserved // the general path, with the observer looking on
)

const linkHeaderLen = len(packet.LinkHeader{})

func (p *Processor) classify(frames []packet.Frame, l *link) {
	plan := p.plan
	queries, ways := p.queries[:len(frames)], p.ways[:len(frames)]
	for i := range frames {
		f, q := &frames[i], &queries[i]
		start := (*packet.LinkStart)(f.At(0))
		var ip *packet.Plain4
		var room int
		var w way
		switch {
		case l.fromInternet.Matches(start):
			ip, room, w = (*packet.Plain4)(f.At(l.fromInternet.Len)), f.Len()-l.fromInternet.Len, wayToSubscriber
			q.IPv4, q.Port = ip.Dst(), ip.DstPort()
		case l.fromDomain.Matches(start):
			outer := (*packet.Plain6)(f.At(l.fromDomain.Len))
			if outer.NextHeader() != packet.ProtoIPv4 {
				plain := (*xlat.Plain)(unsafe.Pointer(outer))
				q.IPv4, q.Port, ways[i] = claimedSource(plain.Src()), plain.SrcPort(), wayFromTranslator
				continue
			}
			ip, room, w = (*packet.Plain4)(unsafe.Add(unsafe.Pointer(outer), packet.IPv6Len)), outer.PayloadLen(), wayFromTunnel
			q.IPv4, q.Port = ip.Src(), ip.SrcPort()
			if room > f.Len()-l.fromDomain.Len-packet.IPv6Len || !ip.HasNoOptions() || !outer.KeepsECN(ip.TOS()) {
				w = wayGeneral
			}
		default:
			ways[i] = wayGeneral
			continue
		}
		if size := ip.TotalLen(); size > room || !ip.Forwardable() || !ip.HasPorts(size, plan.generalFlags) || !ip.ValidChecksum() {
			w = wayGeneral
		}
		ways[i] = w
	}
}

func (p *Processor) rewrite(frames []packet.Frame, l *link) {
	for i := range frames {
		f, q := &frames[i], &p.queries[i]
		switch p.ways[i] {
		case wayToSubscriber:
			if p.shortEncapsulate(f, q, l) || p.shortTranslate6(f, q, l) {
				continue
			}
		case wayFromTunnel:
			if p.shortDecapsulate(f, q, l) {
				continue
			}
		case wayFromTranslator:
			if p.shortTranslate4(f, q, l) {
				continue
			}
		}
		p.general(f, i)
	}
}

func (p *Processor) shortEncapsulate(f *packet.Frame, q *rules.Query, l *link) bool {
	at := l.fromInternet.Len
	ip, policy := (*packet.Plain4)(f.At(at)), &p.plan.policies[q.Entry]
	size := ip.TotalLen()
	if size > int(policy.shortMax) || len(l.exits[domain6]) == 0 || !p.plan.isOutside(ip.Src()) {
		return false
	}
	label := ip.FlowLabel()
	exit := l.exits[domain6].choose(label)
	if size+packet.IPv6Len > exit.mtu {
		return false
	}
	ip.DecrementTTL()
	at -= packet.IPv6Len
	outer := (*packet.Plain6)(f.At(at))
	outer.PutTunnel(ip.TOS(), label, size)
	outer.PutAddresses(&policy.br, q.IPv6)
	exit.launch(f, at, packet.IPv6Len+size, encapsulated)
	p.counters.Verdicts[encapsulated]++
	p.counters.Entries[q.Entry].to(size)
	return true
}

func (p *Processor) shortDecapsulate(f *packet.Frame, q *rules.Query, l *link) bool {
	at := l.fromDomain.Len + packet.IPv6Len
	outer, ip := (*packet.Plain6)(f.At(l.fromDomain.Len)), (*packet.Plain4)(f.At(at))
	policy, size := &p.plan.policies[q.Entry], ip.TotalLen()
	if !policy.shortFrom || !outer.SrcIs(q.IPv6) || !outer.DstIs(&policy.br) ||
		len(l.exits[internet4]) == 0 || !p.plan.isOutside(ip.Dst()) {
		return false
	}
	exit := l.exits[internet4].choose(ip.FlowLabel())
	if size > exit.mtu {
		return false
	}
	ip.DecrementTTL()
	exit.launch(f, at, size, decapsulated)
	p.counters.Verdicts[decapsulated]++
	p.counters.Entries[q.Entry].from(size)
	return true
}

// launch makes the frame the IP packet at the offset, behind the exit's header.
func (e *exit) launch(f *packet.Frame, offset, size int, v Verdict) {
	*(*packet.LinkHeader)(f.At(offset - linkHeaderLen)) = e.header
	f.Move(offset-e.headerLen, e.headerLen+size)
	f.Port, f.Tag = e.port, uint8(v)
}
