// Package ce is the customer edge. It learns its address and ports from a file or by
// DHCPv6, and carries IPv4 between the host and the domain.
package ce

import (
	"context"
	"errors"
	"maps"
	"os"
	"os/signal"
	"reflect"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/rs/zerolog"

	"mapbr/internal/ce/branch"
	"mapbr/internal/ce/hook"
	"mapbr/internal/ce/lan"
	"mapbr/internal/ce/lease"
	"mapbr/internal/ce/tun"
	"mapbr/internal/format/textfile"
	"mapbr/internal/tool/logging"
)

// An edge is a running CE. Only the goroutine in Run uses it.
type edge struct {
	path   string
	log    zerolog.Logger
	config *Config
	device *tun.Device
	status atomic.Pointer[Status] // for the goroutine of serveStatus

	client     *lease.Client
	stopClient func()
	leases     chan lease.Lease
	lease      lease.Lease

	expiry  <-chan time.Time // fires when a SAM parameter expires
	monitor *branch.Monitor  // is nil until there is a SAM branch

	softwire *softwire // nil without one
	router   *lan.Router
	proxy    runningProxy
	hook     hookState
}

// Run serves until SIGTERM or SIGINT. SIGHUP reloads the file, SIGUSR1 logs the counters,
// and SIGUSR2 turns the log level debug on and off.
func Run(path string, log zerolog.Logger) (err error) {
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP, syscall.SIGUSR1, syscall.SIGUSR2)
	defer signal.Stop(signals)

	e := &edge{path: path, log: log, leases: make(chan lease.Lease), stopClient: func() {}}
	e.router, e.hook.runner = lan.NewRouter(log), hook.NewRunner(log)
	config, err := e.load(0)
	if err != nil {
		return err
	}
	if _, err := CleanUp(); err != nil {
		log.Warn().Err(err).Msg("cannot clean up after an earlier crash")
	}
	if e.device, err = tun.Open(config.device, config.router, log); err != nil {
		return err
	}
	stopCleaner, err := startCleaner(e.device.UndoLog())
	if err != nil {
		log.Warn().Err(err).Msg("a crash would leave the host's settings changed")
	}
	defer stopCleaner()
	defer func() {
		e.notify(daemon.SdNotifyStopping)
		e.stopClient()
		e.monitor.Stop()
		e.stopSharing()
		e.logCounters()
		err = errors.Join(err, e.device.Close())
	}()
	if err := e.use(config); err != nil {
		return err
	}
	defer e.serveStatus()()
	e.notify(daemon.SdNotifyReady)
	return e.loop(signals)
}

func (e *edge) loop(signals <-chan os.Signal) error {
	ended := make(chan error, 1)
	go func() { ended <- e.device.Serve() }()

	toggleDebug := logging.DebugToggle(e.log)
	interval, _ := daemon.SdWatchdogEnabled(false) // on an error it is 0, and Tick then never fires
	watchdog, progress := time.Tick(interval/3), uint64(0)
	for {
		select {
		case err := <-ended:
			return err
		case <-watchdog:
			if now := e.device.Progress(); now != progress {
				progress = now
				e.notify(daemon.SdNotifyWatchdog)
			}
		case l := <-e.leases:
			if err := e.take(l); err != nil {
				return err
			}
		case <-e.monitor.Changed():
			if err := e.serve(); err != nil {
				return err
			}
		case <-e.hook.ready():
			e.runHook()
		case <-e.expiry:
			if err := e.serve(); err != nil {
				return err
			}
		case s := <-signals:
			switch s {
			case syscall.SIGHUP:
				e.reload()
			case syscall.SIGUSR1:
				e.logCounters()
			case syscall.SIGUSR2:
				toggleDebug()
			default:
				return nil
			}
		}
	}
}

func (e *edge) load(timeout time.Duration) (*Config, error) {
	c, err := loadWithin(e.path, timeout)
	if err != nil {
		return nil, err
	}
	for _, warning := range c.Warnings {
		e.log.Warn().Msg(warning.String())
	}
	return c, nil
}

func (e *edge) reload() {
	e.notify(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec())
	defer e.notify(daemon.SdNotifyReady)
	old := e.config
	c, err := e.load(textfile.ReloadTimeout)
	if err == nil && (c.device != old.device || c.router != old.router) {
		err = errors.New("a change of device or router needs a restart")
	}
	if err == nil {
		if err = e.use(c); err != nil {
			err = errors.Join(err, e.use(old))
		}
	}
	if err != nil {
		e.log.Error().Msgf("reload refused, so the old configuration stays: %v", err)
		return
	}
	e.log.Info().Msg("reloaded")
}

// use switches to a configuration. It keeps the lease unless the DHCP settings have changed.
func (e *edge) use(c *Config) error {
	if e.client != nil && reflect.DeepEqual(c.dhcp, e.config.dhcp) {
		e.client.Renew()
	} else if err := e.replaceClient(c.dhcp); err != nil {
		return err
	}
	e.config = c
	e.warnOfAbsentInterfaces()
	return e.serve()
}

func (e *edge) replaceClient(c *lease.Config) (err error) {
	var client *lease.Client
	if c != nil {
		if client, err = lease.New(*c, e.log); err != nil {
			return err
		}
	}
	e.stopClient()
	e.client, e.lease, e.stopClient = client, lease.Lease{}, func() {}
	if client != nil {
		ctx, cancel := context.WithCancel(context.Background())
		done := make(chan struct{})
		go func() {
			defer close(done)
			client.Run(ctx, e.leases)
		}()
		e.stopClient = func() { cancel(); <-done }
	}
	return nil
}

// take switches to a lease. One that only has new lifetimes leaves the tunnel as it is.
func (e *edge) take(l lease.Lease) error {
	extended := l.Extends(e.lease)
	if e.lease = l; !extended {
		return e.serve()
	}
	e.shareLease() // serve has logged the warnings
	e.publishLease(*e.status.Load())
	return nil
}

// serve configures the device for the current configuration and lease.
func (e *edge) serve() error {
	s, setup := e.config.fixed, tun.Setup{}
	status := "no service: " + e.config.whyNoService(e.lease)
	if len(e.lease.Prefixes) > 0 {
		var warnings []string
		s, warnings = e.config.leased(e.lease)
		for _, warning := range warnings {
			e.log.Warn().Msg(warning)
		}
	}
	if err := e.prepareBranch(s); err != nil {
		return err
	}
	if s != nil {
		var warnings []string
		setup, warnings = s.setup()
		for _, warning := range warnings {
			e.log.Warn().Msg(warning)
		}
		status = "serving " + s.String()
	}
	if err := e.device.Apply(setup); err != nil {
		return err
	}
	if err := e.watchBranch(setup); err != nil {
		return err
	}
	e.softwire, _ = s.(*softwire)
	for _, warning := range e.shareLease() {
		e.log.Warn().Msg(warning)
	}
	for _, subnet := range e.router.Subnets() {
		e.log.Info().Msgf("%s has %v", subnet.Interface, subnet.Prefix)
	}
	e.publish(s, status)
	e.log.Info().Msg(status)
	e.notify("STATUS=" + status)
	return nil
}

func (e *edge) logCounters() {
	event, counts := e.log.Info(), e.device.Counters()
	for _, v := range slices.Sorted(maps.Keys(counts)) {
		if counts[v] > 0 {
			event.Uint64(v, counts[v])
		}
	}
	event.Msg("packets")
}

func (e *edge) notify(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		e.log.Warn().Err(err).Msg("cannot notify systemd")
	}
}
