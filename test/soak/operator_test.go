//go:build soak

package soak

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"mapbr/mgmt"
	"mapbr/test/testbed"
)

// An operator reloads the relay and captures from it, over and over.
type operator struct {
	t      *testing.T
	relay  *testbed.Relay
	client *mgmt.Client
	jobs   sync.WaitGroup

	applied, refused, captures, captured int
}

func startOperator(ctx context.Context, t *testing.T, relay *testbed.Relay) *operator {
	o := &operator{t: t, relay: relay, client: mgmt.NewClient(relay.Socket)}
	t.Cleanup(o.jobs.Wait)
	for _, job := range []func(round int){o.reload, o.capture} {
		o.jobs.Go(func() {
			for round, tick := 0, time.Tick(500*time.Millisecond); ctx.Err() == nil; round++ {
				job(round)
				<-tick
			}
		})
	}
	return o
}

func (o *operator) reload(round int) {
	text, good := baseConfig, true
	switch round % 3 {
	case 0:
		text = passingDomain(round) + baseConfig
	case 1:
		text, good = passingDomain(round)+clashingRule+baseConfig, false
	}
	o.relay.WriteConfig(text)
	if _, err := o.client.Reload(context.Background(), false); good {
		assert.NoError(o.t, err)
		o.applied++
	} else {
		assert.ErrorContains(o.t, err, "mapbr.toml:")
		o.refused++
	}
}

var captureRequests = []mgmt.CaptureRequest{
	{Count: 100},
	{Drops: true, Count: 5000},
	{Subscriber: "198.18.2.0", Count: 5000},
	{Port: "access", Verdicts: []string{"hairpinned"}, Snap: 96},
}

func (o *operator) capture(round int) {
	request := captureRequests[round%len(captureRequests)]
	request.Duration = time.Second
	_, err := o.client.Capture(context.Background(), request,
		func(mgmt.CaptureStart) error { o.captures++; return nil },
		func(mgmt.Packet) error { o.captured++; return nil })
	assert.NoError(o.t, err)
}

func (o *operator) finish() {
	o.jobs.Wait()
	o.t.Logf("%d reloads applied and %d refused; %d captures of %d frames", o.applied, o.refused, o.captures, o.captured)
	assert.NotZero(o.t, o.applied)
	assert.NotZero(o.t, o.captured)
}
