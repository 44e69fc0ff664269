package softwire

import (
	"net/netip"

	"mapbr/addr"
	"mapbr/internal/softwire/ipid"
	"mapbr/internal/softwire/verdict"
	"mapbr/internal/worker/detach"
	"mapbr/packet"
	"mapbr/rules"
)

// A Packet is an IP packet on its way through the relay, with what the steps so far
// have found out. A worker has one, and uses it again for each frame.
type Packet struct {
	packet.IP
	Ports  packet.Ports   // of IP, read once
	Buffer *packet.Buffer // holds IP
	IDs    *ipid.Cycle    // for the IPv4 headers that a mode makes

	// Outer is the packet that the CE sent, if IP came out of one. Reassembly loses it.
	Outer packet.IP

	Transit

	outerCopy [packet.MinIPv6MTU]byte // see CopyOuter
}

// Transit is the part of a Packet that Start clears. It holds no pointers, so a worker may assign it.
type Transit struct {
	Origin Origin
	Via    Ends // of the packet that the CE sent

	Largest    int    // the size of the largest fragment, if the packet was reassembled
	FragmentID uint32 // of those fragments

	// From and To are zero for the Internet. The pipeline sets the entry from the address
	// alone. The Mode then finds the CE, and the exact entry by the port.
	From, To Subscriber
	// At is the entry whose domain the packet is in: From's, and To's once it has left that.
	At rules.Entry
	// Relayed marks an ICMP error of a router in the domain, which the relay passes on as its own.
	Relayed bool

	// Filtered marks a packet that the fast path has judged for its first subscriber.
	Filtered bool
	// Unnumbered marks a translated packet, which gets its ID only if it is forwarded.
	Unnumbered bool

	MTU   int    // the largest packet that may go on unfragmented
	Label uint32 // the hash of the flow, which picks the next hop and is a tunnel's flow label

	// These count the translations of UDP without a checksum. A hairpin makes two.
	ZeroChecksumsComputed, ZeroChecksumsForwarded uint8
}

// An Origin says how a packet reached its present form.
type Origin uint8

// The origins.
const (
	Internet   Origin = iota
	Domain            // The packet is as a CE or a router of the domain sent it.
	Tunnel            // The packet was decapsulated.
	Translated        // The packet was sent to a Translator.
)

// Ends are the two ends of a softwire. IPv4 addresses are in their mapped form.
type Ends struct{ CE, BR addr.V6 }

// Is4 reports whether the softwire runs over IPv4.
func (e Ends) Is4() bool { return e.BR.IsMapped() }

// A Subscriber is a CE, and the rule, bindings or zone that it belongs to.
type Subscriber struct {
	CE    addr.V6 // an IPv4 address is in its mapped form
	Entry rules.Entry
}

// Start begins the work on the packet in b, which has yet to be parsed.
func (p *Packet) Start(b *packet.Buffer, origin Origin) {
	detach.Store(&p.Buffer, b)
	detach.Store(&p.Outer.Bytes, nil)
	p.Transit = Transit{Origin: origin}
}

// Parse checks the packet at the start of the buffer, and cuts off what follows it.
// The protocol is packet.ProtoIPv4 or packet.ProtoIPv6.
func (p *Packet) Parse(protocol uint8) verdict.Code {
	ip, fault := p.Chain.Parse(p.Buffer.Bytes(), protocol)
	if fault != packet.OK {
		return verdict.OfFault(fault)
	}
	detach.Store(&p.Bytes, p.Buffer.Resize(len(ip)))
	p.Ports = p.IP.Ports()
	return verdict.Pass
}

// Set replaces p.IP by a packet that has been parsed.
func (p *Packet) Set(ip packet.IP) {
	detach.Store(&p.IP, ip)
	p.Ports = ip.Ports()
}

// KeepOuter sets p.Outer to p.IP, before that is decapsulated or translated.
func (p *Packet) KeepOuter() { detach.Store(&p.Outer, p.IP) }

// CopyOuter copies as much of Outer as an error can quote, before it is overwritten.
func (p *Packet) CopyOuter() {
	detach.Store(&p.Outer.Bytes, p.outerCopy[:copy(p.outerCopy[:], p.Outer.Bytes)])
}

// IPv4 returns the packet, which must be IPv4.
func (p *Packet) IPv4() packet.IPv4 { return p.Bytes }

// IPv6 returns the packet, which must be IPv6.
func (p *Packet) IPv6() packet.IPv6 { return p.Bytes }

// Endpoint returns the address of one end with its port, which is 0 if there is none.
func (p *Packet) Endpoint(end packet.End) netip.AddrPort {
	return netip.AddrPortFrom(p.Address(end), [...]uint16{p.Ports.Src, p.Ports.Dst}[end])
}

// Rewrite is packet.IP.Rewrite, and keeps Ports up to date.
func (p *Packet) Rewrite(end packet.End, change func(netip.AddrPort) netip.AddrPort) {
	p.IP.Rewrite(end, change)
	p.Ports = p.IP.Ports()
}

// Subscriber returns p.From or p.To.
func (p *Packet) Subscriber(end packet.End) *Subscriber {
	if end == packet.Source {
		return &p.From
	}
	return &p.To
}
