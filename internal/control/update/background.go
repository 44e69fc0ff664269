package update

import "time"

const (
	// A compaction waits for compactDelay, or for compactRest times as long as the last one took.
	compactDelay = time.Second
	compactRest  = 10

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
		finish := before.config.Table.Compact()
		delay = max(compactDelay, compactRest*time.Since(start))

		m.mu.Lock()
		if next := *m.now.Load(); next.load == before.load {
			next.config = withTable(next.config, finish(next.config.Table))
			_ = m.commit(&next) // after an error the old table goes on, with the same bindings
		}
		m.mu.Unlock()
	}
}

// maintain prunes the history, and records the start if there was no room for it before.
func (m *Manager) maintain() {
	for started := time.Now(); m.sleep(maintainInterval); {
		m.mu.Lock()
		if m.pending != nil && !m.stopped {
			_ = m.record() // it logs a failure
		}
		m.mu.Unlock()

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
