package history

import (
	"encoding/binary"
	"fmt"
	"slices"
	"sort"
	"time"

	bolt "go.etcd.io/bbolt"
)

// maxCandidates is the most revisions that a lookup compares after the clock was set back.
const maxCandidates = 1000

// revisionsAt returns each revision that may have been in force at a time, in ascending order.
// There is one, unless the clock was set back. Nothing tells whether the clock was wrong before such
// a step or after it, so both cases count.
func revisionsAt(tx *bolt.Tx, t, now time.Time) (found []uint64, err error) {
	oldest, latest := bounds(tx)
	timeOf := func(n uint64) time.Time {
		r, readErr := getRevision(tx, n)
		if err == nil {
			err = readErr
		}
		return r.Time
	}
	// The last revision before a step has no known end, until a later one has passed its time.
	var unended []uint64
	// Times rise from one step of the clock to the next, so each such run takes a binary search.
	steps := tx.Bucket(stepsBucket).Cursor()
	step, _ := steps.Seek(numberKey(oldest + 1))
	for first := oldest; first <= latest; step, _ = steps.Next() {
		end := latest + 1
		if step != nil {
			end = binary.BigEndian.Uint64(step)
		}
		if begun := sort.Search(int(end-first), func(i int) bool { return timeOf(first + uint64(i)).After(t) }); begun > 0 {
			last := first + uint64(begun) - 1
			unended = slices.DeleteFunc(unended, func(n uint64) bool { return timeOf(n).Before(timeOf(last)) })
			if last+1 == end && last < latest {
				unended = append(unended, last)
			} else {
				found = append(found, last)
			}
		}
		first = end
	}

	// A beginning that lies in the future is plainly wrong, and so it rules nothing out.
	switch began := timeOf(oldest); {
	case err != nil:
		return nil, err
	case len(found)+len(unended) == 0, t.Before(began) && !began.After(now):
		return nil, fmt.Errorf("%s is %w, which begins at %s", t.Format(time.RFC3339Nano), ErrNotKept, began.Format(time.RFC3339Nano))
	case len(unended) == 0:
		return found, nil
	}
	// The revisions after the step may carry wrong times, so any of them may be the one.
	from, to := unended[0], slices.Max(slices.Concat(found, unended))
	if to-from >= maxCandidates {
		return nil, fmt.Errorf("%s is %w for sure: the relay's clock was set back, so it may fall in any of revisions %d to %d",
			t.Format(time.RFC3339), ErrNotKept, from, to)
	}
	for n := from; n <= to; n++ {
		found = append(found, n)
	}
	slices.Sort(found)
	return slices.Compact(found), nil
}

// checkGaps refuses a time at which one of the revisions was suspended, or that lies in a gap after
// it. openGap is the beginning of the gap after the latest, or zero.
func checkGaps(tx *bolt.Tx, revisions []uint64, t, openGap time.Time) error {
	_, latest := bounds(tx)
	for _, n := range revisions {
		r, err := getRevision(tx, n)
		if err != nil {
			return err
		}
		if !t.Before(r.SuspendedFrom) && t.Before(r.SuspendedUntil) {
			return fmt.Errorf("%s is %w: revision %d was suspended while the disk was slow; ask another relay, or ask it and those before it with --at REVISION",
				t.Format(time.RFC3339), ErrNotKept, n)
		}
		since := openGap
		if n < latest {
			next, err := getRevision(tx, n+1)
			if err != nil {
				return err
			}
			since = next.UnrecordedSince
		}
		if !since.IsZero() && !t.Before(since) {
			return fmt.Errorf("%s is %w: a crash, a full disk or a damaged store left a gap after revision %d; ask another relay, or ask that revision with --at %[3]d",
				t.Format(time.RFC3339), ErrNotKept, n)
		}
	}
	return nil
}
