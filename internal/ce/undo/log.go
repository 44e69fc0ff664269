// Package undo changes settings of the host that would outlive the process. It writes each
// change to a file before it makes it, so that another process can undo it after a crash.
package undo

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
)

// A Log holds the changes that were made for one device. It is safe for use by many goroutines.
type Log struct {
	Device string

	mu      sync.Mutex
	file    *os.File // locked; nil if the log is in memory only
	changes []change
}

// A change has one of its fields set.
type change struct {
	Sysctl sysctl `json:",omitzero"`
	Route  Route  `json:",omitzero"`
	Rule   Rule   `json:",omitzero"`
}

func (c change) undo() error {
	switch {
	case c.Route != Route{}:
		return c.Route.remove()
	case c.Rule != Rule{}:
		return c.Rule.remove()
	}
	return c.Sysctl.restore()
}

// load reads the log of a locked file. A file that is empty or damaged holds nothing to undo.
func load(device string, file *os.File) *Log {
	l := &Log{Device: device, file: file}
	if json.NewDecoder(file).Decode(&l.changes) != nil {
		l.changes = nil
	}
	return l
}

// save writes over the old text in one call. What is left of a longer text does no harm,
// because load reads one JSON value only. A reboot undoes all changes, so nothing is synced.
func (l *Log) save() error {
	if l.file == nil {
		return nil
	}
	text, err := json.Marshal(l.changes)
	if err == nil {
		_, err = l.file.WriteAt(append(text, '\n'), 0)
	}
	if err != nil {
		return fmt.Errorf("recording a change to the host: %w", err)
	}
	return nil
}

// record adds a change that is about to be made, unless the log has it.
func (l *Log) record(c change) error {
	if slices.Contains(l.changes, c) {
		return nil
	}
	l.changes = append(l.changes, c)
	return l.save()
}

// revert undoes the changes that match, the latest first.
func (l *Log) revert(match func(change) bool) (failures error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !slices.ContainsFunc(l.changes, match) {
		return nil
	}
	for _, c := range slices.Backward(l.changes) {
		if match(c) {
			failures = errors.Join(failures, c.undo())
		}
	}
	l.changes = slices.DeleteFunc(l.changes, match)
	return errors.Join(failures, l.save())
}

func (l *Log) revertAll() error { return l.revert(func(change) bool { return true }) }

// Close undoes all changes, and removes the file.
func (l *Log) Close() error {
	err := l.revertAll()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.file != nil {
		err = errors.Join(err, os.Remove(l.file.Name()), l.file.Close())
		l.file = nil
	}
	return err
}
