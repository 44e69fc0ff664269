package history

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	bolt "go.etcd.io/bbolt"

	"mapbr/internal/control/change"
)

// The values of a Revision's Cause.
const (
	CauseStart    = "start"
	CauseReload   = "reload"
	CauseRollback = "rollback"
	CauseBindings = "bindings"
)

// A Revision is one configuration that a relay has run. Revisions are numbered without gaps.
type Revision struct {
	Number   uint64    `json:"revision"`
	Time     time.Time `json:"time"`
	Hash     string    `json:"hash"`
	Cause    string    `json:"cause"`
	Restores uint64    `json:"restores,omitempty"` // the revision that a rollback went back to
	By       string    `json:"by"`

	// UnrecordedSince is set if the history has a gap from that time until this revision.
	UnrecordedSince time.Time `json:"unrecorded_since,omitzero"`
	// These are set if the relay ran an earlier revision for a time, while it waited for the disk.
	SuspendedFrom  time.Time `json:"suspended_from,omitzero"`
	SuspendedUntil time.Time `json:"suspended_until,omitzero"`

	Files       string `json:"files"`                   // the ID of its configuration, rule and binding files
	FilesOnDisk string `json:"files_on_disk,omitempty"` // the ID of those that a rollback has set aside
	LiveChanges int    `json:"live_changes"`            // how many bindings differ from the files

	// These are the fields of a change.Report against the revision before.
	Changes     []change.Change `json:"changes,omitempty"`
	Unlisted    uint64          `json:"unlisted_changes,omitempty"`
	Rules       change.Tally    `json:"rules,omitzero"`
	Bindings    change.Tally    `json:"bindings,omitzero"`
	Subscribers change.Moves    `json:"subscribers,omitzero"`
}

// An Entry is a revision with what the store needs to rebuild it.
type Entry struct {
	Revision
	NewFiles *Files // nil if they are those of the revision before
	Edits    Live   // its live changes, less those of the revision before
}

// ErrNotKept means that the history does not reach a time or a revision.
var ErrNotKept = errors.New("not in the history")

// Last returns the latest revision, whose Number is 0 in a new store. It must not be called
// during Append.
func (s *Store) Last() Revision { return s.last }

// Append adds revisions, all or none, and returns once they are on disk.
func (s *Store) Append(entries ...Entry) error {
	for _, e := range entries {
		if e.NewFiles != nil {
			s.sweeping.Lock()
			defer s.sweeping.Unlock()
			break
		}
	}
	for _, e := range entries {
		if err := s.putFiles(e.NewFiles); err != nil {
			return err
		}
	}
	last := s.last
	err := s.update(func(tx *bolt.Tx) error {
		// A commit that reported an error may have reached the disk all the same.
		if key, _ := tx.Bucket(revisionsBucket).Cursor().Last(); key != nil && binary.BigEndian.Uint64(key) != last.Number {
			return damaged("it ends at revision %d, and should end at %d", binary.BigEndian.Uint64(key), last.Number)
		}
		for _, e := range entries {
			if err := putEntry(tx, &e, &last); err != nil {
				return err
			}
			last = e.Revision
		}
		return nil
	})
	if err == nil {
		s.last = last
	}
	return err
}

func putEntry(tx *bolt.Tx, e *Entry, before *Revision) error {
	key := numberKey(e.Number)
	record, err := json.Marshal(e.Revision)
	if err != nil {
		return err
	}
	revisions := tx.Bucket(revisionsBucket)
	revisions.FillPercent = 1 // keys only ever come at the end
	err = putChecked(revisions, key, record)
	if e.Time.Before(before.Time) {
		err = errors.Join(err, tx.Bucket(stepsBucket).Put(key, nil))
	}
	if e.Files != before.Files {
		err = errors.Join(err, tx.Bucket(usesBucket).Put(key, []byte(e.Files)))
	}
	return errors.Join(err, putLive(tx, e.Number, e.Edits))
}

func decodeRevision(key, stored []byte) (r Revision, err error) {
	record, err := checked(key, stored)
	if err != nil {
		return r, err
	}
	return r, json.Unmarshal(record, &r)
}

func lastRevision(tx *bolt.Tx) (Revision, error) {
	key, stored := tx.Bucket(revisionsBucket).Cursor().Last()
	if key == nil {
		return Revision{}, nil
	}
	return decodeRevision(key, stored)
}

// bounds returns the numbers of the oldest and the latest revision, or 1 and 0 if there is none.
func bounds(tx *bolt.Tx) (oldest, latest uint64) {
	c := tx.Bucket(revisionsBucket).Cursor()
	first, _ := c.First()
	if first == nil {
		return 1, 0
	}
	last, _ := c.Last()
	return binary.BigEndian.Uint64(first), binary.BigEndian.Uint64(last)
}

func getRevision(tx *bolt.Tx, n uint64) (Revision, error) {
	switch oldest, latest := bounds(tx); {
	case latest == 0:
		return Revision{}, fmt.Errorf("revision %d is %w, which is empty", n, ErrNotKept)
	case n < oldest || n > latest:
		return Revision{}, fmt.Errorf("revision %d is %w, which has revisions %d to %d", n, ErrNotKept, oldest, latest)
	}
	key := numberKey(n)
	return decodeRevision(key, tx.Bucket(revisionsBucket).Get(key))
}

// List returns up to limit revisions from the number first on, oldest first. If last is above
// zero, it leaves out all but that many of the latest.
func (s *Store) List(first uint64, last, limit int) ([]Revision, error) {
	list := []Revision{}
	err := s.view(func(tx *bolt.Tx) error {
		oldest, latest := bounds(tx)
		if last > 0 && latest >= uint64(last) {
			first = max(first, latest-uint64(last)+1)
		}
		for n := max(first, oldest); n <= latest && len(list) < limit; n++ {
			r, err := getRevision(tx, n)
			if err != nil {
				return err
			}
			list = append(list, r)
		}
		return nil
	})
	return list, err
}
