// Package harness runs the benchmarks: it starts the forwarders, gives them traffic in turn,
// checks what comes back, and fills in a report.
package harness

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"mapbr/bench/internal/forwarder"
	"mapbr/bench/internal/report"
)

// Options say which programs are measured, and for how long.
type Options struct {
	Machine forwarder.Machine
	Log     zerolog.Logger

	Programs      []string // mapbr, and then other builds to compare it with
	WorkerProgram string   // mapbr-bench-worker
	Bursts        []int    // the burst sizes to try for testpmd; none leaves testpmd out
	VPPPrefixes   []string // where VPP is installed, and then other builds of it; none leaves VPP out

	Starts int           // how often each forwarder is started for a top rate
	Rounds int           // how many turns each forwarder gets in one start
	Runs   int           // how often each stall test is run
	Turn   time.Duration // the length of a turn
	Timed  time.Duration // the length of a run on the model NIC
	Trial  time.Duration // the length of a step of the zero-loss search
	Flood  time.Duration // the length of a flood
	Paced  time.Duration // the length of a stall test
}

type harness struct {
	Options
	report *report.Report
}

// Run runs the benchmarks. One that fails is noted in the report, and the rest go on.
func Run(ctx context.Context, o Options, benchmarks []Benchmark) (*report.Report, error) {
	versions, err := o.versions(ctx)
	if err != nil {
		return nil, err
	}
	h := &harness{o, &report.Report{Machine: o.Machine.String(), Versions: versions, Starts: o.Starts, Rounds: o.Rounds, Turn: o.Turn}}
	for i, b := range benchmarks {
		o.Log.Info().Msgf("%d of %d: %s", i+1, len(benchmarks), b.Name)
		h.report.Benchmarks = append(h.report.Benchmarks, b.Name)
		err := b.run(ctx, h)
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		if err != nil {
			o.Log.Error().Msgf("%s: %v", b.Name, err)
			h.report.Failures = append(h.report.Failures, fmt.Sprintf("%s: %v", b.Name, err))
		}
	}
	return h.report, nil
}

// versions asks each program for its version, which also shows that it can be run.
func (o Options) versions(ctx context.Context) (map[string]string, error) {
	commands := map[string][]string{"DPDK": {"pkg-config", "--modversion", "libdpdk"}}
	for i, program := range o.Programs {
		commands[o.programName(i)] = []string{program, "--version"}
	}
	for i, prefix := range o.VPPPrefixes {
		commands[o.vppName(i)] = []string{forwarder.VPPProgram(prefix), "--version"}
	}
	versions := map[string]string{}
	for name, argv := range commands {
		output, err := exec.CommandContext(ctx, argv[0], argv[1:]...).Output()
		if err != nil {
			return nil, fmt.Errorf("ask %s for its version: %w", name, err)
		}
		first, _, _ := strings.Cut(string(output), "\n")
		first, _, _ = strings.Cut(first, " built by ") // VPP goes on to name the user and the host
		versions[name] = first[strings.LastIndex(first, " ")+1:]
	}
	return versions, nil
}

func (o Options) vppName(i int) string {
	if i == 0 {
		return report.VPP
	}
	return fmt.Sprintf("%c: %s in %s", 'A'+i, report.VPP, filepath.Base(o.VPPPrefixes[i]))
}

func (o Options) programName(i int) string {
	if i == 0 {
		return report.Mapbr
	}
	return fmt.Sprintf("%c: %s", 'A'+i, filepath.Base(o.Programs[i]))
}
