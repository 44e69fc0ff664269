package relay

import (
	"maps"
	"slices"

	"mapbr/dataplane"
	"mapbr/mgmt"
	"mapbr/rules"
)

// Stats returns the counters as they are now.
func (r *Relay) Stats() mgmt.Stats { return r.stats(true) }

// Totals is Stats without the rules.
func (r *Relay) Totals() mgmt.Stats { return r.stats(false) }

func (r *Relay) stats(withRules bool) mgmt.Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.changeEpochs()

	t := r.totals
	s := mgmt.Stats{Verdicts: map[string]uint64{}, Domains: t.domainStats(r.config.Table, withRules)}
	s.ICMPErrors = mgmt.ICMPErrorStats{Sent: t.errorsSent, RateLimited: t.errorsLimited}
	s.ZeroChecksums = t.zeroChecksums
	s.SFlow = mgmt.SFlowStats(r.sflow.Stats())
	s.Mbufs.InUse, s.Mbufs.Total = r.engine.Mbufs()
	for _, v := range dataplane.Verdicts() {
		if t.verdicts[v] > 0 {
			s.Verdicts[v.String()] = t.verdicts[v]
		}
	}
	s.Filters = make([]mgmt.FilterStats, len(t.filters))
	for i, f := range t.filters {
		s.Filters[i] = *f
	}
	for i, counts := range t.ports {
		name, device, drops := r.config.Ports[i].Name, r.engine.Device(i), r.engine.Drops(i)
		s.Ports = append(s.Ports, mgmt.PortStats{
			Name:     name,
			Received: mgmt.Count{Packets: counts.Received, Bytes: counts.ReceivedBytes},
			Sent:     mgmt.Count{Packets: counts.Sent, Bytes: counts.SentBytes},
			Missed:   drops.Missed + counts.Overflow, Errors: drops.Errors, NoMbuf: drops.NoMbuf,
			TransmitDrops: counts.Refused, TransmitErrors: drops.TransmitErrors, Resets: device.Resets,
		})
		for queue, frames := range counts.polled[:device.Queues] {
			s.Queues = append(s.Queues, mgmt.QueueStats{Port: name, Queue: queue, Received: frames})
		}
		counters := r.engine.DriverCounters(i)
		for _, counter := range slices.Sorted(maps.Keys(counters)) {
			s.DriverCounters = append(s.DriverCounters, mgmt.DriverCounter{Port: name, Name: counter, Value: counters[counter]})
		}
		s.Received += counts.Received
		s.Sent += counts.Sent
	}
	for id, w := range r.engine.Workers() {
		worker := &t.workers[id]
		s.Workers = append(s.Workers, worker.stats(id, w.CPU()))
		s.Reassembly.Datagrams += worker.reassembly.Datagrams
		s.Reassembly.Bytes += worker.reassembly.Bytes
		s.Reassembly.LimitBytes += worker.reassembly.Capacity
	}
	return s
}

func (w *workerTotals) stats(id, cpu int) mgmt.WorkerStats {
	recent := w.recent
	recent.Add(w.window)
	return mgmt.WorkerStats{
		ID: id, CPU: cpu, Received: w.received,
		BusyPolls: w.sinceStart.Busy, EmptyPolls: w.sinceStart.Empty, BusySeconds: w.sinceStart.BusyTime.Seconds(),
		Load:              float64(recent.BusyTime) / float64(max(recent.Time, 1)),
		LongestGapSeconds: w.sinceStart.LongestGap.Seconds(), RecentGapSeconds: recent.LongestGap.Seconds(),
	}
}

func (t *totals) domainStats(table *rules.Table, withRules bool) []mgmt.DomainStats {
	stats := make([]mgmt.DomainStats, len(table.Domains()))
	for i, d := range table.Domains() {
		stats[i] = mgmt.DomainStats{Name: d.Name, Traffic: *t.domains[d.Name]}
		if !withRules {
			continue
		}
		stats[i].Rules = make([]mgmt.RuleStats, len(d.Rules))
		for j, rule := range d.Rules {
			stats[i].Rules[j] = mgmt.RuleStats{
				IPv6Prefix: rule.IPv6Prefix.String(), IPv4Prefix: rule.IPv4Prefix.String(),
				Traffic: *t.rules[ruleName{d.Name, rule.IPv6Prefix}],
			}
		}
	}
	return stats
}

// sampleLoad starts a new window for the workers' recent load and gaps.
func (r *Relay) sampleLoad() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.changeEpochs()
	r.totals.closeWindow()
}
