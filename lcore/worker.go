package lcore

import (
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/cpu"

	"mapbr/dataplane"
	"mapbr/internal/worker/affinity"
	"mapbr/internal/worker/detach"
	"mapbr/internal/worker/detach/thread"
	"mapbr/internal/worker/dpdk"
	"mapbr/internal/worker/ring"
	"mapbr/packet"
)

// A Worker is one pinned thread that polls, detached from Go's runtime. A panic in it ends the process.
type Worker struct {
	id, cpu   int
	processor *dataplane.Processor
	ended     chan struct{}

	toHost   *ring.Ring   // frames for Linux; nil in a worker that only reassembles
	outbox   *ring.Ring   // frames that another worker is to send; nil in a worker that forwards
	sendsFor []*ring.Ring // the outboxes of reassembly workers and of the host that this worker empties

	_        cpu.CacheLinePad
	next     detach.Slot[Epoch]
	stopping atomic.Bool
	lastPoll atomic.Int64
	_        cpu.CacheLinePad
}

// lastPollResolution is how old lastPoll may get. The worker does not store it at every
// poll, because an atomic store waits for the slow stores to a device's rings before it.
const lastPollResolution = time.Millisecond

// A workerIO receives and sends a worker's frames.
type workerIO interface {
	dataplane.Output
	// exchange sends the last burst and polls for the next. It counts the
	// frames that could not be sent in the epoch.
	exchange(e *Epoch) pollResult
	// Expect says by which port the frames of the burst will leave.
	Expect(d packet.Departures)
	// addCounts adds what the ports have counted since the last call to the epoch.
	addCounts(e *Epoch)
	// finish sends the last frames, and adds the last counts to the epoch.
	finish(e *Epoch)
	// Close is the only method that may use Go's runtime.
	Close()
}

// A pollResult is what one poll found.
type pollResult struct {
	dpdk.Received
	helped bool // the worker moved frames for other workers or the host, so it was busy

	// Only a worker that follows a Script sets these.
	scripted bool
	at       time.Duration // the time of the step, which replaces the clock
	last     bool          // the script has ended
}

// CPU returns the CPU that the worker runs on.
func (w *Worker) CPU() int { return w.cpu }

// Forwards reports whether the worker has queues, as opposed to only reassembling.
func (w *Worker) Forwards() bool { return w.outbox == nil }

// Idle returns how long ago the worker last polled.
func (w *Worker) Idle() time.Duration { return clock() - time.Duration(w.lastPoll.Load()) }

// Ended is closed once the worker has stopped.
func (w *Worker) Ended() <-chan struct{} { return w.ended }

// Assign makes the worker change to the epoch before its next burst. It does not wait.
// The caller must hold on to the epoch until it is Over, because the garbage collector
// does not see the pointers that a worker holds.
func (w *Worker) Assign(e *Epoch) {
	if e.Plan != nil {
		e.State = e.Plan
	}
	e.matchObserver, _ = e.Observer.(dataplane.MatchObserver) // A worker cannot ask, because that may allocate.
	if skipped := w.next.Swap(e); skipped != nil {
		skipped.over.Store(true)
	}
}

func (w *Worker) start(ports []*dpdk.Port, script *Script) error {
	started := make(chan error)
	go func() {
		runtime.LockOSThread() // never unlocked, so the thread ends with the worker
		io, err := w.prepare(ports, script)
		w.lastPoll.Store(int64(clock()))
		if started <- err; err == nil {
			w.processor.SetOutput(io)
			thread.Run(func() { w.run(io) })
			io.Close()
			close(w.ended)
		}
	}()
	return <-started
}

func (w *Worker) prepare(ports []*dpdk.Port, script *Script) (workerIO, error) {
	if err := affinity.Pin(0, w.cpu); err != nil {
		return nil, err
	}
	nameThread(w.id)
	if !w.Forwards() {
		return newHandoff(w.outbox), nil
	}
	queue, err := dpdk.NewQueue(w.id, ports)
	if err != nil {
		return nil, err
	}
	q := portIO{queue, w.toHost, w.sendsFor}
	if script != nil {
		return &scriptedIO{portIO: q, script: script}, nil
	}
	return &q, nil
}

func (w *Worker) stop() {
	w.stopping.Store(true)
	<-w.ended
}

// run is the poll loop. It and all that it calls must keep the rules of package detach.
func (w *Worker) run(io workerIO) {
	p, e := w.processor, w.next.Swap(nil)
	w.use(e)
	for previous, busy := clock(), false; !w.stopping.Load(); {
		r, now := io.exchange(e), clock()
		if r.last {
			break
		}
		e.record(now-previous, busy || r.helped)
		previous = now
		if int64(now) > w.lastPoll.Load()+int64(lastPollResolution) {
			w.lastPoll.Store(int64(now))
		}

		if w.next.Full() {
			next := w.next.Swap(nil)
			w.use(next)
			io.addCounts(e)
			w.endEpoch(e)
			e = next
		}
		if r.scripted {
			now = r.at
		}
		if len(r.Frames) > 0 {
			e.Ports[r.Port].Received += uint64(len(r.Frames))
			e.Ports[r.Port].ReceivedBytes += uint64(r.Bytes)
			io.Expect(p.Process(r.Frames, r.Port, now))
		}
		busy = p.Poll(now) || len(r.Frames) > 0
	}
	p.Flush()
	io.finish(e)
	w.endEpoch(e)
}

func (w *Worker) use(e *Epoch) {
	w.processor.Use(e.State, e.Counters, e.Observer)
	w.processor.ObserveMatches(e.matchObserver)
	w.processor.UseSamplers(e.Samplers)
}

func (w *Worker) endEpoch(e *Epoch) {
	e.Reassembly = w.processor.Reassembly()
	e.over.Store(true)
}
