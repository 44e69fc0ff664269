// Package softwire is the seam between the relay's pipeline and its modes. The
// pipeline, in package dataplane, makes every check that all modes share. A Mode
// supplies a mapping and a rewrite, and lives in a folder below this one.
//
// All of this runs in a worker, so it keeps to the rules of package detach.
package softwire

import (
	"net/netip"

	"mapbr/addr"
	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
)

// A Mode is one way of carrying packets across a domain. One value serves all
// domains of its mode, and finds the one in question by the Packet's entries.
// A method that returns a verdict returns verdict.Pass to let the packet go on.
type Mode interface {
	Mapping

	// Filter may refuse a packet that is about to enter the domain of p.To.
	Filter(p *Packet) verdict.Code
	// Leave rewrites a packet that leaves the domain of p.From.
	Leave(p *Packet) verdict.Code
	// Enter rewrites a packet that enters the domain of p.To, and has passed the pipeline's checks.
	Enter(p *Packet) verdict.Code
	// Wrap turns b, which holds p or one fragment of it, into the packet that crosses
	// the domain. The caller fragments the result if it exceeds mtu.
	Wrap(p *Packet, b *packet.Buffer, mtu int) verdict.Code
}

// A Mapping ties addresses and ports to the CEs that own them.
type Mapping interface {
	// NeedsDatagram reports whether a fragment must wait for the rest of its datagram
	// before the CE at one end of it can be found.
	NeedsDatagram(p *Packet, end packet.End) bool
	// CheckSource checks that the CE at the far end of the tunnel owns the source, and
	// completes p.From. A fragment that cannot be checked without its port passes.
	CheckSource(p *Packet) verdict.Code
	// Map finds the CE that owns the destination, and completes p.To.
	Map(p *Packet) verdict.Code
	// Destination returns the form in which the CE of p.To will get dst, the destination of p.
	Destination(p *Packet, dst netip.AddrPort) netip.AddrPort
	// CheckQuote checks that the relay would have sent p, which an ICMP error quotes,
	// through that tunnel. It completes p.To, and undoes what Enter did.
	CheckQuote(p *Packet) verdict.Code
}

// A Translator is a Mode whose CEs send IPv6 with no tunnel in it.
type Translator interface {
	// Holds reports whether the mode takes packets for an IPv6 address.
	Holds(dst addr.V6) bool
	// Translate checks the source of a whole packet, sets p.From, and makes p IPv4.
	Translate(p *Packet) verdict.Code
	// Answer returns how to tell the CE of an error about p, which Translate was given.
	// It reports false if the relay has no address to answer from.
	Answer(p *Packet, e packet.Error) (Answer, bool)
}

// An Answer is an ICMPv6 error, and the fields of its IPv6 header that a Translator chooses.
type Answer struct {
	packet.Error
	Source addr.V6
	Class  uint8
}
