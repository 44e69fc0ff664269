package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/bench/internal/modelnic"
	"mapbr/bench/internal/report"
	"mapbr/bench/internal/scenario"
	"mapbr/internal/tool/workload"
	"mapbr/internal/worker/affinity"
	"mapbr/mgmt"
	"mapbr/test/testbed"
)

const asProgram = "MAPBR_BENCH_AS_PROGRAM"

// TestMain lets the tests run this binary as mapbr-bench-worker, since a process has only one model NIC.
func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
	}
	m.Run()
}

func timeWorkers(t *testing.T, args ...string) (cost report.Cost) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), os.Args[0], append(args, "--json", "--time", "20ms")...)
	cmd.Env = append(os.Environ(), asProgram+"=1")
	run := testbed.RunCommand(t, cmd)
	require.Zero(t, run.Status, run.Stderr)
	require.NoError(t, json.Unmarshal([]byte(run.Stdout), &cost))
	assert.Positive(t, cost.NIC)
	assert.Positive(t, cost.Median)
	return cost
}

func TestOneWorkerGivesEachFrameItsVerdict(t *testing.T) {
	for _, name := range []string{"evening-to", "modes-from", "ports-to"} {
		assert.Equal(t, name, timeWorkers(t, name).Workload)
	}
}

func TestTwoWorkersReassembleWhatIsScattered(t *testing.T) {
	cpus := affinity.CPUs(0)
	if len(cpus) < 2 {
		t.Skip("each worker needs a CPU")
	}
	cost := timeWorkers(t, "--cpus", fmt.Sprintf("%d,%d", cpus[0], cpus[1]), "--spread", report.Scatter, "small-fragments-to")
	assert.Equal(t, 2, cost.Workers)
}

func TestCheckFindsWrongFramesVerdictsAndCounts(t *testing.T) {
	w, err := scenario.Plain(workload.ToSubscribers).Build()
	require.NoError(t, err)
	result := &modelnic.Result{Taken: []workload.Span{{Frames: 1000}}}
	right := map[string]uint64{"encapsulated": 1000}
	require.NoError(t, check(w, result, &mgmt.Stats{Verdicts: right, Sent: 1000}))
	require.ErrorContains(t, check(w, result, &mgmt.Stats{Verdicts: right, Sent: 900}), "sent 900")
	require.ErrorContains(t, check(w, result, &mgmt.Stats{Verdicts: right, Sent: 989, Ports: []mgmt.PortStats{{Missed: 11}}}), "lost 11 of 1000")
	require.ErrorContains(t, check(w, result, &mgmt.Stats{Verdicts: map[string]uint64{"drop_no_exit": 1000}}), "verdicts are wrong")
	result.Samples = []modelnic.Sample{{Port: 1, Frame: w.Streams[0].Frames[0]}}
	require.ErrorContains(t, check(w, result, &mgmt.Stats{Verdicts: right, Sent: 1000}), "came back wrong")
}
