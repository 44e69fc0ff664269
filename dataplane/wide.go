package dataplane

import (
	"unsafe"

	"mapbr/internal/lanes"
	"mapbr/internal/packet"
)

// The wide path is the short path for tunnels in AVX-512, eight frames at a step.
// It makes the same checks and writes the same bytes, and leaves to the portable
// code what is rare or does not vectorise: a choice among exits, an address near
// a subscriber's, 4rd's new IDs, and the frames that do not fill a step.

// wideOverread is how far the assembly may read past the element that it wants.
const wideOverread = 15

// This fails to compile unless that stays within a policy.
var _ [unsafe.Sizeof(policy{}) - unsafe.Offsetof(policy{}.wideFrom) - wideOverread - 1]byte

// headerWords are the parts of each frame that later passes need, as they lie in memory.
//
//nolint:unused // only the assembly uses them
type headerWords struct {
	ip    [lanes.Count]uintptr // where the IPv4 header is
	first [lanes.Count]uint64  // its first four bytes, after the four before it
	// The rest of it, and the ports.
	second, addresses, ports [lanes.Count]uint64
	size                     [lanes.Count]uint64 // its total length, as a number
	// The tunnel's addresses: as they came, then as they must be.
	srcHi, srcLo, dstHi, dstLo [lanes.Count]uint64
	farBlock                   [lanes.Count]uint32 // the /16 of the address on the Internet

	traffic [lanes.Count]uintptr // where its packet and byte counters are

	// ip and traffic point here in lanes that are left out.
	sink [128]byte
}

// A wideWay is one direction through one link.
type wideWay struct {
	mac, mask, want uint64 // of the LinkPattern
	linkLen         int
	ipAt            int // the offset of the IPv4 header
	tunnelled       bool

	// These are zero unless there is exactly one exit.
	largest int      // IPv4 packet that it takes
	header  [24]byte // ends in its Ethernet header
	move    uint64   // added to the second word of a Frame that has only its start and size
}

func newWideWay(in packet.LinkPattern, out exits, tunnelled bool) wideWay {
	w := wideWay{mac: in.MAC, mask: in.Mask, want: in.Want, linkLen: in.Len, ipAt: in.Len, tunnelled: tunnelled}
	outer, verdict := packet.IPv6Len, encapsulated
	if tunnelled {
		w.ipAt, outer, verdict = in.Len+packet.IPv6Len, 0, decapsulated
	}
	if len(out) == 1 {
		e := &out[0]
		w.largest = e.mtu - outer
		copy(w.header[len(w.header)-linkHeaderLen:], e.header[:])
		headers := e.headerLen + outer
		w.move = uint64(w.ipAt-headers) + uint64(headers)<<16 + uint64(e.port)<<48 + uint64(verdict)<<56
	}
	return w
}

// classifyWide is classify for as many frames of the set as it can take.
func (p *Processor) classifyWide(frames []packet.Frame, l *link, set lanes.Set) (w ways) {
	end := len(frames) &^ (lanes.PerVector - 1)
	if !lanes.Wide || end == 0 {
		return w
	}
	if l.fromInternet != packet.NoLink {
		w.toSubscriber = checkWide(&p.batch.to, &l.wideTo, &frames[0], &p.batch.queries, end, p.plan.generalFlags) & set
	}
	if l.fromDomain != packet.NoLink && p.plan.tunnels {
		w.fromTunnel = checkWide(&p.batch.from, &l.wideFrom, &frames[0], &p.batch.queries, end, p.plan.generalFlags) & set
	}
	return w
}

// wideTables are what admitWide looks up. Limits and counters are those of entry 0, for one direction.
type wideTables struct {
	outside  *bool
	policies *policy
	limits   *uint16
	counters *uint64
}

// forwardWide returns the frames that it has rewritten and counted.
func (p *Processor) forwardWide(frames []packet.Frame, l *link, w *ways) (done lanes.Set) {
	policies, traffic := &p.plan.policies[0], &p.counters.Entries[0]
	forward := func(words *headerWords, way *wideWay, set lanes.Set, limits *uint16, counters *uint64, v Verdict) {
		if set == 0 || way.largest == 0 || !p.plan.tunnels {
			return
		}
		set = admitWide(words, way, set, set.End(), &p.batch.queries, &wideTables{&p.plan.outside[0], policies, limits, counters})
		if set != 0 {
			rewriteWide(words, way, set, set.End(), &frames[0])
			p.counters.Verdicts[v] += uint64(set.Len())
			done |= set
		}
	}
	forward(&p.batch.to, &l.wideTo, w.toSubscriber, &policies.shortMax, &traffic.ToPackets, encapsulated)
	forward(&p.batch.from, &l.wideFrom, w.fromTunnel, &policies.wideFrom, &traffic.FromPackets, decapsulated)
	return done
}
