package lcore

import (
	"math"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// spin runs a goroutine that follows the lease as a worker does, until the test ends.
func spin(t *testing.T) (pinned *atomic.Bool) {
	var l lease
	var stopping atomic.Bool
	pinned, ended := new(atomic.Bool), make(chan struct{})
	stop := l.maintain(1)
	go func() {
		runtime.LockOSThread()
		h := newHold(&l)
		for !stopping.Load() {
			h.follow(clock())
			pinned.Store(h.pinned)
		}
		h.release()
		close(ended)
	}()
	t.Cleanup(func() {
		stopping.Store(true)
		<-ended
		stop()
	})
	require.Eventually(t, pinned.Load, time.Minute, time.Millisecond)
	return pinned
}

func collections() uint64 {
	sample := []metrics.Sample{{Name: "/gc/cycles/total:gc-cycles"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

var garbage []byte

func TestGarbageIsCollectedBesideAPinnedWorker(t *testing.T) {
	pinned := spin(t)
	before := collections()
	for range 64 {
		garbage = make([]byte, 1<<20)
	}
	require.Eventually(t, func() bool { return collections() > before && pinned.Load() }, time.Minute, time.Millisecond)
	require.NotEmpty(t, garbage)
}

func TestAnUnplannedStopOfTheWorldEnds(t *testing.T) {
	pinned := spin(t)
	runtime.ReadMemStats(new(runtime.MemStats))
	require.Eventually(t, pinned.Load, time.Minute, time.Millisecond)
}

// Such a collection needs the workers to let go again, after the world has restarted.
func TestAnUnplannedCollectionEnds(t *testing.T) {
	pinned := spin(t)
	var ended atomic.Bool
	go func() {
		runtime.GC()
		ended.Store(true)
	}()
	require.Eventually(t, func() bool { return ended.Load() && pinned.Load() }, time.Minute, time.Millisecond)
}

func TestAMemoryLimitStartsNoCollection(t *testing.T) {
	const limit = 1 << 40
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(limit))
	stop := new(lease).maintain(1)
	during := debug.SetMemoryLimit(-1)
	stop()
	require.Equal(t, []int64{math.MaxInt64, limit}, []int64{during, debug.SetMemoryLimit(-1)})
}

func TestWhenToCollect(t *testing.T) {
	const mib = 1 << 20
	require.False(t, collectionDue(100*mib, 110*mib, 110*mib, time.Second), "too little garbage")
	require.True(t, collectionDue(100*mib, 200*mib, 200*mib, time.Second), "garbage, and a pause")
	require.False(t, collectionDue(100*mib, 190*mib, 200*mib, time.Second), "still allocating")
	require.True(t, collectionDue(100*mib, 190*mib, 200*mib, time.Minute), "allocating for long")
	require.False(t, collectionDue(100*mib, 110*mib, 110*mib, time.Hour), "never worth a stall")
	require.True(t, collectionDue(100*mib, 700*mib, 800*mib, time.Second), "no pause in sight")
}
