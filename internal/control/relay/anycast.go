package relay

import (
	"cmp"
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"mapbr/internal/control/host"
	"mapbr/mgmt"
	"mapbr/rules"
)

const (
	announceInterval = 20 * time.Millisecond
	// announcerStuckAfter is how long the announcer may take over a turn, and still count as running.
	announcerStuckAfter = 2 * time.Second
)

// These are reasons not to announce the routes. whyCannotForward gives the others.
const (
	whyNoTable    = "the relay keeps no routes, since it has neither a gateway nor an [anycast] table"
	whyDrained    = "drained by the operator"
	whyStopping   = "the relay is stopping"
	whyInstalling = "the routes are being installed"
)

// An announcer decides whether the kernel should have the relay's routes. Nothing that takes
// longer with more routes happens under mu, so that a withdrawal never waits.
type announcer struct {
	mu                sync.Mutex   // lock this before Relay.mu
	routes            *host.Routes // nil if the relay keeps none
	drained, stopping bool
	wanted            bool      // the kernel may have some of the routes
	withdrawnAt       time.Time // zero if the routes have never been withdrawn

	tableMu sync.Mutex
	table   *rules.Table // the one whose prefixes routes has

	status   atomic.Pointer[mgmt.RouteStatus]
	lastTurn atomic.Pointer[time.Time] // nil if the relay keeps no routes
}

// announce is the service that keeps routes for BIRD. Stopping it withdraws
// them, and waits out the grace period so that routers can send the traffic elsewhere.
// That period starts when the routes were withdrawn, which a drain may have done earlier.
func (r *Relay) announce() (stop func(), err error) {
	c, a := r.Config().Anycast, &r.announcer
	if !c.TableGiven && !r.host.Load().HasInterfaces() {
		return func() {}, r.updateRoutes(func() {})
	}
	routes, err := host.OpenRoutes(c.Table, r.repairs)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	repeat := func(f func()) {
		for ticks := time.Tick(announceInterval); ctx.Err() == nil; <-ticks {
			f()
		}
	}
	r.followTable(routes)
	a.lastTurn.Store(new(time.Now()))
	_ = r.updateRoutes(func() { a.routes = routes }) // a failure is logged, and tried again
	running.Go(func() { routes.Run(ctx) })
	running.Go(func() { repeat(func() { r.followTable(routes) }) })
	running.Go(func() { repeat(r.takeTurn) })
	_ = r.awaitInstalled(announcerStuckAfter)
	return func() {
		_ = r.updateRoutes(func() { a.stopping = true }) // if this fails, Close removes the routes
		cancel()
		running.Wait()
		_ = r.updateRoutes(func() { a.routes = nil }) // without routes it cannot fail
		routes.Close()
		if left := time.Until(a.withdrawnAt.Add(c.Grace)); left > 0 {
			r.log.Info().Stringer("grace", c.Grace).Msg("routes withdrawn; forwarding until the routers have moved on")
			time.Sleep(left)
		}
	}, nil
}

func (r *Relay) takeTurn() {
	_ = r.updateRoutes(func() {}) // the status shows a failure
	r.announcer.lastTurn.Store(new(time.Now()))
}

// isStuck reports whether the announcer has stopped taking turns, and so could withdraw nothing.
func (a *announcer) isStuck() bool {
	last := a.lastTurn.Load()
	return last != nil && time.Since(*last) > announcerStuckAfter
}

// SetDrained withdraws the routes, or starts to install them again. Forwarding goes on.
func (r *Relay) SetDrained(drained bool) error {
	a := &r.announcer
	if drained {
		return r.updateRoutes(func() { a.drained = true })
	}
	a.mu.Lock()
	routes := a.routes
	a.mu.Unlock()
	if routes != nil {
		r.followTable(routes) // a reload may have come just before
	}
	return r.updateRoutes(func() { a.drained = false })
}

// AwaitRoutes returns once no routes are being installed.
func (r *Relay) AwaitRoutes() error { return r.awaitInstalled(math.MaxInt64) }

// awaitInstalled waits while routes are being installed, but no longer than the limit.
func (r *Relay) awaitInstalled(limit time.Duration) (err error) {
	for start := time.Now(); r.routeStatus().Reason == whyInstalling && time.Since(start) < limit; {
		time.Sleep(time.Millisecond + time.Since(start)/100)
		err = r.updateRoutes(func() {})
	}
	return err
}

func (r *Relay) routeStatus() mgmt.RouteStatus {
	return *cmp.Or(r.announcer.status.Load(), &mgmt.RouteStatus{Reason: "the relay is starting"})
}

// updateRoutes applies change to the announcer. Then it has the kernel's routes announced or
// withdrawn, to match the state of the relay.
func (r *Relay) updateRoutes(change func()) (err error) {
	a := &r.announcer
	a.mu.Lock()
	defer a.mu.Unlock()
	change()
	reason, count := r.whyNotAnnounce(), 0
	if a.routes != nil {
		wanted, complete := reason == "", false
		switch count, complete, err = a.routes.Announce(wanted); {
		case err != nil:
			reason = err.Error()
		case wanted && !complete:
			reason = whyInstalling
		}
		if a.wanted && !wanted {
			a.withdrawnAt = time.Now()
		}
		a.wanted = wanted
	}
	r.publishRoutes(mgmt.RouteStatus{Announced: reason == "", Drained: a.drained, Reason: reason}, count)
	return err
}

func (r *Relay) whyNotAnnounce() string {
	switch a := &r.announcer; {
	case a.stopping:
		return whyStopping
	case a.drained && a.routes == nil:
		return "drained, which moves no traffic: " + whyNoTable
	case a.drained:
		return whyDrained
	case a.routes == nil:
		return whyNoTable
	}
	return r.whyCannotForward()
}

// followTable gives the host the prefixes of a new table after a reload.
func (r *Relay) followTable(routes *host.Routes) {
	a := &r.announcer
	a.tableMu.Lock()
	defer a.tableMu.Unlock()
	table := r.Config().Table
	if table == a.table {
		return
	}
	a.table = table
	prefixes := table.Routes()
	if err := r.host.Load().SetBRAddresses(prefixes); err != nil {
		r.log.Warn().Err(err).Msg("some BR addresses will not answer ping")
	}
	routes.SetPrefixes(prefixes)
}

func (r *Relay) publishRoutes(s mgmt.RouteStatus, routes int) {
	if s == r.routeStatus() {
		return
	}
	r.announcer.status.Store(new(s))
	switch {
	case r.announcer.routes == nil, s.Reason == whyInstalling:
	case s.Announced:
		r.log.Info().Int("routes", routes).Msg("routes announced")
	default:
		r.log.Info().Str("reason", s.Reason).Msg("routes not announced")
	}
}
