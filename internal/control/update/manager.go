// Package update makes every change to what a relay runs: the start, reloads, rollbacks and live
// bindings. Each is checked, then recorded in the history, and only then put in force. Live
// bindings take the last two steps the other way round while the store is sound: see backlog.
package update

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"mapbr/config"
	"mapbr/internal/control/change"
	"mapbr/internal/control/history"
	"mapbr/rules"
)

// ErrNoState refuses what takes a state directory.
var ErrNoState = errors.New("the relay has no state directory; set [mgmt] state, and restart it")

var errStopping = errors.New("the relay is stopping")

// byRelay is who asked for a revision that undoes a refused change.
const byRelay = "the relay"

// A Manager is safe for use by many goroutines.
type Manager struct {
	log   zerolog.Logger
	state string // the state directory, or ""
	apply func(*config.Config) error

	// Readers take no lock, so that a long change never delays a status or a lookup.
	now       atomic.Pointer[running]
	directory atomic.Pointer[history.Directory] // nil if it cannot be locked
	store     atomic.Pointer[history.Store]     // nil if it cannot be opened
	failure   atomic.Pointer[error]             // why the store failed, until it next works

	mu      sync.Mutex // held during a change; see lock
	backlog backlog
	live    history.Live
	pending *history.Entry // the revision in force, while it has yet to be recorded
	stopped bool

	requests   chan *request
	edited     chan struct{} // the table has edits to compact
	done       <-chan struct{}
	stop       context.CancelFunc
	background sync.WaitGroup

	maintainEvery time.Duration // tests replace it
}

// running is what is in force. It never changes; a change makes a new one.
type running struct {
	config   *config.Config // with the live bindings
	hash     history.Hash
	revision history.Revision // its Number is 0 without a state directory
	load     uint64           // tells apart the tables that were not edited from one another
	refusal  error            // why the file is not in force, after a fallback
}

// newRunning hashes a configuration whose table is the outcome of a load.
func newRunning(loaded *config.Config, table *rules.Table) *running {
	return &running{config: withTable(loaded, table), hash: history.HashOf(table), load: loads.Add(1)}
}

var loads atomic.Uint64

func withTable(c *config.Config, table *rules.Table) *config.Config {
	changed := *c
	changed.Table = table
	return &changed
}

// Config returns the configuration in force, with the live bindings that are on disk.
func (m *Manager) Config() *config.Config { return m.now.Load().config }

// Status says how the configuration in force relates to the files and the history.
type Status struct {
	Config      *config.Config
	Hash        string
	Revision    uint64 // 0 if what runs is in no history
	LiveChanges int
	FileDiffers string // why the file on disk is not what runs, or ""
	Refusal     error  // why the file was refused at the start, while the relay runs without it
	Failure     error  // why changes cannot be recorded
}

// Status never waits for a change.
func (m *Manager) Status() Status {
	now := m.now.Load()
	s := Status{Config: now.config, Hash: now.hash.String(), LiveChanges: now.revision.LiveChanges, Refusal: now.refusal}
	if m.store.Load() != nil {
		s.Revision = now.revision.Number
	}
	switch {
	case now.refusal != nil:
		s.FileDiffers = "it was refused at the start, so the relay fell back on its last revision; mend it, and reload"
	case now.revision.FilesOnDisk != "":
		s.FileDiffers = "a rollback has set it aside; mend it before the next reload or restart, which puts it in force"
	}
	if failure := m.failure.Load(); failure != nil {
		s.Failure = *failure
	}
	return s
}

// Store returns the history, for reading.
func (m *Manager) Store() (*history.Store, error) {
	if m.state == "" {
		return nil, ErrNoState
	}
	if s := m.store.Load(); s != nil {
		return s, nil
	}
	return nil, m.Status().Failure
}

// An Outcome is what a change did, or in a dry run would do.
type Outcome struct {
	change.Report
	Revision uint64 // the one in force afterwards
	Hash     string
	Restores uint64 // the revision that a rollback goes back to
	Warnings []config.Problem
	InForce  time.Time // when every worker had a live change; zero if nothing changed
}

// newRevision describes the revision that follows before. It has the same files, unless the caller
// changes them.
func newRevision(before *history.Revision, hash history.Hash, cause, by string, report change.Report) history.Revision {
	return history.Revision{
		Number: before.Number + 1, Time: time.Now().UTC(), Hash: hash.String(), Cause: cause, By: by,
		Files: before.Files, FilesOnDisk: before.FilesOnDisk, LiveChanges: before.LiveChanges,
		Changes: report.Changes, Unlisted: report.Unlisted, Rules: report.Rules, Bindings: report.Bindings, Subscribers: report.Subscribers,
	}
}

