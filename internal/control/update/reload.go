package update

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mapbr/config"
	"mapbr/internal/control/change"
	"mapbr/internal/control/history"
	"mapbr/internal/format/textfile"
	"mapbr/internal/softwire/census"
	"mapbr/rules"
)

// maxNamed is how many changes or bindings a refusal names.
const maxNamed = 10

// A Reload asks for the configuration of some files.
type Reload struct {
	By          string
	DryRun      bool
	Force       bool // past max_loss, and at the cost of live bindings that have no place
	DiscardLive bool
	Progress    func(step string)
}

// A Rollback asks for an earlier revision.
type Rollback struct {
	By       string
	DryRun   bool
	To       uint64 // 0: the one before the latest
	KeepLive bool   // today's live changes, instead of the revision's
	Progress func(step string)
}

// Reload puts a configuration in force that has just been loaded, with the live changes on top.
func (m *Manager) Reload(file *config.Config, r Reload) (Outcome, error) {
	if err := checkRestart(m.Config(), file, textfile.Printable(file.Path)); err != nil {
		return Outcome{}, err
	}
	var files *history.Files
	if m.state != "" {
		files = history.FilesOf(file) // before the lock, which holds up live bindings
	}
	r.Progress("comparing with the running configuration")
	m.lock()
	defer m.mu.Unlock()
	live := m.live
	if r.DiscardLive {
		live = nil
	}
	p := m.propose(file, live)
	if err := errors.Join(checkLoss(p.before.config, file, &p.Report), checkDropped(&p.merge)); err != nil && !r.Force {
		// A warning may show the cause, such as a file that was cut short. After --force it is too late.
		for _, w := range file.Warnings[:min(len(file.Warnings), maxNamed)] {
			err = fmt.Errorf("%w\nwarning: %v", err, w)
		}
		return Outcome{}, err
	}
	p.Warnings = slices.Concat(file.Warnings, mergeWarnings(file.Path, &p.merge))
	if r.DryRun {
		return p.Outcome, nil
	}

	r.Progress("switching over")
	last := &p.before.revision
	if files == nil || files.ID == last.Files && last.FilesOnDisk == "" && len(p.edits) == 0 {
		return p.Outcome, m.commit(p.next)
	}
	entry := p.entry(history.CauseReload, r.By)
	entry.NewFiles, entry.Files, entry.FilesOnDisk = files, files.ID, ""
	return m.adopt(p, entry)
}

// Rollback puts an earlier revision in force, as a new one.
func (m *Manager) Rollback(r Rollback) (Outcome, error) {
	store, err := m.Store()
	if err != nil {
		return Outcome{}, err
	}
	now := m.now.Load()
	target := cmp.Or(r.To, now.revision.Number-1)
	if target == 0 {
		return Outcome{}, fmt.Errorf("a revision before the first is %w", history.ErrNotKept)
	}
	r.Progress(fmt.Sprint("reading revision ", target))
	snapshot, err := store.Load(target, now.config.Path)
	if err != nil {
		return Outcome{}, err
	}
	if err := checkRestart(now.config, snapshot.Config, fmt.Sprint("revision ", target)); err != nil {
		return Outcome{}, err
	}

	r.Progress("comparing with the running configuration")
	m.lock()
	defer m.mu.Unlock()
	if latest := m.now.Load().revision.Number; r.To == 0 && latest != now.revision.Number {
		return Outcome{}, fmt.Errorf("revision %d has come meanwhile, so going back to %d would undo it too; name the revision that you want", latest, target)
	}
	if r.KeepLive {
		snapshot.Live = m.live
	}
	p := m.propose(snapshot.Config, snapshot.Live)
	p.Restores, p.Warnings, p.next.refusal = target, mergeWarnings(now.config.Path, &p.merge), p.before.refusal
	if r.DryRun {
		return p.Outcome, nil
	}

	r.Progress("switching over")
	entry := p.entry(history.CauseRollback, r.By)
	entry.Restores, entry.Files, entry.FilesOnDisk = target, snapshot.Files, cmp.Or(entry.FilesOnDisk, entry.Files)
	if entry.FilesOnDisk == entry.Files {
		entry.FilesOnDisk = ""
	}
	entry.NewFiles = history.FilesOf(snapshot.Config) // in case they have been pruned since they were read
	return m.adopt(p, entry)
}

// A proposal is other files with live changes on top, compared with what is running.
type proposal struct {
	Outcome
	before, next *running
	merge        history.Merge
	edits        history.Live
}

func (m *Manager) propose(file *config.Config, live history.Live) *proposal {
	p := &proposal{before: m.now.Load(), merge: live.Merge(file.Table)}
	p.next, p.edits = newRunning(file, compacted(p.merge.Table)), p.merge.Live.Minus(m.live)
	p.next.revision = p.before.revision
	p.Outcome = Outcome{Report: change.Compare(p.before.config, p.next.config), Revision: p.before.revision.Number, Hash: p.next.hash.String()}
	return p
}

