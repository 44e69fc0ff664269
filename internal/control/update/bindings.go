package update

import (
	"time"

	"mapbr/internal/control/change"
	"mapbr/internal/control/history"
	"mapbr/rules"
)

const (
	// maxGroup is the most requests that are put in force together.
	maxGroup = 128
	// largeGroup is the number of entries above which a write may come near maxUnrecorded.
	largeGroup = 1000
)

// A request is an edit on its way to serveRequests and back.
type request struct {
	edit *Edit
	by   string

	outcome Outcome
	err     error
	done    chan struct{}
}

// A group is requests that were waiting together. They share one switch of the workers' table.
type group struct {
	requests       []*request
	entries        []history.Entry // one for each request that changes something
	began, inForce time.Time
	answered       chan struct{}
}

func (g *group) isLarge() bool {
	entries := 0
	for _, r := range g.requests {
		entries += len(r.edit.remove) + len(r.edit.add)
	}
	return entries > largeGroup
}

// answer ends the requests. An error goes to them all, since each was judged against the changes
// before it.
func (g *group) answer(err error) {
	for _, r := range g.requests {
		if err != nil {
			r.outcome, r.err = Outcome{}, err
		} else if len(r.outcome.Changes) > 0 {
			r.outcome.InForce = g.inForce
		}
		close(r.done)
	}
	close(g.answered)
}

// Bindings returns once the edit is on disk and in force.
func (m *Manager) Bindings(edit *Edit, by string) (Outcome, error) {
	if m.state == "" {
		return Outcome{}, ErrNoState
	}
	r := &request{edit: edit, by: by, done: make(chan struct{})}
	select {
	case m.requests <- r:
		<-r.done
		return r.outcome, r.err
	case <-m.done:
		return Outcome{}, errStopping
	}
}

func (m *Manager) serveRequests() {
	for {
		select {
		case first := <-m.requests:
			m.mu.Lock()
			if g := m.withWaiting(first); !m.applyFirst(g) {
				m.backlog.writer.Wait()
				g.answer(m.recordFirst(g))
			}
			m.mu.Unlock()
		case <-m.done:
			return
		}
	}
}

func (m *Manager) withWaiting(first *request) *group {
	g := &group{requests: []*request{first}, answered: make(chan struct{})}
	for len(g.requests) < maxGroup {
		select {
		case r := <-m.requests:
			g.requests = append(g.requests, r)
		default:
			return g
		}
	}
	return g
}

// recordFirst puts a group in force only once it is on disk. The caller holds mu, and there is no backlog.
func (m *Manager) recordFirst(g *group) error {
	next := *m.now.Load()
	if m.editAll(&next, g); len(g.entries) == 0 {
		return nil
	}
	// commit must see the live changes of what is in force, since it may begin a new store from them.
	m.addLive(g.entries, -1)
	if err := m.commit(&next, g.entries...); err != nil {
		return err
	}
	g.inForce = time.Now()
	m.addLive(g.entries, 1)
	m.wantCompaction()
	return nil
}

// editAll gives each request a revision of its own, and checks it against those before it.
func (m *Manager) editAll(next *running, g *group) {
	g.began = time.Now()
	for _, r := range g.requests {
		var e *history.Entry
		if r.outcome, e, r.err = m.edit(next, r); e != nil {
			g.entries = append(g.entries, *e)
		}
	}
}

func (m *Manager) addLive(entries []history.Entry, sign int8) {
	for _, e := range entries {
		for b, n := range e.Edits {
			m.live.Add(b, sign*n)
		}
	}
}

// edit applies a request to next and to the live changes. The entry is nil if nothing changes.
func (m *Manager) edit(next *running, r *request) (Outcome, *history.Entry, error) {
	editor, err := r.edit.applyTo(next.config)
	if err != nil {
		return Outcome{}, nil, err
	}
	var removed, added []rules.Subscriber
	edits := history.Live{}
	for s, isNew := range editor.Changes() {
		if isNew {
			added = append(added, s)
		} else {
			removed = append(removed, s)
		}
		next.hash.Add(&s, history.Sign(isNew))
		edits.Add(history.BindingOf(&s), history.Sign(isNew))
	}
	if len(edits) == 0 {
		return Outcome{Report: change.Report{Changes: []change.Change{}}, Revision: next.revision.Number, Hash: next.hash.String()}, nil, nil
	}

	before, after := next.config.Table, editor.Table()
	report := change.CompareEdited(before, after, removed, added)
	entry := history.Entry{Revision: newRevision(&next.revision, next.hash, history.CauseBindings, r.by, report), Edits: edits}
	m.addLive([]history.Entry{entry}, 1)
	entry.LiveChanges = len(m.live)
	next.config, next.revision = withTable(next.config, after), entry.Revision
	return Outcome{Report: report, Revision: entry.Number, Hash: entry.Hash, Warnings: r.edit.warnings(next.config)}, &entry, nil
}
