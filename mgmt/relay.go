// Package mgmt operates a running relay: reloads, the HTTP and JSON API on its
// Unix socket, the client of that API, and Prometheus metrics. It needs no cgo.
package mgmt

import (
	"mapbr/config"
	"mapbr/dataplane"
)

// DefaultSocket is where a relay listens unless [mgmt] socket says otherwise.
const DefaultSocket = config.DefaultSocket

// Relay is what the management server needs from a relay. Many goroutines call its methods
// at once, but calls of Apply never overlap. No method may make a worker wait.
type Relay interface {
	// Config returns the configuration in force.
	Config() *config.Config
	// Apply switches to a configuration that differs only in settings that need no
	// restart. Counters carry over. After an error, the old configuration is still in
	// force.
	Apply(*config.Config) error
	// Stats returns a copy of the counters.
	Stats() Stats
	// Totals is Stats without the rules, of which there may be a million.
	Totals() Stats
	// Status fills in Ports, Workers, Routes and its own Repairs; the server adds the rest.
	Status() Status
	// SetDrained withdraws the relay's routes, or allows them again. It returns
	// once that has taken effect. A relay that also has a method AwaitRoutes() error
	// may leave the waiting for its routes to that.
	SetDrained(drained bool) error
	// SetObservers calls the function for each worker's observer. A nil function removes
	// the observers. It returns once every worker that is still polling has stopped using
	// the earlier ones.
	SetObservers(func(worker int) dataplane.Observer)
}
