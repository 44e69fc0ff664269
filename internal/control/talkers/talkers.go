// Package talkers finds the subscribers with most traffic, or most drops, in samples whose rate
// follows the traffic. The workers sample only while somebody measures.
package talkers

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"mapbr/dataplane"
	"mapbr/internal/control/sampling"
)

const (
	samplesPerSecond = 10_000 // of each worker
	// snap reaches the ports in an ICMP error's quote, behind a VLAN tag and a tunnel header with options.
	snap = 160
	// drainLimit is more than a Sampler holds, and keeps a worker that outruns the reader from holding it up.
	drainLimit = 1 << 14

	maxMeasurements = 8 // of each kind
)

// ErrBusy is the error of Measure when too many measurements are running.
var ErrBusy = fmt.Errorf("%d measurements of talkers are running already; wait for one to end", maxMeasurements)

// A Request says what to measure.
type Request struct {
	Drops    bool // count only dropped packets
	ByBits   bool // rank by bits instead of packets
	Duration time.Duration
	Limit    int // the most talkers to report
}

// A Meter runs the measurements of one relay.
type Meter struct{ all, drops channel }

// A channel is one kind of sampling, which all of its measurements share.
type channel struct {
	source    sampling.Source
	dropsOnly bool

	mu      sync.Mutex
	feed    *sampling.Feed // nil without tallies
	tallies []*tally
}

// NewMeter returns the Meter of a relay.
func NewMeter(source sampling.Source) *Meter {
	return &Meter{channel{source: source}, channel{source: source, dropsOnly: true}}
}

// Measure returns after the request's duration, or with an error as soon as ctx ends.
func (m *Meter) Measure(ctx context.Context, r Request) (Report, error) {
	c := &m.all
	if r.Drops {
		c = &m.drops
	}
	t := &tally{byBits: r.ByBits, rows: map[subscriber]*row{}}
	start, err := c.join(t)
	if err != nil {
		return Report{}, err
	}
	for tick, end := time.Tick(sampling.Interval), time.After(r.Duration); ; {
		select {
		case <-tick:
			c.mu.Lock()
			c.drain()
			c.mu.Unlock()
		case <-ctx.Done():
			c.leave(t)
			return Report{}, ctx.Err()
		case <-end:
			seconds := c.leave(t).Sub(start).Seconds()
			return t.report(c.source.Config().Table, seconds, r.Limit), nil
		}
	}
}

// join returns the time from which t gets samples.
func (c *channel) join(t *tally) (time.Time, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.tallies) == maxMeasurements {
		return time.Time{}, ErrBusy
	}
	if c.feed == nil {
		c.feed = sampling.Open(c.source, dataplane.Sampling{PerSecond: samplesPerSecond, Snap: snap, DropsOnly: c.dropsOnly, Datagrams: true})
	}
	c.drain() // These came before its time.
	c.tallies = append(c.tallies, t)
	return time.Now(), nil
}

// leave returns the time until which t has had samples.
func (c *channel) leave(t *tally) time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.drain()
	end := time.Now()
	if c.tallies = slices.DeleteFunc(c.tallies, func(other *tally) bool { return other == t }); len(c.tallies) == 0 {
		c.feed.Close()
		c.feed = nil
	}
	return end
}

func (c *channel) drain() {
	c.feed.Drain(drainLimit, func(p *sampling.Packet) {
		from, to := blame(p)
		for _, t := range c.tallies {
			t.add(p, from, to)
		}
	})
}
