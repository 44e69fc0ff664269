package harness

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"mapbr/bench/internal/report"
	"mapbr/bench/internal/scenario"
	"mapbr/internal/tool/workload"
)

// A Benchmark is one thing that can be run by name.
type Benchmark struct {
	Name string
	run  func(context.Context, *harness) error
}

// These peers are mapbr itself with a small table. The ratio to them is the cost of a large table.
const (
	smallTable          = "mapbr, 4 rules"
	smallTableManyFlows = "mapbr, 4 rules, 200,000 flows"
)

// unconfigured is mapbr on the same traffic, without the filters or the sampling.
const unconfigured = "mapbr, nothing configured"

// A peer is what mapbr is compared with.
type peer struct {
	name   string
	target float64 // the least ratio of mapbr's rate to the peer's, or 0 for none
}

// aheadOfVPP is the peer of each scenario in which VPP does the same job, and has no other target.
var aheadOfVPP = peer{report.VPP, 1}

// peers are found by a scenario's name, or else by its family. Any other is compared with plain MAP-E alone.
var peers = map[string][]peer{
	"map-e":      {{report.Testpmd, 0.85}, {report.VPP, 2}},
	"imix":       {{report.Testpmd, 0.9}, aheadOfVPP},
	"1400":       {{report.Testpmd, 0.9}, aheadOfVPP},
	"map-t-to":   {{report.Testpmd, 0}, {report.VPP, 1.5}, {report.Plain, 0}},
	"map-t-from": {{report.Testpmd, 0}, {report.VPP, 1.5}, {report.Plain, 0.8}},
	"lw4o6":      {{report.Testpmd, 0}, {report.VPP, 1.5}},
	"4rd":        {{report.Testpmd, 0}, {report.Plain, 0}},
	"rules":      {{smallTable, 0.9}, {smallTableManyFlows, 0.9}, {report.VPP, 0}},
	"bindings":   {{smallTable, 0.7}, {smallTableManyFlows, 0.7}},
	"fragments":  {{report.Testpmd, 0}},

	"unmatched":    {{unconfigured, 0.85}},
	"filters-20":   {{unconfigured, 0.85}},
	"filters-1000": {{unconfigured, 0.7}},
	"prefixes":     {{unconfigured, 0.7}},
	"limit":        {{unconfigured, 0.6}},
	"low-limit":    {{unconfigured, 0.6}},
	"sflow":        {{unconfigured, 0.95}},
	"talkers":      {{unconfigured, 0.95}},

	"evening":         {{report.Plain, 0.85}, aheadOfVPP},
	"ports":           {{report.Plain, 0.9}, aheadOfVPP},
	"encap-limit":     {{report.Plain, 0.8}},
	"hairpin":         {{report.Plain, 0.6}},
	"unowned":         {{report.Plain, 1.3}, aheadOfVPP},
	"spoofed":         {{report.Plain, 1.3}, aheadOfVPP},
	"later-fragments": {{report.Plain, 0.5}, aheadOfVPP},
	"small-fragments": {{report.Plain, 0.45}, aheadOfVPP},

	"vlan":         {{report.Plain, 0}, aheadOfVPP},
	"duplex":       {{report.Plain, 0}, aheadOfVPP},
	"syn-to":       {{report.Plain, 0}, aheadOfVPP},
	"ping":         {{report.Plain, 0}, aheadOfVPP},
	"bad-checksum": {{report.Plain, 1}, aheadOfVPP},
	"no-rule":      {{report.Plain, 1}},
}

func peersOf(s scenario.Scenario) []peer {
	for _, key := range []string{s.Name, s.Family} {
		if found, ok := peers[key]; ok {
			return found
		}
	}
	return []peer{{report.Plain, 0}}
}

// headlines are the families that the chart shows.
var headlines = []string{"map-e", "imix", "map-t", "lw4o6"}

// Catalog returns every benchmark, in the order in which they run.
func Catalog() []Benchmark {
	var all []Benchmark
	for _, s := range scenario.All() {
		all = append(all, topRate(s))
	}
	for _, s := range scenario.All() {
		all = append(all, workerCost(s))
	}
	const nearlyTwice = 1.8
	return append(all,
		scaling("map-e-to", report.RSS, nearlyTwice),
		scaling("map-e-from", report.RSS, nearlyTwice),
		scaling("small-fragments-to", report.RSS, nearlyTwice),
		scaling("small-fragments-from", report.RSS, nearlyTwice),
		scaling("small-fragments-to", report.Scatter, 0),
		scaling("map-e-to", report.Software, 0),
		zeroLoss(workload.ToSubscribers),
		zeroLoss(workload.FromSubscribers),
		flood("flood-source", "From one host", workload.FromOneHost),
		flood("flood-target", "To one address", workload.ToOneAddress),
		flood("flood-subscriber", "From one subscriber", workload.FromOneSubscriber),
		stalls("stall-steady", scenario.Plain(workload.ToSubscribers), undisturbed, scraped),
		stalls("stall-reload", scenario.Bindings(), reloaded),
		load("load-1m", scenario.Million),
		load("load-10m", 10*scenario.Million),
		Benchmark{"live-bindings", liveBindings},
		Benchmark{"outage", outage},
	)
}

// TopRates is the name that selects the top rate of every scenario.
const TopRates = "memif"

// Select returns the named benchmarks, or all if there are no names. A name may stop at a hyphen.
func Select(names []string) ([]Benchmark, error) {
	matches := func(b Benchmark, name string) bool {
		if name == TopRates {
			_, isScenario := scenario.Find(b.Name)
			return isScenario
		}
		return strings.HasPrefix(b.Name+"-", name+"-")
	}
	all := Catalog()
	for _, name := range names {
		if !slices.ContainsFunc(all, func(b Benchmark) bool { return matches(b, name) }) {
			return nil, fmt.Errorf("there is no benchmark %q", name)
		}
	}
	return slices.DeleteFunc(all, func(b Benchmark) bool {
		return len(names) > 0 && !slices.ContainsFunc(names, func(name string) bool { return matches(b, name) })
	}), nil
}
