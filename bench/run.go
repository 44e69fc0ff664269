package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"mapbr/bench/internal/forwarder"
	"mapbr/bench/internal/harness"
	"mapbr/internal/tool/cli"
)

type runFlags struct {
	harness.Options
	cpus    []int
	noPeers bool
	asJSON  bool
	out     string
}

func runCommand() *cobra.Command {
	var f runFlags
	var names []string
	for _, b := range harness.Catalog() {
		names = append(names, b.Name)
	}
	cmd := &cobra.Command{
		Use:   "run [BENCHMARK]...",
		Short: "Run the benchmarks, or those named",
		Long: "Run the benchmarks, or those named. A name may stop at a hyphen, so map-e means both directions.\n" +
			"The name " + harness.TopRates + " stands for every top rate.\n\n  " +
			strings.Join(names, "\n  "),
		Example: "  mapbr-bench run map-e-to\n  mapbr-bench run --no-peers --mapbr new/mapbr --mapbr old/mapbr map-e lw4o6",
		RunE:    f.run,
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&f.Programs, "mapbr", []string{"bin/mapbr"}, "the `program` to measure; repeat it to compare the first with others")
	flags.StringVar(&f.WorkerProgram, "worker", "bin/mapbr-bench-worker", "the `program` that runs the relay on the model NIC")
	var installedVPP []string
	if prefix := os.Getenv("VPP_PREFIX"); prefix != "" {
		installedVPP = []string{prefix}
	}
	flags.StringArrayVar(&f.VPPPrefixes, "vpp", installedVPP, "the `directory` that holds bin/vpp, if not $VPP_PREFIX; repeat it to compare builds")
	flags.IntSliceVar(&f.Bursts, "bursts", forwarder.TestpmdBursts, "the burst `sizes` of which testpmd uses its best")
	flags.BoolVar(&f.noPeers, "no-peers", false, "leave out testpmd and VPP")
	flags.IntSliceVar(&f.cpus, "cpus", nil, "the CPUs, as `GENERATOR,WORKER` (default the last two)")
	flags.IntVar(&f.Starts, "starts", 3, "how often each forwarder is started for its top rate")
	flags.IntVar(&f.Rounds, "rounds", 7, "turns of each forwarder in one start")
	flags.DurationVar(&f.Turn, "turn", 30*time.Millisecond, "the length of a turn")
	flags.DurationVar(&f.Timed, "timed", 500*time.Millisecond, "the length of a run on the model NIC")
	flags.DurationVar(&f.Trial, "trial", time.Second, "the length of a step of the zero-loss search")
	flags.DurationVar(&f.Flood, "flood", 5*time.Second, "the length of a flood")
	flags.DurationVar(&f.Paced, "paced", 10*time.Second, "the length of a stall test")
	flags.IntVar(&f.Runs, "runs", 3, "how often each stall test is run")
	flags.StringVar(&f.out, "out", "", "a `directory` for "+resultsFile+" and "+chartFile)
	flags.BoolVar(&f.asJSON, "json", false, "print JSON in place of tables")
	return cmd
}

func (f *runFlags) run(cmd *cobra.Command, names []string) error {
	benchmarks, err := harness.Select(names)
	if err != nil {
		return cli.Usagef("%v", err)
	}
	if err := f.prepare(); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	results, err := harness.Run(ctx, f.Options, benchmarks)
	if err != nil {
		return err
	}
	if f.asJSON {
		err = cli.PrintJSON(cmd.OutOrStdout(), results)
	} else {
		_, err = fmt.Fprint(cmd.OutOrStdout(), results.Markdown())
	}
	if f.out != "" {
		// An earlier run's chart must not stay beside results that have none.
		_ = os.Remove(filepath.Join(f.out, chartFile))
		err = errors.Join(err, save(results, f.out))
	}
	if err == nil && len(results.Failures) > 0 {
		return cli.ErrReported
	}
	return err
}

// prepare checks the flags, and moves this process to the generator's CPU.
func (f *runFlags) prepare() (err error) {
	if min(f.Starts, f.Rounds, f.Runs) < 1 || min(f.Turn, f.Timed, f.Trial, f.Flood, f.Paced) <= 0 || slices.Min(f.Bursts) < 1 {
		return cli.Usagef("counts, bursts and durations must be above zero")
	}
	if slices.Max(f.Bursts) > forwarder.TestpmdMaxBurst {
		return cli.Usagef("testpmd takes bursts of up to %d", forwarder.TestpmdMaxBurst)
	}
	f.Bursts = slices.Compact(slices.Sorted(slices.Values(f.Bursts)))
	if f.out != "" { // A bad directory must fail now, and not after a long run.
		if err := os.MkdirAll(f.out, 0o755); err != nil {
			return err
		}
	}
	if f.noPeers {
		f.Bursts, f.VPPPrefixes = nil, nil
	}
	if f.Machine, err = forwarder.NewMachine(f.cpus); err != nil {
		return err
	}
	f.Log = cli.Logger(false)
	if !f.Machine.Hugepages {
		f.Log.Warn().Msgf("all forwarders use ordinary pages; for hugepages, run as root with %d free (sysctl vm.nr_hugepages)",
			forwarder.HugepagesNeeded)
	}
	runtime.GOMAXPROCS(2) // The generator never yields, so reloads and scrapes need a second thread.
	return f.Machine.Enter()
}
