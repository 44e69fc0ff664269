package history

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"
)

// A gap is a time for which the store cannot say what the relay ran: the disk was full at a start,
// the write of a live change failed or a crash cut it short, or the store was damaged and an older
// copy has taken its place.
// While a gap is open, a mark holds its beginning. The revision that ends it takes that over, as
// UnrecordedSince.
//
// The time is part of the mark's name, because a full disk has no room for a text.
const gapPrefix = "unrecorded-since-"

// A backlog's mark holds the time since which live changes are in force ahead of the store. It
// becomes a gap if the relay ends before it has recorded them.
const backlogPrefix = "backlog-since-"

// UnknownTime is the beginning of a gap that may reach back to the store's latest revision.
var UnknownTime = time.Unix(0, 0).UTC()

// OpenGap returns once the mark of a gap is on disk.
func (d *Directory) OpenGap(since time.Time) error {
	return d.Set(Mark(fmt.Sprint(gapPrefix, since.UnixNano())), "")
}

// CloseGap removes the marks, once the store has what is in force.
func (d *Directory) CloseGap() error {
	d.backlog = ""
	if marks, _ := gapMarks(d.Path, gapPrefix, backlogPrefix); len(marks) > 0 {
		return d.Clear(marks...)
	}
	return nil
}

// MarkBacklog sets the backlog's mark, unless there is one. It does not sync, so the mark outlasts
// a crash of the relay, but perhaps not one of the machine.
func (d *Directory) MarkBacklog(since time.Time) {
	path := filepath.Join(d.Path, fmt.Sprint(backlogPrefix, since.UnixNano()))
	if d.backlog == "" && os.WriteFile(path, nil, fileMode) == nil { // without a mark, the changes must still be written
		d.backlog = path
	}
}

// UnmarkBacklog removes the mark, once the store has all live changes.
func (d *Directory) UnmarkBacklog() {
	if os.Remove(d.backlog) == nil {
		d.backlog = ""
	}
}

// GapIn returns the beginning of a state directory's open gap, or the zero time. No relay may be
// taking changes there, since its backlog would count as a gap.
func GapIn(dir string) time.Time {
	_, since := gapMarks(dir, gapPrefix, backlogPrefix)
	return since
}

// AssumeGap stands in for a mark that the disk has refused.
func (s *Store) AssumeGap(since time.Time) { s.unmarkedGap.CompareAndSwap(nil, &since) }

// ForgetGap ends what AssumeGap began.
func (s *Store) ForgetGap() { s.unmarkedGap.Store(nil) }

// openGap returns the beginning of the gap after the latest revision, or the zero time.
func (s *Store) openGap() time.Time {
	dir := filepath.Dir(s.path)
	if s.db.IsReadOnly() {
		return GapIn(dir)
	}
	_, since := gapMarks(dir, gapPrefix)
	if unmarked := s.unmarkedGap.Load(); unmarked != nil && (since.IsZero() || unmarked.Before(since)) {
		return *unmarked
	}
	return since
}

// RecordSuspension notes in the latest revision that it was out of force for a time. Like Append,
// it returns once that is on disk, and must not overlap with Append.
func (s *Store) RecordSuspension(from, until time.Time) error {
	last := s.last
	last.SuspendedFrom, last.SuspendedUntil = from.UTC(), until.UTC()
	return s.update(func(tx *bolt.Tx) error { return putEntry(tx, &Entry{Revision: last}, &last) })
}

func gapMarks(dir string, prefixes ...string) (marks []Mark, earliest time.Time) {
	entries, _ := os.ReadDir(dir) // a directory that cannot be read has no store that opens either
	for _, e := range entries {
		i := slices.IndexFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(e.Name(), prefix) })
		if i < 0 {
			continue
		}
		nanoseconds, _ := strconv.ParseInt(e.Name()[len(prefixes[i]):], 10, 64) // 0 is UnknownTime
		if since := time.Unix(0, nanoseconds).UTC(); len(marks) == 0 || since.Before(earliest) {
			earliest = since
		}
		marks = append(marks, Mark(e.Name()))
	}
	return marks, earliest
}
