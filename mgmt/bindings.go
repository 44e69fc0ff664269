package mgmt

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"mapbr/config"
	"mapbr/internal/control/update"
	"mapbr/rules"
)

// These types are the body of POST /v1/bindings.
type (
	// A BindingsRequest removes some bindings, and then adds some. It applies whole or not at all.
	BindingsRequest = update.BindingsRequest
	// A BindingEntry has the keys of [[domain.binding]].
	BindingEntry = update.BindingEntry
)

// BindingsChanged is the outcome of a BindingsRequest.
type BindingsChanged struct {
	Revision uint64 `json:"revision"`
	Hash     string `json:"hash"`
	Report
	Warnings []config.Problem `json:"warnings,omitempty"`
	InForce  time.Time        `json:"in_force_from,omitzero"` // when every worker had the change
}

const (
	bindingsPath = "/v1/bindings"
	maxBody      = 16 << 20 // about 150,000 entries
)

func (s *Server) bindings(c *call) (any, error) {
	request, err := c.readBindingsRequest()
	if err != nil {
		return nil, err
	}
	if conn, ok := c.request.Context().Value(connKey{}).(*limitedConn); ok { // from here on, the client waits for the relay
		conn.count(&conn.handlers, 1)
		defer conn.count(&conn.handlers, -1)
	}
	edit, err := update.Parse(request)
	if err != nil {
		return nil, refusal{err, http.StatusBadRequest}
	}
	outcome, err := s.updates.Bindings(edit, c.peer())
	switch {
	case errors.Is(err, rules.ErrNoBinding):
		return nil, refusal{err, http.StatusNotFound}
	case errors.Is(err, rules.ErrPortsTaken):
		return nil, refusal{err, http.StatusConflict}
	case err != nil:
		return nil, refuseFor(err, http.StatusUnprocessableEntity)
	}
	return BindingsChanged{outcome.Revision, outcome.Hash, outcome.Report, outcome.Warnings, outcome.InForce.UTC()}, nil
}

// readBindingsRequest refuses unknown keys, because a misspelt psid would bind a whole address.
func (c *call) readBindingsRequest() (request *BindingsRequest, err error) {
	var text bytes.Buffer
	body := json.NewDecoder(io.TeeReader(http.MaxBytesReader(c.w, c.request.Body, maxBody), &text))
	body.DisallowUnknownFields()
	if err = body.Decode(&request); err == nil {
		if _, err = body.Token(); errors.Is(err, io.EOF) && request != nil {
			if err = checkKeysOnce(json.NewDecoder(&text)); err == nil {
				return request, nil
			}
		}
	}
	why := "it is not one JSON object"
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, refuse(http.StatusRequestEntityTooLarge, "the body is larger than %d MiB; send several requests, or use a bindings file", maxBody>>20)
	} else if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		why = fmt.Sprintf("%s cannot be %.40s", wrong.Field, wrong.Value)
	} else if !ok && err != nil && !errors.Is(err, io.EOF) {
		why = strings.TrimPrefix(err.Error(), "json: ")
	}
	return nil, refuse(http.StatusBadRequest, `the body is refused: %.200s; write it like {"add": [{"ipv4": "192.0.2.1", "psid": 1, "psid_length": 6, "ipv6": "2001:db8::1"}]}`, why)
}

// checkKeysOnce reads one value, and refuses an object that repeats a key. Package json would mix
// the entries of two lists named add, and so bind what nobody asked for.
func checkKeysOnce(d *json.Decoder) error {
	token, err := d.Token()
	if _, nested := token.(json.Delim); !nested {
		return err
	}
	var keys []string // few, since unknown ones have been refused
	for d.More() {
		if token == json.Delim('{') {
			next, _ := d.Token() // the text has been decoded once already
			key, _ := next.(string)
			if slices.ContainsFunc(keys, func(seen string) bool { return strings.EqualFold(seen, key) }) {
				return fmt.Errorf("the key %q stands twice", key)
			}
			keys = append(keys, key)
		}
		if err := checkKeysOnce(d); err != nil {
			return err
		}
	}
	_, err = d.Token()
	return err
}

// ChangeBindings returns once the change is on the relay's disk, and in force.
func (c *Client) ChangeBindings(ctx context.Context, r BindingsRequest) (changed BindingsChanged, err error) {
	body, err := json.Marshal(r)
	if err != nil {
		return changed, err
	}
	answer, err := c.send(ctx, http.MethodPost, "bindings", nil, bytes.NewReader(body))
	if err != nil {
		return changed, err
	}
	defer answer.Body.Close()
	err = c.explain(json.NewDecoder(answer.Body).Decode(&changed))
	return changed, err
}
