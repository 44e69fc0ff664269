package mgmt

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"mapbr/internal/control/update"
	"mapbr/internal/format/textfile"
)

// A drainRecord has the state directory follow each drain and resume. The routes do not wait
// for it, so that a disk that is slow, full or hung never keeps an operator from draining.
type drainRecord struct {
	mu      sync.Mutex    // gives the relay and the disk the changes in the same order
	written chan struct{} // closed once the latest change has been written; nil before the first
	kept    atomic.Bool   // the disk holds a drain that outlasts a clean stop
}

// write starts f after all earlier writes. The caller holds mu, and may wait without it.
func (d *drainRecord) write(f func() error) (wait func() error) {
	var err error
	earlier, written := d.written, make(chan struct{})
	d.written = written
	go func() {
		defer close(written)
		if earlier != nil {
			<-earlier
		}
		err = f()
	}()
	return func() error {
		select {
		case <-written:
			return err
		case <-time.After(textfile.ReloadTimeout):
			return fmt.Errorf("no answer for %v from the state directory", textfile.ReloadTimeout)
		}
	}
}

func (s *Server) drain(c *call) (any, error) {
	keep := c.flag("keep", false)
	if c.invalid != nil {
		return nil, c.invalid
	}
	if _, err := s.updates.Store(); keep && errors.Is(err, update.ErrNoState) {
		return nil, refuseFor(fmt.Errorf("a drain cannot be kept: %w", err), http.StatusConflict)
	}
	awaitRecord, err := s.setDrained(true, func() error {
		err := s.updates.RecordDrain(keep)
		if keep && err == nil {
			s.drains.kept.Store(true)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := awaitRecord(); err != nil && keep {
		return nil, refuseFor(fmt.Errorf("the relay is drained, but the drain may not outlast a restart: %w", err), http.StatusConflict)
	} else if err != nil {
		s.log.Warn().Err(err).Msg("the drain may not outlast a crash")
	}
	return s.withDrainKept(s.relay.Status().Routes), nil
}

func (s *Server) resume(*call) (any, error) {
	awaitRecord, err := s.setDrained(false, func() error {
		err := s.updates.RecordResume()
		if err == nil {
			s.drains.kept.Store(false)
		}
		return err
	})
	if err := awaitRecord(); err != nil {
		s.log.Warn().Err(err).Msg("the next start may be drained again")
	}
	if err != nil {
		return nil, err
	}
	if installer, ok := s.relay.(interface{ AwaitRoutes() error }); ok {
		if err := installer.AwaitRoutes(); err != nil {
			return nil, refusal{err, http.StatusConflict}
		}
	}
	return s.withDrainKept(s.relay.Status().Routes), nil
}

// setDrained changes the relay, and starts to record that. It does so after an error too, because
// the relay keeps trying.
func (s *Server) setDrained(drained bool, record func() error) (awaitRecord func() error, err error) {
	s.drains.mu.Lock()
	defer s.drains.mu.Unlock()
	awaitRecord = s.drains.write(record)
	if err := s.relay.SetDrained(drained); err != nil {
		return awaitRecord, refusal{err, http.StatusConflict}
	}
	s.log.Info().Bool("drained", drained).Msg("set by an operator")
	return awaitRecord, nil
}

func (s *Server) withDrainKept(routes RouteStatus) RouteStatus {
	routes.DrainKept = routes.Drained && s.drains.kept.Load()
	return routes
}

// KeepDrained withdraws the relay's routes until SetDrained allows them, even if it restarts.
func (c *Client) KeepDrained(ctx context.Context) (s RouteStatus, err error) {
	err = c.call(ctx, http.MethodPost, "drain", url.Values{"keep": {"true"}}, &s)
	return s, err
}
