package branch

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"mapbr/internal/ce/undo"
	"mapbr/internal/reconcile"
	"mapbr/internal/softwire/sam"
)

// A Monitor watches the link and the roots of a branch, and keeps the routes of its delegations
// in place. It outlives each Branch, so that a reload does not forget which roots are silent.
type Monitor struct {
	log     zerolog.Logger
	undo    *undo.Log
	repairs *reconcile.Repairs
	changed chan struct{}
	stop    func()

	hostMu sync.Mutex // is held while the branch is replaced, or its link and routes are checked
	branch *Branch    // is written under both locks

	mu    sync.Mutex // is never held for long, because the packet path takes it
	roots map[sam.Prefix]*reachability
}

// StartMonitor returns a Monitor that watches nothing yet.
func StartMonitor(log zerolog.Logger, undoLog *undo.Log, repairs *reconcile.Repairs) (*Monitor, error) {
	events, err := reconcile.Subscribe(reconcile.Subscription{
		Protocol: unix.NETLINK_ROUTE, Groups: []int{unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR}, Delay: reconcile.Delay,
	})
	if err != nil {
		return nil, err
	}
	m := &Monitor{
		log: log, undo: undoLog, repairs: repairs, changed: make(chan struct{}, 1),
		branch: &Branch{}, roots: map[sam.Prefix]*reachability{},
	}
	ctx, cancel := context.WithCancel(context.Background())
	var loops sync.WaitGroup
	loops.Go(func() { reconcile.Loop(ctx, events.C, m.checkHost) })
	loops.Go(func() { m.probe(ctx) })
	m.stop = func() {
		cancel()
		loops.Wait()
		events.Close()
	}
	return m, nil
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

// Watch turns to a Branch that is open, or with nil to none.
func (m *Monitor) Watch(b *Branch) (failures error) {
	if b == nil {
		b = &Branch{}
	}
	m.hostMu.Lock()
	defer m.hostMu.Unlock()
	for _, old := range m.branch.Delegations {
		if !slices.Contains(b.Delegations, old) {
			failures = errors.Join(failures, old.withdraw(m.undo))
		}
	}
	for _, d := range b.Delegations {
		_ = reconcile.SetUp(d.checks(m.undo)...) // The interface may come later. checkHost logs a failure, and tries again.
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.branch = b
	maps.DeleteFunc(m.roots, func(prefix sam.Prefix, _ *reachability) bool {
		return !slices.ContainsFunc(b.Probes, func(p Probe) bool { return p.Prefix == prefix })
	})
	return failures
}

func (m *Monitor) checkHost() {
	m.hostMu.Lock()
	defer m.hostMu.Unlock()
	b := m.branch
	if !b.Local.IsValid() {
		return
	}
	// Mend logs each failure once, and the next pass tries again.
	_ = m.repairs.Mend("the zone's link", reconcile.Check{Kind: "link", What: "tunnel", Mend: func() (bool, error) {
		link, err := FindLink(b.Local)
		if err == nil && link != b.Link {
			m.signal()
		}
		return err == nil && link.Index != b.Link.Index, err
	}})
	for _, d := range b.Delegations {
		_ = m.repairs.Mend(d.Interface+", for "+d.Prefix.String(), d.checks(m.undo)...)
	}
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
	for _, p := range m.branch.Probes {
		switch r := m.roots[p.Prefix]; {
		case r == nil:
			m.roots[p.Prefix] = &reachability{}
		case !r.endRound():
		case r.silent:
			m.log.Warn().Stringer("root", p.Root).Stringer("prefix", p.Prefix).Msg("a root has stopped answering")
			m.signal()
		default:
			m.log.Info().Stringer("root", p.Root).Stringer("prefix", p.Prefix).Msg("a root answers again")
			m.signal()
		}
	}
	return m.branch
}

// Answered notes that a probe came back to an endpoint of the branch.
func (m *Monitor) Answered(endpoint sam.Prefix) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for prefix, r := range m.roots {
		r.answered = r.answered || prefix.Covers(endpoint)
	}
}

// Silent returns the prefixes whose probes go unanswered.
func (m *Monitor) Silent() (prefixes []sam.Prefix) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for prefix, r := range m.roots {
		if r.silent {
			prefixes = append(prefixes, prefix)
		}
	}
	return prefixes
}
