package mgmt

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strconv"
)

// Reload makes the relay read its files again, and returns once they are in force. A
// reload that has begun finishes even if the client disconnects.
func (c *Client) Reload(ctx context.Context, dryRun bool) (Reload, error) {
	return c.ReloadWithProgress(ctx, dryRun, func(string) {})
}

// ReloadWithProgress is Reload with a call for each step that takes a while.
func (c *Client) ReloadWithProgress(ctx context.Context, dryRun bool, progress func(step string)) (Reload, error) {
	return c.ReloadWith(ctx, ReloadOptions{DryRun: dryRun, Progress: progress})
}

// ReloadOptions say how to reload.
type ReloadOptions struct {
	DryRun      bool
	Force       bool // past max_loss, and at the cost of live bindings that have no place
	DiscardLive bool
	Progress    func(step string) // may be nil
}

// ReloadWith is Reload with all its options.
func (c *Client) ReloadWith(ctx context.Context, o ReloadOptions) (Reload, error) {
	return c.change(ctx, "reload", flags(map[string]bool{"dry_run": o.DryRun, "force": o.Force, "discard_live": o.DiscardLive}), o.Progress)
}

// RollbackOptions say how to roll back.
type RollbackOptions struct {
	Revision uint64 // 0: the one before the latest
	DryRun   bool
	KeepLive bool              // today's live bindings, instead of the revision's
	Progress func(step string) // may be nil
}

// Rollback puts an earlier revision in force, as a new one.
func (c *Client) Rollback(ctx context.Context, o RollbackOptions) (Reload, error) {
	query := flags(map[string]bool{"dry_run": o.DryRun, "keep_live": o.KeepLive})
	if o.Revision > 0 {
		query.Set("revision", strconv.FormatUint(o.Revision, 10))
	}
	return c.change(ctx, "rollback", query, o.Progress)
}

// flags leaves out those that are not set, since an older relay refuses a name that it does not know.
func flags(values map[string]bool) url.Values {
	query := url.Values{}
	for name, set := range values {
		if set {
			query.Set(name, "true")
		}
	}
	return query
}

func (c *Client) change(ctx context.Context, path string, query url.Values, progress func(step string)) (Reload, error) {
	query.Set("progress", "true")
	answer, err := c.open(ctx, http.MethodPost, path, query)
	if err != nil {
		return Reload{}, err
	}
	defer answer.Body.Close()
	for events := json.NewDecoder(answer.Body); ; {
		switch e, err := c.next(events); {
		case err != nil:
			return Reload{}, err
		case e.Reload != nil:
			return *e.Reload, nil
		case e.Progress != "" && progress != nil:
			progress(e.Progress)
		}
	}
}

// Capture calls started, then packet for each frame, until the capture ends or either
// function fails. When ctx ends, the relay stops the capture and still sends its summary.
func (c *Client) Capture(ctx context.Context, r CaptureRequest, started func(CaptureStart) error, packet func(Packet) error) (CaptureSummary, error) {
	var conn net.Conn
	trace := &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) { conn = info.Conn }}
	answer, err := c.open(httptrace.WithClientTrace(context.WithoutCancel(ctx), trace), http.MethodGet, "capture", r.query())
	if err != nil {
		return CaptureSummary{}, err
	}
	defer answer.Body.Close()
	// Closing half of the connection tells the relay to stop, and lets it finish its answer.
	defer context.AfterFunc(ctx, func() { _ = conn.(idleTimeoutConn).CloseWrite() })()

	for events := json.NewDecoder(answer.Body); ; {
		e, err := c.next(events)
		switch {
		case e.Ended != nil:
			return *e.Ended, err
		case e.Started != nil:
			err = started(*e.Started)
		case e.Packet != nil:
			err = packet(*e.Packet)
		}
		if err != nil {
			return CaptureSummary{}, err
		}
	}
}

func (r *CaptureRequest) query() url.Values {
	q := url.Values{"verdict": r.Verdicts}
	set := func(name, value, zero string) {
		if value != zero {
			q.Set(name, value)
		}
	}
	set("subscriber", r.Subscriber, "")
	set("port", r.Port, "")
	set("filter", r.Filter, "")
	set("drops", strconv.FormatBool(r.Drops), "false")
	set("count", strconv.Itoa(r.Count), "0")
	set("duration", r.Duration.String(), "0s")
	set("snap", strconv.Itoa(r.Snap), "0")
	return q
}

func (c *Client) next(events *json.Decoder) (event, error) {
	var e event
	if err := events.Decode(&e); err != nil {
		return event{}, c.explain(err)
	}
	if e.Error != "" {
		return event{}, errors.New(e.Error)
	}
	return e, nil
}
