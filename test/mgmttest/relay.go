// Package mgmttest has a relay without workers, for tests of what manages one.
package mgmttest

import (
	"context"
	"os"
	"sync"

	"github.com/rs/zerolog"

	"mapbr/config"
	"mapbr/dataplane"
	"mapbr/mgmt"
)

// A Relay counts the frames that it is shown, and gives them the verdicts that it is told to.
type Relay struct {
	Signals chan os.Signal

	mu       sync.Mutex
	config   *config.Config
	observer dataplane.Observer
	verdicts [256]uint64
	received [config.MaxPorts]mgmt.Count
	drained  bool
}

// New loads a configuration.
func New(path string) (*Relay, error) {
	c, err := config.Load(path, config.Options{NeedPorts: true})
	return &Relay{config: c, Signals: make(chan os.Signal, 1)}, err
}

// Serve runs the server in the background. stop ends it, and may be called again.
func (r *Relay) Serve(server *mgmt.Server, log zerolog.Logger) (stop func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- server.Serve(ctx, r, r.Signals, log) }()
	return sync.OnceValue(func() error {
		defer server.Close()
		cancel()
		return <-done
	})
}

// Receive treats a frame as a worker would, had it come to the named verdict.
func (r *Relay) Receive(frame []byte, port int, verdict string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.received[port].Packets++
	r.received[port].Bytes += uint64(len(frame))
	for _, v := range dataplane.Verdicts() {
		if v.String() != verdict {
			continue
		}
		r.verdicts[v]++
		if r.observer != nil && r.observer.Wants(frame, port) {
			r.observer.Saw(frame, port, v, false)
		}
	}
}

// Observed reports whether a capture is running.
func (r *Relay) Observed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.observer != nil
}

// Config is part of mgmt.Relay.
func (r *Relay) Config() *config.Config {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.config
}

// Apply is part of mgmt.Relay.
func (r *Relay) Apply(c *config.Config) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.config = c
	return nil
}

// SetDrained is part of mgmt.Relay.
func (r *Relay) SetDrained(drained bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.drained = drained
	return nil
}

// SetObservers is part of mgmt.Relay.
func (r *Relay) SetObservers(observers func(worker int) dataplane.Observer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.observer = nil; observers != nil {
		r.observer = observers(0)
	}
}

// Status has every link up, and only the gateways resolved that have a gateway_mac.
func (r *Relay) Status() mgmt.Status {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := mgmt.Status{
		Workers: []mgmt.WorkerStatus{{CPU: 3, Role: "forwarding", Polling: true}},
		Routes:  mgmt.RouteStatus{Announced: true},
	}
	if r.drained {
		s.Routes = mgmt.RouteStatus{Drained: true, Reason: "drained"}
	}
	side := func(side *config.Side) *mgmt.SideStatus {
		if side == nil {
			return nil
		}
		return &mgmt.SideStatus{VLAN: int(side.VLAN), GatewayMAC: side.GatewayMAC.String()}
	}
	for _, p := range r.config.Ports {
		s.Ports = append(s.Ports, mgmt.PortStatus{
			Name: p.Name, Device: p.Device, MAC: p.MAC.String(), MTU: p.MTU, LinkUp: true, SpeedMbps: 25_000,
			Driver: "net_i40e", Queues: 2, Spreading: "rss",
			IPv4: side(p.IPv4), IPv6: side(p.IPv6),
		})
	}
	return s
}

// Totals is part of mgmt.Relay.
func (r *Relay) Totals() mgmt.Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := mgmt.Stats{Verdicts: map[string]uint64{}, Filters: []mgmt.FilterStats{}, Workers: []mgmt.WorkerStats{{CPU: 3, Load: 0.25, LongestGapSeconds: 0.0012345}}}
	for _, v := range dataplane.Verdicts() {
		if r.verdicts[v] > 0 {
			s.Verdicts[v.String()] = r.verdicts[v]
		}
	}
	for i, p := range r.config.Ports {
		s.Ports = append(s.Ports, mgmt.PortStats{Name: p.Name, Received: r.received[i]})
		s.Queues = append(s.Queues, mgmt.QueueStats{Port: p.Name, Received: r.received[i].Packets}, mgmt.QueueStats{Port: p.Name, Queue: 1})
		s.DriverCounters = append(s.DriverCounters, mgmt.DriverCounter{Port: p.Name, Name: "tx_link_down_dropped", Value: 3})
		s.Received += r.received[i].Packets
	}
	for _, f := range r.config.Filters {
		s.Filters = append(s.Filters, mgmt.FilterStats{
			Name: f.Name, Action: string(f.Action), Count: mgmt.Count{Packets: 5, Bytes: 500}, Dropped: mgmt.Count{Packets: 2, Bytes: 300},
		})
	}
	for _, d := range r.config.Table.Domains() {
		s.Domains = append(s.Domains, mgmt.DomainStats{Name: d.Name})
	}
	return s
}

// Stats has it that each rule was sent as many packets as its number.
func (r *Relay) Stats() mgmt.Stats {
	s, domains := r.Totals(), r.Config().Table.Domains()
	for i := range min(len(s.Domains), len(domains)) {
		for n, rule := range domains[i].Rules {
			s.Domains[i].Rules = append(s.Domains[i].Rules, mgmt.RuleStats{
				IPv6Prefix: rule.IPv6Prefix.String(), IPv4Prefix: rule.IPv4Prefix.String(),
				Traffic: mgmt.Traffic{ToSubscribers: mgmt.Count{Packets: uint64(n)}},
			})
		}
	}
	return s
}
