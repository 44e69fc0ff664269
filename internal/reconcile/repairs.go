// Package reconcile keeps a part of the host as a program has set it up, while people and
// other programs change it. A loop compares what should be with what is, on netlink events
// and on a timer. It mends each difference, and logs and counts the repair.
package reconcile

import (
	"errors"
	"fmt"
	"maps"
	"sync"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"
)

// A Check covers one thing, such as an address.
type Check struct {
	Kind string // under which its repairs are counted
	What string // for logs and errors, such as "address 192.0.2.1/30"
	// Mend makes the thing as it should be, and reports whether it had to change anything.
	Mend func() (changed bool, err error)
}

// Created turns the result of a request to create something into the result of Check.Mend.
// Linux refuses to create what exists, so such a request compares and mends in one step.
func Created(err error) (changed bool, _ error) {
	if errors.Is(err, unix.EEXIST) {
		return false, nil
	}
	return err == nil, err
}

// SetUp runs checks for the first time, when a change is no repair. It stops at an error.
func SetUp(checks ...Check) error {
	return run(checks, func(Check) {})
}

func run(checks []Check, changed func(Check)) error {
	for _, c := range checks {
		switch did, err := c.Mend(); {
		case err != nil:
			return fmt.Errorf("%s: %w", c.What, err)
		case did:
			changed(c)
		}
	}
	return nil
}

// Repairs logs and counts repairs. It is safe for use by many goroutines.
type Repairs struct {
	log zerolog.Logger

	mu       sync.Mutex
	counts   map[string]uint64 // by kind
	failures map[string]string // the latest error, by subject
}

// NewRepairs starts each of the kinds at zero, so that Prometheus sees a first repair as a rise.
func NewRepairs(log zerolog.Logger, kinds ...string) *Repairs {
	r := &Repairs{log: log, counts: map[string]uint64{}, failures: map[string]string{}}
	for _, kind := range kinds {
		r.counts[kind] = 0
	}
	return r
}

// Mend runs the checks of a subject, such as an interface, in order. It stops at an error,
// which it logs once however often it recurs.
func (r *Repairs) Mend(subject string, checks ...Check) error {
	err := run(checks, func(c Check) { r.Add(c.Kind, subject+": "+c.What) })
	if r.isNewFailure(subject, err) {
		r.log.Error().Err(err).Str("what", subject).Msg("cannot repair; still trying")
	}
	return err
}

func (r *Repairs) isNewFailure(subject string, err error) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil {
		delete(r.failures, subject)
		return false
	}
	isNew := r.failures[subject] != err.Error()
	r.failures[subject] = err.Error()
	return isNew
}

// Add logs and counts one repair.
func (r *Repairs) Add(kind, what string) {
	r.mu.Lock()
	r.counts[kind]++
	r.mu.Unlock()
	r.log.Warn().Str("kind", kind).Str("what", what).Msg("repaired")
}

// Counts returns the number of repairs of each kind.
func (r *Repairs) Counts() map[string]uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return maps.Clone(r.counts)
}
