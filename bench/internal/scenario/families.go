package scenario

import (
	"mapbr/filter"
	"mapbr/internal/tool/workload"
	"mapbr/rules"
)

func families() []family {
	var (
		to   = []workload.Direction{workload.ToSubscribers}
		from = []workload.Direction{workload.FromSubscribers}
		both = []workload.Direction{workload.ToSubscribers, workload.FromSubscribers}
	)
	const longestChain = 8 // The relay drops a packet with more.
	return []family{
		{"map-e", "MAP-E, 64 bytes", both, Scenario{}},
		{"imix", "MAP-E, IMIX", both, Scenario{traffic: sized(workload.IMIX...)}},
		{"1400", "MAP-E, 1,400 bytes", both, Scenario{traffic: sized(workload.Large)}},
		{"map-t", "MAP-T, 64 bytes", both, Scenario{domains: fourRules(rules.MapT)}},
		{"lw4o6", "lw4o6, 64 bytes", both, Scenario{domains: bindings(4 * FewFlows)}},
		{"4rd", "4rd, 64 bytes", both, Scenario{domains: fourRules(rules.FourRD)}},
		{"rules", "426 rules", both, Scenario{domains: one(workload.ManyRules), Flows: ManyFlows}},
		{"bindings", "A million bindings", both, Scenario{domains: bindings(Million), Flows: ManyFlows}},
		{"fragments", "Fragments", both, Scenario{traffic: mix(workload.TwoFragments(workload.Large))}},

		// Filters, limits and sampling.
		{"unmatched", "20 filters, which next to no packet matches", both, Scenario{extras: unmatched(20)}},
		{"filters-20", "20 filters", both, Scenario{extras: filters(20)}},
		{"filters-1000", "1,000 filters", both, Scenario{extras: filters(1000), Flows: ManyFlows}},
		{"prefixes", "A list of 100,000 prefixes", both, Scenario{extras: blockList, Flows: ManyFlows}},
		{"limit", "A limit of 50Mbit on each of a million subscribers", both, Scenario{extras: limit(filter.Rate{PerSecond: 50e6, Bits: true}), Flows: Million}},
		{"low-limit", "A limit of 1000pps on each of a million subscribers", to, Scenario{extras: limit(filter.Rate{PerSecond: 1000}), Flows: Million}},
		{"sflow", "sFlow at 1 in 4,096", both, Scenario{extras: always(workload.Extras{SFlowRate: 4096})}},
		{"talkers", "`brctl talkers` running", both, Scenario{extras: always(workload.Extras{Talkers: true})}},

		// Other traffic that is forwarded.
		{"evening", "An evening's mix", to, Scenario{domains: clamping, traffic: mix(workload.Evening()...)}},
		{"ports", "Two ports on each side", both, Scenario{links: workload.Links(2)}},
		{"vlan", "VLANs", both, Scenario{links: tagged()}},
		{"duplex", "Both directions at once", to, Scenario{duplex: true}},
		{"sam", "SAM", both, Scenario{domains: one(workload.Zone)}},
		{"modes", "Five modes at once", both, Scenario{domains: func() []rules.Domain { return workload.EveryMode(4 * FewFlows) }}},
		{"encap-limit", "Encapsulation limit option", from, Scenario{traffic: mix(workload.EncapsulationLimit(1))}},
		{"hairpin", "Hairpin", from, Scenario{traffic: hairpin}},
		{"odd", "One odd packet in 32", both, Scenario{traffic: oneOdd}},
		{"syn", "SYNs to clamp", both, Scenario{domains: clamping, traffic: mix(workload.SYN)}},
		{"ping", "Pings", to, Scenario{traffic: mix(workload.Ping)}},
		{"errors", "ICMP errors", to, Scenario{traffic: mix(workload.PortUnreachable)}},
		{"translated-errors", "ICMP errors in MAP-T", to, Scenario{domains: fourRules(rules.MapT), traffic: mix(workload.PortUnreachable)}},
		{"options", "40 IPv4 options", to, Scenario{traffic: mix(workload.Options)}},
		{"header-chain", "Eight extension headers", from, Scenario{traffic: mix(workload.EncapsulationLimit(longestChain))}},
		{"no-checksum", "1,260 bytes of UDP without a checksum in MAP-T", to,
			Scenario{domains: fourRules(rules.MapT), traffic: mix(workload.NoChecksum)}},
		{"must-fragment", "1,500 bytes without DF", to, Scenario{traffic: mix(workload.MustFragment)}},
		{"small-fragments", "Two small fragments", both, Scenario{traffic: mix(workload.TwoFragments(workload.TwoSmall))}},
		{"tiny-fragments", "32 tiny fragments out of order", to, Scenario{Flows: FewFlows / 8, traffic: mix(workload.TinyFragments)}},

		// Floods that are dropped.
		{"unowned", "Ports that nobody owns", to, Scenario{traffic: mix(workload.UnownedPort)}},
		{"spoofed", "Spoofed source ports", from, Scenario{traffic: mix(workload.SpoofedPort)}},
		{"later-fragments", "Later fragments alone", to, Scenario{traffic: loneFragments(false)}},
		{"first-fragments", "First fragments alone", to, Scenario{traffic: loneFragments(true)}},
		{"no-rule", "Addresses without a rule", to, Scenario{traffic: mix(workload.NoRule)}},
		{"bad-checksum", "Bad header checksums", to, Scenario{traffic: mix(workload.BadChecksum)}},
		{"ttl", "Expired TTLs", both, Scenario{traffic: mix(workload.Expired)}},
		{"too-big", "1,500 bytes with DF", to, Scenario{traffic: mix(workload.TooBig)}},
		{"ping-relay", "Pings to the BR address", from, Scenario{traffic: mix(workload.PingRelay)}},
		{"tunnel-errors", "ICMPv6 errors of 1,280 bytes", from, Scenario{traffic: mix(workload.TunnelError)}},
	}
}

