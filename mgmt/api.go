package mgmt

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"mapbr/internal/format/textfile"
	"mapbr/internal/tool/cli"
	"mapbr/internal/tool/lookup"
)

// A route is one endpoint of the API. Its handler returns the response body, or nil if it
// has written the response itself.
type route struct {
	method     string
	parameters []string
	handle     func(*call) (any, error)
}

func (s *Server) api(metrics http.Handler) http.Handler {
	routes := map[string]route{
		"/v1/status":   {http.MethodGet, nil, func(*call) (any, error) { return s.status(), nil }},
		"/v1/stats":    {http.MethodGet, []string{"rules"}, s.stats},
		"/v1/lookup":   {http.MethodGet, []string{"query", "at"}, s.lookup},
		"/v1/capture":  {http.MethodGet, []string{"subscriber", "port", "filter", "verdict", "drops", "count", "duration", "snap"}, s.capture},
		"/v1/talkers":  {http.MethodGet, []string{"drops", "bits", "duration", "limit"}, s.talkers},
		"/v1/reload":   {http.MethodPost, []string{"dry_run", "force", "discard_live", "progress"}, s.reload},
		"/v1/rollback": {http.MethodPost, []string{"revision", "dry_run", "keep_live", "progress"}, s.rollback},
		"/v1/history":  {http.MethodGet, []string{"from", "last", "limit"}, s.history},
		"/v1/diff":     {http.MethodGet, []string{"from", "to"}, s.diff},
		bindingsPath:   {http.MethodPost, nil, s.bindings},
		"/v1/drain":    {http.MethodPost, []string{"keep"}, s.drain},
		"/v1/resume":   {http.MethodPost, nil, s.resume},

		"/v1/log":       {http.MethodGet, nil, func(*call) (any, error) { return logStatus(), nil }},
		"/v1/log/level": {http.MethodPost, []string{"level"}, s.setLogLevel},

		"/metrics": {http.MethodGet, nil, func(c *call) (any, error) { metrics.ServeHTTP(c.w, c.request); return nil, nil }},
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c := &call{w: w, request: r, timeout: s.timeout}
		answer, err := c.dispatch(routes)
		if err != nil {
			status := http.StatusInternalServerError
			if refused, ok := errors.AsType[refusal](err); ok {
				status = refused.status
			}
			c.answer(status, failure{err.Error()})
		} else if answer != nil {
			c.answer(http.StatusOK, answer)
		}
	})
}

// A refusal is an error with its HTTP status.
type refusal struct {
	error
	status int
}

func refuse(status int, format string, args ...any) error {
	return refusal{fmt.Errorf(format, args...), status}
}

// A call is one request and its answer.
type call struct {
	w       http.ResponseWriter
	request *http.Request
	timeout time.Duration
	query   url.Values
	invalid error // set if a parameter did not parse
}

// dispatch calls the route's handler. It refuses unknown parameters and needless bodies,
// because a misspelt dry_run must not become a real reload.
func (c *call) dispatch(routes map[string]route) (answer any, err error) {
	path := c.request.URL.Path
	r, known := routes[path]
	switch {
	case !known:
		return nil, refuse(http.StatusNotFound, "mapbr %s has no call %s; try /v1/status", cli.Version(), textfile.Quote(path))
	case c.request.Method != r.method:
		c.w.Header().Set("Allow", r.method)
		return nil, refuse(http.StatusMethodNotAllowed, "%s takes %s", path, r.method)
	case c.request.ContentLength != 0 && path != bindingsPath:
		c.w.Header().Set("Connection", "close")
		return nil, refuse(http.StatusRequestEntityTooLarge, "%s takes no body; put parameters in the URL", path)
	}
	if c.query, err = url.ParseQuery(c.request.URL.RawQuery); err != nil {
		return nil, refusal{err, http.StatusBadRequest}
	}
	for name := range c.query {
		if !slices.Contains(r.parameters, name) {
			return nil, refuse(http.StatusBadRequest, "%s has no parameter %s; it takes %q", path, textfile.Quote(name), r.parameters)
		}
	}
	return r.handle(c)
}

// parameter returns a parameter's value, or its default if it is absent. If the value does
// not parse, it sets c.invalid.
func parameter[T any](c *call, name string, byDefault T, parse func(string) (T, error), want string) T {
	if !c.query.Has(name) {
		return byDefault
	}
	value, err := parse(c.query.Get(name))
	if err != nil {
		c.invalid = refuse(http.StatusBadRequest, "%s must be %s, not %s", name, want, textfile.Quote(c.query.Get(name)))
	}
	return value
}

func (c *call) flag(name string, byDefault bool) bool {
	return parameter(c, name, byDefault, strconv.ParseBool, "true or false")
}

// positive reads a parameter that must be above zero, and at most limit.
func positive[T int | time.Duration](c *call, name string, byDefault, limit T, parse func(string) (T, error)) T {
	return parameter(c, name, byDefault, func(s string) (T, error) {
		value, err := parse(s)
		if value <= 0 || value > limit {
			err = strconv.ErrRange
		}
		return value, err
	}, fmt.Sprint("above 0 and at most ", limit))
}

// extendDeadline restarts the write timeout, so that the time which the relay took to
// prepare a response does not count against the client.
func (c *call) extendDeadline() {
	_ = http.NewResponseController(c.w).SetWriteDeadline(time.Now().Add(c.timeout)) // if this fails, so does the next write
}

func (c *call) answer(status int, body any) {
	c.extendDeadline()
	c.w.Header().Set("Content-Type", "application/json")
	c.w.WriteHeader(status)
	_ = json.NewEncoder(c.w).Encode(body) // a client that has gone cannot be told
}

func (s *Server) status() Status {
	status := s.relay.Status()
	status.Version, status.UptimeSeconds = cli.Version(), time.Since(s.started).Seconds()
	s.reloader.describe(&status)
	status.Routes = s.withDrainKept(status.Routes)
	repairs := s.repairs.Counts()
	maps.Copy(repairs, status.Repairs)
	status.Repairs = repairs
	return status
}

func (s *Server) stats(c *call) (any, error) {
	withRules := c.flag("rules", true)
	if c.invalid != nil {
		return nil, c.invalid
	}
	if withRules {
		return s.relay.Stats(), nil
	}
	return s.relay.Totals(), nil
}

func (s *Server) lookup(c *call) (any, error) {
	query := c.query.Get("query")
	if _, err := lookup.Parse(query); err != nil {
		return nil, refusal{err, http.StatusBadRequest}
	}
	if c.query.Has("at") {
		return s.lookupAt(c, query)
	}
	result, err := lookup.Find(s.relay.Config().Table, query)
	if err != nil {
		return nil, refusal{err, http.StatusNotFound}
	}
	return result, nil
}
