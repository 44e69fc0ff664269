package dataplane

import (
	"unsafe"

	"mapbr/internal/acl"
	"mapbr/internal/softwire/sam"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/softwire/xlat"
	"mapbr/internal/worker/lanes"
	"mapbr/packet"
	"mapbr/rules"
)

// The fast path takes whole TCP, UDP and ping packets without IPv4 options. It goes over a
// batch in three passes, so that each loop stays in registers and the table reads of
// many packets overlap:
//
//  1. classify checks the headers, and finds the subscriber's address and port.
//  2. rules.Table.Resolve looks those up. If there are filters, fast_filter.go then applies them.
//  3. The packet is forwarded (fast_forward.go) or dropped (fast_drop.go).
//
// What it does not decide, it leaves untouched for the slow path. On a CPU with AVX2,
// the kernels in avx2.go run first, and the Go code takes the frames that they leave.

// undecided is what the last pass returns for a frame that it leaves to the slow path.
const undecided = verdict.Pass

// A batch is what the passes hand each other. It has no pointers, so the
// allocator starts it on a cache line.
type batch struct {
	queries rules.Batch

	// These are the AVX2 kernels'.
	hairpinQueries                        rules.Batch // for the destinations
	internet, tunnel, translated, hairpin headerWords //nolint:unused // only the assembly uses some
	sent                                  [maxAVX2Hops]hopTally

	arrivals [lanes.Count]arrival // of fragments
	buckets  acl.Keys
}

// classes sorts the frames of a batch by where they come from.
type classes struct{ internet, tunnel, translated lanes.Set }

func (c *classes) all() lanes.Set { return c.internet | c.tunnel | c.translated }

func (c *classes) remove(set lanes.Set) {
	c.internet, c.tunnel, c.translated = c.internet&^set, c.tunnel&^set, c.translated&^set
}

// processBatch takes the frames of the burst from number first on.
func (p *Processor) processBatch(frames []*packet.Frame, first int, l *link) {
	var valid, plain classes
	all, observed := lanes.Below(len(frames)), p.wanted(frames)
	fast := all &^ observed
	if p.samples() {
		fast &^= p.chooseSamples(len(frames))
	}
	checked := p.classifyAVX2(frames, l, fast, &valid, &plain)
	p.classify(frames, l, fast&^checked, &valid)
	var fragments lanes.Set
	if others := fast &^ valid.all(); others != 0 {
		fragments = p.classifyFragments(frames, l, others)
	}
	p.state.table.Resolve(&p.batch.queries, valid.all())
	if p.state.fast.hasPlainZones {
		p.resolveZones(frames, l, &valid)
	}
	var judged judgement
	if p.state.filters.list != nil {
		judged = p.filterBatch(frames, l, checked, &valid, &plain)
	}
	done, unnumbered := p.forwardAVX2(frames, l, &plain)
	if judged.uncounted != 0 {
		p.finishFiltering(frames, l, done, &judged, &valid, &plain)
	}
	if valid.all()&^done != 0 && p.observer == nil {
		dropped := p.dropUnowned(frames, l, valid.internet&^done) | p.dropSpoofed(frames, l, valid.tunnel&^done)
		if done |= dropped; p.samples() {
			p.sampleDrops(frames, dropped)
		}
	}
	done |= p.turnBackAVX2(frames, l, plain.tunnel&^done)

	for left := all &^ done &^ judged.dropped; left != 0; left = left.Rest() {
		i := left.First()
		if earlier := unnumbered & lanes.Below(i); earlier != 0 { // IDs are handed out in the order of the frames.
			p.number(frames, earlier, plain.translated)
			unnumbered &^= earlier
		}
		f, v := frames[i], undecided
		switch {
		case valid.internet.Has(i):
			v = p.fromInternet(f, i, l)
		case valid.tunnel.Has(i):
			v = p.fromTunnel(f, i, l)
		case valid.translated.Has(i):
			v = p.fromTranslator(f, i, l)
		}
		switch {
		case v != undecided:
			p.counters.Verdicts[v]++
		case fragments.Has(i):
			left = p.fromFragment(frames, left, fragments, first, l)
			f = frames[left.First()]
		default:
			p.slowPath(f, first+i, observed.Has(i), judged.passed.Has(i))
		}
		if f.Port != packet.NoPort {
			p.departures.Add(f.Port, 1, f.Len())
		} else if v != undecided && p.samples() {
			p.sampleDrops(frames, lanes.Only(i))
		}
	}
	if unnumbered != 0 {
		p.number(frames, unnumbered, plain.translated)
	}
}

// classify adds the frames of a set to their classes, and writes their queries.
func (p *Processor) classify(frames []*packet.Frame, l *link, set lanes.Set, valid *classes) {
	q := &p.batch.queries
	for ; set != 0; set = set.Rest() {
		i, f := set.First(), frames[set.First()]
		switch start := (*packet.LinkStart)(f.At(0)); {
		case l.fromInternet.Matches(start):
			if ip := (*packet.Plain4)(f.At(l.fromInternet.Len)); isWhole(ip, f.Len()-l.fromInternet.Len) {
				q.IPv4[i], q.Port[i] = ip.Dst(), dstPort(ip)
				valid.internet |= lanes.Only(i)
			}
		case l.fromDomain.Matches(start):
			outer := (*packet.Plain6)(f.At(l.fromDomain.Len))
			if packet.IPv6Len+outer.PayloadLen() > f.Len()-l.fromDomain.Len {
				continue
			}
			if n := tunnelHeaderLen(outer); n != 0 {
				ip := (*packet.Plain4)(f.At(l.fromDomain.Len + n))
				if ip.HasNoOptions() && outer.KeepsECN(ip.TOS()) && isWhole(ip, packet.IPv6Len+outer.PayloadLen()-n) {
					q.IPv4[i], q.Port[i] = ip.Src(), srcPort(ip)
					valid.tunnel |= lanes.Only(i)
				}
			} else if plain := (*xlat.Plain)(unsafe.Pointer(outer)); p.state.fast.translates && plain.HasPorts6() {
				q.IPv4[i], q.Port[i] = claimedSource(plain.Src()), plain.SrcPort()
				valid.translated |= lanes.Only(i)
			}
		}
	}
}

// resolveZones looks in SAM's zones for the queries that no rule or binding has answered.
// It leaves unanswered what a zone would rewrite, or its firewall might refuse.
func (p *Processor) resolveZones(frames []*packet.Frame, l *link, valid *classes) {
	s, q := p.state, &p.batch.queries
	for set := valid.internet | valid.tunnel; set != 0; set = set.Rest() {
		i := set.First()
		if q.Entry[i] != 0 {
			continue
		}
		endpoint := sam.Endpoint4(q.IPv4[i], q.Port[i])
		e := s.table.ZoneOf(endpoint)
		zone := s.fast.plainZones[e]
		if zone == nil || zone.Params().Firewall && valid.internet.Has(i) &&
			(q.Port[i] < sam.FirstDynamicPort || isSYN((*packet.Plain4)(frames[i].At(l.fromInternet.Len)))) {
			continue
		}
		if branch, found := zone.Branch(endpoint); found && branch != s.policy(e).BR {
			q.IPv6[i], q.Entry[i] = branch, e
		}
	}
}
