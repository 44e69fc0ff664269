package relay

import (
	"fmt"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/rs/zerolog"
)

// notifySystemd returns a service that tells systemd, if it started the relay,
// when the relay is ready and when it stops. In between it feeds the watchdog,
// but only while the workers and the announcer make progress, so that a stuck one means a restart.
func notifySystemd(progressing func() bool, log zerolog.Logger) service {
	notify := func(state string) {
		if _, err := daemon.SdNotify(false, state); err != nil {
			log.Warn().Err(err).Msg("cannot notify systemd")
		}
	}
	return func() (func(), error) {
		limit, err := daemon.SdWatchdogEnabled(false)
		if err != nil {
			return nil, fmt.Errorf("systemd's watchdog: %w", err)
		}
		stopFeeding := func() {}
		if limit > 0 {
			const feedsPerLimit = 4 // so that a passing stall is forgiven
			stopFeeding, err = every(limit/feedsPerLimit, func() {
				if progressing() {
					notify(daemon.SdNotifyWatchdog)
				} else {
					log.Error().Msg("a worker, or the keeping of the routes, is stuck; systemd ends the relay unless it resumes")
				}
			})()
		}
		notify(daemon.SdNotifyReady)
		return func() {
			stopFeeding()
			notify(daemon.SdNotifyStopping)
		}, err
	}
}