func one(domain func() rules.Domain) func() []rules.Domain {
	return func() []rules.Domain { return []rules.Domain{domain()} }
}

func fourRules(mode rules.Mode) func() []rules.Domain {
	return one(func() rules.Domain { return workload.FourRules(mode) })
}

func bindings(n int) func() []rules.Domain {
	return one(func() rules.Domain { return workload.Bindings(n) })
}

func filters(n int) func([]workload.Flow) workload.Extras {
	return func(flows []workload.Flow) workload.Extras {
		return workload.Extras{Filters: workload.Filters(flows, n)}
	}
}

// unmatched leaves out the last filter, which matches everything.
func unmatched(n int) func([]workload.Flow) workload.Extras {
	return func(flows []workload.Flow) workload.Extras {
		return workload.Extras{Filters: workload.Filters(flows, n+1)[:n]}
	}
}

func blockList([]workload.Flow) workload.Extras {
	return workload.Extras{Filters: workload.BlockList(100_000)}
}

func limit(rate filter.Rate) func([]workload.Flow) workload.Extras {
	return always(workload.Extras{Filters: workload.LimitForEach(rate)})
}

func always(extras workload.Extras) func([]workload.Flow) workload.Extras {
	return func([]workload.Flow) workload.Extras { return extras }
}

func clamping() []rules.Domain {
	d := workload.FourRules(rules.MapE)
	d.MSSClamp = true
	return []rules.Domain{d}
}

func tagged() []workload.Link {
	links := workload.Links(1)
	links[0].VLAN, links[1].VLAN = 4, 6
	return links
}

func sized(sizes ...int) traffic {
	return func(flows []workload.Flow, d workload.Direction) *workload.Traffic {
		return workload.Whole(flows, d, sizes...)
	}
}

func mix(kinds ...workload.Kind) traffic {
	return func(flows []workload.Flow, d workload.Direction) *workload.Traffic {
		return workload.Mix(flows, d, kinds...)
	}
}

func hairpin(flows []workload.Flow, _ workload.Direction) *workload.Traffic {
	return workload.Hairpin(flows)
}

func loneFragments(first bool) traffic {
	return func(flows []workload.Flow, _ workload.Direction) *workload.Traffic {
		return workload.LoneFragments(flows, first)
	}
}

func oneOdd(flows []workload.Flow, d workload.Direction) *workload.Traffic {
	dropped := [...]workload.Kind{workload.UnownedPort, workload.SpoofedPort}[d]
	return workload.Mix(flows, d, workload.OneIn(32, workload.Ping, dropped, workload.Options, workload.Expired)...)
}
