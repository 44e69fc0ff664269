package mgmt

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"mapbr/internal/control/history"
	"mapbr/internal/control/update"
)

// A Revision is one configuration that a relay has run.
type Revision = history.Revision

// History is a run of revisions, oldest first.
type History struct {
	Revisions []Revision `json:"revisions"`
}

// maxPage is the most revisions in one answer, since a history may have millions.
const maxPage = 1000

// refuseFor gives an error of the state directory its own HTTP status, and any other the one given.
func refuseFor(err error, status int) error {
	switch _, storeFailed := errors.AsType[*history.Error](err); {
	case storeFailed:
		status = http.StatusInsufficientStorage
	case errors.Is(err, update.ErrNoState):
		status = http.StatusConflict
	case errors.Is(err, history.ErrNotKept):
		status = http.StatusNotFound
	}
	return refusal{err, status}
}

func (c *call) number(name string) int { return positive(c, name, 0, math.MaxInt, strconv.Atoi) }

// fromStore answers a call by reading the history.
func (s *Server) fromStore(c *call, read func(*history.Store) (any, error)) (answer any, err error) {
	if c.invalid != nil {
		return nil, c.invalid
	}
	store, err := s.updates.Store()
	if err == nil {
		answer, err = read(store)
	}
	if err != nil {
		return nil, refuseFor(err, http.StatusNotFound)
	}
	return answer, nil
}

func (s *Server) history(c *call) (any, error) {
	from, last, limit := c.number("from"), c.number("last"), positive(c, "limit", maxPage, maxPage, strconv.Atoi)
	return s.fromStore(c, func(store *history.Store) (any, error) {
		revisions, err := store.List(uint64(from), last, limit)
		return History{revisions}, err
	})
}

func (s *Server) diff(c *call) (any, error) {
	from, to := c.number("from"), c.number("to")
	if from == 0 || to == 0 {
		return nil, cmp.Or(c.invalid, refuse(http.StatusBadRequest, "from and to must name two revisions"))
	}
	return s.fromStore(c, func(store *history.Store) (any, error) { return store.Diff(uint64(from), uint64(to)) })
}

func (s *Server) lookupAt(c *call, query string) (any, error) {
	at := parameter(c, "at", history.Moment{}, history.ParseMoment, "an RFC 3339 time or a revision")
	return s.fromStore(c, func(store *history.Store) (any, error) {
		if err := s.updates.AwaitHistory(c.request.Context(), at.Time); err != nil {
			return nil, err
		}
		return store.Lookup(query, at, time.Now())
	})
}

// History returns up to limit revisions, oldest first, from a number on. If last is above zero,
// only that many of the latest count. A limit of 0 stands for the most that a relay sends at once.
func (c *Client) History(ctx context.Context, from uint64, last, limit int) (h History, err error) {
	query := url.Values{}
	for name, n := range map[string]uint64{"from": from, "last": uint64(last), "limit": uint64(limit)} {
		if n > 0 {
			query.Set(name, strconv.FormatUint(n, 10))
		}
	}
	err = c.call(ctx, http.MethodGet, "history", query, &h)
	return h, err
}

// Diff compares two revisions.
func (c *Client) Diff(ctx context.Context, from, to uint64) (r Report, err error) {
	err = c.call(ctx, http.MethodGet, "diff", url.Values{"from": {strconv.FormatUint(from, 10)}, "to": {strconv.FormatUint(to, 10)}}, &r)
	return r, err
}

// LookupAt is Lookup at an RFC 3339 time, or in the revision of that number.
func (c *Client) LookupAt(ctx context.Context, query, at string, result any) error {
	return c.call(ctx, http.MethodGet, "lookup", url.Values{"query": {query}, "at": {at}}, result)
}
