package relay

import (
	"cmp"
	"net/netip"

	"mapbr/dataplane"
	"mapbr/filter"
	"mapbr/lcore"
	"mapbr/mgmt"
	"mapbr/reasm"
	"mapbr/rules"
)

// totals are the sums of all epochs since the start.
type totals struct {
	verdicts [256]uint64
	ports    []portTotals
	workers  []workerTotals
	windows  int // how many load windows have ended; each lasts a second

	errorsSent, errorsLimited uint64
	zeroChecksums             mgmt.ZeroChecksumStats

	// Traffic is kept by name, so that it carries over reloads.
	domains map[string]*mgmt.Traffic
	rules   map[ruleName]*mgmt.Traffic
	entries []entryTotals // by entry of the present table
	filters []*mgmt.FilterStats
}

type portTotals struct {
	lcore.PortCounts
	polled []uint64 // by queue
	spread spreadWindow
}

type workerTotals struct {
	received   mgmt.Count
	sinceStart lcore.Polls
	window     lcore.Polls // in the current load window
	recent     lcore.Polls // in the window before
	reassembly reasm.Usage
}

type ruleName struct {
	domain string
	prefix netip.Prefix
}

// entryTotals points to the totals that a table entry's traffic is added to. For a binding, rule is nil.
type entryTotals struct{ domain, rule *mgmt.Traffic }

func newTotals(workers, ports int) *totals {
	t := &totals{ports: make([]portTotals, ports), workers: make([]workerTotals, workers)}
	for i := range t.ports {
		t.ports[i] = portTotals{polled: make([]uint64, workers), spread: newSpreadWindow(workers)}
	}
	return t
}

// useTable changes to a new table. It keeps the totals of the domains and rules that stay.
func (t *totals) useTable(table *rules.Table) {
	oldDomains, oldRules := t.domains, t.rules
	t.domains, t.rules = map[string]*mgmt.Traffic{}, map[ruleName]*mgmt.Traffic{}
	for _, d := range table.Domains() {
		t.domains[d.Name] = cmp.Or(oldDomains[d.Name], new(mgmt.Traffic))
	}
	t.entries = make([]entryTotals, len(table.Origins()))
	for e := 1; e < len(t.entries); e++ {
		o := table.Origins()[e]
		d := &table.Domains()[o.Domain]
		t.entries[e].domain = t.domains[d.Name]
		if o.Rule != rules.NoRule {
			name := ruleName{d.Name, d.Rules[o.Rule].IPv6Prefix}
			t.rules[name] = cmp.Or(oldRules[name], new(mgmt.Traffic))
			t.entries[e].rule = t.rules[name]
		}
	}
}

// useFilters changes to new filters. It keeps the totals of those whose names stay.
func (t *totals) useFilters(filters []filter.Filter) {
	old := map[string]*mgmt.FilterStats{}
	for _, f := range t.filters {
		old[f.Name] = f
	}
	t.filters = make([]*mgmt.FilterStats, len(filters))
	for i, f := range filters {
		t.filters[i] = cmp.Or(old[f.Name], &mgmt.FilterStats{Name: f.Name})
		t.filters[i].Action = string(f.Action)
	}
}

func (t *totals) addEpoch(e assignedEpoch) {
	for v, n := range e.Counters.Verdicts {
		t.verdicts[v] += n
	}
	t.errorsSent += e.Counters.ErrorsSent
	t.errorsLimited += e.Counters.ErrorsLimited
	t.zeroChecksums.Computed += e.Counters.ZeroChecksumsComputed
	t.zeroChecksums.Forwarded += e.Counters.ZeroChecksumsForwarded
	for entry, traffic := range e.Counters.Entries {
		if traffic != (dataplane.Traffic{}) {
			addTraffic(e.entries[entry].domain, traffic)
			addTraffic(e.entries[entry].rule, traffic)
		}
	}
	for i, matches := range e.Counters.Filters {
		add(&e.filters[i].Count, matches.Packets, matches.Bytes)
		add(&e.filters[i].Dropped, matches.DroppedPackets, matches.DroppedBytes)
	}
	w := &t.workers[e.worker]
	for i, counts := range e.Ports {
		p := &t.ports[i]
		p.Add(counts)
		p.polled[e.worker] += counts.Polled
		p.spread.current[e.worker] += counts.Received
		add(&w.received, counts.Received, counts.ReceivedBytes)
	}
	if e.Busy+e.Empty > 0 { // an epoch has no polls if it was replaced before the worker took it
		w.sinceStart.Add(e.Polls)
		w.window.Add(e.Polls)
		w.reassembly = e.Reassembly
	}
}

// closeWindow ends a load window, and starts the next.
func (t *totals) closeWindow() {
	for i := range t.workers {
		w := &t.workers[i]
		w.recent, w.window = w.window, lcore.Polls{}
	}
	if t.windows++; t.windows%spreadInterval == 0 {
		for i := range t.ports {
			t.ports[i].spread.advance()
		}
	}
}

func addTraffic(total *mgmt.Traffic, t dataplane.Traffic) {
	if total != nil {
		add(&total.ToSubscribers, t.ToPackets, t.ToBytes)
		add(&total.FromSubscribers, t.FromPackets, t.FromBytes)
	}
}

func add(total *mgmt.Count, packets, bytes uint64) {
	total.Packets += packets
	total.Bytes += bytes
}
