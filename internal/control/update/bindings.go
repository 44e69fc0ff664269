package update

import (
	"mapbr/internal/control/change"
	"mapbr/internal/control/history"
	"mapbr/rules"
)

// maxGroup is the most requests that share one write to the disk.
const maxGroup = 128

// A request is an edit on its way to serveRequests and back.
type request struct {
	edit *Edit
	by   string

	outcome Outcome
	err     error
	done    chan struct{}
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

// serveRequests does group commit: the requests that arrive during one write share the next.
func (m *Manager) serveRequests() {
	for {
		select {
		case first := <-m.requests:
			m.mu.Lock()
			group := m.withWaiting(first)
			m.commitGroup(group)
			m.mu.Unlock()
			for _, r := range group {
				close(r.done)
			}
		case <-m.done:
			return
		}
	}
}

func (m *Manager) withWaiting(first *request) []*request {
	group := []*request{first}
	for len(group) < maxGroup {
		select {
		case r := <-m.requests:
			group = append(group, r)
		default:
			return group
		}
	}
	return group
}

// commitGroup gives each request a revision of its own, and checks it against those before it.
func (m *Manager) commitGroup(group []*request) {
	next := *m.now.Load()
	var entries []history.Entry
	for _, r := range group {
		var e *history.Entry
		if r.outcome, e, r.err = m.edit(&next, r); e != nil {
			entries = append(entries, *e)
		}
	}
	if len(entries) == 0 {
		return
	}
	// commit must see the live changes of what is in force, since it may begin a new store from them.
	m.addLive(entries, -1)
	if err := m.commit(&next, entries...); err != nil {
		for _, r := range group { // the others were judged against changes that did not happen
			r.outcome, r.err = Outcome{}, err
		}
		return
	}
	m.addLive(entries, 1)
	select {
	case m.edited <- struct{}{}:
	default:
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
	return Outcome{Report: report, Revision: entry.Number, Hash: entry.Hash}, &entry, nil
}
