package forwarder

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"mapbr/internal/tool/workload"
	"mapbr/mgmt"
)

// Extras plays the other side of a workload's extras: sFlow's collector, and a client that waits for talkers.
type Extras struct {
	workload.Extras
	collector    net.PacketConn // Nobody reads it, because a real one would be on another machine.
	talkersEnded chan error
}

// NewExtras opens the collector's socket. The caller must Close the result.
func NewExtras(w *workload.Workload) (*Extras, error) {
	collector, err := net.ListenPacket("udp", "127.0.0.1:0")
	return &Extras{w.Extras, collector, make(chan error, 1)}, err
}

// Collector returns the collector's address.
func (e *Extras) Collector() string { return e.collector.LocalAddr().String() }

// Start asks the relay for its talkers, if the workload has that, for longer than any run lasts.
func (e *Extras) Start(ctx context.Context, relay *mgmt.Client) {
	if e.Talkers {
		go func() {
			_, err := relay.Talkers(ctx, mgmt.TalkersRequest{Duration: 5 * time.Minute})
			e.talkersEnded <- err
		}()
	}
}

// Check returns an error unless the extras have been at work.
func (e *Extras) Check(stats *mgmt.Stats) error {
	switch {
	case len(e.talkersEnded) > 0:
		return errors.Join(errors.New("the call for talkers ended before the run"), <-e.talkersEnded)
	case e.SFlowRate > 0 && stats.SFlow.Samples == 0:
		return errors.New("sFlow took no samples")
	case len(stats.Filters) != len(e.Filters):
		return fmt.Errorf("the relay has %d filters of %d", len(stats.Filters), len(e.Filters))
	case len(e.Filters) > 1 && !slices.ContainsFunc(stats.Filters, func(f mgmt.FilterStats) bool { return f.Packets > 0 }):
		return errors.New("no filter has matched")
	}
	return nil
}

// Close closes the collector's socket.
func (e *Extras) Close() { e.collector.Close() }
