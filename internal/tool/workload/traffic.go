package workload

import (
	"slices"

	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
	"mapbr/rules"
	"mapbr/test/packettest"
)

// Sizes of IPv4 packets.
const (
	// Small fills a 64-byte Ethernet frame, counting its check sequence.
	Small = 46
	// TwoSmall makes two short fragments.
	TwoSmall = 96
	Large    = 1400
	// Full is the most that crosses the domain in one piece.
	Full = MTU - packet.IPv6Len
)

// IMIX is the usual mix of seven small, four medium and one full packet.
var IMIX = []int{Small, 576, Small, Small, 576, Small, Full, Small, 576, Small, Small, 576}

// A Link is the Ethernet between the relay and one of its gateways.
type Link struct {
	Relay, Gateway string // MAC addresses
	VLAN           uint16
}

// The links of the benchmark.
var (
	InternetLink = Link{Relay: "02:00:00:00:04:01", Gateway: "02:00:00:00:04:02"}
	AccessLink   = Link{Relay: "02:00:00:00:06:01", Gateway: "02:00:00:00:06:02"}
)

func (l Link) toRelay(ip []byte) []byte   { return packettest.Frame(l.Relay, l.Gateway, l.VLAN, ip) }
func (l Link) fromRelay(ip []byte) []byte { return packettest.Frame(l.Gateway, l.Relay, l.VLAN, ip) }

// Traffic is a list of IP packets to send in one direction, over and over.
type Traffic struct {
	Direction Direction

	packets   [][]byte
	fates     []fate // by packet
	datagrams int
}

// A fate is what a relay must do with one packet.
type fate struct {
	verdict verdict.Code
	outputs []output
	limited bool // the outputs are ICMP errors, which the rate limit may hold back

	// unassembled is what a relay sends if it passes IPv4 fragments on one by one, as VPP does.
	// It is nil where that makes no difference.
	unassembled []output
}

// An output is an IP packet that leaves the relay.
type output struct {
	ip    []byte
	anyID bool // the relay chooses the IPv4 ID
}

// Packets returns how many datagrams are in one round of the traffic.
func (t *Traffic) Packets() int { return t.datagrams }

func (t *Traffic) newDatagram(flow *Flow, size int) datagram {
	t.datagrams++
	return datagram{flow: flow, direction: t.Direction, size: size, tag: uint32(t.datagrams - 1)}
}

func (t *Traffic) add(ip []byte, f fate) {
	t.packets, t.fates = append(t.packets, ip), append(t.fates, f)
}

// On returns the frames that carry the traffic on a link.
func (t *Traffic) On(link Link) [][]byte {
	frames := make([][]byte, len(t.packets))
	for i, ip := range t.packets {
		frames[i] = link.toRelay(ip)
	}
	return frames
}

// Mix returns one datagram of each flow, with the kinds in turn.
func Mix(flows []Flow, direction Direction, kinds ...Kind) *Traffic {
	t := &Traffic{Direction: direction}
	for i := range flows {
		kinds[i%len(kinds)](t, &flows[i])
	}
	return t
}

// Whole returns one UDP packet of each flow, with the sizes in turn.
func Whole(flows []Flow, direction Direction, sizes ...int) *Traffic {
	kinds := make([]Kind, len(sizes))
	for i, size := range sizes {
		kinds[i] = UDP(size)
	}
	return Mix(flows, direction, kinds...)
}

// Halved returns one packet of each flow, in two fragments. It has none from subscribers of
// MAP-T, and none to a whole address, since the relay sends those on as fragments.
func Halved(flows []Flow, direction Direction, size int) *Traffic {
	reassembled := slices.DeleteFunc(slices.Clone(flows), func(f Flow) bool {
		return direction == FromSubscribers && f.mode == rules.MapT || direction == ToSubscribers && !f.shared
	})
	return Mix(reassembled, direction, TwoFragments(size))
}

// Evening returns the kinds of an evening's traffic from the Internet, in no order: 3% SYNs,
// 3% scans, 1% pings, 0.5% in fragments, and the rest TCP and UDP. Its domain must clamp the MSS.
func Evening() []Kind {
	const total = 1000
	kinds := slices.Concat(
		slices.Repeat([]Kind{SYN}, 30), slices.Repeat([]Kind{UnownedPort}, 30),
		slices.Repeat([]Kind{Ping}, 10), slices.Repeat([]Kind{TwoFragments(TwoSmall)}, 5),
	)
	for plain := []Kind{TCP, UDP(Small)}; len(kinds) < total; {
		kinds = append(kinds, plain[len(kinds)%2])
	}
	seeded().Shuffle(total, func(i, j int) { kinds[i], kinds[j] = kinds[j], kinds[i] })
	return kinds
}

// OneIn returns plain UDP in which every nth packet is of the next of the odd kinds.
func OneIn(n int, odd ...Kind) (kinds []Kind) {
	for _, kind := range odd {
		run := slices.Repeat([]Kind{UDP(Small)}, n)
		run[n/2] = kind
		kinds = append(kinds, run...)
	}
	return kinds
}

// Hairpin returns a small packet from the subscriber of each flow to that of the next.
func Hairpin(flows []Flow) *Traffic {
	t := &Traffic{Direction: FromSubscribers}
	for i, from := range flows {
		to := flows[(i+1)%len(flows)]
		from.remote, to.remote = to.subscriber, from.subscriber
		up := t.newDatagram(&from, Small)
		down := up.reversed()
		down.flow = &to
		t.add(up.arriving(), fate{verdict: verdict.Hairpinned, outputs: []output{down.leaving()}})
	}
	return t
}
