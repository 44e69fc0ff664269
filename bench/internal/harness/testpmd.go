package harness

import (
	"cmp"
	"context"
	"slices"

	"mapbr/bench/internal/forwarder"
	"mapbr/bench/internal/report"
)

// chooseBursts measures testpmd at each burst size, and keeps the n fastest sizes in the job.
func (h *harness) chooseBursts(ctx context.Context, j *job, depth, n int) error {
	if j.bursts = h.Bursts; len(j.bursts) <= n {
		return nil
	}
	g := &group{harness: h, depth: depth}
	defer g.close()
	if err := g.startTestpmds(ctx, j, h.Bursts); err != nil {
		return err
	}
	rates, err := g.takeTurns(ctx)
	if err != nil {
		return err
	}
	j.bursts = fastestBursts(rates)[:n]
	return nil
}

func (g *group) startTestpmds(ctx context.Context, j *job, bursts []int) error {
	expected := j.Swapped()
	for _, burst := range bursts {
		process, err := forwarder.Testpmd(ctx, g.Machine, burst)
		if err != nil {
			return err
		}
		if _, err := g.add(ctx, &run{name: report.Testpmd, burst: burst, process: process, expected: expected}, j); err != nil {
			return err
		}
	}
	return nil
}

// fastestBursts returns the burst sizes of testpmd's rates, the fastest first.
func fastestBursts(rates []report.Rate) (bursts []int) {
	for _, r := range slices.SortedFunc(slices.Values(rates), func(a, b report.Rate) int { return cmp.Compare(b.Median, a.Median) }) {
		if r.Name == report.Testpmd {
			bursts = append(bursts, r.Burst)
		}
	}
	return bursts
}

// withBestTestpmd keeps only the fastest of testpmd's rates.
func withBestTestpmd(rates []report.Rate) []report.Rate {
	bursts := fastestBursts(rates)
	return slices.DeleteFunc(rates, func(r report.Rate) bool { return r.Name == report.Testpmd && r.Burst != bursts[0] })
}
