package dataplane

import (
	"mapbr/addr"
	"mapbr/filter"
	"mapbr/internal/acl"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/softwire/xlat"
	"mapbr/internal/worker/lanes"
	"mapbr/packet"
	"mapbr/rules"
)

// This file is the fast path's part in filtering. All valid frames are matched. A match counts only
// if the slow path would bring the packet as far as its first filter step, so that is checked for
// a drop or a limit. A packet whose filter passes it goes to the kernels first, which make those checks anyway.
//
// A limit is charged here before the slow path has taken the batch's other frames. So when a
// bucket runs out within a batch, it may be another of that subscriber's packets that is dropped.

// A judgement sorts the frames that a filter has matched.
type judgement struct {
	uncounted       lanes.Set // Their filter passes them.
	passed, dropped lanes.Set // These have been counted.
}

// filterBatch matches the frames, and judges those that a filter may drop. checked are those that the kernels have classified.
func (p *Processor) filterBatch(frames []*packet.Frame, l *link, checked lanes.Set, valid, plain *classes) (j judgement) {
	list, b := p.state.filters.list, p.batch
	p.readFarEnds(frames, l, checked, valid)
	var acting lanes.Set
	for _, c := range p.byClass(valid) {
		if c.set != 0 {
			matched, acts := list.MatchBatch(&c.words.far, &b.queries, c.direction, c.set)
			j.uncounted, acting = j.uncounted|matched, acting|acts
		}
	}
	if p.matchObserver != nil {
		acting = j.uncounted
	}
	p.judgeLanes(frames, l, acting, &j, valid, plain)
	return j
}

// finishFiltering counts the matches that are left, once the kernels have forwarded what they can.
func (p *Processor) finishFiltering(frames []*packet.Frame, l *link, done lanes.Set, j *judgement, valid, plain *classes) {
	for _, c := range p.byClass(valid) {
		p.countMatches(c.words, c.set&j.uncounted&done)
	}
	p.judgeLanes(frames, l, j.uncounted&^done, j, valid, plain)
}

// A class is the frames of a batch that come from one place.
type class struct {
	set       lanes.Set
	words     *headerWords
	direction filter.Direction
}

func (p *Processor) byClass(c *classes) [3]class {
	return [...]class{
		{c.internet, &p.batch.internet, filter.ToSubscribers},
		{c.tunnel, &p.batch.tunnel, filter.FromSubscribers},
		{c.translated, &p.batch.translated, filter.FromSubscribers},
	}
}

// readFarEnds writes the header words that filters need, where no kernel has.
func (p *Processor) readFarEnds(frames []*packet.Frame, l *link, checked lanes.Set, valid *classes) {
	b := p.batch
	for set := valid.internet &^ checked; set != 0; set = set.Rest() {
		ip := (*packet.Plain4)(frames[set.First()].At(l.fromInternet.Len))
		b.internet.setFarEnd(set.First(), ip.TotalLen(), packet.IPv4(ip[:]).Protocol(), ip.Src(), ip.SrcPort())
	}
	for set := valid.tunnel &^ checked; set != 0; set = set.Rest() {
		_, ip := tunnelHeaders(frames[set.First()], l)
		b.tunnel.setFarEnd(set.First(), ip.TotalLen(), packet.IPv4(ip[:]).Protocol(), ip.Dst(), ip.DstPort())
	}
	for set := valid.translated; set != 0; set = set.Rest() { // The address depends on the entry, which a kernel has yet to know.
		i := set.First()
		plain, dmr := (*xlat.Plain)(frames[i].At(l.fromDomain.Len)), &p.state.fast.translations[b.queries.Entry[i]].dmr
		b.translated.setFarEnd(i, packet.IPv4Len+plain.IPv6().PayloadLen(), plain.IPv6().NextHeader(), dmr.Extract(plain.Dst()), plain.DstPort())
	}
}

func (w *headerWords) setFarEnd(lane, size int, protocol uint8, remote addr.V4, port uint16) {
	w.size[lane], w.far.Remote[lane], w.far.Transport[lane] = uint32(size), remote, acl.Transport(protocol, port)
}

func tunnelHeaders(f *packet.Frame, l *link) (*packet.Plain6, *packet.Plain4) {
	outer := (*packet.Plain6)(f.At(l.fromDomain.Len))
	return outer, (*packet.Plain4)(f.At(l.fromDomain.Len + tunnelHeaderLen(outer)))
}

