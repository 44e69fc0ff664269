package dataplane

import (
	"mapbr/addr"
	"mapbr/internal/softwire"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/worker/detach"
	"mapbr/internal/worker/lanes"
	"mapbr/packet"
	"mapbr/reasm"
)

// This file shows frames to the Samplers. A chosen frame is copied, and takes the slow path to
// its verdict, while the rest of its batch stays on the fast path. A Sampler of drops cannot
// choose before the verdict. It needs no early copy of what the fast path drops, which is untouched.

// sampling is a Processor's part in sampling.
type sampling struct {
	samplers []*Sampler // nil while nobody samples
	open     bool       // sample waits for its verdict
	offered  bool       // The Samplers have had their turn at the datagram in hand.
	egress   uint8      // the port by which the slow path last sent
	batchLen int        // the frames in the batch
	snap     int        // the largest of the Samplers'
	sample   Sample
}

// UseSamplers replaces the Processor's Samplers, between two bursts. No other Processor may
// have them. The caller keeps the slice alive and unchanged while it is in use.
func (p *Processor) UseSamplers(samplers []*Sampler) {
	if len(samplers) == 0 {
		samplers = nil
	}
	detach.Store(&p.sampling.samplers, samplers)
	p.sampling.snap = 0
	var watcher reasm.Watcher
	for _, s := range samplers {
		if p.sampling.snap = max(p.sampling.snap, s.sampling.Snap); s.sampling.Datagrams {
			watcher = discardWatcher{p}
		}
	}
	if p.shard != nil {
		p.shard.Watch(watcher)
	}
}

func (p *Processor) samples() bool { return p.sampling.samplers != nil }

// chooseSamples returns the frames of a batch of n that are to be sampled.
func (p *Processor) chooseSamples(n int) (set lanes.Set) {
	p.sampling.batchLen = n
	for _, s := range p.sampling.samplers {
		if !s.sampling.DropsOnly {
			s.chosen = s.choose(n, p.port, p.now)
			s.chosenWeight = s.rate
			set |= s.chosen
		}
	}
	return set
}

// openFrameSample copies frame number index of the burst, if a Sampler may want it.
func (p *Processor) openFrameSample(f *packet.Frame, index int) {
	wanted, lane := false, index%lanes.Count
	for _, s := range p.sampling.samplers {
		if s.weight = 0; s.chosen.Has(lane) {
			s.weight, s.ahead = s.chosenWeight, uint32(p.sampling.batchLen-1-lane)
		}
		wanted = wanted || s.weight != 0 || s.sampling.DropsOnly
	}
	if p.sampling.open = wanted; wanted {
		p.copySample(f.Bytes())
	}
}

// openDatagramSample copies a reassembled datagram, if a Sampler may want it. ce is zero unless it came out of a tunnel.
func (p *Processor) openDatagramSample(ip []byte, origin softwire.Origin, ce addr.V6) {
	m := &p.sampling
	if !m.offered {
		wanted := false
		for _, s := range m.samplers {
			if s.weight = 0; s.sampling.Datagrams && !s.sampling.DropsOnly && s.choose(1, p.port, p.now) != 0 {
				s.weight = s.rate
			}
			wanted = wanted || s.weight != 0 || s.sampling.Datagrams && s.sampling.DropsOnly
		}
		if m.offered, m.open = true, wanted; wanted {
			p.copySample(ip)
		}
	}
	m.sample.Reassembled, m.sample.FromDomain = true, origin != softwire.Internet
	if origin == softwire.Tunnel {
		m.sample.CE = ce
	}
}

// forwardSampledDatagram is forwardDatagram while there are Samplers.
func (p *Processor) forwardSampledDatagram(f *packet.Frame, origin softwire.Origin, l *link) bool {
	p.openDatagramSample(p.buffer.Bytes(), origin, addr.V6{})
	if !p.forwardDatagram(f, origin, l) {
		return false // The slow path closes the sample.
	}
	p.sampling.egress = f.Port
	p.closeSample(verdict.Code(f.Tag))
	return true
}

func (p *Processor) copySample(data []byte) {
	s := &p.sampling.sample
	s.In, s.Length, s.Reassembled, s.CE = p.port, int32(len(data)), false, addr.V6{}
	s.size = uint16(copy(s.data[:p.sampling.snap], data))
}

