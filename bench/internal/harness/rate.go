package harness

import (
	"context"
	"slices"

	"mapbr/bench/internal/report"
	"mapbr/bench/internal/scenario"
)

// topRate compares how fast the forwarders empty a queue that is always full.
func topRate(s scenario.Scenario) Benchmark {
	return Benchmark{s.Name, func(ctx context.Context, h *harness) error {
		peers := peersOf(s)
		j, err := newJob(s)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(peers, func(p peer) bool { return p.name == report.Testpmd }) {
			const candidates = 2 // One start cannot tell close burst sizes apart.
			if err := h.chooseBursts(ctx, j, usualQueue, candidates); err != nil {
				return err
			}
		}
		rates, err := h.topRates(ctx, j, usualQueue, peers)
		if err != nil {
			return err
		}
		rates = withBestTestpmd(rates)
		for i := range rates {
			for _, p := range peers {
				if p.name == rates[i].Name {
					rates[i].Target = p.target
				}
			}
		}
		h.report.Rates = append(h.report.Rates,
			report.Comparison{Workload: s.Name, Title: s.Title, Headline: slices.Contains(headlines, s.Family), Rates: rates})
		return nil
	}}
}

// topRates starts the forwarders several times, and pools their turns. One start would mislead:
// the placement of its memory can make a process a tenth faster or slower for its whole life.
func (h *harness) topRates(ctx context.Context, j *job, depth int, peers []peer) (pooled []report.Rate, err error) {
	for range h.Starts {
		g := &group{harness: h, depth: depth}
		var rates []report.Rate
		if err = g.startAll(ctx, j, peers); err == nil {
			rates, err = g.takeTurns(ctx)
		}
		if g.close(); err != nil {
			return nil, err
		}
		pooled = report.Pool(pooled, rates)
	}
	return pooled, nil
}

// takeTurns gives each run one turn a round, so that a slow spell of the machine hits them all.
// The order rotates from round to round.
func (g *group) takeTurns(ctx context.Context) ([]report.Rate, error) {
	rates, starved := make([]report.Rate, len(g.runs)), make([][]float64, len(g.runs))
	for round := range g.Rounds {
		for place := range g.runs {
			i := (round + place) % len(g.runs)
			o, err := g.runs[i].saturate(ctx, g.Turn)
			if err != nil {
				return nil, err
			}
			rates[i].Turns = append(rates[i].Turns, o.mpps())
			rates[i].Lost = max(rates[i].Lost, 1-o.delivered())
			starved[i] = append(starved[i], o.Starved.Seconds()/o.Elapsed.Seconds())
		}
	}
	for i, r := range g.runs {
		if err := r.checkVerdicts(ctx); err != nil {
			return nil, err
		}
		rates[i].Name, rates[i].Burst, rates[i].Starved = r.name, r.burst, report.Median(starved[i])
	}
	report.Compare(rates)
	return rates, nil
}
