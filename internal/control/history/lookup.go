package history

import (
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"

	"mapbr/internal/format/textfile"
	"mapbr/internal/tool/lookup"
	"mapbr/rules"
)

// clockSlack is how far a time may lie in the future, since the asker's clock is not the relay's.
const clockSlack = 5 * time.Minute

// A Moment is a time, or a revision.
type Moment struct {
	Time     time.Time
	Revision uint64 // if it is not 0, Time is unused
}

// ParseMoment reads an RFC 3339 time, or the number of a revision.
func ParseMoment(text string) (Moment, error) {
	if n, err := strconv.ParseUint(text, 10, 63); err == nil && n > 0 {
		return Moment{Revision: n}, nil
	}
	t, err := ParseTime(text)
	return Moment{Time: t}, err
}

// ParseTime reads an RFC 3339 time, also with a space for the T. A time without a zone is refused,
// because an hour's error names the wrong person.
func ParseTime(text string) (time.Time, error) {
	s := strings.ToUpper(textfile.Trim(text))
	s = strings.Replace(strings.Join(strings.SplitN(strings.Replace(s, " UTC", "Z", 1), " ", 2), "T"), " ", "", 1)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07"} {
		if t, err := time.Parse(layout, s); err == nil {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%s is not a time with its zone; write one such as 2026-03-09T10:31:00Z or 2026-03-09T11:31:00+01:00", textfile.Quote(text))
}

// An Answer is a lookup in the past.
type Answer struct {
	lookup.Result
	Revision uint64    `json:"revision"`
	From     time.Time `json:"in_force_from"`
	Until    time.Time `json:"in_force_until,omitzero"` // zero for the latest revision
}

// Lookup answers a query as the relay would have at the moment. now is the present time.
func (s *Store) Lookup(query string, at Moment, now time.Time) (Answer, error) {
	if at.Revision != 0 {
		return s.lookupIn(at.Revision, query)
	}
	if at.Time.After(now.Add(clockSlack)) {
		return Answer{}, fmt.Errorf("%s is in the future; check its zone", at.Time.Format(time.RFC3339))
	}
	openGap := s.openGap() // before the store, since the mark goes once the store has the gap
	var numbers []uint64
	err := s.view(func(tx *bolt.Tx) (err error) {
		if numbers, err = revisionsAt(tx, at.Time, now); err != nil {
			return err
		}
		return checkGaps(tx, numbers, at.Time, openGap)
	})
	if err != nil {
		return Answer{}, err
	}
	latest := numbers[len(numbers)-1]
	answer, err := s.lookupIn(latest, query)
	for _, n := range numbers[:len(numbers)-1] {
		other, otherErr := s.lookupIn(n, query)
		if failure, failed := errors.AsType[*Error](errors.Join(err, otherErr)); failed {
			return Answer{}, failure
		}
		if !reflect.DeepEqual(other.Result, answer.Result) {
			return Answer{}, fmt.Errorf("the relay's clock was set back, so %s falls in revisions %d and %d, whose answers differ; ask each with --at REVISION",
				at.Time.Format(time.RFC3339), n, latest)
		}
	}
	return answer, err
}

// cachedDomains is the table of some files without its bindings. A batch of queries would
// otherwise compile it for each.
type cachedDomains struct {
	files    string
	manifest manifest
	table    *rules.Table
}

func (s *Store) lookupIn(n uint64, query string) (Answer, error) {
	q, err := lookup.Parse(query)
	if err != nil {
		return Answer{}, err
	}
	var r, next Revision
	err = s.view(func(tx *bolt.Tx) (err error) {
		if _, latest := bounds(tx); n < latest {
			next, err = getRevision(tx, n+1)
		}
		if err == nil || errors.Is(err, ErrNotKept) {
			r, err = getRevision(tx, n)
		}
		return err
	})
	if err != nil {
		return Answer{}, err
	}
	table, err := s.tableFor(&r, q)
	if err != nil {
		return Answer{}, err
	}
	result, err := lookup.Find(table, query)
	if err != nil {
		return Answer{}, fmt.Errorf("in revision %d, %w", n, err)
	}
	return Answer{result, n, r.Time, next.Time}, nil
}

// tableFor returns a table that answers the query as the revision's did. For an IPv4 address it
// reads only that address's bindings.
func (s *Store) tableFor(r *Revision, q lookup.Query) (*rules.Table, error) {
	if !q.Prefix.Addr().Is4() {
		snapshot, err := s.Load(r.Number, s.path)
		if err != nil {
			return nil, err
		}
		return snapshot.InForce().Table, nil
	}
	domains, err := s.domainsOf(r.Files)
	if err != nil {
		return nil, err
	}
	var bindings Live
	address := q.Prefix.Addr().AsSlice()
	err = s.view(func(tx *bolt.Tx) (err error) {
		if _, err = getRevision(tx, r.Number); err != nil { // it may have been pruned meanwhile
			return err
		}
		if bindings, err = getLive(tx, r, address); err != nil {
			return err
		}
		return domains.manifest.readBindings(tx, address, func(b *Binding) { bindings.Add(*b, Bound) })
	})
	merge := bindings.Merge(domains.table)
	return merge.Table, errors.Join(err, errors.Join(merge.Dropped...))
}

func (s *Store) domainsOf(files string) (*cachedDomains, error) {
	if cached := s.cache.Load(); cached != nil && cached.files == files {
		return cached, nil
	}
	d := &cachedDomains{files: files}
	var c *contents
	err := s.view(func(tx *bolt.Tx) (err error) {
		if d.manifest, err = getManifest(tx, files); err == nil {
			c, err = d.manifest.readDomains(tx)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	parsed, err := c.parse(s.path)
	if err != nil {
		return nil, err
	}
	d.table = parsed.Table
	s.cache.Store(d)
	return d, nil
}
