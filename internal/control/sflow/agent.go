// Package sflow sends samples of the relay's traffic, and its ports' counters, to collectors of
// sFlow version 5. They leave through Linux, like any other program's datagrams.
package sflow

import (
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"mapbr/config"
	"mapbr/internal/control/sampling"
)

const (
	// warnFor is how long Warnings names a collector after an error.
	warnFor = time.Minute
	// logAgainAfter is how long a collector must go without an error before the next one is logged.
	logAgainAfter = 2 * time.Hour
)

// Relay is what an Agent needs of a relay.
type Relay interface {
	sampling.Source
	// PortCounters returns the counters of each port.
	PortCounters() []Counters
}

// An Agent follows the [sflow] table of a relay. Its sequence numbers carry over a reload.
type Agent struct {
	relay   Relay
	log     zerolog.Logger
	started time.Time

	// Only the running exporter uses these.
	sequence uint32
	sources  [config.MaxPorts]source

	taken, lost, sent, errors atomic.Uint64

	mu       sync.Mutex
	exporter *exporter // nil while sFlow is off

	failuresMu sync.Mutex
	failures   map[netip.AddrPort]failure
}

// A failure is a collector's latest error.
type failure struct {
	err error
	at  time.Time
}

// Stats are an Agent's counts. mgmt.SFlowStats describes them.
type Stats struct{ Samples, LostSamples, Datagrams, SendErrors uint64 }

// NewAgent returns an Agent that is off.
func NewAgent(relay Relay, log zerolog.Logger) *Agent {
	return &Agent{relay: relay, log: log, started: time.Now(), failures: map[netip.AddrPort]failure{}}
}

// Use changes to the settings, if they differ. Without a collector, it turns sFlow off.
// It calls the relay, so the caller must not hold the relay's lock.
func (a *Agent) Use(settings config.SFlow) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.exporter != nil {
		if reflect.DeepEqual(a.exporter.settings, settings) {
			return
		}
		a.exporter.close()
		a.exporter = nil
	}
	a.failuresMu.Lock()
	clear(a.failures)
	a.failuresMu.Unlock()
	if len(settings.Collector) > 0 {
		a.exporter = a.startExporter(settings)
	}
}

// Stats returns the counts since the Agent was made.
func (a *Agent) Stats() Stats {
	return Stats{a.taken.Load(), a.lost.Load(), a.sent.Load(), a.errors.Load()}
}

// Warnings names the collectors that have failed lately.
func (a *Agent) Warnings() (warnings []string) {
	a.failuresMu.Lock()
	defer a.failuresMu.Unlock()
	for _, address := range slices.SortedFunc(maps.Keys(a.failures), netip.AddrPort.Compare) {
		if f := a.failures[address]; time.Since(f.at) < warnFor {
			warnings = append(warnings, fmt.Sprintf("sending sFlow to %v has failed within the last minute: %v", address, f.err))
		}
	}
	return warnings
}

func (a *Agent) fail(collector netip.AddrPort, err error) {
	a.errors.Add(1)
	a.failuresMu.Lock()
	defer a.failuresMu.Unlock()
	if time.Since(a.failures[collector].at) > logAgainAfter {
		a.log.Warn().Err(err).Stringer("collector", collector).Msg("sFlow does not reach its collector; further errors are only counted")
	}
	a.failures[collector] = failure{err, time.Now()}
}
