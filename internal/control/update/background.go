package update

import (
	"cmp"
	"time"

	"mapbr/rules"
)

const (
	// A compaction waits for compactDelay, or for as long as the last one took.
	compactDelay = time.Second
	// compactPause follows each step of a compaction, so that live changes on the same CPU do not queue
	// behind it. A lower thread priority would not do, since a garbage collection waits for every thread.
	compactPause = time.Millisecond

	maintainInterval = 10 * time.Second
	// settleTime is how long after a start nothing is pruned for its age, so that NTP can set the clock.
	settleTime = time.Hour
)

// sleep reports whether the manager is still running afterwards.
func (m *Manager) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-m.done:
		return false
	}
}

// compact moves live bindings into the main binding table, where the AVX2 kernels find them.
// Changes go on while it copies the table.
func (m *Manager) compact() {
	for delay := compactDelay; ; {
		select {
		case <-m.edited:
		case <-m.done:
			return
		}
		if !m.sleep(delay) {
			return
		}
		start, before := time.Now(), m.now.Load()
		finish := before.config.Table.Compact(func() { m.sleep(compactPause) })
		delay = max(compactDelay, time.Since(start))
		m.useCompacted(before.load, finish)
	}
}

func (m *Manager) wantCompaction() {
	select {
	case m.edited <- struct{}{}:
	default:
	}
}

// useCompacted does not wait for the backlog, since live changes would wait with it.
func (m *Manager) useCompacted(load uint64, finish func(*rules.Table) *rules.Table) {
	b := &m.backlog
	m.mu.Lock()
	defer m.mu.Unlock()
	b.mu.Lock()
	defer b.mu.Unlock()
	next := *cmp.Or(b.newest, m.now.Load())
	if m.stopped || next.load != load {
		return
	}
	next.config = withTable(next.config, finish(next.config.Table))
	switch err := m.apply(next.config); {
	case err != nil: // the old table goes on, with the same bindings
	case b.newest != nil:
		b.newest = &next
	default:
		m.now.Store(&next)
	}
}

// recordPending records the revision in force, if the store failed when that began.
func (m *Manager) recordPending() {
	m.lock()
	defer m.mu.Unlock()
	if m.pending != nil && !m.stopped {
		_ = m.record() // it logs a failure
	}
}

// maintain prunes the history, and tries a failed store again.
func (m *Manager) maintain() {
	for started := time.Now(); m.sleep(m.maintainEvery); {
		if m.failure.Load() != nil {
			m.recordPending()
		}
		store, limits := m.store.Load(), m.Config().History
		if store == nil {
			continue
		}
		cutoff := ageCutoff(started, time.Since(started), time.Now(), limits.MaxAge)
		deleted, err := store.Prune(cutoff.Truncate(time.Hour), limits.MaxSize) // by the hour, since a pruning reads all live changes
		if deleted > 0 {
			m.log.Info().Uint64("revisions", deleted).Msg("pruned the history")
		}
		if err != nil && store == m.store.Load() { // otherwise the store was closed on purpose
			m.noteFailure(err)
		}
	}
}

// ageCutoff returns the time before which revisions are too old. It takes the earlier of the clock
// and the time of the start plus the uptime, so that a clock that jumps ahead wipes no history.
func ageCutoff(started time.Time, uptime time.Duration, now time.Time, maxAge time.Duration) time.Time {
	if uptime < settleTime {
		return time.Time{}
	}
	if counted := started.Round(0).Add(uptime); counted.Before(now.Round(0)) {
		now = counted
	}
	return now.Add(-maxAge)
}
