package lcore

import (
	"fmt"
	"math"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Go's scheduler preempts any goroutine that has run for 10 ms, and a locked
// one then sleeps until another thread hands it a P. So a worker pins its P,
// which makes it deaf to preemption. A stop of the world would then never end,
// so it does that only under a lease, which a plain goroutine keeps renewing:
//
//   - Automatic garbage collection is off. That goroutine collects, at a quiet
//     moment, and suspends the lease meanwhile.
//   - If anything else stops the world, it stops that goroutine too. The lease
//     runs out, and the workers let go. If that began a collection, which needs
//     them again later, the goroutine sees it through.
type lease struct{ until atomic.Int64 }

const (
	renewEvery = 100 * time.Millisecond
	leaseTerm  = 10 * renewEvery
	lookEvery  = 500 * time.Millisecond // a reload has shorter pauses in allocation
)

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

// maintain renews the lease and collects garbage until stop is called.
func (l *lease) maintain(workers int) (stop func()) {
	const otherPs = 2
	runtime.GOMAXPROCS(workers + otherPs) // the default leaves out isolated CPUs
	debug.FreeOSMemory()
	gcPercent, memoryLimit := debug.SetGCPercent(-1), debug.SetMemoryLimit(math.MaxInt64)
	heap := newHeapWatch()
	l.renew()

	done := make(chan struct{})
	go func() {
		for renew, look := time.Tick(renewEvery), time.Tick(lookEvery); ; {
			select {
			case <-renew:
				l.renew()
			case <-look:
				if heap.wantsCollection() {
					hurry(l.collect)
					heap.collected()
				}
			case <-done:
				return
			}
		}
	}()
	return func() {
		done <- struct{}{}
		debug.SetGCPercent(gcPercent)
		debug.SetMemoryLimit(memoryLimit)
	}
}

func (l *lease) collect() {
	l.until.Store(0)
	debug.FreeOSMemory()
	l.renew()
}

func (l *lease) renew() { l.until.Store(int64(clock() + leaseTerm)) }

// A heapWatch decides when to collect garbage.
type heapWatch struct {
	samples []metrics.Sample // runtime/metrics does not stop the world
	last    uint64
	pauses  uint64        // of the collector, up to the end of the last planned collection
	ended   time.Duration // when that was
}

func newHeapWatch() *heapWatch {
	h := &heapWatch{samples: []metrics.Sample{
		{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/gc/heap/live:bytes"}, {Name: "/sched/pauses/total/gc:seconds"},
	}}
	h.collected()
	return h
}

func (h *heapWatch) read() (size, live, pauses uint64) {
	metrics.Read(h.samples)
	for _, n := range h.samples[2].Value.Float64Histogram().Counts {
		pauses += n
	}
	return h.samples[0].Value.Uint64(), h.samples[1].Value.Uint64(), pauses
}

func (h *heapWatch) collected() {
	_, _, h.pauses = h.read()
	h.ended = clock()
}

func (h *heapWatch) wantsCollection() bool {
	size, live, pauses := h.read()
	last := h.last
	h.last = size
	return pauses != h.pauses || collectionDue(live, last, size, clock()-h.ended)
}

// collectionDue waits for a pause in allocation if it can, because the world
// stops fastest when nothing else is running.
func collectionDue(live, lastSize, size uint64, sinceLast time.Duration) bool {
	const worthwhile, urgent, pause = 32 << 20, 512 << 20, 1 << 20
	const patience = 20 * time.Second
	return size > live+worthwhile && (size < lastSize+pause || sinceLast > patience) || size > 2*live+urgent
}

// A hold is a worker's side of the lease.
type hold struct {
	lease  *lease
	pinned bool
}

// newHold also blocks the signal by which the scheduler interrupts the thread.
// A worker that has let go is still preempted, at its next function call.
func newHold(l *lease) hold {
	var urgent unix.Sigset_t
	urgent.Val[0] = 1 << (unix.SIGURG - 1)
	_ = unix.PthreadSigmask(unix.SIG_BLOCK, &urgent, nil) // cannot fail with these arguments
	return hold{lease: l}
}

func (h *hold) follow(now time.Duration) {
	if int64(now) >= h.lease.until.Load() {
		h.release()
	} else if !h.pinned {
		procPin()
		h.pinned = true
	}
}

func (h *hold) release() {
	if h.pinned {
		procUnpin()
		h.pinned = false
	}
}

// nameThread gives the calling thread the name that top and perf show.
func nameThread(worker int) {
	name := fmt.Appendf(nil, "mapbr-worker%d\x00", worker)
	_ = unix.Prctl(unix.PR_SET_NAME, uintptr(unsafe.Pointer(&name[0])), 0, 0, 0) // only a label
}
