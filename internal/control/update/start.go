package update

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"mapbr/config"
	"mapbr/internal/control/change"
	"mapbr/internal/control/history"
	"mapbr/internal/format/textfile"
	"mapbr/internal/format/tomlfile"
	"mapbr/internal/format/value"
)

// Options say what a relay is to start on.
type Options struct {
	Path     string
	File     *config.Config // nil if the file is refused
	Refusal  error          // why it is
	Fallback bool           // start on the last revision if the file is refused
	State    string         // the state directory, if not the file's
	Log      zerolog.Logger
}

// Open settles what the relay starts on, which Config then returns. A state directory that fails
// does not stop the start, unless another relay has it. The caller must Close the manager.
func Open(o Options) (*Manager, error) {
	if o.File == nil && !o.Fallback {
		return nil, o.Refusal
	}
	m := &Manager{log: o.Log, state: o.stateDirectory(), live: history.Live{}, requests: make(chan *request), edited: make(chan struct{}, 1)}
	m.backlog.write, m.backlog.patience = (*history.Store).Append, maxUnrecorded
	m.maintainEvery = maintainInterval
	if o.File == nil && (m.state == "" || !history.Exists(m.state)) {
		return nil, fmt.Errorf("%w\nand there is no state directory with a revision to fall back on", o.Refusal)
	}
	if m.state == "" {
		return WithoutState(o.File), nil
	}
	last, err := m.readState()
	switch {
	case errors.Is(err, history.ErrInUse):
		err = fmt.Errorf("%w; stop that one, or give this relay its own [mgmt] state", err)
	case o.File == nil:
		if err == nil {
			err = m.resume(last.Number, o.Path, o.Refusal)
		}
		if err != nil {
			err = fmt.Errorf("%w\nand the relay cannot fall back: %w", o.Refusal, err)
		}
	default:
		m.noteFailure(err)
		err = m.startOnFile(&o, &last)
	}
	if err != nil {
		m.closeState()
		return nil, err
	}
	return m, nil
}

// WithoutState returns a manager that keeps no history, whatever the configuration says.
func WithoutState(c *config.Config) *Manager {
	m := &Manager{log: zerolog.Nop()}
	m.now.Store(newRunning(c, c.Table))
	return m
}

var stateKey = regexp.MustCompile(`(?m)^[^#\n]*?\b(state[ \t]*=[ \t]*(?:"(?:[^"\\\n]|\\.)*"|'[^'\n]*'))`)

// stateDirectory reads the key from a refused file by itself, since the file may not be TOML at all.
func (o *Options) stateDirectory() string {
	switch {
	case o.State != "":
		return o.State
	case o.File != nil:
		return o.File.Mgmt.State
	}
	data, _ := textfile.ReadFileWithin(o.Path, tomlfile.MaxSize, textfile.ReloadTimeout) // a file that cannot be read names no directory
	text, _ := textfile.Decode(o.Path, data)
	if match := stateKey.FindSubmatch(text.Bytes); match != nil {
		if line, err := tomlfile.Parse(o.Path, match[1]); err == nil {
			dir := tomlfile.Get(line.Top(), "state", "", value.Text)
			if dir != "" && !filepath.IsAbs(dir) {
				dir = filepath.Join(filepath.Dir(o.Path), dir)
			}
			return dir
		}
	}
	fromSystemd, _, _ := strings.Cut(os.Getenv("STATE_DIRECTORY"), ":")
	return fromSystemd
}

// readState opens the store, and reads the last revision and its live changes. After an error
// there is no store, so that nothing is built on half a history.
func (m *Manager) readState() (last history.Revision, err error) {
	if err := m.openState(); err != nil {
		return last, err
	}
	store := m.store.Load()
	if store.Last().Number == 0 {
		return last, nil
	}
	live, err := store.Live(store.Last().Number)
	if err != nil {
		m.store.Swap(nil).Close()
		return last, err
	}
	m.live = live
	return store.Last(), nil
}

// resume starts on a revision instead of the file. The refusal is nil if a rollback is the reason.
func (m *Manager) resume(revision uint64, path string, refusal error) error {
	snapshot, err := m.store.Load().Load(revision, path)
	if err != nil {
		return err
	}
	now := newRunning(snapshot.Config, compacted(snapshot.InForce().Table))
	now.revision, now.refusal = snapshot.Revision, refusal
	m.now.Store(now)
	if refusal != nil {
		for line := range strings.SplitSeq(refusal.Error(), "\n") {
			m.log.Error().Msg(textfile.Printable(line))
		}
	}
	m.log.Warn().Uint64("revision", revision).Msgf("%s is not in force: %s", textfile.Printable(path), m.Status().FileDiffers)
	return nil
}

