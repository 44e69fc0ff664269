package reconcile

import (
	"context"
	"time"
)

const (
	// Delay suits a Subscription for repairs. It lets the other program finish first:
	// "ip address flush" fails if the addresses come back while it runs.
	Delay = 100 * time.Millisecond

	interval    = time.Second
	maxInterval = 30 * time.Second
	restFactor  = 20
)

// Loop calls pass at once, after each signal, and once a second, until ctx ends. A nil channel
// leaves only the timer. After a slow pass the timer waits longer, to use little of a CPU.
func Loop(ctx context.Context, signals <-chan struct{}, pass func()) {
	loop(ctx, signals, maxInterval, pass)
}

// SteadyLoop is Loop with a timer that slow passes do not stretch. It suits passes that are
// slow only when they repair something, or wait for a lock.
func SteadyLoop(ctx context.Context, signals <-chan struct{}, pass func()) {
	loop(ctx, signals, interval, pass)
}

func loop(ctx context.Context, signals <-chan struct{}, longestRest time.Duration, pass func()) {
	for ctx.Err() == nil {
		start := time.Now()
		pass()
		select {
		case <-ctx.Done():
		case <-signals:
		case <-time.After(min(max(interval, restFactor*time.Since(start)), longestRest)):
		}
	}
}
