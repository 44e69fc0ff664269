package harness

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"mapbr/bench/internal/report"
	"mapbr/bench/internal/scenario"
)

// workerCost times one worker on the model NIC.
func workerCost(s scenario.Scenario) Benchmark {
	return Benchmark{"worker-" + s.Name, func(ctx context.Context, h *harness) error {
		cost, err := h.timeWorkers(ctx, s.Name, report.RSS, fmt.Sprint(h.Machine.Worker))
		if err == nil {
			h.report.Costs = append(h.report.Costs, cost)
		}
		return err
	}}
}

// scaling times one worker and two in turn. The second takes the generator's CPU, which the model NIC does not need.
func scaling(workload, spreading string, target float64) Benchmark {
	return Benchmark{fmt.Sprintf("cores-%s-%s", spreading, workload), func(ctx context.Context, h *harness) error {
		var ones, twos []report.Cost
		for range h.Starts {
			one, err := h.timeWorkers(ctx, workload, report.RSS, fmt.Sprint(h.Machine.Worker))
			if err != nil {
				return err
			}
			two, err := h.timeWorkers(ctx, workload, spreading, fmt.Sprintf("%d,%d", h.Machine.Worker, h.Machine.Generator))
			if err != nil {
				return err
			}
			ones, twos = append(ones, one), append(twos, two)
		}
		h.report.Scalings = append(h.report.Scalings, report.Scaling{One: medianCost(ones), Two: medianCost(twos), Target: target})
		return nil
	}}
}

func medianCost(costs []report.Cost) report.Cost {
	slices.SortFunc(costs, func(a, b report.Cost) int { return cmp.Compare(a.Median, b.Median) })
	return costs[len(costs)/2]
}

func (h *harness) timeWorkers(ctx context.Context, workload, spreading, cpus string) (cost report.Cost, err error) {
	cmd := h.Machine.Command(ctx, h.WorkerProgram, "--json", "--cpus", cpus, "--spread", spreading, "--time", h.Timed.String(), workload)
	var log bytes.Buffer
	cmd.Stderr = &log
	output, err := cmd.Output()
	if err != nil {
		return cost, fmt.Errorf("%w: %s", err, bytes.TrimSpace(log.Bytes()))
	}
	return cost, json.Unmarshal(output, &cost)
}
