// Package relay puts a Border Relay together: the workers, the forwarding state that they
// use, the totals of what they count, and the services around them.
package relay

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"mapbr/config"
	"mapbr/dataplane"
	"mapbr/internal/control/host"
	"mapbr/internal/control/sflow"
	"mapbr/internal/control/update"
	"mapbr/internal/reconcile"
	"mapbr/lcore"
	"mapbr/mgmt"
)

// A Relay is safe for use by many goroutines.
type Relay struct {
	log       zerolog.Logger
	engine    *lcore.Engine
	host      atomic.Pointer[host.Host] // nil in a replay
	announcer announcer
	updates   *update.Manager // nil in a replay
	repairs   *reconcile.Repairs
	sflow     *sflow.Agent

	mu        sync.Mutex
	config    *config.Config
	ports     []portState
	state     *dataplane.State
	observers func(worker int) dataplane.Observer // or nil
	samplers  [][]*dataplane.Sampler              // by worker
	epochs    []assignedEpoch                     // assigned, and not yet added to the totals
	reusable  []*lcore.Epoch                      // by worker: ready for reuse, or nil
	totals    *totals
}

// An assignedEpoch is an epoch with the worker that has it, and the totals that its counts go to.
type assignedEpoch struct {
	*lcore.Epoch
	worker  int
	entries []entryTotals
	filters []*mgmt.FilterStats
}

// stuckAfter is how long a worker may go without polling, and still count as making progress.
const stuckAfter = time.Second

// epochSpin is how long changeEpochs polls before it sleeps. A worker takes an epoch within
// microseconds, and Go's shortest sleep lasts about a millisecond.
const epochSpin = 100 * time.Microsecond

// open starts DPDK and the ports, but no worker yet.
func open(c *config.Config, log zerolog.Logger) (*Relay, error) {
	if err := checkMemory(c); err != nil {
		return nil, err
	}
	engine, err := lcore.Open(c, log)
	if err != nil {
		return nil, err
	}
	workers := len(engine.Workers())
	r := &Relay{log: log, engine: engine, config: c, reusable: make([]*lcore.Epoch, workers), totals: newTotals(workers, len(c.Ports))}
	r.repairs = reconcile.NewRepairs(log, host.RepairKinds...)
	r.samplers, r.sflow = make([][]*dataplane.Sampler, workers), sflow.NewAgent(r, log)
	for i := range c.Ports {
		r.ports = append(r.ports, newPortState(&c.Ports[i], engine, i))
	}
	r.totals.useTable(c.Table)
	r.totals.useFilters(c.Filters)
	r.state = r.newState()
	r.assignEpochs()
	return r, nil
}

// checkMemory refuses more reassembly memory than the machine has, which would crash the relay.
func checkMemory(c *config.Config) error {
	var info unix.Sysinfo_t
	if err := unix.Sysinfo(&info); err != nil {
		return err
	}
	if want, have := uint64(c.Reassembly.Memory), info.Totalram*uint64(info.Unit); want >= have {
		return c.Problem("reassembly.memory", "%d MiB are taken at the start, and this machine has %d MiB; ask for less", want>>20, have>>20)
	}
	return nil
}

// close stops the workers and the ports.
func (r *Relay) close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.engine.Close()
}

// Config returns the configuration in force.
func (r *Relay) Config() *config.Config {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.config
}

// Apply puts a configuration in force that has the same ports and workers.
func (r *Relay) Apply(c *config.Config) error {
	defer r.sflow.Use(c.SFlow) // after the lock is released
	r.mu.Lock()
	defer r.mu.Unlock()
	before := r.config
	if r.config = c; c.Table.SharesEntries(before.Table) { // only live bindings have changed
		r.state = r.state.WithTable(c.Table)
		r.changeEpochs()
		return nil
	}
	r.totals.useTable(c.Table)
	r.totals.useFilters(c.Filters)
	r.updateState()
	return nil
}

// SetObservers gives each worker an observer, or with nil takes them away. When
// it returns, no worker that is making progress uses the old ones.
func (r *Relay) SetObservers(observers func(worker int) dataplane.Observer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.observers = observers
	r.changeEpochs()
}

// Progressing reports whether every worker has polled lately.
func (r *Relay) Progressing() bool {
	for _, w := range r.engine.Workers() {
		if w.Idle() > stuckAfter {
			return false
		}
	}
	return true
}

func (r *Relay) updateState() {
	r.state = r.newState()
	r.changeEpochs()
}

func (r *Relay) newState() *dataplane.State {
	c := r.config
	ports := make([]dataplane.Port, len(r.ports))
	for i := range ports {
		ports[i] = r.forwardingPort(i)
	}
	services := make([]dataplane.Service, len(c.Host.Allow))
	for i, s := range c.Host.Allow {
		services[i] = dataplane.Service(s)
	}
	return r.state.WithConfig(dataplane.Config{
		Table: c.Table, Filters: c.Filters, Ports: ports, HostServices: services,
		ICMPSource: c.ICMP.Source, ICMPRate: c.ICMP.Rate,
		RejectToInternet: c.ICMP.RejectToInternet, RejectToSubscribers: c.ICMP.RejectToSubscribers,
		RejectUntranslated: c.ICMP.RejectUntranslated,
	})
}

// changeEpochs moves every worker to the present forwarding state, and brings the totals up
// to date. It does not wait for a stuck worker, whose epoch is added whenever it ends.
func (r *Relay) changeEpochs() {
	r.assignEpochs()
	start := time.Now()
	for r.collectEpochs(); r.epochsPending(); r.collectEpochs() {
		if time.Since(start) > epochSpin {
			time.Sleep(epochSpin)
		}
	}
}

func (r *Relay) assignEpochs() {
	for id, w := range r.engine.Workers() {
		e := r.reusable[id]
		if r.reusable[id] = nil; e == nil || e.State != r.state {
			e = lcore.NewEpoch(r.state, len(r.ports))
		}
		if e.Observer = nil; r.observers != nil {
			e.Observer = r.observers(id)
		}
		e.Samplers = r.samplers[id]
		r.epochs = append(r.epochs, assignedEpoch{e, id, r.totals.entries, r.totals.filters})
		w.Assign(e)
	}
}

// collectEpochs adds the epochs that are over to the totals.
func (r *Relay) collectEpochs() {
	r.epochs = slices.DeleteFunc(r.epochs, func(e assignedEpoch) bool {
		if !e.Over() {
			return false
		}
		r.totals.addEpoch(e)
		if e.State == r.state { // an old forwarding state must not keep its table alive
			e.Reset()
			r.reusable[e.worker] = e.Epoch
		}
		return true
	})
}

// epochsPending reports whether a live worker has yet to end an earlier epoch.
func (r *Relay) epochsPending() bool {
	workers := r.engine.Workers()
	return slices.ContainsFunc(r.epochs[:max(len(r.epochs)-len(workers), 0)], func(e assignedEpoch) bool {
		return workers[e.worker].Idle() <= stuckAfter
	})
}
