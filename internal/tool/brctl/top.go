package brctl

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mapbr/internal/tool/cli"
	"mapbr/mgmt"
)

const (
	leastInterval = 100 * time.Millisecond
	historyLength = 120
	topTalkers    = 10
)

func topCommand(opts *options) *cobra.Command {
	var p pace
	cmd := &cobra.Command{
		Use:   "top",
		Short: "Watch rates, worker load, the leading drop reasons and the busiest subscribers",
		Long: `Watch rates, worker load, the leading drop reasons and the busiest subscribers. Press q to quit.

With --json, or when the output is not a terminal, it reports one interval and ends.`,
		Example: `  brctl top
  brctl top --interval 5s --json | jq .dropped`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if p.interval < leastInterval {
				return cli.Usagef("--interval must be at least %v", leastInterval)
			}
			ctx, client := cmd.Context(), opts.client()
			var v view
			if v.add(read(ctx, client)); v.err != nil {
				return v.err
			}
			if !opts.json && isTerminal(os.Stdout) {
				return watch(ctx, client, p, &v)
			}
			for len(v.history) == 0 {
				if v.add(p.next(ctx, client)); v.err != nil {
					return v.err
				}
			}
			result := struct {
				rates
				Talkers []mgmt.Talker `json:"talkers,omitempty"`
			}{v.history[0], v.talkers}
			return opts.report(cmd, result, func(w io.Writer) { fmt.Fprintln(w, strings.Join(v.render(page{}), "\n")) })
		},
	}
	cmd.Flags().DurationVarP(&p.interval, "interval", "i", time.Second, "the time between readings")
	cmd.Flags().BoolVar(&p.talkers, "talkers", true, "sample the traffic, to show the busiest subscribers")
	return cmd
}

// A reading is a relay's state at one time, or the error in asking for it.
type reading struct {
	at      time.Time
	status  mgmt.Status
	stats   mgmt.Stats
	talkers []mgmt.Talker // since the reading before
	err     error
}

// A pace says what happens between two readings.
type pace struct {
	interval time.Duration
	talkers  bool
}

// next waits for the interval, and returns a reading. It has no talkers if the relay cannot name them now.
func (p pace) next(ctx context.Context, client *mgmt.Client) reading {
	var busiest mgmt.Talkers
	due := time.After(p.interval)
	if p.talkers {
		busiest, _ = client.Talkers(ctx, mgmt.TalkersRequest{Duration: min(p.interval, mostTalkersDuration), Limit: topTalkers})
	}
	<-due
	r := read(ctx, client)
	r.talkers = busiest.Talkers
	return r
}

func read(ctx context.Context, client *mgmt.Client) (r reading) {
	if r.stats, r.err = client.Totals(ctx); r.err == nil {
		r.at = time.Now()
		r.status, r.err = client.Status(ctx)
	}
	return r
}

// A view is the latest reading, and the rates that led up to it.
type view struct {
	reading
	history []rates
}

func (v *view) add(r reading) {
	if r.err != nil || v.err != nil || !v.continuedBy(&r) {
		v.reading, v.history = r, nil
		return
	}
	v.history = append(v.history[max(len(v.history)+1-historyLength, 0):], ratesBetween(&v.stats, &r.stats, r.at.Sub(v.at).Seconds()))
	v.reading = r
}

// continuedBy reports whether the relay has run without a restart between the readings.
func (v *view) continuedBy(r *reading) bool {
	return !v.at.IsZero() && r.status.UptimeSeconds > v.status.UptimeSeconds && r.stats.Received >= v.stats.Received &&
		len(r.stats.Ports) == len(v.stats.Ports) && len(r.stats.Workers) == len(v.stats.Workers)
}

// watch draws the view until the user quits. It keeps running when the relay restarts.
func watch(ctx context.Context, client *mgmt.Client, p pace, v *view) error {
	s, err := openScreen()
	if err != nil {
		return err
	}
	defer s.close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	readings := make(chan reading) // a goroutine reads, so that a silent relay does not freeze the keys
	go func() {
		for {
			select {
			case readings <- p.next(ctx, client):
			case <-ctx.Done():
				return
			}
		}
	}()
	for {
		if err := s.draw(v.render(s.page())); err != nil {
			return err
		}
		select {
		case r := <-readings:
			v.add(r)
		case <-s.resized:
		case <-s.quit:
			return nil
		}
	}
}
