package relay

import (
	"context"
	"os"

	"mapbr/internal/control/update"
	"mapbr/mgmt"
)

// takeUpdates returns the service that records the start, and lets the configuration change. It
// also restores a drain, before any route is announced.
func (r *Relay) takeUpdates(updates *update.Manager) service {
	return func() (func(), error) {
		r.updates = updates
		updates.Start(r.Apply)
		if drained, _ := updates.Drained(); drained {
			r.log.Warn().Msg("the relay is still drained; brctl resume ends that")
			return updates.Stop, r.SetDrained(true)
		}
		return updates.Stop, nil
	}
}

// Updates returns the manager through which package mgmt changes the configuration.
func (r *Relay) Updates() *update.Manager { return r.updates }

// manage returns the service that answers on the socket, and reloads when
// signalled. If it fails, packets are still forwarded.
func (r *Relay) manage(server *mgmt.Server, reload <-chan os.Signal) service {
	return func() (func(), error) {
		ctx, cancel := context.WithCancel(context.Background())
		done := make(chan struct{})
		go func() {
			defer close(done)
			if err := server.Serve(ctx, r, reload, r.log); err != nil {
				r.log.Error().Err(err).Msg("management has stopped; restart the relay to get it back")
			}
		}()
		return func() { cancel(); <-done }, nil
	}
}