// commit records the entries, and then puts next in force. After an error the relay runs what it
// ran before. The caller has called lock.
func (m *Manager) commit(next *running, entries ...history.Entry) error {
	if m.stopped {
		return errStopping
	}
	if len(entries) > 0 {
		if err := m.record(entries...); err != nil {
			return fmt.Errorf("the change cannot be recorded: %w", err)
		}
	}
	if err := m.apply(next.config); err != nil {
		return errors.Join(err, m.recordUndoing(entries))
	}
	m.now.Store(next)
	return nil
}

// recordUndoing keeps the history true when a relay refuses what has been recorded.
func (m *Manager) recordUndoing(entries []history.Entry) error {
	if len(entries) == 0 {
		return nil
	}
	now := *m.now.Load()
	undoing := history.Entry{Revision: newRevision(&now.revision, now.hash, history.CauseRollback, byRelay, change.Report{}), Edits: history.Live{}}
	undoing.Number, undoing.Restores = entries[len(entries)-1].Number+1, now.revision.Number
	for _, e := range entries {
		undoing.Edits = undoing.Edits.Minus(e.Edits)
	}
	now.revision = undoing.Revision
	m.now.Store(&now)
	m.pending = &undoing
	return m.record()
}

// record appends the entries to the store, after any pending one. The caller has called lock.
func (m *Manager) record(entries ...history.Entry) error {
	err := m.renewStore()
	if err == nil {
		if m.pending != nil {
			entries = append([]history.Entry{*m.pending}, entries...)
		}
		err = m.store.Load().Append(entries...)
	}
	switch store := m.store.Load(); {
	case err == nil && (m.pending != nil || m.failure.Load() != nil):
		m.pending = nil
		m.closeGap()
	case err != nil && m.pending != nil && (store == nil || store.Last().Hash != m.pending.Hash):
		m.openGap(m.pending.Time)
	}
	m.noteFailure(err)
	return err
}

// openGap keeps lookups from taking the store's latest revision for what has run since a time.
func (m *Manager) openGap(since time.Time) {
	directory, store := m.directory.Load(), m.store.Load()
	if directory != nil && directory.OpenGap(since) != nil && store != nil {
		store.AssumeGap(since)
	}
}

func (m *Manager) closeGap() {
	m.store.Load().ForgetGap()
	if err := m.directory.Load().CloseGap(); err != nil {
		m.log.Warn().Err(err).Msg("lookups in the latest revision are refused")
	}
}

// noteFailure logs when the store begins to fail, and when it works again.
func (m *Manager) noteFailure(err error) {
	if errors.Is(err, history.ErrDamaged) { // an older copy may take the store's place
		m.openGap(history.UnknownTime)
	}
	if err == nil {
		if m.failure.Swap(nil) != nil {
			m.log.Info().Msg("changes are recorded again")
		}
	} else if m.failure.Swap(&err) == nil {
		m.log.Error().Err(err).Msg("changes are refused, since they cannot be recorded; forwarding goes on")
	}
}

// renewStore begins a new history from what is running, if there is no store on the disk. That is
// so if there was no room for one, or if an operator has moved a damaged one away.
func (m *Manager) renewStore() error {
	if history.Exists(m.state) {
		_, err := m.Store()
		return err
	}
	m.closeState()
	if err := m.openState(); err != nil {
		return err
	}
	now := m.now.Load()
	withoutLive := history.Live{}.Minus(m.live).Merge(now.config.Table).Table
	m.pending = &history.Entry{Revision: now.revision, NewFiles: history.FilesOf(withTable(now.config, withoutLive)), Edits: m.live}
	m.log.Warn().Uint64("revision", now.revision.Number).Msg("a new history begins")
	return m.directory.Load().Set(history.Running, socketPath(now.config))
}

func (m *Manager) openState() error {
	directory, err := history.Lock(m.state)
	if err != nil {
		return err
	}
	m.directory.Store(directory)
	store, err := history.Open(m.state)
	if err == nil {
		m.store.Store(store)
	}
	return err
}

func (m *Manager) closeState() {
	if store := m.store.Swap(nil); store != nil {
		store.Close()
	}
	if directory := m.directory.Swap(nil); directory != nil {
		directory.Close()
	}
}
