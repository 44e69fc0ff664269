package harness

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"mapbr/bench/internal/forwarder"
	"mapbr/bench/internal/loadgen"
	"mapbr/internal/tool/workload"
	"mapbr/packet"
)

// Top rates are measured with a receive queue of the usual size. Loss is counted with the
// largest queue that common NICs offer.
const (
	usualQueue = 1024
	deepQueue  = 4096
)

// warmUp is how long a forwarder gets to refill its CPU caches before each trial.
const warmUp = 10 * time.Millisecond

// A run is one start of a forwarder, with a generator attached. Runs share the worker's CPU,
// so each is paused between its trials unless it is alone.
type run struct {
	name      string
	alone     bool
	announces bool             // VPP reports its multicast groups once on each port, about a second after it starts
	burst     int              // set only for testpmd
	relay     *forwarder.Relay // set only for mapbr
	process   *forwarder.Process
	generator *loadgen.Generator
	load      *workload.Workload
	expected  workload.Expectation

	// These were taken once the forwarder was at work, so they leave out what it dropped while it started.
	mark    []workload.Span
	counted workload.Verdicts
}

// attach connects a generator to the forwarder, waits until that is at work, and pauses the run.
func (r *run) attach(ctx context.Context, link loadgen.Link) (err error) {
	for port := range r.load.Links {
		link.Sockets = append(link.Sockets, r.process.Socket(port))
	}
	link.OneForOne = r.expected.OneForOne()
	if r.generator, err = loadgen.Connect(link, r.load.Streams); err == nil {
		err = r.process.Await("forward anything", func() bool { return r.isAtWork(ctx) })
	}
	if err == nil && r.relay != nil {
		r.mark = r.generator.Mark()
		r.counted, err = r.verdicts(ctx)
	}
	if err != nil {
		return r.explain(err)
	}
	return r.pause()
}

func (r *run) isAtWork(ctx context.Context) bool {
	if r.relay != nil && !forwarder.LinksAreUp(ctx, r.relay.Client) {
		return false
	}
	result := r.generator.Saturate(ctx, warmUp)
	return result.Received > 0 || len(r.expected.Due(result.Spans...)) == 0
}

func (r *run) verdicts(ctx context.Context) (workload.Verdicts, error) {
	stats, err := r.relay.Stats(ctx)
	return workload.Counted(stats.Verdicts, stats.Reassembly.Datagrams), err
}

func (r *run) checkExtras(ctx context.Context) error {
	stats, err := r.relay.Stats(ctx)
	return cmp.Or(err, r.relay.Extras.Check(&stats))
}

// checkVerdicts checks that mapbr has given each frame of all trials so far the verdict that was due.
func (r *run) checkVerdicts(ctx context.Context) error {
	if r.relay == nil {
		return nil
	}
	if err := r.process.Resume(); err != nil {
		return r.explain(err)
	}
	got, err := r.verdicts(ctx)
	if err == nil {
		const slack = 512 // A pause may cut a datagram in two, whose fragments then time out.
		got = got.Since(r.counted)
		// A generator that was held up leaves the relay no room to send. Each trial has accounted for that loss.
		err = r.load.CheckVerdicts(got, r.generator.Since(r.mark), slack+got["drop_tx_full"])
	}
	if err = errors.Join(err, r.checkExtras(ctx), r.pause()); err != nil {
		return r.explain(err)
	}
	return nil
}

func (r *run) pause() error {
	if r.alone {
		return nil
	}
	return r.process.Pause()
}

func (r *run) explain(err error) error {
	return r.process.Explain(fmt.Errorf("%s: %w", r.name, err))
}

func (r *run) close() {
	r.process.Close()
	if r.generator != nil {
		r.generator.Close()
	}
}

// An outcome is the result of a trial that has passed check.
type outcome struct {
	*loadgen.Result
	due map[int]int // how many frames of each length should have come back
}

func (r *run) saturate(ctx context.Context, duration time.Duration) (outcome, error) {
	return r.try(ctx, func() *loadgen.Result { return r.generator.Saturate(ctx, duration) })
}

func (r *run) pace(ctx context.Context, mpps float64, duration time.Duration) (outcome, error) {
	return r.try(ctx, func() *loadgen.Result { return r.generator.Pace(ctx, mpps*1e6, duration) })
}

func (r *run) try(ctx context.Context, trial func() *loadgen.Result) (outcome, error) {
	if err := r.process.Resume(); err != nil {
		return outcome{}, r.explain(err)
	}
	r.generator.Saturate(ctx, warmUp)
	result := trial()
	if r.announces {
		ignoreAnnouncements(result, r.expected, len(r.load.Links))
	}
	o, err := check(result, r.expected)
	if err = errors.Join(err, r.pause()); err != nil {
		return outcome{}, r.explain(err)
	}
	return o, nil
}

// check verifies every byte of the samples, and the length of every frame.
func check(r *loadgen.Result, expected workload.Expectation) (outcome, error) {
	o := outcome{r, expected.Due(r.Spans...)}
	if len(r.Samples) == 0 && len(o.due) > 0 {
		return o, errors.New("nothing came back in time")
	}
	for _, sample := range r.Samples {
		if err := expected.Check(sample.Port, sample.Frame); err != nil {
			return o, err
		}
	}
	for length, n := range r.ByLength {
		if n > 0 && !expected.HasLength(length) {
			return o, fmt.Errorf("%d frames came back with the wrong length of %d bytes", n, length)
		}
	}
	return o, nil
}

// delivered is the share of the expected frames that came back.
func (o outcome) delivered() float64 {
	due := 0
	for _, n := range o.due {
		due += n
	}
	return share(o.Received, due)
}

// mpps is the forwarder's receive rate, not counting the frames that it should have forwarded and dropped.
func (o outcome) mpps() float64 { return float64(o.Sent) * o.delivered() / o.Elapsed.Seconds() / 1e6 }

// share returns part over whole. It stops at 1, because a late frame counts in the next trial.
func share(part, whole int) float64 {
	if part >= whole {
		return 1
	}
	return float64(part) / float64(whole)
}

// ignoreAnnouncements takes multicast out of the samples, and forgives one frame of another length for each port.
func ignoreAnnouncements(r *loadgen.Result, expected workload.Expectation, ports int) {
	r.Samples = slices.DeleteFunc(r.Samples, func(s loadgen.Sample) bool { return len(s.Frame) > packet.EthernetLen && packet.MAC(s.Frame).IsGroup() })
	for length, n := range r.ByLength {
		if n > 0 && n <= ports && !expected.HasLength(length) {
			r.ByLength[length], r.Received, ports = 0, r.Received-n, ports-n
		}
	}
}
