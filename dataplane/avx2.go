package dataplane

import (
	"mapbr/internal/acl"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/worker/lanes"
	"mapbr/packet"
)

// This file drives the AVX2 kernels, which do the fast path's work on eight frames at a
// step. They make the same checks as its Go code, and write the same bytes. They leave
// to that code what is rare or does not vectorise:
//
//   - drops, SYNs to clamp, and hairpins that are few, go to MAP-T or must be filtered
//   - an Internet address in the same /16 as a subscriber's
//   - new IPv4 IDs, which are handed out in the order of the frames
//   - the last frames of a batch, if they do not fill a step

// headerWords are what a checking kernel works out for each frame, for the kernel that rewrites it.
//
//nolint:unused // only the assembly uses some
type headerWords struct {
	start       [lanes.Count]uint64 // the first eight bytes of the new IP header
	third       [lanes.Count]uint32 // the IPv4 header's TTL, protocol and checksum, after this hop
	size        [lanes.Count]uint32 // the IPv4 packet's total length
	remoteBlock [lanes.Count]uint32 // the /16 of its address on the Internet
	hop         [lanes.Count]uint32 // the offset of its next hop in batch.sent
	options     [lanes.Count]uint32 // the size of the options in its tunnel header
	far         acl.Batch           // for the filters
}

// A hopTally counts the frames that a kernel has sent to one next hop.
type hopTally struct{ frames, bytes uint32 }

// classifyAVX2 is classify for the frames that fill whole steps, which it returns. It adds
// those of the set to valid, and to plain too if a kernel may forward them.
func (p *Processor) classifyAVX2(frames []*packet.Frame, l *link, set lanes.Set, valid, plain *classes) (checked lanes.Set) {
	end, fast := len(frames)&^(lanes.PerVector-1), &p.state.fast
	if !lanes.AVX2 || end == 0 {
		return 0
	}
	if l.fromInternet != packet.NoLink {
		passed, easy := checkInternetAVX2(p.batch, &l.avx2.internet, &frames[0], end, fast.slowFlags)
		valid.internet, plain.internet = passed&set, easy&set
	}
	if l.fromDomain != packet.NoLink && fast.encapsulates {
		passed, easy := checkTunnelAVX2(p.batch, &l.avx2.domain, &frames[0], end, fast.slowFlags)
		valid.tunnel, plain.tunnel = passed&set, easy&set
	}
	if l.fromDomain != packet.NoLink && fast.translates {
		passed, easy := checkTranslatedAVX2(p.batch, &l.avx2.domain, &frames[0], end, fast.slowFlags)
		valid.translated, plain.translated = passed&set, easy&set
	}
	return lanes.Below(end)
}

// avx2Tables point to the start of each table that the rewriting kernels use.
type avx2Tables struct {
	blocks       *block
	tunnels      *fastTunnel
	translations *fastTranslation
	counters     *Traffic
}

func (p *Processor) avx2Tables() avx2Tables {
	fast := &p.state.fast
	return avx2Tables{&fast.blocks[0], &fast.tunnels[0], &fast.translations[0], &p.counters.Entries[0]}
}

// forwardAVX2 returns the frames that it has rewritten and counted, and those of them that may still need an ID.
func (p *Processor) forwardAVX2(frames []*packet.Frame, l *link, plain *classes) (done, unnumbered lanes.Set) {
	fast, k := &p.state.fast, &l.avx2
	tables := p.avx2Tables()
	if set := plain.internet; set != 0 && fast.encapsulates && k.encapsulate.count > 0 {
		done = p.countAVX2(&k.encapsulate, encapsulateAVX2(p.batch, &k.encapsulate, &frames[0], &tables, set))
	}
	if set := plain.internet &^ done; set != 0 && fast.translates && k.translateTo6.count > 0 {
		done |= p.countAVX2(&k.translateTo6, translateTo6AVX2(p.batch, &k.translateTo6, &frames[0], &tables, set))
	}
	if set := plain.tunnel; set != 0 && k.decapsulate.count > 0 {
		set = p.countAVX2(&k.decapsulate, decapsulateAVX2(p.batch, &k.decapsulate, &frames[0], &tables, set))
		if done |= set; fast.renumbers {
			unnumbered = set
		}
	}
	if set := plain.translated; set != 0 && k.translateTo4.count > 0 {
		unnumbered |= p.countAVX2(&k.translateTo4, translateTo4AVX2(p.batch, &k.translateTo4, &frames[0], &tables, set))
	}
	return done | unnumbered, unnumbered
}

// turnBackAVX2 takes the tunnel packets that are left through the passes once more, now as packets
// to subscribers. It returns the hairpins that it has forwarded.
func (p *Processor) turnBackAVX2(frames []*packet.Frame, l *link, set lanes.Set) (done lanes.Set) {
	// The check costs as much for each frame of the batch as the Go code does for one in four.
	if set.Len() <= set.End()/4 || l.avx2.hairpin.count == 0 || p.state.filters.list != nil {
		return 0
	}
	checkHairpinAVX2(p.batch, &l.avx2.turningBack, &frames[0], set.End(), 0)
	p.state.table.Resolve(&p.batch.hairpinQueries, set)
	return p.countAVX2(&l.avx2.hairpin, hairpinAVX2(p.batch, &l.avx2.hairpin, &frames[0], new(p.avx2Tables()), set))
}

// countAVX2 counts the verdicts and departures of the frames that a kernel has done, and returns them.
func (p *Processor) countAVX2(e *avx2Egress, done lanes.Set) lanes.Set {
	for i := range e.count {
		sent, outcome := &p.batch.sent[i], &e.hops[i].outcome
		p.counters.Verdicts[verdict.Code(outcome.Tag)] += uint64(sent.frames)
		p.departures.Add(outcome.Port, int(sent.frames), int(sent.bytes))
		*sent = hopTally{}
	}
	return done
}

// number gives the packets that a kernel has forwarded their new IDs, if they are to have one.
func (p *Processor) number(frames []*packet.Frame, set, translated lanes.Set) {
	b, tunnels := p.batch, p.state.fast.tunnels
	for ; set != 0; set = set.Rest() {
		i := set.First()
		size := b.translated.size[i]
		if !translated.Has(i) {
			if size = b.tunnel.size[i]; !tunnels[b.queries.Entry[i]].renumber {
				continue
			}
		}
		f := frames[i]
		(*packet.Plain4)(f.At(f.Len() - int(size))).SetID(p.ipv4IDs.Next())
	}
}