// startOnFile starts on a file that has loaded, unless the history speaks against it.
func (m *Manager) startOnFile(o *Options, last *history.Revision) error {
	files := history.FilesOf(o.File)
	if _, crashed := history.Running.In(m.state); crashed && files.ID == last.FilesOnDisk {
		if err := m.resume(last.Number, o.Path, nil); err == nil {
			return nil
		}
	}
	merge := m.live.Merge(o.File.Table)
	next := newRunning(o.File, compacted(merge.Table))
	if files.ID == last.Files && last.FilesOnDisk == "" && len(merge.Live.Minus(m.live)) == 0 {
		next.revision = *last
		m.now.Store(next)
		return nil
	}

	var report change.Report
	if before := m.lastConfig(last, o.Path); before != nil {
		report = change.Compare(before, next.config)
		refusal := errors.Join(checkLoss(before, next.config, &report), checkDropped(&merge), m.failedBefore(files, before, o.File))
		if refusal != nil && o.Fallback {
			return m.resume(last.Number, o.Path, refusal)
		} else if refusal != nil {
			why, _, _ := strings.Cut(refusal.Error(), ";")
			m.log.Warn().Msg("starting on a file that --fallback would refuse: " + textfile.Printable(why))
		}
	}
	for _, warning := range mergeWarnings(o.Path, &merge) {
		m.log.Warn().Msg(warning.String())
	}
	next.revision = newRevision(last, next.hash, history.CauseStart, UserName(os.Getuid()), report)
	next.revision.Files, next.revision.FilesOnDisk, next.revision.LiveChanges = files.ID, "", len(merge.Live)
	m.pending, m.live = &history.Entry{Revision: next.revision, NewFiles: files, Edits: merge.Live.Minus(m.live)}, merge.Live
	m.now.Store(next)
	return nil
}

// lastConfig returns what the relay ran before, or nil.
func (m *Manager) lastConfig(last *history.Revision, path string) *config.Config {
	if last.Number == 0 {
		return nil
	}
	snapshot, err := m.store.Load().Load(last.Number, path)
	if err != nil {
		m.log.Warn().Err(err).Msg("the file cannot be compared with the last revision")
		return nil
	}
	return snapshot.InForce()
}

// failedBefore refuses a file with new ports or CPUs on which the previous start failed. It does so
// once, so that the file gets another try if the last revision fails too.
func (m *Manager) failedBefore(files *history.Files, before, file *config.Config) error {
	text, _ := history.StartFailed.In(m.state)
	_ = m.directory.Load().Clear(history.StartFailed) // if it stays, the next start falls back too
	if cause, same := strings.CutPrefix(text, files.ID+"\n"); same && len(change.NeedsRestart(before, file)) > 0 {
		return fmt.Errorf("the previous start failed on it: %s", cause)
	}
	return nil
}

// Start records what the relay has started on, and begins to take changes. apply puts a
// configuration in force; its calls never overlap.
func (m *Manager) Start(apply func(*config.Config) error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	ctx, stop := context.WithCancel(context.Background())
	m.apply, m.done, m.stop = apply, ctx.Done(), stop
	if m.state == "" {
		return
	}
	if err := m.mark(history.Running, socketPath(m.Config())); err != nil {
		m.log.Warn().Err(err).Msg("brctl --state will not find the relay")
	}
	if since := history.GapIn(m.state); !since.IsZero() {
		m.endGap(since)
	}
	if m.pending != nil {
		_ = m.record() // it logs a failure, and maintain tries again
	}
	m.background.Go(m.serveRequests)
	m.background.Go(m.compact)
	m.background.Go(m.maintain)
}

// endGap notes a gap that an earlier run has left in the revision of this start. It makes that
// revision even if nothing has changed, since the gap would otherwise have no end.
func (m *Manager) endGap(since time.Time) {
	m.openGap(since) // the mark may be a backlog's, which a running relay's lookups pass over
	now := *m.now.Load()
	if m.pending == nil {
		now.revision = newRevision(&now.revision, now.hash, history.CauseStart, UserName(os.Getuid()), change.Report{})
		m.pending = &history.Entry{}
	}
	if now.revision.Number > 1 {
		now.revision.UnrecordedSince = since
	}
	m.pending.Revision = now.revision
	m.now.Store(&now)
}

func socketPath(c *config.Config) string {
	absolute, _ := filepath.Abs(c.Mgmt.Socket)
	return cmp.Or(absolute, c.Mgmt.Socket)
}

// Stop refuses all further changes. It waits for those that are being recorded.
func (m *Manager) Stop() {
	m.lock()
	defer m.mu.Unlock()
	m.stopped = true
}

// Close releases the state directory. cause is why the relay ends, or nil if it was told to.
// Only then is the stop a clean one, which ends a drain and a rollback.
func (m *Manager) Close(cause error) {
	m.Stop()
	started := m.stop != nil
	if started {
		m.stop()
	}
	defer m.background.Wait() // after the store is closed, which ends any pruning
	defer m.closeState()
	var err error
	switch directory := m.directory.Load(); {
	case directory == nil:
	case cause == nil:
		err = directory.Clear(history.Running, history.Drained)
	case !started && m.pending != nil:
		err = directory.Set(history.StartFailed, m.pending.Files+"\n"+cause.Error())
	}
	if err != nil {
		m.log.Warn().Err(err).Msg("the next start will not know how this run ended")
	}
}
