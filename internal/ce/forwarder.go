package ce

import (
	"io"
	"math/rand/v2"
	"net/netip"
	"time"

	"mapbr/addr"
	"mapbr/internal/ce/tun"
	"mapbr/internal/softwire/xlat"
	"mapbr/packet"
	"mapbr/reasm"
	"mapbr/rules"
)

const (
	reassemblyMemory  = 2 << 20 // for each direction, so that a flood from outside spares the LAN's
	reassemblyTimeout = 2 * time.Second
)

// A forwarder carries a softwire's packets. IPv4 out of the device has been
// through the NAT and is bound for the domain; IPv6 has come from the domain.
// Fragments are joined before anything else, because only the first has the ports.
type forwarder struct {
	*softwire
	address addr.V6
	ends    netip.Prefix
	dmr     xlat.Prefix
	mtus    xlat.MTUs
	mss     int

	outgoing, incoming *reasm.Shard
	fragment           *packet.Buffer
	ids                datagramIDs
	localID            uint16

	// Of the packet at hand.
	now time.Duration
	out io.Writer
}

func newForwarder(s *softwire) *forwarder {
	f := &forwarder{
		softwire: s, address: addr.From6(s.self.IPv6Address), ends: s.tunnelEnds(), fragment: packet.NewBuffer(),
		outgoing: reasm.New(reassemblyMemory, reassemblyTimeout), incoming: reasm.New(reassemblyMemory, reassemblyTimeout),
		ids: newDatagramIDs(s.self.Ports), localID: uint16(rand.Uint32()),
	}
	f.mtus.IPv6, f.mtus.IPv4 = s.domain.MTUs()
	f.mss = min(f.mtus.IPv4, f.mtus.IPv6-s.domain.Growth()) - packet.IPv4Len - packet.TCPLen
	if f.translates() {
		f.dmr = xlat.NewPrefix(s.domain.DMRPrefix)
	}
	return f
}

func (f *forwarder) Forward(b *packet.Buffer, now time.Duration, out io.Writer) tun.Verdict {
	f.now, f.out = now, out
	f.outgoing.Expire(now)
	f.incoming.Expire(now)
	if b.Len() > 0 && b.Bytes()[0]>>4 == 4 {
		return f.send(b)
	}
	return f.receive(b)
}

func (f *forwarder) translates() bool { return f.domain.Mode == rules.MapT }

// datagram returns the whole IPv4 datagram in b, if there is one yet.
func (f *forwarder) datagram(b *packet.Buffer, shard *reasm.Shard, via addr.V6) (packet.IPv4, tun.Verdict) {
	ip, fault := packet.ParseIPv4(b.Bytes())
	if fault != packet.OK {
		return nil, dropMalformed
	}
	if !ip.IsFragment() {
		return b.Resize(len(ip)), passed
	}
	if _, done := shard.Add4(f.now, ip, via, b); !done {
		return nil, fragmentKept
	}
	ip = b.Bytes()
	ip.SetFragment(0, false, false) // what came in pieces may go on in pieces
	return ip, passed
}

// lookUp maps an address and a port. Where the address is shared, it takes a
// packet that has ports.
func lookUp(t *rules.Table, a addr.V4, port uint16, state packet.PortState) (addr.V6, rules.Entry) {
	if t == nil {
		return addr.V6{}, 0
	}
	if state != packet.HasPorts {
		if _, shared := t.Holder(a); shared {
			return addr.V6{}, 0
		}
	}
	return t.Map(a, port)
}

// owns reports whether an address and a port are the CE's.
func (f *forwarder) owns(a addr.V4, port uint16, state packet.PortState) bool {
	_, e := lookUp(f.own, a, port, state)
	return e != 0
}

func (f *forwarder) clampMSS(ip packet.IPv4) {
	if f.config.mssClamp {
		ip.ClampMSS(f.mss)
	}
}

func (f *forwarder) nextLocalID() uint16 {
	f.localID++
	return f.localID
}

// write hands a packet to the kernel. The device counts a failure.
func (f *forwarder) write(p []byte, success tun.Verdict) tun.Verdict {
	_, _ = f.out.Write(p)
	return success
}

// write6 is write for IPv6, in fragments if the path needs them.
func (f *forwarder) write6(p packet.IPv6, success tun.Verdict) tun.Verdict {
	if len(p) <= f.mtus.IPv6 {
		return f.write(p, success)
	}
	for offset, id, more := 0, rand.Uint32(), true; more; more = offset != 0 {
		offset = p.Piece(f.fragment, offset, f.mtus.IPv6, id)
		f.write(f.fragment.Bytes(), success)
	}
	return success
}
