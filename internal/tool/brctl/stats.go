package brctl

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"mapbr/dataplane"
	"mapbr/internal/format/textfile"
	"mapbr/mgmt"
)

// busiestRules is how many rules stats shows unless asked for all.
const busiestRules = 10

func statsCommand(opts *options) *cobra.Command {
	var allRules, explain bool
	cmd := &cobra.Command{
		Use:   "stats",
		Short: "Show the counters: verdicts, ports, workers, filters, domains and rules",
		Long: `Show the counters since the relay started. Each received frame ends in one
verdict. Frames that a port missed never reached a worker, and have none.

A worker always takes its whole CPU. Its load is the share of the last second or
two that it spent in polls that found work; a gap is the time between two polls.`,
		Example: `  brctl stats
  brctl stats --explain
  brctl stats --json | jq .verdicts`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			stats, err := opts.client().Stats(cmd.Context())
			if err != nil {
				return err
			}
			return opts.report(cmd, stats, func(w io.Writer) {
				printTotals(w, stats)
				printDevices(w, stats)
				printFilters(w, stats.Filters)
				printTraffic(w, stats.Domains, allRules)
				if explain {
					explainVerdicts(w, stats.Verdicts)
				}
			})
		},
	}
	cmd.Flags().BoolVar(&allRules, "rules", false, "list every rule, and not only the busiest")
	cmd.Flags().BoolVar(&explain, "explain", false, "say what each verdict means, and what to do about it")
	return cmd
}

func printTotals(w io.Writer, s mgmt.Stats) {
	fmt.Fprintf(w, "Frames: %s received, %s sent\n", textfile.Count(s.Received), textfile.Count(s.Sent))
	fmt.Fprintf(w, "ICMP errors: %s sent, %s held back by the rate limit\n", textfile.Count(s.ICMPErrors.Sent), textfile.Count(s.ICMPErrors.RateLimited))
	if z := s.ZeroChecksums; z != (mgmt.ZeroChecksumStats{}) {
		fmt.Fprintf(w, "UDP without a checksum: %s given one, %s forwarded without\n", textfile.Count(z.Computed), textfile.Count(z.Forwarded))
	}
	fmt.Fprintf(w, "Mbufs: %s of %s in use\n", textfile.Count(s.Mbufs.InUse), textfile.Count(s.Mbufs.Total))
	fmt.Fprintf(w, "Reassembly: %s waiting, %s of %s bytes in use\n",
		textfile.Plural(s.Reassembly.Datagrams, "datagram"), textfile.Count(s.Reassembly.Bytes), textfile.Count(s.Reassembly.LimitBytes))

	verdicts := newTable("VERDICT", ">FRAMES", ">SHARE")
	for _, name := range largestFirst(s.Verdicts) {
		verdicts.add(name, s.Verdicts[name], percent(float64(s.Verdicts[name])/float64(max(s.Received, 1))))
	}
	verdicts.print(w)
}

func largestFirst[N uint64 | float64](amounts map[string]N) []string {
	return slices.SortedFunc(maps.Keys(amounts), func(a, b string) int {
		return cmp.Or(cmp.Compare(amounts[b], amounts[a]), cmp.Compare(a, b))
	})
}

func printDevices(w io.Writer, s mgmt.Stats) {
	ports := newTable("PORT", ">RECEIVED", ">BYTES", ">SENT", ">BYTES", ">MISSED", ">ERRORS", ">NO MBUF", ">TX DROPS", ">TX ERRORS", ">RESETS")
	for _, p := range s.Ports {
		ports.add(p.Name, p.Received.Packets, p.Received.Bytes, p.Sent.Packets, p.Sent.Bytes, p.Missed, p.Errors, p.NoMbuf, p.TransmitDrops, p.TransmitErrors, p.Resets)
	}
	ports.print(w)
	counters := newTable("PORT", "DRIVER'S COUNTER", ">VALUE")
	for _, c := range s.DriverCounters {
		counters.add(c.Port, c.Name, c.Value)
	}
	counters.print(w)
	printQueues(w, s.Queues)
	workers := newTable("WORKER", ">CPU", ">RECEIVED", ">BYTES", ">LOAD", ">BUSY POLLS", ">EMPTY POLLS", ">RECENT GAP", ">LONGEST GAP")
	for _, k := range s.Workers {
		workers.add(k.ID, k.CPU, k.Received.Packets, k.Received.Bytes, percent(k.Load), k.BusyPolls, k.EmptyPolls,
			span(k.RecentGapSeconds), span(k.LongestGapSeconds))
	}
	workers.print(w)
}

// printQueues leaves out the ports that have only one queue.
func printQueues(w io.Writer, queues []mgmt.QueueStats) {
	count, frames := map[string]int{}, map[string]uint64{}
	for _, q := range queues {
		count[q.Port]++
		frames[q.Port] += q.Received
	}
	t := newTable("QUEUE", ">RECEIVED", ">SHARE")
	for _, q := range queues {
		if count[q.Port] > 1 {
			t.add(fmt.Sprint(q.Port, " ", q.Queue), q.Received, percent(float64(q.Received)/float64(max(frames[q.Port], 1))))
		}
	}
	t.print(w)
}

func printFilters(w io.Writer, filters []mgmt.FilterStats) {
	t := newTable("FILTER", "ACTION", ">MATCHED", ">BYTES", ">DROPPED", ">BYTES")
	for _, f := range filters {
		t.add(f.Name, f.Action, f.Packets, f.Bytes, f.Dropped.Packets, f.Dropped.Bytes)
	}
	t.print(w)
}

func printTraffic(w io.Writer, stats []mgmt.DomainStats, allRules bool) {
	type rule struct {
		domain string
		mgmt.RuleStats
	}
	var rules []rule
	domains := newTable("DOMAIN", ">TO SUBSCRIBERS", ">BYTES", ">FROM SUBSCRIBERS", ">BYTES")
	for _, d := range stats {
		domains.add(d.Name, d.ToSubscribers.Packets, d.ToSubscribers.Bytes, d.FromSubscribers.Packets, d.FromSubscribers.Bytes)
		for _, r := range d.Rules {
			rules = append(rules, rule{d.Name, r})
		}
	}
	domains.print(w)

	shown := rules
	if !allRules && len(rules) > busiestRules {
		packets := func(r rule) uint64 { return r.ToSubscribers.Packets + r.FromSubscribers.Packets }
		slices.SortStableFunc(rules, func(a, b rule) int { return cmp.Compare(packets(b), packets(a)) })
		shown = rules[:busiestRules]
	}
	t := newTable("RULE", "IPV4", "DOMAIN", ">TO", ">BYTES", ">FROM", ">BYTES")
	for _, r := range shown {
		t.add(r.IPv6Prefix, r.IPv4Prefix, r.domain, r.ToSubscribers.Packets, r.ToSubscribers.Bytes, r.FromSubscribers.Packets, r.FromSubscribers.Bytes)
	}
	t.print(w)
	if len(shown) < len(rules) {
		fmt.Fprintf(w, "These are the busiest of %s rules; --rules lists all.\n", textfile.Count(len(rules)))
	}
}

func explainVerdicts(w io.Writer, counts map[string]uint64) {
	for _, v := range dataplane.Verdicts() {
		if counts[v.String()] == 0 {
			continue
		}
		fmt.Fprintf(w, "\n%v\n  %s\n", v, v.Meaning())
		if v.Advice() != "" {
			fmt.Fprintf(w, "  %s\n", v.Advice())
		}
	}
}
