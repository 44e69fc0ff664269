// Package loadgen drives a forwarder through its memif ports. Frames are written to shared
// memory once and only descriptors move afterwards, so one CPU outruns any forwarder.
//
// The forwarder is the memif server. Servers copy each frame to a buffer of their own before
// they rewrite it, so the originals stay as they are.
package loadgen

import (
	"errors"

	"mapbr/bench/internal/memif"
	"mapbr/internal/tool/workload"
)

// maxFrame is the size of a receive buffer: an odd number of cache lines, which spreads the
// buffers over all cache sets.
const maxFrame = 25 * memif.CacheLine

// Link describes the ports of a forwarder.
type Link struct {
	Sockets []string // by port
	// Depth is the size of the forwarder's receive queues, a power of two. Its transmit queues are
	// larger, so that nothing is lost there while the generator waits for its CPU.
	Depth     int
	Hugepages bool
	// OneForOne says that a frame comes back for each that is sent, so that a trial can wait for the last.
	OneForOne bool
}

// Generator sends lists of frames, over and over, and receives from every port.
type Generator struct {
	Link
	region  *memif.Region
	ports   []port
	streams []stream
}

type port struct {
	*memif.Port
	rxNext uint16 // next slot to read
}

type stream struct {
	ring   *memif.Ring
	frames []memif.Descriptor
	next   int    // position in frames
	sent   int    // in all trials
	head   uint16 // next slot to fill
}

// Connect attaches to a forwarder. No two streams may have the same port.
func Connect(link Link, streams []workload.Stream) (*Generator, error) {
	slots := 2 * link.Depth * len(streams)
	if !link.OneForOne {
		slots *= 2 // A frame may come back in two fragments.
	}
	size := len(link.Sockets) * (2*memif.RingSize(slots) + slots*maxFrame)
	for _, s := range streams {
		for _, frame := range s.Frames {
			size += memif.Footprint(len(frame))
		}
	}
	region, err := memif.NewRegion(size, link.Hugepages)
	if err != nil {
		return nil, err
	}
	g := &Generator{Link: link, region: region}
	for _, socket := range link.Sockets {
		p, err := memif.Dial(socket, region, slots)
		if err != nil {
			return nil, errors.Join(err, g.Close())
		}
		for i := range slots {
			*p.Rx.Slot(uint16(i)) = memif.Descriptor{Offset: region.Take(maxFrame), Length: maxFrame}
		}
		p.Rx.Advance(slots)
		g.ports = append(g.ports, port{Port: p})
	}
	for _, s := range streams {
		frames := make([]memif.Descriptor, len(s.Frames))
		for i, frame := range s.Frames {
			frames[i] = memif.Descriptor{Offset: region.Take(len(frame)), Length: uint32(len(frame))}
			copy(region.Buffer(frames[i]), frame)
		}
		g.streams = append(g.streams, stream{ring: g.ports[s.Port].Tx, frames: frames})
	}
	return g, nil
}

// Close disconnects and frees the shared memory.
func (g *Generator) Close() error {
	for _, p := range g.ports {
		p.Close()
	}
	return g.region.Close()
}

// Mark returns an empty span at the present position of each stream.
func (g *Generator) Mark() []workload.Span {
	spans := make([]workload.Span, len(g.streams))
	for i, s := range g.streams {
		spans[i].First = s.sent
	}
	return spans
}

// Since returns what each stream has sent after a Mark.
func (g *Generator) Since(mark []workload.Span) []workload.Span {
	spans := g.Mark()
	for i, m := range mark {
		spans[i] = workload.Span{First: m.First, Frames: spans[i].First - m.First}
	}
	return spans
}

// queued is the number of frames that the forwarder has yet to take.
func (s *stream) queued() int { return int(s.head - s.ring.Tail()) }

func (g *Generator) queued() (n int) {
	for i := range g.streams {
		n += g.streams[i].queued()
	}
	return n
}

func (s *stream) send(r *Result, n int) {
	ring, head, next := s.ring, s.head, s.next
	for range n {
		*ring.Slot(head) = s.frames[next]
		head++
		if next++; next == len(s.frames) {
			next = 0
		}
	}
	s.head, s.next = head, next
	ring.Advance(n)
	s.sent += n
	r.Sent += n
}

// receive counts the frames that have come back, and returns their buffers.
func (g *Generator) receive(r *Result) (total int) {
	for i := range g.ports {
		// The ports take turns to be first, so that each is sampled.
		total += g.receiveFrom(r, (r.polls+i)%len(g.ports))
	}
	r.polls++
	return total
}

func (g *Generator) receiveFrom(r *Result, index int) int {
	p := &g.ports[index]
	ring := p.Rx
	tail := ring.Tail()
	n := int(tail - p.rxNext)
	if n == 0 {
		return 0
	}
	if r.sampleDue() {
		// The sample's place in the burst varies, so that a fault at any place can be seen.
		r.keep(index, g.region.Buffer(*ring.Slot(p.rxNext + uint16(len(r.Samples)%n))))
	}
	for i := p.rxNext; i != tail; i++ {
		d := ring.Slot(i)
		r.ByLength[d.Length]++
		d.Flags, d.Length = 0, maxFrame
	}
	p.rxNext = tail
	ring.Advance(n)
	r.Received += n
	return n
}
