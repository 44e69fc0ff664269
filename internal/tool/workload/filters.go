package workload

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"mapbr/addr"
	"mapbr/filter"
	"mapbr/packet"
)

// This file makes filters that pass a workload's traffic, but must look at it closely to find that out.

// WorldWide gives each flow a far end anywhere on the Internet, so that lookups of it reach all of a
// table. Only the last byte of its address tells it from what the filters drop. The flows must be in tunnels.
func WorldWide(flows []Flow) []Flow {
	flows, random := slices.Clone(flows), seeded()
	for i := range flows {
		port := uint16(443)
		if random.IntN(4) == 0 {
			port = uint16(firstOpenPort + random.IntN(1<<16-firstOpenPort))
		}
		flows[i].remote = netip.AddrPortFrom((anyAddress(random) | openHalf).Addr(), port)
	}
	return flows
}

// The filters drop no address with the bit openHalf, and no far port from firstOpenPort on.
const openHalf, firstOpenPort = 0x80, 12_000

func anyAddress(random *rand.Rand) addr.V4 {
	for {
		if a := addr.V4(random.Uint32()); a.Global() {
			return a
		}
	}
}

func blockedPrefix(random *rand.Rand) netip.Prefix {
	return netip.PrefixFrom((anyAddress(random) &^ openHalf).Addr(), 25+random.IntN(8)).Masked()
}

// Filters returns n filters of five kinds, which between them name every field. Those for single subscribers
// name some of the flows' own. The last filter passes everything, so each packet is matched and counted.
func Filters(flows []Flow, n int) []filter.Filter {
	random := rand.New(rand.NewPCG(1, 2))
	filters := make([]filter.Filter, n)
	for i := range filters {
		f, home := &filters[i], &flows[i%len(flows)]
		*f = filter.Filter{Name: fmt.Sprint("filter", i+1), Action: filter.Drop}
		closed := []filter.PortRange{{First: uint16(1000 + i), Last: uint16(1000 + i)}}
		switch {
		case i == n-1:
			f.Action = filter.Pass
		case i%5 == 0:
			f.Direction, f.Protocol, f.RemotePort = []filter.Direction{filter.Direction(i % 2)}, []uint8{packet.ProtoUDP}, closed
		case i%5 == 1:
			f.Remote = []netip.Prefix{blockedPrefix(random), blockedPrefix(random)}
		case i%5 == 2:
			f.Subscriber, f.RemotePort = []filter.Subscriber{{Prefix: netip.PrefixFrom(home.ce, 56).Masked()}}, closed
		case i%5 == 3:
			first := uint16(1024 + random.IntN(60_000))
			f.Remote, f.SubscriberPort = []netip.Prefix{blockedPrefix(random)}, []filter.PortRange{{First: first, Last: first + 4000}}
		default:
			f.Action, f.Subscriber = filter.Pass, []filter.Subscriber{{Prefix: netip.PrefixFrom(home.subscriber.Addr(), 32)}}
		}
	}
	return filters
}

// BlockList returns a filter that drops n prefixes, from /25 to /32, scattered over the Internet.
func BlockList(n int) []filter.Filter {
	f, random := filter.Filter{Name: "list", Action: filter.Drop}, rand.New(rand.NewPCG(3, 4))
	for range n {
		f.Remote = append(f.Remote, blockedPrefix(random))
	}
	return []filter.Filter{f}
}

// LimitForEach returns a limit for all traffic. No subscriber may reach it, so every packet is charged to a bucket.
func LimitForEach(rate filter.Rate) []filter.Filter {
	return []filter.Filter{{Name: "each", Action: filter.Limit, Rate: rate, Burst: 100 * time.Millisecond}}
}
