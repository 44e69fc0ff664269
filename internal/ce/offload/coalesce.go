package offload

import (
	"bytes"
	"cmp"

	"golang.org/x/sys/unix"

	"mapbr/packet"
)

// maxFlows is how many connections may have segments waiting, as in Linux's GRO.
const maxFlows = 8

// A Coalescer writes packets, and joins the consecutive TCP segments of a connection on the
// way. The kernel can cut the result into the same segments again, except that packets with
// DF get new IPv4 IDs (RFC 6864).
//
// A write may thus fail long after Write has returned. So the caller follows the writes for
// each of its inputs with Settle, and learns the outcome under the tag that it gives there.
type Coalescer[Tag comparable] struct {
	write  func(frame []byte) error
	report func(tag Tag, inputs int, err error)
	plain  []byte // an empty header, with room for a packet
	flows  [maxFlows]flow[Tag]
	victim int // the flow that makes room next

	// These describe the writes since the last Settle.
	waiting *flow[Tag]
	failure error
}

// A flow holds the joined segments of one connection.
type flow[Tag comparable] struct {
	frame          []byte // has room for a header, and then holds packet
	packet         []byte // empty if the flow is unused
	tcpAt, dataAt  int
	size, segments int // all but the last segment have size bytes of data
	ended          bool

	tag    Tag
	inputs int
}

// NewCoalescer returns a Coalescer that passes packets with their Header to write,
// and outcomes to report.
func NewCoalescer[Tag comparable](write func(frame []byte) error, report func(tag Tag, inputs int, err error)) *Coalescer[Tag] {
	c := &Coalescer[Tag]{write: write, report: report, plain: make([]byte, HeaderSize, HeaderSize+packet.IPv6Len+packet.MaxDatagram)}
	for i := range c.flows {
		frame := make([]byte, HeaderSize+packet.MaxDatagram)
		c.flows[i] = flow[Tag]{frame: frame, packet: frame[HeaderSize:HeaderSize]}
	}
	return c
}

// Write takes a valid IP packet. It keeps the order within each connection.
func (c *Coalescer[Tag]) Write(p []byte) (int, error) {
	if tcpAt := findTCP(p); tcpAt == 0 || !c.hold(p, tcpAt) {
		c.failure = cmp.Or(c.failure, c.write(append(c.plain, p...))) // the copy costs less than writev
	}
	return len(p), nil
}

// Settle ends the writes for one input.
func (c *Coalescer[Tag]) Settle(tag Tag) {
	f := c.waiting
	if f != nil && f.inputs > 0 && f.tag != tag {
		c.flush(f)
	}
	if c.waiting == nil || c.failure != nil {
		c.report(tag, 1, c.failure)
	} else {
		f.tag = tag
		f.inputs++
	}
	c.waiting, c.failure = nil, nil
}

// Flush writes all that waits.
func (c *Coalescer[Tag]) Flush() {
	for i := range c.flows {
		c.flush(&c.flows[i])
	}
}

// hold keeps a segment for later, if others can join it.
func (c *Coalescer[Tag]) hold(p []byte, tcpAt int) bool {
	f, tcp := c.flowOf(p, tcpAt), p[tcpAt:]
	dataAt := tcpAt + tcpHeaderLen(tcp)
	// The kernel trusts a joined packet, so a wrong checksum must be found here.
	joinable := tcp[tcpFlags]&^tcpPush == packet.TCPAck && dataAt >= tcpAt+packet.TCPLen && dataAt < len(p) &&
		len(p) <= packet.MaxDatagram && pseudoHeader(p, len(tcp)).AddBytes(tcp).Fold() == 0xffff
	push := tcp[tcpFlags] & tcpPush

	if f != nil && joinable && f.continuesWith(p, dataAt) {
		f.packet = append(f.packet, p[dataAt:]...)
		f.packet[tcpAt+tcpFlags] |= push
		f.segments++
		f.ended, c.waiting = push != 0 || len(p)-dataAt < f.size, f
		return true
	}
	if f != nil {
		c.flush(f)
	}
	if !joinable || push != 0 {
		return false
	}
	f = c.unusedFlow()
	*f = flow[Tag]{frame: f.frame, packet: append(f.packet, p...), tcpAt: tcpAt, dataAt: dataAt, size: len(p) - dataAt, segments: 1}
	c.waiting = f
	return true
}

