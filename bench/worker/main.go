// Command mapbr-bench-worker times the relay's workers on a model NIC that copies nothing.
// It is apart from mapbr-bench, which is built without DPDK. docs/benchmarks.md has the method.
package main

import (
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"mapbr/bench/internal/report"
	"mapbr/bench/internal/scenario"
	"mapbr/internal/tool/cli"
	"mapbr/internal/worker/affinity"
)

type options struct {
	cpus      []int
	spreading string
	burst     int
	warm      bool
	duration  time.Duration
	asJSON    bool
}

func main() {
	var o options
	cmd := &cobra.Command{
		Use:     "mapbr-bench-worker WORKLOAD",
		Short:   "Time the relay's workers on a model NIC that copies nothing",
		Long:    "Time the relay's workers on a model NIC that copies nothing. 'mapbr-bench run --help' lists the workloads.",
		Example: "  mapbr-bench-worker evening-to\n  mapbr-bench-worker --cpus 0,1 --spread scatter small-fragments-to",
		Args:    cobra.ExactArgs(1),
		RunE:    o.run,
	}
	flags := cmd.Flags()
	flags.IntSliceVar(&o.cpus, "cpus", []int{slices.Max(affinity.CPUs(0))}, "the `CPUs` of the workers")
	flags.StringVar(&o.spreading, "spread", report.RSS, "`how` frames reach several workers: "+
		report.RSS+" (by their addresses), "+report.Scatter+" (in turn) or "+report.Software+" (through one queue)")
	flags.IntVar(&o.burst, "burst", 32, "how many `frames` are waiting at each poll")
	flags.BoolVar(&o.warm, "warm", false, "leave the frames in the cache")
	flags.DurationVar(&o.duration, "time", 500*time.Millisecond, "how long to measure")
	flags.BoolVar(&o.asJSON, "json", false, "print JSON")
	os.Exit(cli.Execute(cmd))
}

func (o *options) run(cmd *cobra.Command, args []string) error {
	s, ok := scenario.Find(args[0])
	switch {
	case !ok:
		return cli.Usagef("there is no workload %q", args[0])
	case !slices.Contains([]string{report.RSS, report.Scatter, report.Software}, o.spreading):
		return cli.Usagef("there is no way to spread called %q", o.spreading)
	case o.burst < 1 || o.duration <= 0 || len(o.cpus) == 0:
		return cli.Usagef("the burst, the time and the number of CPUs must be above zero")
	}
	cost, err := o.measure(cmd.Context(), s)
	if err != nil {
		return err
	}
	if o.asJSON {
		return cli.PrintJSON(cmd.OutOrStdout(), cost)
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "%-22s %6.1f ns a frame (fastest tenth %.1f, mean %.1f; the NIC alone %.1f)\n",
		s.Name, cost.Median, cost.Fast, cost.Mean, cost.NIC)
	return err
}
