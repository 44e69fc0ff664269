package reasm

import (
	"mapbr/addr"
	"mapbr/packet"
)

// A key identifies a datagram.
type key struct {
	sender addr.V6 // the IPv6 source, of the packet or of its tunnel
	target addr.V6 // the IPv6 destination, or the IPv4 source and destination
	id     uint64  // the IP version, and below it the ID, with IPv4's protocol
}

func (k *key) read4(p packet.IPv4, via addr.V6) {
	k.sender, k.target = via, addr.V6{Hi: uint64(p.Src()), Lo: uint64(p.Dst())}
	k.id = 4<<32 | uint64(p.Protocol())<<16 | uint64(p.ID())
}

func (k *key) read6(p packet.IPv6, c *packet.Chain) {
	k.sender, k.target, k.id = p.Src(), p.Dst(), 6<<32|uint64(c.Fragment.ID)
}

func (k *key) is4() bool { return k.id>>32 == 4 }

// equal compares field by field, because == would read a fresh key back in wider loads.
func (k *key) equal(o *key) bool { return k.id == o.id && k.target == o.target && k.sender == o.sender }

// host returns the address that sent the datagram, or its tunnel. An IPv4
// address is in the low 32 bits, whether it came in the mapped form or not.
func (k *key) host() addr.V6 {
	switch {
	case k.sender == addr.V6{}:
		return addr.V6{Lo: k.target.Hi}
	case k.sender.IsMapped(): // a tunnel over IPv4, as in SAM
		return addr.V6{Lo: uint64(uint32(k.sender.Lo))}
	}
	return k.sender
}

// sourceOf returns the sender that a host's memory is counted against. A
// subscriber can send from any address of its IPv6 prefix, so a /56 is one source.
func sourceOf(host addr.V6) addr.V6 {
	if host.Hi == 0 {
		return host
	}
	return addr.V6{Hi: host.Hi &^ 0xff}
}

func (k *key) destination() addr.V6 {
	if k.is4() {
		return addr.V6{Lo: k.target.Lo}
	}
	return k.target
}
