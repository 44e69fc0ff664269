package branch

import (
	"crypto/rand"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"mapbr/addr"
	"mapbr/internal/softwire/sam"
	"mapbr/packet"
)

const (
	probeInterval = time.Second
	// probeThreshold is how many probes in a row must be lost, or answered, to change a
	// prefix's state. It keeps one lost packet from moving connections.
	probeThreshold = 3
)

// A Probe is a ping from one of the branch's prefixes, through the root of that prefix.
type Probe struct {
	sam.Share
	// Target is a host beyond the root. Without one, the branch pings its own address, which
	// the root hairpins. That tests the tunnel, and needs no answer from the root's host.
	Target netip.Addr
}

// probeData marks the probes of this process, so that no other ping is taken for one.
var probeData = rand.Text()

// sendProbe ignores errors, because a probe that cannot be sent is lost like any other.
func (b *Branch) sendProbe(p Probe, sequence uint16) {
	src, dst := p.Prefix.Address(), p.Target
	if !dst.IsValid() {
		dst = src
	}
	// The identifier counts as a port, so it must be one of the prefix's.
	_, id := p.Prefix.Ports()
	m := make(packet.ICMP, packet.ICMPLen, packet.ICMPLen+len(probeData))
	binary.BigEndian.PutUint16(m[4:], id)
	binary.BigEndian.PutUint16(m[6:], sequence)
	m = append(m, probeData...)

	var header []byte
	e := envelope{src: b.Local, dst: p.Root}
	if src.Is4() {
		e.protocol, m[0] = packet.ProtoIPv4, packet.ICMPEcho
		m.SetChecksum(0)
		header = packet.IPv4Header{
			Src: addr.From4(src), Dst: addr.From4(dst), TotalLen: packet.IPv4Len + len(m),
			TTL: packet.DefaultTTL, Protocol: packet.ProtoICMP, DontFragment: true,
		}.Put(make([]byte, packet.IPv4Len))
	} else {
		e.protocol, m[0] = packet.ProtoIPv6, packet.ICMPv6Echo
		m.SetChecksum(packet.Pseudo6(addr.From6(src), addr.From6(dst), packet.ProtoICMPv6, len(m)))
		header = packet.IPv6Header{
			Src: addr.From6(src), Dst: addr.From6(dst), PayloadLen: len(m), NextHeader: packet.ProtoICMPv6, HopLimit: packet.DefaultTTL,
		}.Put(make([]byte, packet.IPv6Len))
	}
	_ = b.send(e, slices.Concat(header, m))
}

// isProbe reports whether a packet is a probe that came back, or the answer to one.
func (d *datagram) isProbe() bool {
	return d.IsICMP() && len(d.Body()) == packet.ICMPLen+len(probeData) && string(packet.ICMP(d.Body()).Body()) == probeData
}

// A State is what the probes have shown of one prefix.
type State string

// The states.
const (
	Answering State = "answering"
	Silent    State = "silent" // The probes came back once, and no longer do.
	// Unanswered means that the probes have never come back. The root may be down, or may not hairpin.
	Unanswered State = "unanswered"
)

// reachability follows the probes of one prefix. The zero value is Answering.
type reachability struct {
	silent   bool
	answered bool // since the last round
	proven   bool // The prefix has been Answering in a round whose probe came back.
	contrary int  // rounds in a row whose result differs from the state
}

func (r *reachability) state() State {
	switch {
	case !r.silent:
		return Answering
	case r.proven:
		return Silent
	}
	return Unanswered
}

// endRound counts the result of a round of probes, and reports whether that changed the state.
func (r *reachability) endRound() (changed bool) {
	if r.answered == r.silent {
		r.contrary++
	} else {
		r.contrary = 0
	}
	if changed = r.contrary == probeThreshold; changed {
		r.silent, r.contrary = !r.silent, 0
	}
	r.proven, r.answered = r.proven || r.answered && !r.silent, false
	return changed
}
