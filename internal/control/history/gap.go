package history

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"
)

// A gap is a time for which the store cannot say what the relay ran: the disk was full at a start,
// the write of a live change failed, or the store was damaged and an older copy has taken its place.
// While a gap is open, a mark holds its beginning. The revision that ends it takes that over, as
// UnrecordedSince.
//
// The time is part of the mark's name, because a full disk has no room for a text.
const gapPrefix = "unrecorded-since-"

// UnknownTime is the beginning of a gap that may reach back to the store's latest revision.
var UnknownTime = time.Unix(0, 0).UTC()

// OpenGap returns once the mark of a gap is on disk.
func (d *Directory) OpenGap(since time.Time) error {
	return d.Set(Mark(fmt.Sprint(gapPrefix, since.UnixNano())), "")
}

// CloseGap removes the marks, once the store has what is in force.
func (d *Directory) CloseGap() error {
	if marks, _ := gapMarks(d.Path); len(marks) > 0 {
		return d.Clear(marks...)
	}
	return nil
}

// GapIn returns the beginning of a state directory's open gap, or the zero time.
func GapIn(dir string) time.Time {
	_, since := gapMarks(dir)
	return since
}

func gapMarks(dir string) (marks []Mark, earliest time.Time) {
	entries, _ := os.ReadDir(dir) // a directory that cannot be read has no store that opens either
	for _, e := range entries {
		digits, isMark := strings.CutPrefix(e.Name(), gapPrefix)
		if !isMark {
			continue
		}
		nanoseconds, _ := strconv.ParseInt(digits, 10, 64) // 0 is UnknownTime
		if since := time.Unix(0, nanoseconds).UTC(); len(marks) == 0 || since.Before(earliest) {
			earliest = since
		}
		marks = append(marks, Mark(e.Name()))
	}
	return marks, earliest
}
