package harness

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"mapbr/bench/internal/forwarder"
	"mapbr/bench/internal/report"
	"mapbr/bench/internal/scenario"
)

// A disturbance is done to a relay over and over, with a rest after each time.
type disturbance struct {
	condition string
	do        func(context.Context, *forwarder.Relay) error
	rest      time.Duration
}

var (
	undisturbed = disturbance{condition: "undisturbed"}
	scraped     = disturbance{"metrics scraped", scrape, 100 * time.Millisecond}
	reloaded    = disturbance{"a million bindings reloaded", reload, time.Second}
)

// stalls paces each mapbr build under each disturbance, and testpmd undisturbed. All get the same
// pace, which is half of the first build's top rate.
func stalls(name string, s scenario.Scenario, disturbances ...disturbance) Benchmark {
	return Benchmark{name, func(ctx context.Context, h *harness) error {
		j, err := newJob(s)
		if err != nil {
			return err
		}
		rates, err := h.topRates(ctx, j, deepQueue, nil)
		if err != nil {
			return err
		}
		if err := h.chooseBursts(ctx, j, deepQueue, 1); err != nil {
			return err
		}
		mpps := rates[0].Median / 2
		var controls []report.Paced
		trials := make([][][]report.Paced, len(disturbances)) // by disturbance, build and round
		for i := range trials {
			trials[i] = make([][]report.Paced, len(h.Programs))
		}
		for round := range h.Runs {
			if len(j.bursts) > 0 {
				control, err := h.control(ctx, j, mpps)
				if err != nil {
					return err
				}
				controls = append(controls, control)
			}
			for i, d := range disturbances {
				for place := range h.Programs {
					build := (round + place) % len(h.Programs)
					trial, err := h.disturb(ctx, j, build, d, mpps)
					if err != nil {
						return err
					}
					trials[i][build] = append(trials[i][build], trial)
				}
			}
		}
		for _, builds := range trials {
			h.report.Stalls = append(h.report.Stalls, report.Stall{Mapbr: builds[0], OtherBuilds: builds[1:], Testpmd: controls})
		}
		return nil
	}}
}

// control paces a new testpmd, whose stalls are the machine's own.
func (h *harness) control(ctx context.Context, j *job, mpps float64) (report.Paced, error) {
	g := &group{harness: h, depth: deepQueue, alone: true}
	defer g.close()
	if err := g.startTestpmds(ctx, j, j.bursts); err != nil {
		return report.Paced{}, err
	}
	return g.runs[0].paced(ctx, undisturbed.condition, mpps, h.Paced)
}

// disturb paces a new relay under a disturbance. The relay is never paused, because it would
// count the pause as its longest gap.
func (h *harness) disturb(ctx context.Context, j *job, build int, d disturbance, mpps float64) (report.Paced, error) {
	g := &group{harness: h, depth: deepQueue, alone: true}
	defer g.close()
	r, err := g.startMapbr(ctx, h.programName(build), h.Programs[build], j)
	if err != nil {
		return report.Paced{}, err
	}
	var times int
	stop, disturbed := make(chan struct{}), make(chan error)
	go func() {
		var err error
		times, err = d.repeat(ctx, r.relay, stop)
		disturbed <- err
	}()
	trial, err := r.paced(ctx, d.condition, mpps, h.Paced)
	close(stop)
	if err := errors.Join(err, <-disturbed); err != nil {
		return trial, err
	}
	trial.Disturbances = times
	stats, err := r.relay.Stats(ctx)
	for _, w := range stats.Workers {
		trial.LongestGap = max(trial.LongestGap, time.Duration(w.LongestGapSeconds*float64(time.Second)))
	}
	return trial, err
}

// repeat returns how often it did the disturbance. It finishes the one under way when stop closes.
func (d disturbance) repeat(ctx context.Context, relay *forwarder.Relay, stop <-chan struct{}) (times int, err error) {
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

func scrape(ctx context.Context, relay *forwarder.Relay) error {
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

func reload(ctx context.Context, relay *forwarder.Relay) error {
	_, err := relay.Reload(ctx, false)
	return err
}
