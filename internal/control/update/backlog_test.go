package update

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"mapbr/config"
	"mapbr/internal/control/history"
	"mapbr/rules"
)

// A slowDisk is a rig whose backlog is written only when the test says so. It starts with host 1 bound.
type slowDisk struct {
	*rig
	applied chan map[int]int // the bindings of each table that the relay gets, unless they are unchanged
	writing chan int         // the number of revisions in each write that begins
	outcome chan error       // ends that write
}

func newSlowDisk(t *testing.T, patience time.Duration) *slowDisk {
	d := &slowDisk{newRig(t, "", 1), make(chan map[int]int, 100), make(chan int, 100), make(chan error)}
	t.Cleanup(func() { close(d.outcome) })
	last := bindingsOf(d.Config())
	d.apply = func(c *config.Config) error {
		if now := bindingsOf(c); !assert.ObjectsAreEqual(last, now) {
			last = now
			d.applied <- now
		}
		return nil
	}
	d.backlog.patience = patience
	d.backlog.write = func(s *history.Store, entries ...history.Entry) error {
		d.writing <- len(entries)
		if err := <-d.outcome; err != nil {
			return &history.Error{Path: d.state, Err: err}
		}
		return s.Append(entries...)
	}
	return d
}

func receive[T any](t testing.TB, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(time.Minute):
		require.FailNow(t, "nothing came")
	}
	return v
}

func inBackground(f func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return result
}

// send returns once the request has joined the backlog.
func (d *slowDisk) send(host, ce int) <-chan error {
	before := d.backlog.span.Load()
	answer := inBackground(func() error {
		_, err := d.request(BindingsRequest{Add: []BindingEntry{entry(host, ce)}})
		return err
	})
	require.Eventually(d.t, func() bool { return d.backlog.span.Load() != before }, time.Minute, time.Millisecond)
	return answer
}

func (d *slowDisk) requireApplied(ceOfHost map[int]int) {
	d.t.Helper()
	require.Equal(d.t, ceOfHost, receive(d.t, d.applied))
}

func (r *rig) holderAt(host int, at time.Time) (ce int, err error) {
	answer, err := r.history().Lookup(entry(host, 0).IPv4, history.Moment{Time: at}, time.Now())
	return ceNumber(answer.IPv6Address), err
}

func TestAChangeIsInForceAtOnceAndAnsweredWhenOnDisk(t *testing.T) {
	d := newSlowDisk(t, time.Hour)
	early := time.Now()
	first := d.send(2, 2)
	d.requireApplied(map[int]int{1: 1, 2: 2})
	require.Equal(t, 1, receive(t, d.writing))
	repeated, overlapping, second, third := d.send(2, 2), d.send(2, 9), d.send(3, 3), d.send(4, 4)
	d.requireApplied(map[int]int{1: 1, 2: 2, 3: 3})
	d.requireApplied(map[int]int{1: 1, 2: 2, 3: 3, 4: 4})
	inForce := time.Now()
	assert.Zero(t, len(first)+len(repeated)+len(overlapping)+len(second)+len(third), "nothing is answered before the write")
	assert.EqualValues(t, 1, d.Status().Revision)

	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	require.NoError(t, d.AwaitHistory(impatient, early))
	require.ErrorIs(t, d.AwaitHistory(impatient, inForce), context.Canceled)

	d.outcome <- nil
	require.NoError(t, receive(t, first))
	require.Equal(t, 2, receive(t, d.writing), "those that came during one write share the next")
	require.ErrorIs(t, d.AwaitHistory(impatient, inForce), context.Canceled)
	assert.Zero(t, len(second)+len(third))
	d.outcome <- nil
	require.NoError(t, d.AwaitHistory(t.Context(), inForce))
	ce, err := d.holderAt(4, inForce)
	require.NoError(t, errors.Join(err, receive(t, repeated), receive(t, second), receive(t, third)))
	assert.Equal(t, 4, ce)
	require.ErrorIs(t, receive(t, overlapping), rules.ErrPortsTaken)
	d.crash(false)
	d.requireBound(map[int]int{1: 1, 2: 2, 3: 3, 4: 4})
}

