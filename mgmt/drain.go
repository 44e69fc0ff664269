package mgmt

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
)

func (s *Server) drain(c *call) (any, error) {
	keep := c.flag("keep", false)
	if c.invalid != nil {
		return nil, c.invalid
	}
	s.draining.Lock()
	defer s.draining.Unlock()
	// A full disk must not keep an operator from draining, so only the promise of keep depends on it.
	if err := s.updates.RecordDrain(keep); err != nil && keep {
		return nil, refuseFor(fmt.Errorf("a drain cannot be kept: %w", err), http.StatusConflict)
	} else if err != nil {
		s.log.Warn().Err(err).Msg("the drain would not outlast a crash")
	}
	return s.setDrained(true)
}

func (s *Server) resume(*call) (any, error) {
	s.draining.Lock()
	if err := s.updates.RecordResume(); err != nil {
		s.log.Warn().Err(err).Msg("the next start may be drained again")
	}
	routes, err := s.setDrained(false)
	s.draining.Unlock() // a drain must not wait while many routes are installed
	installer, ok := s.relay.(interface{ AwaitRoutes() error })
	if err != nil || !ok {
		return routes, err
	}
	if err := installer.AwaitRoutes(); err != nil {
		return nil, refusal{err, http.StatusConflict}
	}
	return s.withDrainKept(s.relay.Status().Routes), nil
}

func (s *Server) setDrained(drained bool) (any, error) {
	if err := s.relay.SetDrained(drained); err != nil {
		return nil, refusal{err, http.StatusConflict}
	}
	s.log.Info().Bool("drained", drained).Msg("set by an operator")
	return s.withDrainKept(s.relay.Status().Routes), nil
}

func (s *Server) withDrainKept(routes RouteStatus) RouteStatus {
	if routes.Drained {
		_, routes.DrainKept = s.updates.Drained()
	}
	return routes
}

// KeepDrained withdraws the relay's routes until SetDrained allows them, even if it restarts.
func (c *Client) KeepDrained(ctx context.Context) (s RouteStatus, err error) {
	err = c.call(ctx, http.MethodPost, "drain", url.Values{"keep": {"true"}}, &s)
	return s, err
}
