package loadgen

import (
	"context"
	"runtime/debug"
	"slices"
	"time"

	"mapbr/internal/tool/workload"
)

const (
	samplesPerTrial = 256

	// minRefill is the fewest frames added at once. Fewer would share cache lines with the
	// descriptors that the forwarder is reading.
	minRefill = 32

	// maxCatchUp bounds the backlog that a paced trial makes up after the generator itself was
	// held up. Sending it all at once would overflow the queue through no fault of the forwarder.
	maxCatchUp = 20 * time.Microsecond
)

// Result is what one trial saw.
type Result struct {
	Elapsed  time.Duration
	Spans    []workload.Span // what each stream sent
	Sent     int             // frames put in the forwarder's queue
	Missed   int             // frames that were due while that queue was full
	Received int
	ByLength [maxFrame + 1]int
	Samples  []Sample // received frames, spread over the trial

	// Starved is an upper bound on the time for which a saturated forwarder's queue was empty.
	Starved time.Duration
	// LongestStall is the longest that a paced forwarder was seen to leave its queue untouched.
	LongestStall time.Duration
	// Latencies are those of evenly spaced frames of a paced trial, sorted.
	Latencies []time.Duration

	sampleInterval time.Duration
	sampleStore    []byte
	polls          int
}

// A Sample is a frame that came back.
type Sample struct {
	Port  int
	Frame []byte
}

// Saturate keeps the forwarder's queues full for the duration.
func (g *Generator) Saturate(ctx context.Context, duration time.Duration) *Result {
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	r := g.newResult(duration)
	start := time.Now()
	for previous := r.Elapsed; r.Elapsed < duration && ctx.Err() == nil; previous = r.Elapsed {
		g.receive(r)
		r.Elapsed = time.Since(start)
		starved := true
		for i := range g.streams {
			s := &g.streams[i]
			queued := s.queued()
			starved = starved && queued == 0
			if room := g.Depth - queued; room >= minRefill {
				s.send(r, room)
			}
		}
		if starved {
			r.Starved += r.Elapsed - previous
		}
	}
	g.drain(r, func() { r.Elapsed = time.Since(start) })
	return r
}

// Pace offers rate frames a second of the first stream for the duration, as a wire would. A frame that finds
// the queue full is lost. The latencies are right only if the forwarder returns one frame for each, in order.
func (g *Generator) Pace(ctx context.Context, rate float64, duration time.Duration) *Result {
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	var (
		r      = g.newResult(duration)
		timer  = newFrameTimer(int(rate * duration.Seconds()))
		stall  stallWatch
		credit float64
		start  = time.Now()
	)
	for previous := r.Elapsed; ctx.Err() == nil; previous = r.Elapsed {
		g.receive(r)
		r.Elapsed = time.Since(start)
		timer.received(r.Received, r.Elapsed)
		if r.Elapsed >= duration {
			break
		}
		queued := g.queued()
		r.LongestStall = max(r.LongestStall, stall.observe(r.Elapsed, r.Sent-queued, queued))

		credit += rate * min(r.Elapsed-previous, maxCatchUp).Seconds()
		offered := int(credit)
		credit -= float64(offered)
		n := min(offered, g.Depth-queued)
		r.Missed += offered - n
		if n > 0 {
			g.streams[0].send(r, n)
			timer.sent(r.Sent, r.Elapsed)
		}
	}
	g.drain(r, func() { timer.received(r.Received, time.Since(start)) })
	r.Latencies = timer.latencies()
	return r
}

// drain waits for the frames that are still in flight, and calls moved whenever some are taken or come back.
func (g *Generator) drain(r *Result, moved func()) {
	const patience = 2 * time.Second
	quiet := 5 * time.Millisecond
	if g.OneForOne {
		quiet *= 10
	}
	r.Spans = g.Since(r.Spans)
	for last, waiting := time.Now(), g.queued(); !g.OneForOne || r.Received != r.Sent || waiting > 0; {
		idle, queued := time.Since(last), g.queued()
		switch {
		case g.receive(r) > 0, queued < waiting:
			moved()
			last, waiting = time.Now(), queued
		case idle < patience && (queued > 0 || g.OneForOne && r.Received == 0):
		case idle > quiet:
			return
		}
	}
}

func (g *Generator) newResult(duration time.Duration) *Result {
	return &Result{
		Spans:          g.Mark(),
		Samples:        make([]Sample, 0, samplesPerTrial),
		sampleInterval: duration / samplesPerTrial,
		sampleStore:    pagedIn[byte](samplesPerTrial * maxFrame),
	}
}

func (r *Result) sampleDue() bool {
	return len(r.Samples) < samplesPerTrial && r.Elapsed >= r.sampleInterval*time.Duration(len(r.Samples))
}

func (r *Result) keep(port int, frame []byte) {
	n := copy(r.sampleStore, frame)
	r.Samples = append(r.Samples, Sample{port, r.sampleStore[:n:n]})
	r.sampleStore = r.sampleStore[n:]
}

// pagedIn returns memory that a trial can write to without waiting for the kernel.
func pagedIn[T any](n int) []T { return slices.Repeat(make([]T, 1), n) }
