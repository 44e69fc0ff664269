package relay

import (
	"context"
	"sync"

	"mapbr/config"
	"mapbr/dataplane"
	"mapbr/lcore"
)

// portState is what the relay learns about a port while it runs.
type portState struct {
	mac                [6]byte
	up                 bool
	linkFromHost       bool // the driver does not know the link state, so Linux gives it in hostUp
	hostUp             bool
	mbps               int
	fault              string // what is wrong with its interfaces on the host, and cannot be repaired
	gateway4, gateway6 gatewayState
}

type gatewayState struct {
	mac    [6]byte // zero while unresolved
	silent bool    // it has stopped answering probes
}

func (s *portState) gateway(version int) *gatewayState {
	if version == 4 {
		return &s.gateway4
	}
	return &s.gateway6
}

func newPortState(p *config.Port, engine *lcore.Engine, index int) portState {
	s := portState{mac: engine.MAC(index)}
	s.up, s.mbps = engine.Link(index)
	copy(s.mac[:], p.MAC)
	if p.IPv4 != nil {
		copy(s.gateway4.mac[:], p.IPv4.GatewayMAC)
	}
	if p.IPv6 != nil {
		copy(s.gateway6.mac[:], p.IPv6.GatewayMAC)
	}
	return s
}

func (r *Relay) forwardingPort(port int) dataplane.Port {
	s := &r.ports[port]
	return dataplane.Port{MAC: s.mac, MTU: r.config.Ports[port].MTU, Up: s.up, IPv4: r.forwardingSide(port, 4), IPv6: r.forwardingSide(port, 6)}
}

func (r *Relay) forwardingSide(port, version int) *dataplane.Side {
	s := sideOf(&r.config.Ports[port], version)
	if s == nil {
		return nil
	}
	var gateway [6]byte
	if !r.isAvoided(port, version) {
		gateway = r.ports[port].gateway(version).mac
	}
	return &dataplane.Side{
		VLAN: s.VLAN, Address: s.Address, GatewayMAC: gateway, Host: s.Gateway.IsValid(),
		Internet: s.Faces != config.FacesDomain, Domain: s.Faces != config.FacesInternet,
	}
}

// updatePort changes a port's state, and gives the workers a new forwarding state if it differs.
func (r *Relay) updatePort(index int, change func(*portState)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := &r.ports[index]
	before := *s
	if change(s); *s == before {
		return
	}
	if name := r.config.Ports[index].Name; s.up && !before.up {
		r.log.Info().Str("port", name).Msg("link is up")
	} else if before.up && !s.up {
		r.log.Warn().Str("port", name).Msg("link is down")
	}
	r.updateState()
}

// watchPorts returns the service that restarts ports after a reset, and reports those that are removed.
func (r *Relay) watchPorts(removed chan<- error) service {
	return func() (func(), error) {
		ctx, cancel := context.WithCancel(context.Background())
		var watchers sync.WaitGroup
		for port := range r.ports {
			watchers.Go(func() {
				if err := r.engine.Watch(ctx, port); err != nil {
					removed <- err
				}
			})
		}
		return func() { cancel(); watchers.Wait() }, nil
	}
}

func (r *Relay) pollLinks() {
	for i := range r.ports {
		r.updateLink(i, func(*portState) {})
	}
}

// updateLink applies change, and then sets the port's link state from the driver's and Linux's.
func (r *Relay) updateLink(port int, change func(*portState)) {
	up, mbps := r.engine.Link(port)
	r.updatePort(port, func(s *portState) {
		change(s)
		if s.up, s.mbps = up, mbps; s.linkFromHost {
			s.up, s.mbps = up && s.hostUp, 0
		}
	})
}
