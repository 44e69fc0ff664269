package dataplane

import (
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/worker/lanes"
	"mapbr/packet"
)

// An Observer looks at frames and their verdicts. It runs in the worker, so it
// must not allocate, lock or wait.
type Observer interface {
	// DropsOnly reports that forwarded frames are of no interest, which leaves
	// them on the fast path.
	DropsOnly() bool
	// Wants is asked before a frame is processed, at most once. A wanted frame
	// is copied and takes the slow path.
	Wants(frame []byte, port int) bool
	// Saw shows a wanted frame as it arrived. A fragment is shown as Held, and
	// its datagram, once complete, as a frame of its own that is reassembled.
	Saw(frame []byte, port int, v Verdict, reassembled bool)
}

// A MatchObserver also selects frames by the filters that match them. It is shown
// every frame that takes the slow path, whatever Wants says.
type MatchObserver interface {
	Observer
	// WantsMatch is asked if a filter matches a frame on the fast path. A wanted frame takes the slow path.
	WantsMatch(frame []byte, port int, filter string) bool
	// Matched names a filter that has matched the frame which Saw will show next. A hairpin may have two.
	Matched(filter string)
}

// wanted returns the frames that the observer takes off the fast path.
func (p *Processor) wanted(frames []*packet.Frame) (set lanes.Set) {
	if p.observer == nil || p.observer.DropsOnly() {
		return 0
	}
	for i := range frames {
		if p.observer.Wants(frames[i].Bytes(), int(p.port)) {
			set |= lanes.Only(i)
		}
	}
	return set
}

// keepFrame copies a frame that the observer wants.
func (p *Processor) keepFrame(frame []byte, wanted bool) {
	if wanted || p.matchObserver != nil || p.observer.DropsOnly() && p.observer.Wants(frame, int(p.port)) {
		copy(p.observed.Reset(len(frame)), frame)
	}
}

// keepDatagram is keepFrame for a reassembled datagram. The fragment that
// completed it is shown first.
func (p *Processor) keepDatagram(ip []byte, protocol uint8) {
	p.show(verdict.Held)
	e := packet.Ethernet{Dst: p.state.links[p.port].port.MAC, Type: packet.EtherIPv4}
	if protocol == packet.ProtoIPv6 {
		e.Type = packet.EtherIPv6
	}
	copy(p.observed.Reset(len(ip)), ip)
	e.Put(p.observed.Prepend(e.Len()))
	if p.matchObserver == nil && !p.observer.Wants(p.observed.Bytes(), int(p.port)) {
		p.observed.Reset(0)
	}
	p.observedDatagram = true
}

// show passes on the copy, if there is one.
func (p *Processor) show(v verdict.Code) {
	if p.observed.Len() > 0 {
		p.observer.Saw(p.observed.Bytes(), int(p.port), Verdict(v), p.observedDatagram)
		p.observed.Reset(0)
	}
	p.observedDatagram = false
}
