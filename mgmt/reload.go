package mgmt

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"mapbr/config"
	"mapbr/internal/control/change"
	"mapbr/internal/format/textfile"
)

// Reload is the outcome of a reload that was not refused.
type Reload struct {
	Path    string `json:"path"`
	Applied bool   `json:"applied"` // false after a dry run
	Report
	Warnings []config.Problem `json:"warnings,omitempty"`
	Seconds  float64          `json:"seconds"`
}

// A reloader runs one reload at a time, and keeps the outcomes for Status.
type reloader struct {
	relay Relay
	log   zerolog.Logger
	turn  chan struct{} // a lock that a context can interrupt; held during a reload

	applying sync.Mutex
	stopped  bool

	mu      sync.Mutex
	history ConfigStatus
}

func newReloader(relay Relay, log zerolog.Logger) *reloader {
	r := &reloader{relay: relay, log: log, turn: make(chan struct{}, 1)}
	r.history.describe(relay.Config())
	return r
}

func (c *ConfigStatus) describe(cfg *config.Config) {
	c.Path, c.LoadedAt, c.LastError, c.Domains = cfg.Path, time.Now(), "", nil
	for i, d := range cfg.Table.Domains() {
		bindings := cfg.Table.BindingCount(i)
		status := DomainStatus{d.Name, d.Mode.String(), len(d.Rules), bindings, uint64(bindings)}
		if d.Zone != nil {
			status.Subscribers = d.Zone.Branches()
		}
		for _, rule := range d.Rules {
			status.Subscribers += rule.Subscribers()
		}
		c.Domains = append(c.Domains, status)
	}
}

func (r *reloader) status() ConfigStatus {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.history
}

// follow reloads on each signal. Signals that arrive during a reload cause one more.
func (r *reloader) follow(ctx context.Context, signals <-chan os.Signal) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-signals:
			_, _ = r.reload(ctx, false, func(step string) { r.log.Debug().Msg(step) }) // it logs its outcome
		}
	}
}

// reload waits for any other reload, and gives up if ctx ends meanwhile. Once it has
// started, it ignores ctx.
func (r *reloader) reload(ctx context.Context, dryRun bool, progress func(step string)) (*Reload, error) {
	progress("waiting for another reload")
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	result, err := r.attempt(dryRun, progress)
	// One of the two tables is garbage now, and the relay allocates too little to trigger
	// a collection soon.
	go debug.FreeOSMemory()
	if !dryRun {
		r.record(result, err)
	}
	if err != nil {
		return nil, refuse(http.StatusUnprocessableEntity, "reload refused; the old configuration keeps running\n%w", err)
	}
	return result, nil
}

func (r *reloader) attempt(dryRun bool, progress func(step string)) (*Reload, error) {
	start, running := time.Now(), r.relay.Config()
	progress("reading " + textfile.Printable(running.Path))
	next, err := config.Load(running.Path, loadOptions(progress))
	if err != nil {
		return nil, err
	}
	var fixed []error
	for _, v := range change.NeedsRestart(running, next) {
		fixed = append(fixed, fmt.Errorf("%s: changing %v takes a restart", textfile.Printable(next.Path), v))
	}
	if len(fixed) > 0 {
		return nil, errors.Join(fixed...)
	}
	progress("comparing with the running configuration")
	result := &Reload{Path: next.Path, Applied: !dryRun, Report: change.Compare(running, next), Warnings: next.Warnings}
	if !dryRun {
		progress("switching over")
		err = r.apply(next)
	}
	result.Seconds = time.Since(start).Seconds()
	return result, err
}

func (r *reloader) apply(cfg *config.Config) error {
	r.applying.Lock()
	defer r.applying.Unlock()
	if r.stopped {
		return errors.New("the relay is stopping")
	}
	return r.relay.Apply(cfg)
}

// stop prevents a reload in progress from being applied. It does not wait for that reload.
func (r *reloader) stop() {
	r.applying.Lock()
	defer r.applying.Unlock()
	r.stopped = true
}

func (r *reloader) record(result *Reload, err error) {
	r.mu.Lock()
	if err != nil {
		r.history.RefusedReloads++
		r.history.LastError = err.Error()
	} else {
		r.history.Reloads++
		r.history.describe(r.relay.Config())
	}
	r.mu.Unlock()

	if err != nil {
		for line := range strings.SplitSeq(err.Error(), "\n") {
			r.log.Error().Msg(textfile.Printable(line))
		}
		r.log.Error().Msg("reload refused; the old configuration keeps running")
		return
	}
	for _, warning := range result.Warnings {
		r.log.Warn().Msg(warning.String())
	}
	for _, c := range result.Changes {
		r.log.Info().Msg(c.String())
	}
	moves := result.Subscribers
	r.log.Info().Uint64("changes", uint64(len(result.Changes))+result.Unlisted).Uint64("subscribers_moved", moves.Moved).
		Uint64("subscribers_added", moves.Added).Uint64("subscribers_removed", moves.Removed).Msg("reloaded")
}

func (s *Server) reload(c *call) (any, error) {
	dryRun, withProgress := c.flag("dry_run", false), c.flag("progress", false)
	if c.invalid != nil {
		return nil, c.invalid
	}
	ctx := c.request.Context()
	if !withProgress {
		return s.reloader.reload(ctx, dryRun, func(string) {})
	}

	// The reload has its own goroutine, so that a client that stops reading cannot delay
	// it.
	var step atomic.Value
	outcome := make(chan event, 1)
	go func() {
		if result, err := s.reloader.reload(ctx, dryRun, func(s string) { step.Store(s) }); err != nil {
			outcome <- event{Error: err.Error()}
		} else {
			outcome <- event{Reload: result}
		}
	}()
	_ = streamProgress(c.stream(), &step, outcome) // a client that has gone cannot be told
	return nil, nil
}

// progressInterval is long enough for a quick reload to show no progress at all.
const progressInterval = 500 * time.Millisecond

func streamProgress(out *stream, step *atomic.Value, outcome <-chan event) (err error) {
	ticker := time.NewTicker(progressInterval)
	defer ticker.Stop()
	for shown := ""; err == nil; {
		select {
		case e := <-outcome:
			return out.send(e)
		case <-ticker.C:
		}
		if now, _ := step.Load().(string); now != shown {
			shown, err = now, out.send(event{Progress: now})
		}
		err = errors.Join(err, out.flush())
	}
	return err
}
