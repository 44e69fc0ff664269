package dataplane

import (
	"math/bits"

	"mapbr/internal/softwire/verdict"
	"mapbr/internal/softwire/xlat"
	"mapbr/internal/worker/lanes"
	"mapbr/packet"
)

// This file lays out the forwarding state for the AVX2 kernels.

// An avx2Link is a link in the form that the kernels read.
type avx2Link struct {
	internet, domain, turningBack                                 avx2Ingress
	encapsulate, translateTo6, decapsulate, translateTo4, hairpin avx2Egress
}

func newAVX2Link(l *link) avx2Link {
	in4, in6, out4, out6 := l.fromInternet.Len, l.fromDomain.Len, l.nextHops[internet4], l.nextHops[domain6]
	return avx2Link{
		internet:     newAVX2Ingress(l.fromInternet, packet.EtherIPv4, len(out6)),
		domain:       newAVX2Ingress(l.fromDomain, packet.EtherIPv6, len(out4)),
		turningBack:  newAVX2Ingress(l.fromDomain, packet.EtherIPv6, len(out6)),
		hairpin:      newAVX2Egress(out6, in6+packet.IPv6Len, packet.IPv6Len, verdict.Hairpinned),
		encapsulate:  newAVX2Egress(out6, in4, packet.IPv6Len, verdict.Encapsulated),
		translateTo6: newAVX2Egress(out6, in4, xlat.Growth, verdict.TranslatedToIPv6),
		decapsulate:  newAVX2Egress(out4, in6+packet.IPv6Len, 0, verdict.Decapsulated),
		translateTo4: newAVX2Egress(out4, in6+xlat.Growth, 0, verdict.TranslatedToIPv4),
	}
}

// An avx2Ingress tells a checking kernel how the frames of one IP version arrive on a port.
type avx2Ingress struct {
	macStart, macEnd, tagMask, tag, etherType lanes.Vector // the LinkPattern, word by word
	linkLens                                  lanes.Vector // linkLen, in every lane
	hops                                      lanes.Vector // how many next hops there are to choose from
	linkLen                                   int
}

func newAVX2Ingress(in packet.LinkPattern, etherType uint16, hops int) avx2Ingress {
	return avx2Ingress{
		macStart: lanes.Fill(uint32(in.MAC >> 16)), macEnd: lanes.Fill(uint32(in.MAC >> 48)),
		tagMask: lanes.Fill(uint32(in.Mask)), tag: lanes.Fill(uint32(in.Want)),
		etherType: lanes.Fill(uint32(bits.ReverseBytes16(etherType))),
		linkLens:  lanes.Fill(uint32(in.Len)), hops: lanes.Fill(uint32(hops)), linkLen: in.Len,
	}
}

// maxAVX2Hops is the most next hops that a kernel chooses from.
const maxAVX2Hops = 8

// An avx2Egress tells a rewriting kernel how its frames leave.
type avx2Egress struct {
	hops  [maxAVX2Hops]avx2Hop
	count int // of hops; 0 leaves all frames to the Go code
	ipAt  int // where the IPv4 header is in a frame that arrives, or where translation puts it
}

// An avx2Hop is a next hop, with what it means for a frame worked out.
type avx2Hop struct {
	startMove  int16    // how far the frame's start moves
	linkHeader [22]byte // ends in the Ethernet header
	outcome    outcomeFields
}

// outcomeFields are the fields of a packet.Frame that a kernel writes as one word, once it has
// added the size of the IPv4 packet to both lengths.
type outcomeFields struct {
	total     uint32
	length    uint16
	Port, Tag uint8
}

// newAVX2Egress takes the bytes of IP header that leave in front of, or beyond, the IPv4 packet's own.
func newAVX2Egress(hops nextHops, ipAt, growth int, v verdict.Code) (e avx2Egress) {
	if len(hops) > maxAVX2Hops {
		return e
	}
	e.count, e.ipAt = len(hops), ipAt
	for i, from := range hops {
		to, overhead := &e.hops[i], from.headerLen+growth
		to.startMove, to.outcome = int16(ipAt-overhead), outcomeFields{uint32(overhead), uint16(overhead), from.port, uint8(v)}
		copy(to.linkHeader[len(to.linkHeader)-linkHeaderLen:], from.header[:])
	}
	return e
}

// An avx2DMR is xlat.Prefix.Embed and Extract as shuffles of an address's bytes, and a prefix to add.
type avx2DMR struct {
	prefix, embed, extract [16]byte
	leastBlock             block // what an address's /16 must be at least, for it to be embedded
}

func newAVX2DMR(dmr *xlat.Prefix) avx2DMR {
	const none = 0xff // an index that picks no byte
	d := avx2DMR{leastBlock: outsideBlock}
	if dmr.IsWellKnown() {
		d.leastBlock = globalBlock
	}
	// Embedding 1.2.3.4 shows where each byte goes.
	dmr.Embed(0).Put(d.prefix[:])
	dmr.Embed(0x01020304).Put(d.embed[:])
	for i, b := range d.prefix {
		d.embed[i], d.extract[i] = (d.embed[i]^b)-1, none
	}
	for i, from := range d.embed {
		if from != none {
			d.extract[from] = byte(i)
		}
	}
	return d
}
