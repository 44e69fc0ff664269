package workload

import (
	"bytes"
	"net/netip"

	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
)

// A Flood is a stream of first fragments whose datagrams never complete.
type Flood int

// The floods.
const (
	FromOneHost Flood = iota
	ToOneAddress
	FromOneSubscriber
)

// A flood is cut into rounds of 64 frames: 32 of the flood, 30 whole packets, and 2 fragments
// of other people's datagrams.
const (
	floodRounds    = 8192
	pairsPerRound  = 32
	piecesPerRound = 2
)

// Traffic returns the flood, mixed half and half with the flows' small whole packets and large
// fragmented ones. The default reassembly memory holds two fifths of the flood. Half of it passes
// between the two fragments of each honest datagram, so a relay that just evicted the oldest
// would lose them all.
func (f Flood) Traffic(flows []Flow) *Traffic {
	culprit, flows := flows[0], flows[1:]
	t := &Traffic{}
	if f == FromOneSubscriber {
		t.Direction = FromSubscribers
	}
	var whole, pieces, lasts []honest
	for i := range flows {
		d := t.newDatagram(&flows[i], Small)
		whole = append(whole, honest{d.arriving(), d.forwarded()})
	}
	for i := range floodRounds * piecesPerRound / 2 {
		d := t.newDatagram(&flows[i%len(flows)], Large)
		first, last := d.halves()
		pieces, lasts = append(pieces, honest{first, fate{verdict: verdict.Reassembled}}), append(lasts, honest{last, d.forwarded()})
	}
	pieces = append(pieces, lasts...)

	for i := range floodRounds * pairsPerRound {
		flow := f.forge(culprit, flows[i%len(flows)])
		id := i
		if t.Direction == ToSubscribers {
			id /= len(flows) // an IPv4 ID is short, and need only differ within a flow
		}
		first, _ := datagram{flow: &flow, direction: t.Direction, size: TwoSmall, tag: uint32(id)}.halves()
		t.add(first, fate{verdict: abandoned})

		next := whole[i%len(whole)]
		if i%pairsPerRound < piecesPerRound {
			next, pieces = pieces[0], pieces[1:]
		}
		t.add(next.ip, next.fate)
	}
	return t
}

type honest struct {
	ip   []byte
	fate fate
}

// forge returns a flow of the flood, with one end from the culprit and one from another flow.
func (f Flood) forge(culprit, other Flow) Flow {
	if f == FromOneHost {
		other.remote = culprit.remote
		return other
	}
	// The next address over, because the honest flow's own host is not taking part.
	culprit.remote = netip.AddrPortFrom(other.remote.Addr().Next(), other.remote.Port())
	return culprit
}

// LoneFragments returns nothing but fragments from the Internet whose datagrams never complete:
// 64 for each flow, which are all first ones or all later ones.
func LoneFragments(flows []Flow, first bool) *Traffic {
	const perFlow = 64
	t, patterns := &Traffic{}, make([][]byte, len(flows))
	for i := range flows {
		head, tail := t.newDatagram(&flows[i], TwoSmall).halves()
		if patterns[i] = tail; first {
			patterns[i] = head
		}
	}
	for id := range uint16(perFlow) {
		for _, pattern := range patterns {
			ip := packet.IPv4(bytes.Clone(pattern))
			ip.SetID(ip.ID() + id)
			t.add(ip, fate{verdict: abandoned})
		}
	}
	return t
}