// closeSample gives the open sample, if any, its verdict, and hands it to the Samplers that want it.
func (p *Processor) closeSample(v verdict.Code) {
	m := &p.sampling
	if m.offered = false; !m.open {
		return
	}
	m.open = false
	for _, s := range m.samplers {
		counts := s.sampling.DropsOnly && v.IsDrop() && (s.sampling.Datagrams || !m.sample.Reassembled)
		if counts && s.choose(1, p.port, p.now) != 0 {
			s.weight = s.rate
		}
		if s.weight != 0 {
			p.putSample(s, s.weight, v)
		}
	}
}

// sampleDrops shows the Samplers of drops a set of frames that the fast path has dropped.
func (p *Processor) sampleDrops(frames []*packet.Frame, dropped lanes.Set) {
	for _, s := range p.sampling.samplers {
		if !s.sampling.DropsOnly {
			continue
		}
		// Lane k of chosen stands for the kth frame of the set.
		chosen := s.choose(dropped.Len(), p.port, p.now)
		for rest := dropped; chosen != 0; chosen, rest = chosen>>1, rest.Rest() {
			if chosen.Has(0) {
				f := frames[rest.First()]
				p.copySample(f.Bytes())
				p.putSample(s, s.rate, verdict.Code(f.Tag))
			}
		}
	}
}

// A discardWatcher shows the Samplers of datagrams the fragments that reassembly gives up.
type discardWatcher struct{ *Processor }

func (p discardWatcher) Discarding(t reasm.Tally, d reasm.Discard) {
	v, fragments := verdict.DropFragmentTimeout, int(t.TimedOut+t.Evicted+t.Overlap+t.Malformed)
	switch {
	case t.Evicted > 0:
		v = verdict.DropFragmentEvicted
	case t.Overlap > 0:
		v = verdict.DropFragmentOverlap
	case t.Malformed > 0:
		v = verdict.DropFragmentMalformed
	}
	for _, s := range p.sampling.samplers {
		for left := fragments; left > 0 && s.sampling.Datagrams; left -= lanes.Count {
			for range s.choose(min(left, lanes.Count), p.port, p.now).Len() {
				p.copyDiscard(d)
				p.putSample(s, s.rate, v)
			}
		}
	}
}

func (p *Processor) copyDiscard(d reasm.Discard) {
	s, table := &p.sampling.sample, p.state.table
	n, size, ce := d.Fragment(s.data[:])
	s.In, s.Length, s.size, s.Reassembled, s.CE = p.port, int32(size), uint16(n), true, ce
	if ip := s.Bytes(); ip[0]>>4 == 4 {
		s.FromDomain = ce != addr.V6{} || table.IsRoot(packet.IPv4(ip).Dst().Addr())
	} else {
		s.FromDomain = table.IsBR(packet.IPv6(ip).Dst()) || p.state.translator.Holds(packet.IPv6(ip).Dst())
	}
}

func (p *Processor) putSample(s *Sampler, weight int, v verdict.Code) {
	sample := &p.sampling.sample
	if sample.Verdict, sample.Out = Verdict(v), packet.NoPort; sample.Verdict.ForwardsTraffic() || v == verdict.ICMPRelayed {
		sample.Out = p.sampling.egress
	}
	if !sample.Reassembled {
		sample.FromDomain = p.state.isFromDomain(sample.Bytes(), sample.In)
	}
	s.put(sample, weight)
}

// isFromDomain reports whether a frame that arrived on the port came from the subscribers' side.
func (s *State) isFromDomain(frame []byte, port uint8) bool {
	etherType, _, size, fault := packet.ParseEtherType(frame)
	switch sides := &s.links[port].port; {
	case fault != packet.OK:
	case etherType == packet.EtherIPv4 && sides.IPv4 != nil:
		return s.originOf(frame[size:], packet.ProtoIPv4, sides.IPv4) == softwire.Domain
	case etherType == packet.EtherIPv6 && sides.IPv6 != nil:
		return s.originOf(frame[size:], packet.ProtoIPv6, sides.IPv6) == softwire.Domain
	}
	return false
}
