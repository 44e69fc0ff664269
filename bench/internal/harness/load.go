package harness

import (
	"context"
	"time"

	"mapbr/bench/internal/forwarder"
	"mapbr/bench/internal/report"
	"mapbr/internal/tool/workload"
	"mapbr/rules"
)

// load times a relay's start and reload with a file of n bindings.
func load(name string, n int) Benchmark {
	return Benchmark{name, func(ctx context.Context, h *harness) error {
		w := workload.New([]rules.Domain{workload.Bindings(n)}, workload.Links(1))
		table, err := rules.Compile(w.Domains)
		if err != nil {
			return err
		}
		result := report.Load{Bindings: n, TableBytes: table.BindingBytes()}
		relay, err := forwarder.Mapbr(ctx, h.Machine, h.Programs[0], w)
		if err != nil {
			return err
		}
		defer relay.Close()
		result.Start = relay.StartTime
		if result.Memory, err = relay.Memory(); err != nil {
			return err
		}
		start := time.Now()
		if err := reload(ctx, relay); err != nil {
			return relay.Explain(err)
		}
		result.Reload = time.Since(start)
		if result.PeakMemory, err = relay.PeakMemory(); err != nil {
			return err
		}
		h.report.Loads = append(h.report.Loads, result)
		return nil
	}}
}
