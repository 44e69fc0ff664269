package harness

import (
	"context"
	"fmt"
	"time"

	"mapbr/bench/internal/report"
	"mapbr/bench/internal/scenario"
	"mapbr/internal/tool/workload"
)

const (
	searchSteps = 7 // Seven halvings narrow the range to 1% of the top rate.
	lightMpps   = 1
)

// zeroLoss finds each forwarder's throughput as RFC 2544 section 26.1 defines it, and measures
// latency at that rate and at a light one.
func zeroLoss(d workload.Direction) Benchmark {
	return Benchmark{fmt.Sprintf("latency-%v", d), func(ctx context.Context, h *harness) error {
		j, err := newJob(scenario.Plain(d))
		if err != nil {
			return err
		}
		if err := h.chooseBursts(ctx, j, deepQueue, 1); err != nil {
			return err
		}
		g := &group{harness: h, depth: deepQueue}
		defer g.close()
		if err := g.startAll(ctx, j, peers["map-e"]); err != nil {
			return err
		}
		rates, err := g.takeTurns(ctx)
		if err != nil {
			return err
		}
		searches := make([]search, len(rates))
		for i, rate := range rates {
			searches[i].high = rate.Median
		}
		for range searchSteps {
			for i, r := range g.runs {
				trial, err := r.paced(ctx, fmt.Sprintf("%v subscribers, zero-loss rate", d), searches[i].next(), h.Trial)
				if err != nil {
					return err
				}
				searches[i].record(trial)
			}
		}
		for _, s := range searches {
			h.report.Latencies = append(h.report.Latencies, s.result)
		}
		for _, r := range g.runs {
			trial, err := r.paced(ctx, fmt.Sprintf("%v subscribers, light load", d), lightMpps, h.Trial)
			if err != nil {
				return err
			}
			h.report.Latencies = append(h.report.Latencies, trial)
		}
		return nil
	}}
}

// A search is a binary search for the highest rate without loss.
type search struct {
	low, high float64
	result    report.Paced // the fastest trial without loss or, while there is none, the slowest
}

func (s *search) next() float64 { return (s.low + s.high) / 2 }

func (s *search) record(trial report.Paced) {
	if trial.Lost == 0 || s.low == 0 {
		s.result = trial
	}
	if trial.Lost == 0 {
		s.low = trial.Asked
	} else {
		s.high = trial.Asked
	}
}

func (r *run) paced(ctx context.Context, condition string, mpps float64, duration time.Duration) (report.Paced, error) {
	o, err := r.pace(ctx, mpps, duration)
	if err != nil {
		return report.Paced{}, err
	}
	return o.summary(r.name, condition, mpps, duration), nil
}

func (o outcome) summary(name, condition string, asked float64, duration time.Duration) report.Paced {
	offered := o.Sent + o.Missed
	lost := o.Missed + max(0, o.Sent-o.Received)
	return report.Paced{
		Name: name, Condition: condition, Duration: duration,
		Asked: asked, Offered: float64(offered) / o.Elapsed.Seconds() / 1e6,
		Lost: lost, Dropped: lost - o.Missed, LostShare: share(lost, offered),
		LongestStall: o.LongestStall, Latency: report.Percentiles(o.Latencies),
	}
}