func (p *proposal) entry(cause, by string) history.Entry {
	e := history.Entry{Revision: newRevision(&p.before.revision, p.next.hash, cause, by, p.Report), Edits: p.edits}
	e.LiveChanges = len(p.merge.Live)
	return e
}

// adopt commits a proposal as a new revision.
func (m *Manager) adopt(p *proposal, e history.Entry) (Outcome, error) {
	p.next.revision, p.Revision = e.Revision, e.Number
	if err := m.commit(p.next, e); err != nil {
		return Outcome{}, err
	}
	m.live = p.merge.Live
	return p.Outcome, nil
}

func compacted(t *rules.Table) *rules.Table { return t.Compact(nil)(t) }

func checkRestart(running, next *config.Config, name string) error {
	var fixed []error
	for _, v := range change.NeedsRestart(running, next) {
		fixed = append(fixed, fmt.Errorf("%s: changing %v takes a restart", name, v))
	}
	return errors.Join(fixed...)
}

// checkLoss is the guard. If the new file has no limit the old one holds, because a file that was
// cut short may have lost it.
func checkLoss(before, after *config.Config, report *change.Report) error {
	limit, moves := cmp.Or(after.Reload.MaxLoss, before.Reload.MaxLoss), report.Subscribers
	lost := moves.Removed + moves.Moved
	if limit == nil || lost == 0 {
		return nil
	}
	total := max(served(before.Table), lost) // lost also counts those who had only a part of their share
	if 100*float64(lost) <= float64(*limit)*float64(total) {
		return nil
	}
	lines := []string{fmt.Sprintf("it would remove %s and move %s of %s subscribers (%.3g%%), and [reload] max_loss is %v; if that is meant, use brctl reload --force",
		textfile.Count(moves.Removed), textfile.Count(moves.Moved), textfile.Count(total), 100*float64(lost)/float64(total), limit)}
	// An addition cuts nobody off, unless it covers another rule. So additions are named last.
	for _, added := range []bool{false, true} {
		for _, c := range report.Changes {
			if c.Kind != "setting" && (c.Action == change.Added) == added && len(lines) <= maxNamed {
				lines = append(lines, "  "+textfile.Printable(c.String()))
			}
		}
	}
	if more := uint64(len(report.Changes)) + report.Unlisted - uint64(len(lines)-1); len(lines) > maxNamed && more > 0 {
		lines = append(lines, fmt.Sprintf("  and %s more changes; brctl reload --dry-run --force lists more", textfile.Count(more)))
	}
	return errors.New(strings.Join(lines, "\n"))
}

// served counts subscribers as brctl check does. Those of a rule that a binding or a longer rule
// has displaced would make a loss look smaller than it is.
func served(t *rules.Table) (total uint64) {
	c := census.New(t)
	if len(c.Rules) > 0 {
		for s := range t.Bindings() {
			c.AddBinding(rules.Ref{}, s.IPv4.Addr(), s.Ports)
		}
	}
	for i := range c.Rules {
		total += c.Rules[i].Served()
	}
	for i, d := range t.Domains() {
		if total += uint64(t.BindingCount(i)); d.Zone != nil {
			total += d.Zone.Branches()
		}
	}
	return total
}

// Subscribers returns how many subscribers the rules and bindings of a domain provide for.
func Subscribers(t *rules.Table, domain int) uint64 {
	d, total := &t.Domains()[domain], uint64(t.BindingCount(domain))
	if d.Zone != nil {
		total += d.Zone.Branches()
	}
	for _, rule := range d.Rules {
		total += rule.Subscribers()
	}
	return total
}

func checkDropped(m *history.Merge) error {
	if len(m.Dropped) == 0 {
		return nil
	}
	text := fmt.Sprintf("it has no place for %s; unbind them first, or use brctl reload --force", textfile.Plural(len(m.Dropped), "live binding"))
	for _, err := range m.Dropped[:min(len(m.Dropped), maxNamed)] {
		text += "\n  " + textfile.Printable(err.Error())
	}
	return errors.New(text)
}

func mergeWarnings(path string, m *history.Merge) (warnings []config.Problem) {
	at := config.Place{File: path}
	if len(m.Overriding) > 0 {
		warnings = append(warnings, at.Problem("", "gives the ports of %s to others, such as %v; live bindings win, until brctl reload --discard-live",
			textfile.Plural(len(m.Overriding), "live binding"), m.Overriding[0]))
	}
	if len(m.Dropped) > 0 {
		warnings = append(warnings, at.Problem("", "has no place for %s, such as %v; they are dropped, and brctl rollback brings them back",
			textfile.Plural(len(m.Dropped), "live binding"), m.Dropped[0]))
	}
	return warnings
}
