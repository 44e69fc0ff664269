package update

import (
	"os/user"
	"strconv"

	"mapbr/internal/control/history"
)

// Drained reports whether the state directory holds a drain, and whether that outlasts a clean stop.
func (m *Manager) Drained() (drained, kept bool) {
	if m.state == "" {
		return false, false
	}
	_, drained = history.Drained.In(m.state)
	_, kept = history.DrainedKeep.In(m.state)
	return drained || kept, kept
}

// RecordDrain makes a drain outlast a crash, and with keep a clean stop too.
func (m *Manager) RecordDrain(keep bool) error {
	switch {
	case keep:
		return m.mark(history.DrainedKeep, "")
	case m.state == "":
		return nil
	}
	return m.mark(history.Drained, "")
}

// RecordResume ends what RecordDrain began.
func (m *Manager) RecordResume() error {
	if directory := m.directory.Load(); directory != nil {
		return directory.Clear(history.Drained, history.DrainedKeep)
	}
	return nil
}

func (m *Manager) mark(mark history.Mark, text string) error {
	if directory := m.directory.Load(); directory != nil {
		return directory.Set(mark, text)
	}
	_, err := m.Store()
	return err
}

// UserName returns the name of a user for the history, or the number if there is no name.
func UserName(uid int) string {
	if u, err := user.LookupId(strconv.Itoa(uid)); err == nil {
		return u.Username
	}
	return "uid " + strconv.Itoa(uid)
}