// judgeLanes applies their filters to a set of matched frames. It takes those out of their
// classes that it drops, and those that it leaves for the slow path to judge.
func (p *Processor) judgeLanes(frames []*packet.Frame, l *link, set lanes.Set, j *judgement, valid, plain *classes) {
	if j.uncounted &^= set; set == 0 {
		return
	}
	var dropping, limited lanes.Set
	for _, c := range p.byClass(valid) {
		if c.set &= set; c.set != 0 {
			drops, limits := p.findBuckets(c)
			dropping, limited = dropping|drops, limited|limits
		}
	}
	sure := classes{
		internet: p.reachingFromInternet(frames, l, set&valid.internet), tunnel: p.reachingFromTunnel(frames, l, set&valid.tunnel),
		translated: p.reachingFromTranslator(frames, l, set&valid.translated),
	}
	removed := set & valid.translated &^ sure.translated // Such a packet may be a hairpin, which the kernels must not see.
	for _, c := range p.byClass(&sure) {
		if c.set == 0 {
			continue
		}
		wanted := p.wantedMatches(frames, c)
		c.set &^= wanted
		filtered, overLimit := c.set&dropping, p.charge(c.words, c.set&limited)
		refused := filtered | overLimit
		removed, j.passed = removed|wanted|refused, j.passed|c.set&^refused
		if p.countMatches(c.words, c.set&^refused); p.observer == nil { // It is shown drops by the slow path.
			p.dropMatches(frames, c.words, filtered, verdict.DropFiltered)
			p.dropMatches(frames, c.words, overLimit, verdict.DropRateLimited)
			j.dropped |= refused
		}
	}
	valid.remove(removed)
	plain.remove(removed)
}

// reachingFromInternet returns the packets that pass every check before the filters.
func (p *Processor) reachingFromInternet(frames []*packet.Frame, l *link, set lanes.Set) lanes.Set {
	s, q := p.state, &p.batch.queries
	for left := set; left != 0; left = left.Rest() {
		i := left.First()
		if ip := (*packet.Plain4)(frames[i].At(l.fromInternet.Len)); q.Entry[i] == 0 || !ip.Forwardable() || !s.isOutside(ip.Src()) {
			set &^= lanes.Only(i)
		}
	}
	return set
}

// reachingFromTunnel is reachingFromInternet for tunnels. The slow path judges what it leaves out, if that gets so far.
func (p *Processor) reachingFromTunnel(frames []*packet.Frame, l *link, set lanes.Set) lanes.Set {
	tunnels, q := p.state.fast.tunnels, &p.batch.queries
	for left := set; left != 0; left = left.Rest() {
		i := left.First()
		if outer, ip := tunnelHeaders(frames[i], l); !tunnels[q.Entry[i]].accepts(outer, ip, q.IPv6[i]) || !ip.Forwardable() || !ip.Dst().Routable() {
			set &^= lanes.Only(i)
		}
	}
	return set
}

// reachingFromTranslator is reachingFromTunnel for MAP-T.
func (p *Processor) reachingFromTranslator(frames []*packet.Frame, l *link, set lanes.Set) lanes.Set {
	s, q := p.state, &p.batch.queries
	for left := set; left != 0; left = left.Rest() {
		i := left.First()
		plain, dst := (*xlat.Plain)(frames[i].At(l.fromDomain.Len)), p.batch.translated.far.Remote[i]
		if !s.fast.translations[q.Entry[i]].accepts(plain, q.IPv6[i], dst) || !s.isOutside(dst) {
			set &^= lanes.Only(i)
		}
	}
	return set
}

// wantedMatches returns the frames that the observer takes off the fast path. Drops leave it anyway.
func (p *Processor) wantedMatches(frames []*packet.Frame, c class) (wanted lanes.Set) {
	for set := c.set; set != 0 && p.matchObserver != nil; set = set.Rest() {
		i := set.First()
		f := &p.state.config.Filters[c.words.far.Match(i)]
		if f.Action != filter.Drop && p.matchObserver.WantsMatch(frames[i].Bytes(), int(p.port), f.Name) {
			wanted |= lanes.Only(i)
		}
	}
	return wanted
}