func TestAFailedWriteUndoesTheBacklogAndLeavesAGap(t *testing.T) {
	for _, crashes := range []bool{false, true} {
		d := newSlowDisk(t, time.Hour)
		early := time.Now()
		answers := []<-chan error{d.send(2, 2)}
		receive(t, d.writing)
		answers = append(answers, d.send(2, 2), d.send(3, 3))
		d.requireApplied(map[int]int{1: 1, 2: 2})
		d.requireApplied(map[int]int{1: 1, 2: 2, 3: 3})
		inForce := time.Now()
		d.outcome <- unix.EIO
		for _, answer := range answers {
			require.ErrorIs(t, receive(t, answer), unix.EIO)
		}
		d.requireApplied(map[int]int{1: 1})
		d.requireBound(map[int]int{1: 1})
		require.ErrorIs(t, d.Status().Failure, unix.EIO)
		_, err := d.holderAt(2, inForce)
		require.ErrorContains(t, err, "left a gap")

		if crashes {
			d.crash(false)
		}
		undone := time.Now()
		d.bind(4, 4) // after a failure this is recorded first, so the slow disk does not hold it
		require.NoError(t, d.Status().Failure)
		d.crash(false)
		d.requireBound(map[int]int{1: 1, 4: 4})
		_, err = d.holderAt(2, inForce)
		require.ErrorContains(t, err, "left a gap")
		for _, at := range []time.Time{early, undone} {
			_, err = d.holderAt(2, at)
			require.ErrorContains(t, err, "no rule or binding covers")
		}
	}
}

func TestAWriteThatHangsSuspendsTheBacklog(t *testing.T) {
	d := newSlowDisk(t, time.Millisecond)
	answer := d.send(2, 2)
	d.requireApplied(map[int]int{1: 1, 2: 2})
	d.requireApplied(map[int]int{1: 1})
	suspended := time.Now()
	assert.Empty(t, answer)
	d.outcome <- nil
	require.NoError(t, receive(t, answer))
	require.Len(t, d.applied, 1, "it is in force again before it is answered")
	d.requireApplied(map[int]int{1: 1, 2: 2})
	resumed := time.Now()
	for range 2 {
		_, err := d.holderAt(2, suspended)
		require.ErrorContains(t, err, "revision 2 was suspended")
		ce, err := d.holderAt(2, resumed)
		require.NoError(t, err)
		assert.Equal(t, 2, ce)
		d.crash(false)
	}
	d.requireBound(map[int]int{1: 1, 2: 2})
}

func TestASuspendedBacklogReturnsOnlyWhenAllOfItIsWritten(t *testing.T) {
	for _, lastWrite := range []error{nil, unix.EIO} {
		d := newSlowDisk(t, time.Hour)
		// The test takes the writer's place, so that no clock decides when the second group comes.
		d.backlog.groups, d.backlog.newest = []*group{{began: time.Now(), answered: make(chan struct{})}}, d.now.Load()
		first := d.send(2, 2)
		d.backlog.mu.Lock()
		batch, next := d.backlog.groups, d.backlog.newest
		d.backlog.mu.Unlock()
		second := d.send(3, 3)
		ended := inBackground(func() error {
			d.backlog.mu.Lock()
			defer d.backlog.mu.Unlock()
			d.suspendBacklog(batch, next, inBackground(func() error { return d.writeBatch(batch) }))
			d.backlog.newest = nil
			return nil
		})
		d.requireApplied(map[int]int{1: 1, 2: 2})
		d.requireApplied(map[int]int{1: 1, 2: 2, 3: 3})
		d.requireApplied(map[int]int{1: 1})
		suspended := time.Now()
		d.outcome <- nil
		receive(t, d.writing)
		receive(t, d.writing)
		assert.Empty(t, d.applied)
		d.outcome <- lastWrite
		require.NoError(t, errors.Join(receive(t, first), receive(t, ended)))
		require.ErrorIs(t, receive(t, second), lastWrite)
		want := map[int]int{1: 1, 2: 2}
		if lastWrite == nil {
			want[3] = 3
		}
		d.requireApplied(want)
		assert.Empty(t, d.applied)
		d.crash(false)
		d.requireBound(want)
		_, err := d.holderAt(2, suspended)
		require.ErrorIs(t, err, history.ErrNotKept)
	}
}

func TestACrashWithABacklogLeavesAGap(t *testing.T) {
	d := newSlowDisk(t, time.Hour)
	early := time.Now()
	answer := d.send(2, 2)
	receive(t, d.writing)
	inForce := time.Now()
	crashed := d.state + ".crashed"
	require.NoError(t, os.CopyFS(crashed, os.DirFS(d.state)))
	d.outcome <- nil
	require.NoError(t, receive(t, answer))
	assert.Zero(t, history.GapIn(d.state), "an answered change leaves none")

	store, err := history.OpenReadOnly(crashed)
	require.NoError(t, err)
	_, err = store.Lookup(entry(2, 0).IPv4, history.Moment{Time: inForce}, time.Now())
	store.Close()
	require.ErrorContains(t, err, "left a gap")

	d.Close(nil)
	require.NoError(t, errors.Join(os.RemoveAll(d.state), os.Rename(crashed, d.state)))
	require.NoError(t, d.start(false))
	d.requireBound(map[int]int{1: 1})
	_, err = d.holderAt(2, inForce)
	require.ErrorContains(t, err, "left a gap")
	for _, at := range []time.Time{early, time.Now()} {
		_, err = d.holderAt(2, at)
		require.ErrorContains(t, err, "no rule or binding covers")
	}
}

