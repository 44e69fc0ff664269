package update

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"mapbr/internal/control/change"
	"mapbr/internal/control/history"
)

// maxUnrecorded is how long a live change may be in force before it is on disk.
const maxUnrecorded = time.Second

// A backlog holds the live changes that are in force and not yet on disk. A sync can take tens of
// milliseconds, so only the answer to a request waits for it.
//
// While there is a backlog, the manager's now stays the latest recorded revision, and the backlog's
// mu guards what the manager's mu otherwise does.
type backlog struct {
	mu     sync.Mutex
	groups []*group // oldest first
	newest *running // what the workers use; nil if there are no groups
	writer sync.WaitGroup
	span   atomic.Pointer[span] // nil if there are no groups

	// Tests replace these, to make the disk slow or faulty.
	write    func(*history.Store, ...history.Entry) error
	patience time.Duration
}

// A span tells readers of the history, who take no lock, what it still lacks.
type span struct {
	since    time.Time
	answered <-chan struct{} // closed once the newest group is recorded or undone
}

func (b *backlog) setGroups(groups []*group) {
	if b.groups = groups; len(groups) == 0 {
		b.span.Store(nil)
	} else {
		b.span.Store(&span{groups[0].began, groups[len(groups)-1].answered})
	}
}

// lock begins a change that is recorded before it is in force. It waits for the backlog to end.
func (m *Manager) lock() {
	m.mu.Lock()
	m.backlog.writer.Wait()
}

// AwaitHistory returns once the history has every live change that was in force at a time.
func (m *Manager) AwaitHistory(ctx context.Context, at time.Time) error {
	s := m.backlog.span.Load()
	if s == nil || at.Before(s.since) {
		return nil
	}
	select {
	case <-s.answered:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// applyFirst puts a group in force, and leaves its answer to writeBacklog. It does nothing and
// returns false if the write can be expected to fail or to take long. The caller holds mu.
func (m *Manager) applyFirst(g *group) bool {
	b := &m.backlog
	b.mu.Lock()
	defer b.mu.Unlock()
	if store := m.store.Load(); m.stopped || store == nil || m.failure.Load() != nil || g.isLarge() || !store.LooksWritable() {
		return false
	}
	earlier, next := b.groups, *cmp.Or(b.newest, m.now.Load())
	// A group that changes nothing joins a backlog too, because it was judged against that.
	if m.editAll(&next, g); len(g.entries) == 0 && len(earlier) == 0 {
		g.answer(nil)
		return true
	}
	b.setGroups(append(earlier, g))
	if len(g.entries) > 0 {
		if err := m.apply(next.config); err != nil {
			b.setGroups(earlier)
			m.addLive(g.entries, -1)
			g.answer(err)
			return true
		}
		g.inForce = time.Now()
	}
	if b.newest = &next; len(earlier) == 0 {
		b.writer.Go(m.writeBacklog)
	}
	return true
}

// writeBacklog does group commit: the groups that arrive during one write share the next.
func (m *Manager) writeBacklog() {
	b := &m.backlog
	b.mu.Lock()
	defer b.mu.Unlock()
	for len(b.groups) > 0 {
		batch, next := b.groups, b.newest
		written := make(chan error, 1)
		go func() { written <- m.writeBatch(batch) }()
		b.mu.Unlock()
		select {
		case err := <-written:
			b.mu.Lock()
			m.endBatch(batch, next, err)
		case <-time.After(b.patience - time.Since(batch[0].began)):
			b.mu.Lock()
			m.suspendBacklog(batch, next, written)
		}
	}
	b.groups, b.newest = nil, nil
}

// writeBatch keeps a mark in the state directory while the store lacks changes, so that a crash
// leaves a gap. Setting it before a change is in force would make the change wait for the disk.
func (m *Manager) writeBatch(batch []*group) error {
	var entries []history.Entry
	for _, g := range batch {
		entries = append(entries, g.entries...)
	}
	directory := m.directory.Load()
	if len(entries) > 0 {
		directory.MarkBacklog(batch[0].began)
		if err := m.backlog.write(m.store.Load(), entries...); err != nil {
			return err
		}
	}
	if m.backlog.span.Load().answered == batch[len(batch)-1].answered { // no group has come meanwhile
		directory.UnmarkBacklog()
	}
	return nil
}

// endBatch answers the oldest groups, which lead to next. After an error it undoes all groups.
func (m *Manager) endBatch(batch []*group, next *running, err error) {
	b := &m.backlog
	switch {
	case err != nil:
		batch, err = b.groups, m.undoBacklog(err)
	case len(batch) == len(b.groups):
		m.now.Store(b.newest) // a compaction may have replaced it during the write
	default:
		m.now.Store(next)
	}
	b.setGroups(b.groups[len(batch):])
	for _, g := range batch {
		g.answer(err)
	}
	m.wantCompaction()
}

// suspendBacklog takes all groups out of force until they are on disk. That bounds what a power
// failure can leave out of the history. New changes wait, since the caller holds the backlog's mu.
func (m *Manager) suspendBacklog(batch []*group, next *running, written <-chan error) {
	b, from, recorded := &m.backlog, time.Now(), m.now.Load()
	if b.newest.revision.Number == recorded.revision.Number { // the groups change nothing
		m.endBatch(batch, next, <-written)
		return
	}
	m.applyAgain(recorded)
	m.log.Warn().Uint64("revision", recorded.revision.Number+1).Msg("the disk is slow, so unanswered live changes are suspended until it has them")
	m.openGap(batch[0].began)
	if err := <-written; err != nil {
		m.endBatch(batch, next, err)
		return
	}
	if rest := b.groups[len(batch):]; len(rest) > 0 {
		if err := m.writeBatch(rest); err != nil {
			m.applyAgain(next)
			m.endBatch(batch, next, nil)
			m.endBatch(rest, nil, err)
			return
		}
	}
	m.applyAgain(b.newest)
	if err := m.store.Load().RecordSuspension(from, time.Now()); err != nil {
		b.newest = m.afterGap(b.newest, from, err)
	} else if m.failure.Load() == nil {
		m.closeGap()
	}
	m.endBatch(b.groups, b.newest, nil)
}

// undoBacklog goes back to the latest recorded revision after a failed write, and returns the
// refusal. The history will never have what was in force meanwhile, so that time becomes a gap.
func (m *Manager) undoBacklog(cause error) error {
	m.applyAgain(m.now.Load())
	for _, g := range m.backlog.groups {
		m.addLive(g.entries, -1)
	}
	m.now.Store(m.afterGap(m.now.Load(), m.backlog.groups[0].began, cause))
	return fmt.Errorf("the change cannot be recorded, and has been undone: %w", cause)
}

// afterGap gives what is in force a new revision, which ends a gap once the store works again.
func (m *Manager) afterGap(inForce *running, since time.Time, cause error) *running {
	now := *inForce
	now.revision = newRevision(&inForce.revision, now.hash, history.CauseRollback, byRelay, change.Report{})
	now.revision.Restores, now.revision.UnrecordedSince = inForce.revision.Number, since.UTC()
	m.pending = &history.Entry{Revision: now.revision}
	m.openGap(since)
	m.noteFailure(cause)
	return &now
}

// applyAgain returns to a configuration that the relay has accepted before.
func (m *Manager) applyAgain(r *running) {
	if err := m.apply(r.config); err != nil {
		m.log.Error().Err(err).Uint64("revision", r.revision.Number).Msg("the relay refuses to return to a revision; reload it")
	}
}
