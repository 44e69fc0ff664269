package relay

import (
	"slices"

	"mapbr/config"
	"mapbr/dataplane"
	"mapbr/internal/control/sflow"
)

// Sample gives each worker a new Sampler, until stop is called. Each returns once the
// workers that make progress have followed.
func (r *Relay) Sample(o dataplane.Sampling) (samplers []*dataplane.Sampler, stop func()) {
	for range r.engine.Workers() {
		samplers = append(samplers, dataplane.NewSampler(o))
	}
	r.changeSamplers(func(worker int, have []*dataplane.Sampler) []*dataplane.Sampler {
		return append(have, samplers[worker])
	})
	return samplers, func() {
		r.changeSamplers(func(worker int, have []*dataplane.Sampler) []*dataplane.Sampler {
			return slices.DeleteFunc(have, func(s *dataplane.Sampler) bool { return s == samplers[worker] })
		})
	}
}

// changeSamplers gives change a copy of each worker's list, because the worker is reading the list itself.
func (r *Relay) changeSamplers(change func(worker int, have []*dataplane.Sampler) []*dataplane.Sampler) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for worker, have := range r.samplers {
		r.samplers[worker] = change(worker, slices.Clone(have))
	}
	r.changeEpochs()
}

// exportSFlow is the service that sends samples to the collectors, if there are any.
func (r *Relay) exportSFlow() (stop func(), err error) {
	r.sflow.Use(r.Config().SFlow)
	return func() { r.sflow.Use(config.SFlow{}) }, nil
}

// PortCounters returns the counters that sFlow reports.
func (r *Relay) PortCounters() (counters []sflow.Counters) {
	states := r.Status().Ports
	for i, p := range r.Totals().Ports {
		counters = append(counters, sflow.Counters{
			Up: states[i].LinkUp, Mbps: states[i].SpeedMbps,
			In:  sflow.Direction{Bytes: p.Received.Bytes, Packets: p.Received.Packets, Discards: p.Missed + p.NoMbuf, Errors: p.Errors},
			Out: sflow.Direction{Bytes: p.Sent.Bytes, Packets: p.Sent.Packets, Discards: p.TransmitDrops, Errors: p.TransmitErrors},
		})
	}
	return counters
}
