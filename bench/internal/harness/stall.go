package harness

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"mapbr/bench/internal/contender"
	"mapbr/bench/internal/report"
	"mapbr/bench/internal/workload"
)

// A disturbance is done to a relay over and over, with a rest after each time.
type disturbance struct {
	condition string
	do        func(context.Context, *contender.Relay) error
	rest      time.Duration
}

var (
	undisturbed = disturbance{condition: "undisturbed"}
	scraped     = disturbance{"metrics scraped", scrape, 100 * time.Millisecond}
	reloaded    = disturbance{"a million bindings reloaded", reload, time.Second}
)

// stalls paces testpmd, and mapbr under each disturbance, at half of mapbr's top rate.
func stalls(name string, s scenario, disturbances ...disturbance) Benchmark {
	return Benchmark{name, func(ctx context.Context, h *harness) error {
		if len(h.Bursts) == 0 {
			return errors.New("testpmd is needed to compare with")
		}
		j, err := s.job(workload.ToSubscribers)
		if err != nil {
			return err
		}
		f := &field{harness: h, depth: deepQueue}
		defer f.close()
		if _, err := f.enterMapbr(ctx, report.Mapbr, h.Programs[0], j); err != nil {
			return err
		}
		rates, err := f.race(ctx, h.Rounds, h.Turn)
		if err != nil {
			return err
		}
		testpmd, err := f.enterTestpmd(ctx, j)
		if err != nil {
			return err
		}
		control, err := testpmd.paced(ctx, undisturbed.condition, rates[0].Median/2, h.Paced)
		if err != nil {
			return err
		}
		for _, d := range disturbances {
			stall, err := h.disturb(ctx, j, d, control)
			if err != nil {
				return err
			}
			h.report.Stalls = append(h.report.Stalls, stall)
		}
		return nil
	}}
}

// disturb starts a relay of its own, and never pauses it: a pause would be its longest gap.
func (h *harness) disturb(ctx context.Context, j *job, d disturbance, control report.Paced) (report.Stall, error) {
	stall := report.Stall{Testpmd: control}
	f := &field{harness: h, depth: deepQueue, alone: true}
	defer f.close()
	e, err := f.enterMapbr(ctx, report.Mapbr, h.Programs[0], j)
	if err != nil {
		return stall, err
	}
	stop, disturbed := make(chan struct{}), make(chan error)
	go func() {
		var err error
		stall.Disturbances, err = d.repeat(ctx, e.relay, stop)
		disturbed <- err
	}()
	stall.Mapbr, err = e.paced(ctx, d.condition, control.Asked, h.Paced)
	close(stop)
	if err := errors.Join(err, <-disturbed); err != nil {
		return stall, err
	}
	stats, err := e.relay.Stats(ctx)
	for _, w := range stats.Workers {
		stall.LongestGap = max(stall.LongestGap, time.Duration(w.LongestGapSeconds*float64(time.Second)))
	}
	return stall, err
}

// repeat returns how often it did the disturbance. It finishes the one under way when stop closes.
func (d disturbance) repeat(ctx context.Context, relay *contender.Relay, stop <-chan struct{}) (times int, err error) {
	for d.do != nil {
		if err := d.do(ctx, relay); err != nil {
			return times, fmt.Errorf("%s: %w", d.condition, err)
		}
		times++
		select {
		case <-stop:
			return times, nil
		case <-time.After(d.rest):
		}
	}
	return 0, nil
}

func scrape(ctx context.Context, relay *contender.Relay) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, relay.MetricsURL, nil)
	if err != nil {
		return err
	}
	answer, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	if answer.StatusCode != http.StatusOK {
		return errors.New(answer.Status)
	}
	_, err = io.Copy(io.Discard, answer.Body)
	return err
}

func reload(ctx context.Context, relay *contender.Relay) error {
	_, err := relay.Reload(ctx, false)
	return err
}