func TestAGapHoldsIfTheDiskRefusesItsMarkToo(t *testing.T) {
	d := newSlowDisk(t, time.Hour)
	answer := d.send(2, 2)
	receive(t, d.writing)
	inForce := time.Now()
	require.NoError(t, os.Rename(d.state, d.state+".away"))
	d.outcome <- unix.EIO
	require.ErrorIs(t, receive(t, answer), unix.EIO)
	require.NoError(t, os.Rename(d.state+".away", d.state))
	_, err := d.holderAt(2, inForce)
	require.ErrorContains(t, err, "left a gap")

	d.recordPending()
	_, err = d.holderAt(2, time.Now())
	require.ErrorContains(t, err, "no rule or binding covers")
}

func TestACompactionDoesNotWaitForTheDisk(t *testing.T) {
	d := newSlowDisk(t, time.Hour)
	before := d.now.Load()
	answer := d.send(2, 2)
	receive(t, d.writing)
	var compactedTable *rules.Table
	require.NoError(t, receive(t, inBackground(func() error {
		d.useCompacted(before.load, func(latest *rules.Table) *rules.Table { compactedTable = compacted(latest); return compactedTable })
		return nil
	})))
	d.requireBound(map[int]int{1: 1})
	d.outcome <- nil
	require.NoError(t, receive(t, answer))
	assert.Same(t, compactedTable, d.Config().Table)
	d.requireBound(map[int]int{1: 1, 2: 2})
}

func TestAReloadWaitsForTheBacklog(t *testing.T) {
	d := newSlowDisk(t, time.Hour)
	answer := d.send(2, 2)
	receive(t, d.writing)
	d.writeBindings(map[int]int{1: 1, 3: 3})
	reloaded := inBackground(func() error {
		_, err := d.reload(Reload{})
		return err
	})
	require.Eventually(t, func() bool { // the reload has the lock
		free := d.mu.TryLock()
		if free {
			d.mu.Unlock()
		}
		return !free
	}, time.Minute, time.Millisecond)
	d.outcome <- nil
	require.NoError(t, errors.Join(receive(t, answer), receive(t, reloaded)))
	d.crash(false)
	d.requireBound(map[int]int{1: 1, 2: 2, 3: 3})
	assert.EqualValues(t, 3, d.Status().Revision)
}

// countUnrecorded counts the changes that the relay gets while the history lacks them. A compaction
// is no change.
func (r *rig) countUnrecorded() *atomic.Int32 {
	var count atomic.Int32
	var last string
	r.apply = func(c *config.Config) error {
		hash := history.HashOf(c.Table).String()
		if list, err := r.history().List(0, 1, 1); hash != last && (err != nil || list[0].Hash != hash) {
			count.Add(1)
		}
		last = hash
		return nil
	}
	return &count
}

func TestALargeRequestIsRecordedFirst(t *testing.T) {
	r := newRig(t, "", 1)
	unrecorded := r.countUnrecorded()
	var request BindingsRequest
	for n := range largeGroup + 1 {
		request.Add = append(request.Add, BindingEntry{IPv4: fmt.Sprintf("100.64.%d.%d", n>>8, n&0xff), IPv6: "2001:db8:b4::1"})
	}
	o, err := r.request(request)
	require.NoError(t, err)
	assert.Zero(t, unrecorded.Load())
	assert.NotZero(t, o.InForce)
	r.bind(2, 2)
	assert.EqualValues(t, 1, unrecorded.Load())
}

func TestNothingComesIntoForceThatTheStoreIsKnownToRefuse(t *testing.T) {
	r := newRig(t, "", 1)
	unrecorded := r.countUnrecorded()
	require.NoError(t, os.Rename(r.storePath(), r.storePath()+".moved"))
	require.NoError(t, os.WriteFile(r.storePath(), nil, 0o600))
	r.requireRefusal("removed or replaced")

	require.NoError(t, os.Rename(r.storePath()+".moved", r.storePath()))
	r.bind(2, 2) // the store has failed, and has yet to prove that it works
	assert.Zero(t, unrecorded.Load())
}
