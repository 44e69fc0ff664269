package branch

import (
	"io"
	"net/netip"
	"time"

	"mapbr/addr"
	"mapbr/internal/ce/tun"
	"mapbr/internal/softwire/sam"
	"mapbr/packet"
)

const (
	toRoot        tun.Verdict = "sent_to_root"
	toBranch      tun.Verdict = "sent_to_branch"
	fromRoot      tun.Verdict = "received_from_root"
	fromBranch    tun.Verdict = "received_from_branch"
	held          tun.Verdict = "fragment"
	probeAnswered tun.Verdict = "probe_answered"

	dropMalformed     tun.Verdict = "drop_malformed"
	dropBadAddress    tun.Verdict = "drop_bad_address"
	dropForeignSource tun.Verdict = "drop_foreign_source"
	dropNoBranch      tun.Verdict = "drop_no_branch"
	dropNotOurs       tun.Verdict = "drop_not_ours"
	dropSpoofed       tun.Verdict = "drop_spoofed"
	dropECN           tun.Verdict = "drop_ecn"
)

// A datagram is a global packet with all that it takes to tell whose it is.
type datagram struct {
	packet.IP
	src, dst sam.Prefix
	largest  int // of the fragments that it was put together from, or 0
}

// Forward tunnels a packet of the host's: straight to the branch that has its
// destination, or else to the root that has its source.
func (b *Branch) Forward(buffer *packet.Buffer, _ time.Duration, _ io.Writer) tun.Verdict {
	protocol := uint8(packet.ProtoIPv4)
	if buffer.Len() > 0 && buffer.Bytes()[0]>>4 == 6 {
		protocol = packet.ProtoIPv6
	}
	d, v := b.complete(buffer, envelope{protocol: protocol})
	switch {
	case v != "":
		return v
	case !b.Zone.Owns(b.Local, d.src) && !b.adoptError(&d):
		return dropForeignSource
	}
	e := envelope{src: b.Local, protocol: protocol, class: d.Class()}
	e.dst, _ = b.Zone.Root(d.src)
	v = toRoot
	if _, inside := b.Zone.Root(d.dst); inside {
		var found bool
		if e.dst, found = b.Zone.Local(d.dst); !found || b.Zone.Owns(b.Local, d.dst) {
			return dropNoBranch
		}
		v = toBranch
	}
	return d.pass(v, func(piece []byte) error { return b.send(e, piece) })
}

// receive hands the host what a tunnel packet carries, if local and global addresses agree.
func (b *Branch) receive(buffer *packet.Buffer, e envelope, host io.Writer) tun.Verdict {
	d, v := b.complete(buffer, e)
	switch {
	case v != "":
		return v
	case !b.Zone.Owns(b.Local, d.dst) || !b.Zone.Owns(e.dst, d.dst):
		return dropNotOurs
	}
	// A root vouches for the Internet, and for its own prefixes, which it may hairpin.
	root, _ := b.Zone.Root(d.dst)
	switch sourceRoot, inside := b.Zone.Root(d.src); {
	case e.src == root && (!inside || sourceRoot == root):
		v = fromRoot
	case b.Zone.Owns(e.src, d.src):
		v = fromBranch
	default:
		return dropSpoofed
	}
	if v == fromRoot && d.isProbe() {
		b.Answered(d.dst)
		return probeAnswered
	}
	if d.Is4() {
		tun.ReplaceMartianSource(d.Bytes)
	}
	return d.pass(v, func(piece []byte) error {
		_, err := host.Write(piece)
		return err
	})
}

// complete parses the packet in the buffer. A fragment waits for the others if
// only the port can tell whose it is. The verdict is empty if the packet goes on.
func (b *Branch) complete(buffer *packet.Buffer, e envelope) (d datagram, v tun.Verdict) {
	var fault packet.Fault
	if d.IP, fault = packet.ParseIP(buffer.Bytes(), e.protocol); fault != packet.OK {
		return d, dropMalformed
	}
	src, dst := d.Address(packet.Source), d.Address(packet.Destination)
	switch {
	case !d.HasUsableSource() || !d.Routable(packet.Destination):
		return d, dropBadAddress
	case !d.MergeECN(e.class):
		return d, dropECN
	case d.IsFragment() && (b.Zone.IsShared(src) || b.Zone.IsShared(dst)):
		if d.largest = b.reassemble(d.Bytes, e.src, buffer); d.largest == 0 {
			return d, held
		}
		d.IP = packet.View4(buffer.Bytes())
	}
	if b.ClampTo != 0 {
		d.ClampMSS(b.ClampTo)
	}
	d.src, d.dst = sam.Endpoint(d.Endpoint(packet.Source)), sam.Endpoint(d.Endpoint(packet.Destination))
	return d, ""
}

// reassemble returns the size of the largest fragment once the datagram is in out.
func (b *Branch) reassemble(fragment packet.IPv4, via netip.Addr, out *packet.Buffer) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Since(b.epoch)
	b.shard.Expire(now)
	if largest, done := b.shard.Add4(now, fragment, addr.From6(via), out); done {
		return largest
	}
	return 0
}

// pass hands the datagram on in pieces no larger than it came in.
func (d *datagram) pass(success tun.Verdict, write func([]byte) error) tun.Verdict {
	var err error
	if d.largest == 0 || len(d.Bytes) <= d.largest {
		err = write(d.Bytes)
	} else {
		const leastMTU = 68
		mtu := max(d.largest, leastMTU)
		piece := packet.Wrap(make([]byte, packet.Headroom+mtu), 0, 0)
		for offset, more := 0, true; more && err == nil; more = offset != 0 {
			offset = packet.Piece(d.Bytes, &piece, offset, mtu, 0)
			err = write(piece.Bytes())
		}
	}
	if err != nil {
		return tun.DropRefused
	}
	return success
}
