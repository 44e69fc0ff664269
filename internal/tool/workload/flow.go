package workload

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"

	"mapbr/addr"
	"mapbr/internal/softwire/sam"
	"mapbr/internal/softwire/xlat"
	"mapbr/rules"
)

// Internet holds the far end of each flow. RFC 2544 sets it aside for benchmarks.
var Internet = netip.MustParsePrefix("198.18.0.0/15")

// A Direction is the way that packets cross the relay.
type Direction int

// The directions.
const (
	ToSubscribers Direction = iota
	FromSubscribers
)

func (d Direction) String() string { return [...]string{"to", "from"}[d] }

// A Flow is a conversation between a subscriber and a host on the Internet.
type Flow struct {
	subscriber, remote netip.AddrPort
	ce                 netip.Addr
	relay              netip.Addr // the BR address; in MAP-T, the remote host under the DMR prefix
	mode               rules.Mode
	shared             bool // the subscriber has only some of its address's ports
}

// Flows returns n flows in no order. Each rule is as likely as another, and so is each binding.
func Flows(table *rules.Table, n int) ([]Flow, error) {
	random := seeded()
	blocks := pickBlocks(table, random, n)
	if len(blocks) == 0 {
		return nil, errors.New("there is no rule or binding to make traffic for")
	}
	flows := make([]Flow, n)
	for i := range flows {
		local := blocks[i%len(blocks)].pick(table, random)
		s, err := table.ByIPv4(local.Addr(), local.Port())
		if err != nil {
			return nil, err
		}
		remote := pickAddress(random, Internet)
		if holder, _ := table.Holder(addr.From4(remote)); holder != 0 {
			return nil, fmt.Errorf("%v belongs to a subscriber, but test traffic needs %v for the Internet", remote, Internet)
		}
		flows[i] = Flow{local, netip.AddrPortFrom(remote, 443), s.IPv6Address, s.BRAddress, s.Domain.Mode, s.Ports.Length > 0}
		if s.Domain.Mode == rules.MapT {
			dmr := xlat.NewPrefix(s.Domain.DMRPrefix)
			flows[i].relay = dmr.Embed(addr.From4(remote)).Addr()
		}
	}
	random.Shuffle(n, func(i, j int) { flows[i], flows[j] = flows[j], flows[i] })
	return flows, nil
}

// EvenFlows returns about n flows in no order, with as many in one domain as in another.
func EvenFlows(domains []rules.Domain, n int) ([]Flow, error) {
	var all []Flow
	for _, d := range domains {
		if d.Mode == rules.SAM {
			all = append(all, branchFlows(&d, n/len(domains))...)
			continue
		}
		table, err := rules.Compile([]rules.Domain{d})
		if err != nil {
			return nil, err
		}
		flows, err := Flows(table, n/len(domains))
		if err != nil {
			return nil, err
		}
		all = append(all, flows...)
	}
	seeded().Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	return all, nil
}

// branchFlows returns flows of a SAM domain whose first global prefix is of IPv4.
func branchFlows(d *rules.Domain, n int) (flows []Flow) {
	const dynamicPorts = 0xc000
	for random := seeded(); len(flows) < n; {
		branch := netip.AddrPortFrom(pickAddress(random, d.Zone.Params().Globals[0].IP), uint16(random.Uint32())|dynamicPorts)
		if local, ok := d.Zone.Local(sam.Endpoint(branch)); ok && local != d.BRAddress {
			flows = append(flows, Flow{branch, netip.AddrPortFrom(pickAddress(random, Internet), 443), local, d.BRAddress, d.Mode, true})
		}
	}
	return flows
}

// A block holds the addresses and ports of a rule or a binding.
type block struct {
	prefix netip.Prefix
	ports  rules.PortSet
}

// pickBlocks returns up to n of the rules and bindings, by reservoir sampling.
func pickBlocks(table *rules.Table, random *rand.Rand, n int) []block {
	var blocks []block
	seen := 0
	offer := func(b block) {
		if seen++; seen <= n {
			blocks = append(blocks, b)
		} else if i := random.IntN(seen); i < n {
			blocks[i] = b
		}
	}
	for _, d := range table.Domains() {
		for _, r := range d.Rules {
			offer(block{prefix: r.IPv4Prefix})
		}
	}
	for s := range table.Bindings() {
		offer(block{s.IPv4, s.Ports})
	}
	return blocks
}

func pickAddress(random *rand.Rand, p netip.Prefix) netip.Addr {
	return (addr.From4(p.Addr()) | addr.V4(uint64(random.Uint32())>>p.Bits())).Addr()
}

// pick returns an address and port of the block that somebody owns.
func (b block) pick(table *rules.Table, random *rand.Rand) netip.AddrPort {
	a := pickAddress(random, b.prefix)
	for {
		if port := uint16(random.Uint32()); b.ports.Contains(port) {
			if _, owner := table.Map(addr.From4(a), port); owner != 0 {
				return netip.AddrPortFrom(a, port)
			}
		}
	}
}
