package relay

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"mapbr/config"
	"mapbr/internal/control/host"
)

// hostPollInterval is how long a frame may wait for the host. Workers make no
// system call, so they cannot wake the reader.
const hostPollInterval = time.Millisecond

// joinHost is the service that gives Linux a TAP interface for each side that has a gateway.
func (r *Relay) joinHost() (stop func(), err error) {
	h, err := host.Open(r.portsWithMACs(), hostView{r}, r.repairs, r.log)
	if err != nil {
		return nil, err
	}
	r.host.Store(h)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { h.Run(ctx) })
	if h.HasInterfaces() {
		running.Go(func() {
			for tick := time.Tick(hostPollInterval); ctx.Err() == nil; <-tick {
				r.engine.ReceiveForHost(h.Deliver)
			}
		})
	}
	return func() {
		cancel()
		running.Wait()
		if err := h.Close(); err != nil {
			r.log.Warn().Err(err).Msg("the host is not as it was")
		}
	}, nil
}

func (r *Relay) portsWithMACs() []config.Port {
	r.mu.Lock()
	defer r.mu.Unlock()
	ports := slices.Clone(r.config.Ports)
	for i, state := range r.ports {
		ports[i].MAC = state.mac[:]
	}
	return ports
}

// hostInterface returns the name of a side's TAP, or "".
func (r *Relay) hostInterface(port, version int) string {
	if h := r.host.Load(); h != nil {
		return h.Interface(port, version)
	}
	return ""
}

// hostView adapts the relay to the interface host.Relay.
type hostView struct{ r *Relay }

// Send loses the frame if there is no room, as any link may.
func (v hostView) Send(port int, frame []byte) { v.r.engine.SendForHost(port, frame) }

func (v hostView) LinkUp(port int) bool {
	v.r.mu.Lock()
	defer v.r.mu.Unlock()
	return v.r.ports[port].up
}

func (v hostView) SetLink(port int, up bool) {
	v.r.updateLink(port, func(s *portState) { s.linkFromHost, s.hostUp = true, up })
}

func (v hostView) Reopen(port int) { v.r.engine.Reopen(port) }

func (v hostView) Missed(port int) uint64 { return v.r.engine.Drops(port).Missed }

func (v hostView) SetFault(port int, fault string) {
	v.r.updatePort(port, func(s *portState) { s.fault = fault })
}

func (v hostView) SetGatewayMAC(port, version int, mac net.HardwareAddr) {
	var gateway [6]byte
	copy(gateway[:], mac)
	v.r.updatePort(port, func(s *portState) { s.gateway(version).mac = gateway })
}

func (v hostView) SetGatewaySilent(port, version int, silent bool) {
	v.r.updatePort(port, func(s *portState) { s.gateway(version).silent = silent })
}

func (v hostView) GatewayTimeout() time.Duration { return v.r.Config().Host.GatewayTimeout }
