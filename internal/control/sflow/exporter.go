package sflow

import (
	"cmp"
	"time"

	"mapbr/config"
	"mapbr/dataplane"
	"mapbr/internal/control/sampling"
)

const (
	// maxDatagram fits the least MTU of IPv6, with the IPv6 and UDP headers.
	maxDatagram = 1280 - 40 - 8
	// flushInterval is the longest that a sample waits for its datagram to fill.
	flushInterval = 200 * time.Millisecond
	// maxSamplesPerSecond bounds what one worker can cost the exporter. Samples beyond it are lost and counted.
	maxSamplesPerSecond = 50_000
	// wrapperRoom lets a sample fill the header size after its tunnel header, with options, is taken off.
	wrapperRoom = 64
)

// An exporter sends samples under one configuration.
type exporter struct {
	*Agent
	settings   config.SFlow
	feed       *sampling.Feed
	collectors []collector
	stop, done chan struct{}

	sample, samples, datagram []byte
	count                     int // of samples
}

func (a *Agent) startExporter(settings config.SFlow) *exporter {
	e := &exporter{Agent: a, settings: settings, stop: make(chan struct{}), done: make(chan struct{})}
	for _, address := range settings.Collector {
		e.collectors = append(e.collectors, collector{address: address})
	}
	e.feed = sampling.Open(a.relay, dataplane.Sampling{Rate: settings.Rate, Snap: settings.HeaderSize + wrapperRoom})
	go e.run()
	return e
}

func (e *exporter) run() {
	defer close(e.done)
	if e.settings.CounterInterval > 0 {
		e.addCounters()
	}
	drain, flush, poll := time.Tick(sampling.Interval), time.Tick(flushInterval), time.Tick(e.settings.CounterInterval)
	for {
		select {
		case <-drain:
			e.addFlows()
		case <-flush:
			e.flush()
		case <-poll:
			e.addCounters()
		case <-e.stop:
			e.feed.Close()
			e.addFlows()
			e.flush()
			for i := range e.collectors {
				e.collectors[i].close()
			}
			return
		}
	}
}

func (e *exporter) close() {
	close(e.stop)
	<-e.done
}

func (e *exporter) addFlows() {
	e.feed.Drain(int(maxSamplesPerSecond*sampling.Interval/time.Second), func(p *sampling.Packet) {
		e.taken.Add(1)
		e.lost.Add(uint64(p.Lost))
		e.sample = e.sources[p.In].appendFlowSample(e.sample[:0], p, e.settings.Rate, e.settings.HeaderSize)
		e.add(e.sample)
	})
}

func (e *exporter) addCounters() {
	for port, c := range e.relay.PortCounters() {
		e.add(e.sources[port].appendCountersSample(nil, port, &c))
	}
	e.flush()
}

func (e *exporter) add(sample []byte) {
	if maxHeaderLen+len(e.samples)+len(sample) > maxDatagram {
		e.flush()
	}
	e.samples = append(e.samples, sample...)
	e.count++
}

func (e *exporter) flush() {
	if e.count == 0 {
		return
	}
	e.sequence++
	for i := range e.collectors {
		if err := e.sendTo(&e.collectors[i]); err != nil {
			e.fail(e.collectors[i].address, err)
		}
	}
	e.samples, e.count = e.samples[:0], 0
}

func (e *exporter) sendTo(c *collector) error {
	local, err := c.connect()
	if err != nil {
		return err
	}
	e.datagram = appendHeader(e.datagram[:0], cmp.Or(e.settings.AgentAddress, local), e.sequence, time.Since(e.started), e.count)
	e.datagram = append(e.datagram, e.samples...)
	sent, err := c.send(e.datagram)
	if sent {
		e.sent.Add(1)
	}
	return err
}
