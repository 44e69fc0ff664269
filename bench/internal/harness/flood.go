package harness

import (
	"context"
	"errors"

	"mapbr/bench/internal/forwarder"
	"mapbr/bench/internal/report"
	"mapbr/bench/internal/scenario"
	"mapbr/internal/tool/workload"
)

// flood saturates mapbr with a flood of first fragments, and counts what else gets through.
func flood(name, title string, kind workload.Flood) Benchmark {
	return Benchmark{name, func(ctx context.Context, h *harness) error {
		j, err := newJob(scenario.Flood(kind))
		if err != nil {
			return err
		}
		relay, err := forwarder.Mapbr(ctx, h.Machine, h.Programs[0], j.Workload)
		if err != nil {
			return err
		}
		result := report.Flood{Title: title}
		if result.Memory[0], err = relay.Memory(); err != nil {
			relay.Close()
			return err
		}
		g := &group{harness: h, depth: usualQueue, alone: true}
		defer g.close()
		r, err := g.addRelay(ctx, report.Mapbr, relay, j)
		if err != nil {
			return err
		}
		var whole, reassembled tally
		for half := range 2 {
			o, err := r.saturate(ctx, h.Flood/2)
			if err != nil {
				return err
			}
			for length, due := range o.due {
				if length < workload.Large {
					whole.add(o.ByLength[length], due)
				} else {
					reassembled.add(o.ByLength[length], due)
				}
			}
			result.Mpps += float64(o.Sent) / o.Elapsed.Seconds() / 1e6 / 2
			if result.Memory[1+half], err = relay.Memory(); err != nil {
				return err
			}
		}
		stats, err := relay.Stats(ctx)
		if err != nil {
			return err
		}
		if result.Evicted = stats.Verdicts["drop_fragment_evicted"]; result.Evicted == 0 || reassembled.due == 0 {
			return errors.New("the flood never filled the reassembly memory; make it longer, on an idle machine")
		}
		result.Whole, result.Reassembled = share(whole.got, whole.due), share(reassembled.got, reassembled.due)
		h.report.Floods = append(h.report.Floods, result)
		return nil
	}}
}

type tally struct{ got, due int }

func (t *tally) add(got, due int) { t.got, t.due = t.got+got, t.due+due }
