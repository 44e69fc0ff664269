package brctl

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mapbr/internal/format/textfile"
	"mapbr/internal/tool/cli"
	"mapbr/mgmt"
)

const (
	mostTalkersDuration = 5 * time.Minute
	mostTalkers         = 1000
)

func talkersCommand(opts *options) *cobra.Command {
	var request mgmt.TalkersRequest
	cmd := &cobra.Command{
		Use:   "talkers",
		Short: "Name the subscribers with most traffic, or most drops",
		Long: `Name the subscribers with most traffic, or with most drops and why.

The relay samples its traffic for the duration: every packet if there are few, and about
10,000 a second in each worker if there are more. ERROR is how far PACKETS/S may be off,
19 times in 20. Dropped packets count as traffic too.`,
		Example: `  brctl talkers
  brctl talkers --drops --duration 10s
  brctl talkers --bits --json | jq '.talkers[0]'`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case request.Duration < leastInterval || request.Duration > mostTalkersDuration:
				return cli.Usagef("--duration must be from %v to %v", leastInterval, mostTalkersDuration)
			case request.Limit < 1 || request.Limit > mostTalkers:
				return cli.Usagef("--limit must be from 1 to %d", mostTalkers)
			}
			result, err := opts.client().Talkers(cmd.Context(), request)
			if err != nil {
				return err
			}
			return opts.report(cmd, result, func(w io.Writer) { printTalkers(w, &result, request.Drops) })
		},
	}
	cmd.Flags().BoolVar(&request.Drops, "drops", false, "count only dropped packets")
	cmd.Flags().BoolVar(&request.ByBits, "bits", false, "rank by bits instead of packets")
	cmd.Flags().DurationVar(&request.Duration, "duration", 2*time.Second, "how long to sample")
	cmd.Flags().IntVar(&request.Limit, "limit", 20, "the most subscribers to list")
	return cmd
}

func printTalkers(w io.Writer, result *mgmt.Talkers, dropsOnly bool) {
	what := "packets"
	if dropsOnly {
		what = "drops"
	}
	if result.All.Samples == 0 {
		fmt.Fprintf(w, "No %s in %s.\n", what, span(result.Seconds))
		return
	}
	how := "all of them counted"
	if result.All.Error > 0 {
		how = "from " + textfile.Count(result.All.Samples) + " samples"
	}
	fmt.Fprintf(w, "%s %s a second for %s, %s.\n", scaled(result.All.Packets), what, span(result.Seconds), how)

	t := newTable("IPV4", ">PSID", "CE", ">PACKETS/S", ">ERROR", ">BITS/S", ">TO/S", ">FROM/S", "DROPS/S")
	for i := range result.Talkers {
		s := &result.Talkers[i]
		t.add(cmp.Or(s.IPv4, "-"), talkerPSID(s), talkerCE(s), scaled(s.Packets), margin(&s.Estimate), scaled(s.Bits),
			scaled(s.To), scaled(s.From), dropReasons(s.Drops))
	}
	if rest := &result.Unnamed; rest.Samples > 0 {
		t.add("no subscriber", "", "", scaled(rest.Packets), margin(rest), scaled(rest.Bits), "", "", dropReasons(rest.Drops))
	}
	t.print(w)
}

func talkerPSID(t *mgmt.Talker) any {
	if t.PSIDLength == 0 {
		return "-"
	}
	return t.PSID
}

// talkerCE returns what brctl lookup and brctl capture take for the subscriber.
func talkerCE(t *mgmt.Talker) fmt.Stringer {
	if t.IPv6Prefix.IsValid() && !t.IPv6Prefix.IsSingleIP() {
		return t.IPv6Prefix
	}
	return cmp.Or(t.IPv6Address, t.LocalAddress)
}

func margin(e *mgmt.Estimate) string { return "±" + scaled(e.Error) }

// dropReasons lists the verdicts, the most frequent first.
func dropReasons(drops map[string]float64) string {
	names := slices.SortedFunc(maps.Keys(drops), func(a, b string) int { return cmp.Or(cmp.Compare(drops[b], drops[a]), cmp.Compare(a, b)) })
	for i, name := range names {
		names[i] = name + " " + scaled(drops[name])
	}
	return strings.Join(names, ", ")
}
