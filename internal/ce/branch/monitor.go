package branch

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"mapbr/internal/ce/tun"
	"mapbr/internal/ce/undo"
	"mapbr/internal/reconcile"
	"mapbr/internal/softwire/sam"
)

// A Monitor watches the link and the roots of a branch, and keeps the routes of its delegations
// in place. It outlives each Branch, so that a reload does not forget which roots are silent.
type Monitor struct {
	log     zerolog.Logger
	undo    *undo.Log
	changed chan struct{}
	stop    func()

	mu     sync.Mutex // is never held for long, because the packet path takes it
	branch *Branch
	roots  map[sam.Prefix]*reachability
}

// StartMonitor returns a Monitor that watches nothing yet.
func StartMonitor(log zerolog.Logger, undoLog *undo.Log) *Monitor {
	m := &Monitor{log: log, undo: undoLog, changed: make(chan struct{}, 1), branch: &Branch{}, roots: map[sam.Prefix]*reachability{}}
	ctx, cancel := context.WithCancel(context.Background())
	var prober sync.WaitGroup
	prober.Go(func() { m.probe(ctx) })
	m.stop = func() { cancel(); prober.Wait() }
	return m
}

// Stop ends the Monitor. It leaves the routes to the undo log. A nil Monitor does nothing.
func (m *Monitor) Stop() {
	if m != nil {
		m.stop()
	}
}

// Changed signals that the Branch must be made anew, because its link has changed, or a root has
// fallen silent or is back. A nil Monitor never signals.
func (m *Monitor) Changed() <-chan struct{} {
	if m == nil {
		return nil
	}
	return m.changed
}

func (m *Monitor) signal() {
	select {
	case m.changed <- struct{}{}:
	default:
	}
}

// Checks returns what the device's reconciler must run for a Branch.
func (m *Monitor) Checks(b *Branch) []reconcile.Check {
	checks := []reconcile.Check{{Kind: tun.KindInterface, What: "the tunnel's link", Mend: func() (bool, error) {
		link, err := FindLink(b.Local)
		if err == nil && link != b.Link {
			m.signal()
		}
		return err == nil && link.Index != b.Link.Index, err
	}}}
	for _, d := range b.Delegations {
		checks = append(checks, d.checks(m.undo)...)
	}
	return checks
}

// Watch turns to a Branch, or with nil to none. The Checks of the last one must run no more.
func (m *Monitor) Watch(b *Branch) (failures error) {
	if b == nil {
		b = &Branch{}
	}
	m.mu.Lock()
	old := m.branch
	m.branch = b
	maps.DeleteFunc(m.roots, func(prefix sam.Prefix, _ *reachability) bool {
		return !slices.ContainsFunc(b.Probes, func(p Probe) bool { return p.Prefix == prefix })
	})
	m.mu.Unlock()

	for _, d := range old.Delegations {
		if !slices.Contains(b.Delegations, d) {
			failures = errors.Join(failures, d.withdraw(m.undo))
		}
	}
	for _, d := range b.Delegations { // An old delegation may have shared its route or rule, or been in their way.
		_ = reconcile.SetUp(d.checks(m.undo)...) // The reconciler logs a failure, and tries again.
	}
	return failures
}

// probe counts rounds and not time, so that a host that was suspended or starved blames no root.
func (m *Monitor) probe(ctx context.Context) {
	for sequence := uint16(0); ; sequence++ {
		select {
		case <-ctx.Done():
			return
		case <-time.After(probeInterval):
		}
		b := m.nextRound()
		for _, p := range b.Probes {
			b.sendProbe(p, sequence)
		}
	}
}

// nextRound ends a round of probes, and returns the Branch that sends the next.
func (m *Monitor) nextRound() *Branch {
	m.mu.Lock()
	defer m.mu.Unlock()
	changed := false
	for _, p := range m.branch.Probes {
		switch r := m.roots[p.Prefix]; {
		case r == nil:
			m.roots[p.Prefix] = &reachability{}
		case !r.endRound():
		default:
			m.report(p, r.state())
			changed = true
		}
	}
	if changed { // One signal covers all prefixes of a root, so the device is set up once.
		m.signal()
	}
	return m.branch
}

func (m *Monitor) report(p Probe, state State) {
	log := m.log.With().Stringer("root", p.Root).Stringer("prefix", p.Prefix).Logger()
	switch state {
	case Answering:
		log.Info().Msg("a root answers again")
	case Silent:
		log.Warn().Msg("a root has stopped answering")
	case Unanswered:
		log.Warn().Msg("a root has answered no probe yet")
	}
}

// Answered notes that a probe came back to an endpoint of the branch.
func (m *Monitor) Answered(endpoint sam.Prefix) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for prefix, r := range m.roots {
		r.answered = r.answered || prefix.Covers(endpoint)
	}
}

// States returns the state of each prefix that has been probed.
func (m *Monitor) States() map[sam.Prefix]State {
	m.mu.Lock()
	defer m.mu.Unlock()
	states := map[sam.Prefix]State{}
	for prefix, r := range m.roots {
		states[prefix] = r.state()
	}
	return states
}