// findTCP returns the offset of the TCP header. It returns 0 if there is none, and for a
// packet with IP options, extension headers or only a fragment.
func findTCP(p []byte) int {
	const plainIPv4 = 0x45
	switch {
	case len(p) < packet.IPv4Len+packet.TCPLen:
		return 0
	case p[0] == plainIPv4 && packet.IPv4(p).Protocol() == packet.ProtoTCP && !packet.IPv4(p).IsFragment():
		return packet.IPv4Len
	case p[0]>>4 == 6 && len(p) >= packet.IPv6Len+packet.TCPLen && packet.IPv6(p).NextHeader() == packet.ProtoTCP:
		return packet.IPv6Len
	}
	return 0
}

// flowOf returns the flow with the addresses and ports of p, or nil.
func (c *Coalescer[Tag]) flowOf(p []byte, tcpAt int) *flow[Tag] {
	from, to := 8, tcpAt+tcpSequence // the addresses end the IP header, and the ports follow
	if is4(p) {
		from = 12
	}
	for i := range c.flows {
		if f := &c.flows[i]; len(f.packet) > 0 && f.tcpAt == tcpAt && bytes.Equal(f.packet[from:to], p[from:to]) {
			return f
		}
	}
	return nil
}

func (c *Coalescer[Tag]) unusedFlow() *flow[Tag] {
	for i := range c.flows {
		if len(c.flows[i].packet) == 0 {
			return &c.flows[i]
		}
	}
	c.victim = (c.victim + 1) % maxFlows
	c.flush(&c.flows[c.victim])
	return &c.flows[c.victim]
}

// continuesWith reports whether p is the flow's next segment, with the same headers.
func (f *flow[Tag]) continuesWith(p []byte, dataAt int) bool {
	first, size := f.packet, len(p)-dataAt
	if f.ended || dataAt != f.dataAt || size > f.size || len(first)+size > packet.MaxDatagram {
		return false
	}
	same := func(from, to int) bool { return bytes.Equal(first[from:to], p[from:to]) }
	if ip := packet.IPv4(p); is4(p) {
		inTurn := ip.DontFragment() || ip.ID() == packet.IPv4(first).ID()+uint16(f.segments)
		if !inTurn || !same(0, 2) || !same(6, 10) { // the TOS; the flags and the TTL
			return false
		}
	} else if !same(0, 4) || !same(6, 8) { // the class and the flow label; the hop limit
		return false
	}
	at := f.tcpAt
	return be.Uint32(p[at+tcpSequence:]) == be.Uint32(first[at+tcpSequence:])+uint32(len(first)-dataAt) &&
		same(at+tcpAck, at+tcpFlags) && same(at+tcpWindow, at+tcpChecksum) && same(at+tcpUrgent, dataAt)
}

func (c *Coalescer[Tag]) flush(f *flow[Tag]) {
	p := f.packet
	if len(p) == 0 {
		return
	}
	var h Header
	if f.segments > 1 {
		h = Header{
			Flags: unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, GSOType: unix.VIRTIO_NET_HDR_GSO_TCPV6,
			HeaderLen: uint16(f.dataAt), SegmentSize: uint16(f.size), ChecksumStart: uint16(f.tcpAt), ChecksumOffset: tcpChecksum,
		}
		if is4(p) {
			h.GSOType = unix.VIRTIO_NET_HDR_GSO_TCPV4
		}
		setLength(p)
		be.PutUint16(p[f.tcpAt+tcpChecksum:], pseudoHeader(p, len(p)-f.tcpAt).Fold())
	}
	h.put(f.frame)
	err := c.write(f.frame[:HeaderSize+len(p)])
	if f.inputs > 0 {
		c.report(f.tag, f.inputs, err)
	}
	if f == c.waiting {
		c.waiting, c.failure = nil, cmp.Or(c.failure, err)
	}
	f.packet = p[:0]
}
