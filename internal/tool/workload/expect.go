package workload

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"mapbr/packet"
)

// An Expectation says what a forwarder must make of a workload.
type Expectation struct {
	// Check returns an error unless the frame is one that should come back on the port.
	Check func(port int, frame []byte) error

	due     [][][]int // by stream and frame, the lengths of the frames that must come back
	lengths map[int]bool
}

// Due returns, by their length, how many frames must come back for a span of each stream.
func (e Expectation) Due(spans ...Span) map[int]int {
	due := map[int]int{}
	for i, stream := range e.due {
		spans[i].each(len(stream), func(position, times int) {
			for _, length := range stream[position] {
				due[length] += times
			}
		})
	}
	return due
}

// HasLength reports whether any frame may come back with that length.
func (e Expectation) HasLength(length int) bool { return e.lengths[length] }

// OneForOne reports whether exactly one frame must come back for each that is sent.
func (e Expectation) OneForOne() bool {
	return !slices.ContainsFunc(slices.Concat(e.due...), func(lengths []int) bool { return len(lengths) != 1 })
}

// Swapped expects each frame back on the other side, with its MAC addresses exchanged.
func (w *Workload) Swapped() Expectation {
	e, ports := Expectation{lengths: map[int]bool{}}, map[string]int{}
	for _, s := range w.Streams {
		due := make([][]int, len(s.Frames))
		for i, frame := range s.Frames {
			ports[string(slices.Concat(frame[6:12], frame[:6], frame[12:]))] = s.Port ^ 1
			due[i], e.lengths[len(frame)] = []int{len(frame)}, true
		}
		e.due = append(e.due, due)
	}
	e.Check = func(port int, frame []byte) error {
		if want, ok := ports[string(frame)]; !ok || port != want {
			return fmt.Errorf("a frame came back on port %d that was never sent: %x", port, frame)
		}
		return nil
	}
	return e
}

// Relayed expects what a Border Relay sends.
func (w *Workload) Relayed() Expectation {
	return w.expect(func(f *fate) []output { return f.outputs })
}

// Unassembled is Relayed for a relay that passes IPv4 fragments on one by one.
func (w *Workload) Unassembled() Expectation {
	return w.expect(func(f *fate) []output {
		if f.unassembled != nil {
			return f.unassembled
		}
		return f.outputs
	})
}

func (w *Workload) expect(outputs func(*fate) []output) Expectation {
	e, ports := Expectation{lengths: map[int]bool{}}, make([]frameSet, len(w.Links))
	for port, link := range w.Links {
		ports[port] = newFrameSet(link)
	}
	for _, s := range w.Streams {
		due := make([][]int, len(s.fates))
		for i := range s.fates {
			for _, o := range outputs(&s.fates[i]) {
				var length int
				for port := o.side(); port < len(ports); port += 2 {
					length = ports[port].add(o)
				}
				if e.lengths[length] = true; !s.fates[i].limited {
					due[i] = append(due[i], length)
				}
			}
		}
		e.due = append(e.due, due)
	}
	e.Check = func(port int, frame []byte) error { return ports[port].check(frame) }
	return e
}

// side returns the first port of the side by which the packet leaves.
func (o output) side() int {
	if isIPv6(o.ip) {
		return 1
	}
	return 0
}

func isIPv6(ip []byte) bool { return ip[0]>>4 == 6 }

// Checker returns a function that reports whether a relay should send a frame on the link.
// It builds every right frame beforehand, so it is fast enough for each frame of a trial.
// It is safe for use by many goroutines.
func (t *Traffic) Checker(out Link) func(frame []byte) bool {
	set := newFrameSet(out)
	for _, f := range t.fates {
		for _, o := range f.outputs {
			set.add(o)
		}
	}
	return set.has
}

// A frameSet holds the frames that may leave on one link. It finds them by their last four bytes.
type frameSet struct {
	link   Link
	start  int // of the IP header
	byTail map[uint32][]rightFrame
}

type rightFrame struct {
	bytes []byte
	anyID bool
}

func newFrameSet(link Link) frameSet {
	header := packet.Ethernet{VLAN: link.VLAN}
	return frameSet{link, header.Len(), map[uint32][]rightFrame{}}
}

func tail(frame []byte) uint32 {
	if len(frame) < 4 {
		return 0
	}
	return binary.BigEndian.Uint32(frame[len(frame)-4:])
}

// add returns the length of the packet's frame.
func (s frameSet) add(o output) int {
	frame := s.link.fromRelay(o.ip)
	s.byTail[tail(frame)] = append(s.byTail[tail(frame)], rightFrame{frame, o.anyID})
	return len(frame)
}

func (s frameSet) has(frame []byte) bool {
	return slices.ContainsFunc(s.byTail[tail(frame)], func(want rightFrame) bool { return want.matches(frame, s.start) })
}

func (s frameSet) check(frame []byte) error {
	switch like := s.byTail[tail(frame)]; {
	case s.has(frame):
		return nil
	case len(like) == 0:
		return fmt.Errorf("a frame came back that matches none sent: %x", frame)
	default:
		return fmt.Errorf("a frame came back wrong:\n\tgot  %x\n\twant %x", frame, like[0].bytes)
	}
}

// matches compares frames whose IP headers begin at start. The fields that the relay chooses
// may differ: the flow label, a tunnel's hop limit, a fragment ID, and an IPv4 ID that it makes up.
func (r rightFrame) matches(got []byte, start int) bool {
	want := r.bytes
	if len(got) != len(want) {
		return false
	}
	var headers [packet.IPv6Len + packet.IPv4Len]byte // holds all of those fields
	end := start + copy(headers[:], want[start:])
	ours, theirs := headers[:end-start], got[start:]
	if isIPv6(ours) {
		binary.BigEndian.PutUint32(ours, binary.BigEndian.Uint32(ours)|packet.IPv6(theirs).FlowLabel())
		switch ip := packet.IPv6(ours); ip.NextHeader() {
		case packet.ProtoFragment:
			const id = packet.IPv6Len + 4
			copy(ours[id:id+4], theirs[id:])
			fallthrough
		case packet.ProtoIPv4:
			ip.SetHopLimit(packet.IPv6(theirs).HopLimit())
		}
		ours, theirs = ours[packet.IPv6Len:], theirs[packet.IPv6Len:]
	}
	if r.anyID {
		packet.IPv4(ours).SetID(packet.IPv4(theirs).ID())
	}
	return bytes.Equal(got[:start], want[:start]) && bytes.Equal(got[start:end], headers[:end-start]) && bytes.Equal(got[end:], want[end:])
}
