package mgmt

import (
	"context"
	"net/http"
	"net/url"

	"mapbr/internal/tool/logging"
)

// LogStatus is the state of a relay's log.
type LogStatus struct {
	Level        string `json:"level"`         // "debug", "info", "warn" or "error"
	DroppedLines uint64 `json:"dropped_lines"` // lost because standard error did not take them
}

func logStatus() LogStatus { return LogStatus{logging.Level(), logging.Dropped()} }

func (s *Server) setLogLevel(c *call) (any, error) {
	level, err := logging.ParseLevel(c.query.Get("level"))
	if err != nil {
		return nil, refusal{err, http.StatusBadRequest}
	}
	logging.SetLevel(s.log, level)
	return logStatus(), nil
}

// Log returns the state of the relay's log.
func (c *Client) Log(ctx context.Context) (s LogStatus, err error) {
	err = c.call(ctx, http.MethodGet, "log", nil, &s)
	return s, err
}

// SetLogLevel changes how much the relay logs, until it restarts.
func (c *Client) SetLogLevel(ctx context.Context, level string) (s LogStatus, err error) {
	err = c.call(ctx, http.MethodPost, "log/level", url.Values{"level": {level}}, &s)
	return s, err
}
