package lcore

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"mapbr/internal/worker/dpdk"
)

const (
	eventInterval = 10 * time.Millisecond // how often Watch checks for a driver's events
	resetRetry    = 500 * time.Millisecond
	dropsInterval = 10 * time.Second // often enough to see a NIC's 32-bit counters wrap
)

// portHealth is what Watch has seen of a port.
type portHealth struct {
	name      string
	resetting atomic.Bool
	resets    atomic.Uint64
}

// Watch restarts a port each time its device is reset, as a virtual function is when its
// physical function restarts. The link is down meanwhile, and the other ports go on.
// Watch returns nil once ctx ends, or an error if the device is removed. Call it
// after Start, once for each port, and let it return before Close.
func (e *Engine) Watch(ctx context.Context, port int) error {
	events, drops := time.Tick(eventInterval), time.Tick(dropsInterval)
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-drops:
			e.ports[port].Drops()
		case <-events:
			if !e.ports[port].Failed() {
				continue
			}
			if err := e.recoverPort(ctx, port); err != nil {
				return fmt.Errorf("port %s: %w", e.health[port].name, err)
			}
		}
	}
}

// Reopen has Watch give a port a new device, after the kernel interface beneath it has been
// deleted and made again. That counts as a reset, and the link is down from this call on.
func (e *Engine) Reopen(port int) { e.ports[port].Reopen() }

// recoverPort tries for as long as it takes, since a physical function may stay down for hours.
func (e *Engine) recoverPort(ctx context.Context, port int) error {
	h := &e.health[port]
	log := e.log.With().Str("port", h.name).Logger()
	log.Warn().Msg("the device has been reset or removed; taking the port out of use")
	h.resetting.Store(true)
	defer h.resetting.Store(false)
	for logged := ""; ; {
		switch err := e.ports[port].Recover(ctx); {
		case err == nil:
			h.resets.Add(1)
			log.Info().Msg("the port is back after a reset")
			return nil
		case errors.Is(err, dpdk.ErrRemoved):
			return err
		case ctx.Err() == nil && err.Error() != logged:
			logged = err.Error()
			log.Warn().Err(err).Msg("cannot restart the port; still trying")
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(resetRetry):
		}
	}
}
