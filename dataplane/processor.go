// Package dataplane decides what happens to each packet, and rewrites it in
// place. It is pure Go over bytes: no I/O, no clock, and once a Processor is
// made, nothing that package detach forbids, such as allocation or a lock.
//
// Most packets take the fast path in fast.go. Everything else takes the slow
// path in pipeline.go, which would treat those alike. What differs between the modes
// is in internal/softwire.
package dataplane

import (
	"time"

	"mapbr/internal/softwire"
	"mapbr/internal/softwire/ipid"
	"mapbr/internal/worker/detach"
	"mapbr/internal/worker/lanes"
	"mapbr/internal/worker/ring"
	"mapbr/packet"
	"mapbr/reasm"
)

// MaxBurst is the most frames that Process takes at once.
const MaxBurst = 512

// Output takes the frames that a Processor makes, as opposed to rewrites.
type Output interface {
	// Spare returns an empty frame, to leave ahead of frame number before of the
	// burst, or nil if there is none. Earlier frames may be sent meanwhile.
	Spare(before int) *packet.Frame
	// ToHost passes on a copy of a frame that arrived on the port, if there is room.
	ToHost(port int, frame []byte) bool
}

// Options size the Processors of one relay.
type Options struct {
	Workers      int // Processors that receive frames
	Reassemblers int // Processors that only reassemble; with none, the workers do

	ReassemblyMemory  int // in all
	ReassemblyTimeout time.Duration

	AnycastIndex, AnycastCount int
}

// A Processor is the packet logic of one worker. Only one goroutine may use it.
type Processor struct {
	state    *State
	counters *Counters
	out      Output
	now      time.Duration

	batch      *batch
	departures packet.Departures // of the burst

	// The frame that the slow path is working on.
	port   uint8
	index  int
	frame  *packet.Frame
	buffer packet.Buffer
	packet softwire.Packet

	shard    *reasm.Shard // nil where others reassemble
	hasher   reasm.Hasher
	toShards []*ring.Ring // nil for its own
	steered  bool         // whether any of those has records to publish
	inbox    []*ring.Ring
	datagram *packet.Buffer // holds what reassembly completes
	fragment *packet.Buffer // holds a fragment that has yet to be wrapped

	errorPacket          softwire.Packet
	errorBuffer          *packet.Buffer
	errors, tooBigErrors *fairBucket
	fragmentIDs          ipid.Source
	ipv4IDs              ipid.Cycle

	hostBudgets [hostBudgets]bucket
	hostICMP    *fairBucket // in place of the budget of classICMP

	observer         Observer
	matchObserver    MatchObserver
	observed         *packet.Buffer
	observedDatagram bool // it was reassembled

	sampling sampling
}

// NewProcessors returns the workers, then the reassemblers, connected to each
// other. Each needs SetOutput and Use before its first burst.
func NewProcessors(o Options) []*Processor {
	all := make([]*Processor, o.Workers+o.Reassemblers)
	hasher := reasm.NewHasher()
	for i := range all {
		p := &Processor{
			batch:    new(batch),
			hasher:   hasher,
			datagram: packet.NewBuffer(), errorBuffer: packet.NewBuffer(), observed: packet.NewBuffer(), fragment: packet.NewBuffer(),
			fragmentIDs: ipid.NewSource(1<<32, o.AnycastIndex, o.AnycastCount, i, len(all)),
			ipv4IDs:     ipid.NewCycle(ipid.NewSource(1<<16, o.AnycastIndex, o.AnycastCount, i, len(all))),
		}
		p.errors, p.tooBigErrors, p.hostICMP = newFairBucket(time.Second), newFairBucket(time.Second), newFairBucket(hostBurst)
		p.packet.IDs, p.errorPacket.IDs = &p.ipv4IDs, &p.ipv4IDs
		all[i] = p
	}
	owners := all
	if o.Reassemblers > 0 {
		owners = all[o.Workers:]
	}
	for _, owner := range owners {
		owner.shard = reasm.New(o.ReassemblyMemory/len(owners), o.ReassemblyTimeout)
		for _, p := range all {
			var r *ring.Ring
			if p != owner {
				r = ring.New(steeringRingSize(len(all) * len(owners)))
				owner.inbox = append(owner.inbox, r)
			}
			p.toShards = append(p.toShards, r)
		}
	}
	return all
}

// SetOutput says where new frames go.
func (p *Processor) SetOutput(out Output) { p.out = out }

// Use switches to a forwarding state, counters made for it, and an observer or nil.
// The caller keeps them alive while they are in use.
func (p *Processor) Use(state *State, counters *Counters, observer Observer) {
	detach.Store(&p.state, state)
	detach.Store(&p.counters, counters)
	detach.Store(&p.observer, observer)
}

// ObserveMatches names the observer of Use again if it is a MatchObserver, or else nil.
func (p *Processor) ObserveMatches(o MatchObserver) { detach.Store(&p.matchObserver, o) }

// Process handles a burst that arrived on one port. Each frame comes back with
// the Port to leave by or packet.NoPort, and its verdict as Tag; the result sums
// that up. now never goes back.
func (p *Processor) Process(frames []*packet.Frame, port int, now time.Duration) packet.Departures {
	p.port, p.now, p.departures = uint8(port), now, packet.Departures{}
	link := &p.state.links[port]
	for first := 0; first < len(frames); first += lanes.Count {
		p.processBatch(frames[first:min(first+lanes.Count, len(frames))], first, link)
	}
	p.publish()
	return p.departures
}
