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
	"mapbr/internal/control/history"
	"mapbr/internal/control/update"
	"mapbr/internal/format/textfile"
	"mapbr/rules"
)

// Reload is the outcome of a reload or a rollback that was not refused.
type Reload struct {
	Path    string `json:"path"`
	Applied bool   `json:"applied"` // false after a dry run
	Report
	Warnings []config.Problem `json:"warnings,omitempty"`
	Seconds  float64          `json:"seconds"`

	Revision uint64 `json:"revision,omitempty"` // the one in force afterwards
	Hash     string `json:"hash,omitempty"`     // of the new configuration, also in a dry run
	Restores uint64 `json:"restores,omitempty"` // the revision that a rollback goes back to
}

// A reloader runs one reload or rollback at a time, and keeps the outcomes of reloads for Status.
type reloader struct {
	updates *update.Manager
	log     zerolog.Logger
	turn    chan struct{} // a lock that a context can interrupt; held during a reload

	mu       sync.Mutex
	outcomes ConfigStatus
}

func newReloader(updates *update.Manager, log zerolog.Logger) *reloader {
	r := &reloader{updates: updates, log: log, turn: make(chan struct{}, 1), outcomes: ConfigStatus{LoadedAt: time.Now()}}
	if refusal := updates.Status().Refusal; refusal != nil {
		r.outcomes.LastError = refusal.Error()
	}
	return r
}

// describe fills in the configuration of a status, and adds the warnings about it.
func (r *reloader) describe(s *Status) {
	r.mu.Lock()
	s.Config = r.outcomes
	r.mu.Unlock()

	c, now := &s.Config, r.updates.Status()
	c.Path, c.Domains = now.Config.Path, describeDomains(now.Config.Table)
	c.Hash, c.Revision, c.LiveChanges = now.Hash, now.Revision, now.LiveChanges
	if c.FileDiffers = now.FileDiffers != ""; c.FileDiffers {
		s.Warnings = append(s.Warnings, fmt.Sprintf("the file on disk, %s, is not what runs: %s", c.Path, now.FileDiffers))
	}
	if now.Failure != nil {
		c.StoreError = now.Failure.Error()
		s.Warnings = append(s.Warnings, "changes are refused, since they cannot be recorded: "+c.StoreError)
	}
}

func describeDomains(table *rules.Table) (domains []DomainStatus) {
	for i, d := range table.Domains() {
		domains = append(domains, DomainStatus{d.Name, d.Mode.String(), len(d.Rules), table.BindingCount(i), update.Subscribers(table, i)})
	}
	return domains
}

// follow reloads on each signal. Signals that arrive during a reload cause one more.
func (r *reloader) follow(ctx context.Context, signals <-chan os.Signal) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-signals:
			_, _ = r.reload(ctx, update.Reload{By: "SIGHUP", Progress: func(step string) { r.log.Debug().Msg(step) }}) // it logs its outcome
		}
	}
}

func (r *reloader) reload(ctx context.Context, request update.Reload) (*Reload, error) {
	return r.inTurn(ctx, history.CauseReload, request.DryRun, request.Progress, func() (update.Outcome, error) {
		path, progress := r.updates.Config().Path, request.Progress
		progress("reading " + textfile.Printable(path))
		next, err := config.Load(path, loadOptions(r.updates.Config().Table, progress))
		if err != nil {
			return update.Outcome{}, err
		}
		return r.updates.Reload(next, request)
	})
}

func (r *reloader) rollback(ctx context.Context, request update.Rollback) (*Reload, error) {
	return r.inTurn(ctx, history.CauseRollback, request.DryRun, request.Progress, func() (update.Outcome, error) {
		return r.updates.Rollback(request)
	})
}

// inTurn waits for any other reload or rollback, and gives up if ctx ends meanwhile. Once it has
// started, it ignores ctx.
func (r *reloader) inTurn(ctx context.Context, cause string, dryRun bool, progress func(string), attempt func() (update.Outcome, error)) (*Reload, error) {
	progress("waiting for another reload")
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	start := time.Now()
	o, err := attempt()
	// One of the two tables is garbage now, and the relay allocates too little to trigger
	// a collection soon.
	go debug.FreeOSMemory()
	if !dryRun {
		r.count(cause, err)
		r.logOutcome(cause, &o, err)
	}
	if err != nil {
		return nil, refuseFor(fmt.Errorf("%s refused; the old configuration keeps running\n%w", cause, err), http.StatusUnprocessableEntity)
	}
	return &Reload{
		Path: r.updates.Config().Path, Applied: !dryRun, Report: o.Report, Warnings: o.Warnings, Seconds: time.Since(start).Seconds(),
		Revision: o.Revision, Hash: o.Hash, Restores: o.Restores,
	}, nil
}

func (r *reloader) count(cause string, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil {
		r.outcomes.LoadedAt = time.Now()
	}
	switch {
	case cause != history.CauseReload:
	case err != nil:
		r.outcomes.RefusedReloads++
		r.outcomes.LastError = err.Error()
	default:
		r.outcomes.Reloads++
		r.outcomes.LastError = ""
	}
}

func (r *reloader) logOutcome(cause string, o *update.Outcome, err error) {
	if err != nil {
		for line := range strings.SplitSeq(err.Error(), "\n") {
			r.log.Error().Msg(textfile.Printable(line))
		}
		r.log.Error().Msg(cause + " refused; the old configuration keeps running")
		return
	}
	for _, warning := range o.Warnings {
		r.log.Warn().Msg(warning.String())
	}
	for _, c := range o.Changes {
		r.log.Info().Msg(c.String())
	}
	done := "reloaded"
	if cause == history.CauseRollback {
		done = fmt.Sprint("rolled back to revision ", o.Restores)
	}
	r.log.Info().Uint64("changes", uint64(len(o.Changes))+o.Unlisted).Uint64("subscribers_moved", o.Subscribers.Moved).
		Uint64("subscribers_added", o.Subscribers.Added).Uint64("subscribers_removed", o.Subscribers.Removed).Msg(done)
}

func (s *Server) reload(c *call) (any, error) {
	request := update.Reload{By: c.peer(), DryRun: c.flag("dry_run", false), Force: c.flag("force", false), DiscardLive: c.flag("discard_live", false)}
	return c.withProgress(func(progress func(string)) (*Reload, error) {
		request.Progress = progress
		return s.reloader.reload(c.request.Context(), request)
	})
}

func (s *Server) rollback(c *call) (any, error) {
	request := update.Rollback{By: c.peer(), DryRun: c.flag("dry_run", false), To: uint64(c.number("revision")), KeepLive: c.flag("keep_live", false)}
	return c.withProgress(func(progress func(string)) (*Reload, error) {
		request.Progress = progress
		return s.reloader.rollback(c.request.Context(), request)
	})
}

// withProgress runs a change, and answers with a stream if the call asks for one.
func (c *call) withProgress(run func(progress func(step string)) (*Reload, error)) (any, error) {
	streaming := c.flag("progress", false)
	if c.invalid != nil {
		return nil, c.invalid
	}
	if !streaming {
		return run(func(string) {})
	}

	// The change has its own goroutine, so that a client that stops reading cannot delay it.
	var step atomic.Value
	outcome := make(chan event, 1)
	go func() {
		if result, err := run(func(s string) { step.Store(s) }); err != nil {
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