// findBuckets returns the frames whose filters drop and limit. Of a million subscribers, each one's
// bucket misses the cache, so all are prefetched well before the first is charged.
func (p *Processor) findBuckets(c class) (dropping, limited lanes.Set) {
	f, q, keys, scope := &p.state.filters, &p.batch.queries, &p.batch.buckets, acl.ScopeOf(c.direction, p.now)
	for set := c.set; set != 0; set = set.Rest() {
		i := set.First()
		switch a := &f.list.Actions[c.words.far.Match(i)]; {
		case a.Limits:
			keys.Set(i, f.policer.Key(a, f.identities[q.Entry[i]].of(q.IPv6[i]), scope))
			limited |= lanes.Only(i)
		case a.Drops:
			dropping |= lanes.Only(i)
		}
	}
	if limited != 0 {
		f.policer.Prefetch(keys, limited)
	}
	return dropping, limited
}

// charge takes frames that a limit has matched, and returns those that exceed it.
func (p *Processor) charge(w *headerWords, set lanes.Set) (overLimit lanes.Set) {
	for f := &p.state.filters; set != 0; set = set.Rest() {
		if i := set.First(); !f.policer.Take(&f.list.Actions[w.far.Match(i)], p.batch.buckets.Get(i), int(w.size[i]), p.now) {
			overLimit |= lanes.Only(i)
		}
	}
	return overLimit
}

// countMatches counts frames that their filters pass. Most of a batch often have the same filter, so
// that of the first is summed in a register. Each addition to its counter would wait for the one before.
func (p *Processor) countMatches(w *headerWords, set lanes.Set) {
	if set == 0 {
		return
	}
	counts, first := p.counters.Filters, w.far.Match(set.First())
	bytes, others := w.sizeOfMatches(set, first)
	counts[first].Packets += uint64((set &^ others).Len())
	counts[first].Bytes += uint64(bytes)
	for ; others != 0; others = others.Rest() {
		counts[w.far.Match(others.First())].add(int(w.size[others.First()]), false)
	}
}

// sizeOfMatches sums the sizes of a set's packets that one filter has matched, and returns the others.
// Inlined, its loop would run out of registers.
//
//go:noinline
func (w *headerWords) sizeOfMatches(set lanes.Set, match uint16) (bytes uint32, others lanes.Set) {
	for ; set != 0; set = set.Rest() {
		if i := set.First(); w.far.Match(i) == match {
			bytes += w.size[i]
		} else {
			others |= lanes.Only(i)
		}
	}
	return bytes, others
}

func (p *Processor) dropMatches(frames []*packet.Frame, w *headerWords, set lanes.Set, v verdict.Code) {
	p.counters.Verdicts[v] += uint64(set.Len())
	for left := set; left != 0; left = left.Rest() {
		i := left.First()
		p.counters.Filters[w.far.Match(i)].add(int(w.size[i]), true)
		drop(frames[i], v)
	}
	if p.samples() {
		p.sampleDrops(frames, set)
	}
}

// filterHairpin judges a hairpin for the subscriber who gets it. It reports whether the packet
// may go on. If not, it returns the verdict, or undecided.
func (p *Processor) filterHairpin(f *packet.Frame, ip *packet.Plain4, to rules.Entry, ce addr.V6) (v verdict.Code, goesOn bool) {
	flow := plainFlow(ip, ce, filter.ToSubscribers)
	match := p.state.filters.list.Match(&flow)
	if match == acl.None || p.observer != nil {
		return undecided, match == acl.None
	}
	v = p.judge(match, to, &flow, ip.TotalLen())
	if p.counters.Filters[match].add(ip.TotalLen(), v != verdict.Pass); v != verdict.Pass {
		return drop(f, v), false
	}
	return undecided, true
}

// isMatched reports whether a filter matches a reassembled datagram, which the slow path then judges.
func (s *State) isMatched(ip *packet.Plain4, ce addr.V6, d filter.Direction) bool {
	return s.filters.list != nil && s.filters.list.Match(new(plainFlow(ip, ce, d))) != acl.None
}

func plainFlow(ip *packet.Plain4, ce addr.V6, d filter.Direction) acl.Flow {
	return newFlow(d, ce, packet.IPv4(ip[:]).Protocol(), ip.Src(), ip.Dst(), ip.SrcPort(), ip.DstPort())
}
