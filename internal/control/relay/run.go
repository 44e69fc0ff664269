package relay

import (
	"context"
	"errors"
	"os"
	"runtime/debug"
	"time"

	"github.com/rs/zerolog"

	"mapbr/internal/control/memory"
	"mapbr/internal/control/update"
	"mapbr/mgmt"
)

// A service runs beside the workers, from its call until stop returns.
type service func() (stop func(), err error)

// Run relays packets until ctx ends, and reloads for each signal on reload.
// It closes the manager. If a device is removed, Run stops in the same orderly way, and returns an error.
func Run(ctx context.Context, updates *update.Manager, reload <-chan os.Signal, log zerolog.Logger) (err error) {
	defer func() { updates.Close(err) }()
	c := updates.Config()
	server, err := mgmt.Listen(c) // first, so that a second relay touches no device
	if err != nil {
		return err
	}
	defer server.Close()
	r, err := open(c, log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.close()) }()
	debug.FreeOSMemory() // loading a table takes several times its size
	if err := r.engine.Start(nil); err != nil {
		return err
	}
	removed := make(chan error, len(c.Ports))
	// The services stop in the opposite order, and the workers last.
	for _, start := range []service{
		r.watchPorts(removed),
		r.joinHost,
		every(20*time.Millisecond, r.pollLinks),
		every(time.Second, r.sampleLoad),
		every(2*time.Second, func() { memory.LimitGarbage(memory.Left("/")) }),
		r.exportSFlow,
		r.takeUpdates(updates),
		r.manage(server, reload),
		r.announce,                    // stops early, so that all else keeps running through its grace period
		notifySystemd(r.isAlive, log), // last, so that "ready" covers all the others
	} {
		stop, err := start()
		if err != nil {
			return err
		}
		defer stop()
	}
	log.Info().Int("workers", len(r.engine.Workers())).Int("ports", len(c.Ports)).Msg("relaying")
	select {
	case <-ctx.Done():
	case err = <-removed:
	}
	log.Info().Err(err).Msg("stopping")
	return err
}

// every returns a service that calls f at an interval.
func every(interval time.Duration, f func()) service {
	return func() (func(), error) {
		done := make(chan struct{})
		go func() {
			for tick := time.Tick(interval); ; {
				select {
				case <-tick:
					f()
				case <-done:
					return
				}
			}
		}()
		return func() { done <- struct{}{} }, nil
	}
}
