package tun

import (
	"sync/atomic"

	"mapbr/internal/ce/offload"
	"mapbr/packet"
)

const (
	// A batch for the socket has up to heldPackets packets, in heldBytes. The largest packet fits.
	heldPackets = 64
	heldBytes   = 96 << 10

	// After a refusal, this many packets avoid the socket. The cause is likely to last, and
	// each attempt costs time and may draw an ICMP error.
	backOffPackets = 10_000
)

// An output hands the Forwarder's packets to the kernel. Most are written to the device, which
// has no offload for IPv4 in IPv6. So tunnelled TCP leaves in batches by a raw socket, and
// saves a system call and a pass through IPv6 forwarding for each segment.
//
// A packet that the socket refuses is written to the device after all. Linux then treats
// it as a router does, and answers with Packet Too Big, for example.
type output struct {
	queue     *queue
	coalescer *offload.Coalescer[Verdict]
	socket    *rawSocket // nil if the process may not open one
	noSocket  *atomic.Bool
	count     func(v Verdict, packets int, err error)

	held      [][]byte // the packets that wait for the socket, in memory
	memory    []byte
	verdicts  [heldPackets]Verdict
	unsettled bool // the last write was held, and has no verdict yet
	backOff   int
}

func newOutput(q *queue, noSocket *atomic.Bool, count func(v Verdict, packets int, err error)) *output {
	o := &output{
		queue: q, coalescer: offload.NewCoalescer(q.write, count), noSocket: noSocket, count: count,
		held: make([][]byte, 0, heldPackets), memory: make([]byte, 0, heldBytes),
	}
	o.socket, _ = openRawSocket() // the device can carry all packets
	return o
}

func (o *output) close() {
	if o.socket != nil {
		o.socket.close()
	}
}

// Write takes a valid IP packet. It keeps the order of IPv6 packets.
func (o *output) Write(p []byte) (int, error) {
	if o.unsettled = o.hold(p); o.unsettled {
		return len(p), nil
	}
	if p[0]>>4 == 6 {
		o.send()
	}
	return o.coalescer.Write(p)
}

// settle ends the writes for one input. Its verdict is counted once the kernel has them.
func (o *output) settle(v Verdict) {
	if o.unsettled {
		o.verdicts[len(o.held)-1], v, o.unsettled = v, "", false
	}
	o.coalescer.Settle(v)
}

// flush writes all that waits.
func (o *output) flush() {
	o.send()
	o.coalescer.Flush()
}

// hold keeps a packet for the socket, if it may leave that way.
func (o *output) hold(p []byte) bool {
	if o.socket == nil || o.noSocket.Load() || !continuesTunnelledTCP(p) {
		return false
	}
	if o.backOff > 0 {
		o.backOff--
		return false
	}
	if len(o.held) == heldPackets || len(o.memory)+len(p) > heldBytes ||
		len(o.held) > 0 && packet.IPv6(o.held[0]).Src() != packet.IPv6(p).Src() {
		o.send()
	}
	start := len(o.memory)
	o.memory = append(o.memory, p...)
	o.memory[start+hopLimitAt]-- // as forwarding does
	o.verdicts[len(o.held)], o.held = "", append(o.held, o.memory[start:])
	return true
}

// send passes the held packets to the socket, and what that refuses to the device.
func (o *output) send() {
	if len(o.held) == 0 {
		return
	}
	sent := o.socket.send(o.held)
	for first, next := 0, 1; first < sent; next++ {
		if next == sent || o.verdicts[next] != o.verdicts[first] {
			o.count(o.verdicts[first], next-first, nil)
			first = next
		}
	}
	for i := sent; i < len(o.held); i++ {
		o.held[i][hopLimitAt]++
		o.count(o.verdicts[i], 1, o.queue.writePacket(o.held[i]))
		o.backOff = backOffPackets
	}
	o.held, o.memory = o.held[:0], o.memory[:0]
}

// hopLimitAt is the offset of the hop limit in an IPv6 header.
const hopLimitAt = 7

// continuesTunnelledTCP reports whether p is a TCP segment in IPv4 in IPv6, and no SYN. A SYN
// is forwarded, so that the host's firewall decides about each new connection.
func continuesTunnelledTCP(p []byte) bool {
	const plainIPv4, flagsAt = 0x45, packet.IPv6Len + packet.IPv4Len + 13
	if len(p) <= flagsAt || p[0]>>4 != 6 || packet.IPv6(p).NextHeader() != packet.ProtoIPv4 || p[hopLimitAt] <= 1 {
		return false
	}
	inner := packet.IPv4(p[packet.IPv6Len:])
	return inner[0] == plainIPv4 && inner.Protocol() == packet.ProtoTCP && !inner.IsFragment() && p[flagsAt]&packet.TCPSyn == 0
}
