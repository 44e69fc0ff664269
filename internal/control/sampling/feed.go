// Package sampling takes the samples that the workers hand over, and finds in each the packet
// that the subscriber sent or gets. The workers only copy, so that a sample costs them little.
package sampling

import (
	"time"

	"mapbr/config"
	"mapbr/dataplane"
)

// Interval is how often a Feed should be drained.
const Interval = 20 * time.Millisecond

// A Source is a relay whose workers can sample.
type Source interface {
	// Config returns the configuration in force.
	Config() *config.Config
	// Sample gives each worker a new Sampler, until stop is called.
	Sample(dataplane.Sampling) (samplers []*dataplane.Sampler, stop func())
}

// A Feed is the samples of all workers. Only one goroutine at a time may use it.
type Feed struct {
	source   Source
	samplers []*dataplane.Sampler
	stop     func()
	packet   Packet
}

// Open starts sampling. The caller must Close the Feed.
func Open(source Source, o dataplane.Sampling) *Feed {
	f := &Feed{source: source}
	f.samplers, f.stop = source.Sample(o)
	return f
}

// Close stops sampling. What has been sampled can still be drained.
func (f *Feed) Close() { f.stop() }

// Drain calls visit for the waiting samples, and takes at most so many of each worker.
// A Packet is valid only during the call.
func (f *Feed) Drain(most int, visit func(*Packet)) {
	table := f.source.Config().Table
	for _, s := range f.samplers {
		for n := 0; n < most && s.Next(&f.packet.Sample); n++ {
			f.packet.read(table)
			visit(&f.packet)
		}
	}
}
