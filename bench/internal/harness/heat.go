package harness

import (
	"cmp"
	"context"
	"slices"

	"mapbr/bench/internal/contender"
	"mapbr/bench/internal/report"
)

// heat leaves in the job the burst sizes that testpmd does best with, at most so many.
func (h *harness) heat(ctx context.Context, j *job, depth, finalists int) error {
	if j.bursts = h.Bursts; len(j.bursts) <= finalists {
		return nil
	}
	f := &field{harness: h, depth: depth}
	defer f.close()
	if err := f.enterTestpmds(ctx, j, h.Bursts); err != nil {
		return err
	}
	rates, err := f.race(ctx)
	if err != nil {
		return err
	}
	j.bursts = fastestBursts(rates)[:finalists]
	return nil
}

func (f *field) enterTestpmds(ctx context.Context, j *job, bursts []int) error {
	expected := j.traffic.Swapped()
	for _, burst := range bursts {
		process, err := contender.Testpmd(ctx, f.Machine, burst)
		if err != nil {
			return err
		}
		if _, err := f.enter(ctx, &entrant{name: report.Testpmd, burst: burst, process: process, expected: expected}, j); err != nil {
			return err
		}
	}
	return nil
}

// fastestBursts returns the burst sizes of testpmd's rates, the fastest first.
func fastestBursts(rates []report.Rate) (bursts []int) {
	for _, r := range slices.SortedFunc(slices.Values(rates), func(a, b report.Rate) int { return cmp.Compare(b.Median, a.Median) }) {
		if r.Contender == report.Testpmd {
			bursts = append(bursts, r.Burst)
		}
	}
	return bursts
}

// withBestTestpmd drops testpmd's rates but for the fastest.
func withBestTestpmd(rates []report.Rate) []report.Rate {
	bursts := fastestBursts(rates)
	return slices.DeleteFunc(rates, func(r report.Rate) bool { return r.Contender == report.Testpmd && r.Burst != bursts[0] })
}
