package relay

import (
	"net"

	"mapbr/config"
	"mapbr/mgmt"
)

// Status returns the state of the ports, the workers and the routes.
func (r *Relay) Status() (s mgmt.Status) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, p := range r.config.Ports {
		state, device := r.ports[i], r.engine.Device(i)
		s.Ports = append(s.Ports, mgmt.PortStatus{
			Name: p.Name, Device: p.Device, MAC: macText(state.mac), MTU: p.MTU, LinkUp: state.up, SpeedMbps: state.mbps,
			Driver: device.Driver, Queues: device.Queues, Spreading: device.Spreading, Resetting: device.Resetting,
			IPv4: sideStatus(p.IPv4, state.gateway4, r.hostInterface(i, 4)),
			IPv6: sideStatus(p.IPv6, state.gateway6, r.hostInterface(i, 6)),
		})
		if state.fault != "" {
			s.Warnings = append(s.Warnings, "port "+p.Name+" cannot be repaired: "+state.fault)
		}
		if warning := r.totals.ports[i].spread.warning(p.Name, device); warning != "" {
			s.Warnings = append(s.Warnings, warning)
		}
	}
	for id, w := range r.engine.Workers() {
		role := "reassembly"
		if w.Forwards() {
			role = "forwarding"
		}
		s.Workers = append(s.Workers, mgmt.WorkerStatus{ID: id, CPU: w.CPU(), Role: role, Polling: w.Idle() <= stuckAfter})
	}
	s.Warnings = append(s.Warnings, r.sflow.Warnings()...)
	s.Routes, s.Repairs = r.routeStatus(), r.repairs.Counts()
	return s
}

func sideStatus(side *config.Side, gateway gatewayState, tap string) *mgmt.SideStatus {
	if side == nil {
		return nil
	}
	s := &mgmt.SideStatus{VLAN: int(side.VLAN), Interface: tap, GatewaySilent: gateway.silent}
	if side.Address.IsValid() {
		s.Address = side.Address.String()
	}
	if side.Gateway.IsValid() {
		s.Gateway = side.Gateway.String()
	}
	if gateway.mac != [6]byte{} {
		s.GatewayMAC = macText(gateway.mac)
	}
	return s
}

func macText(mac [6]byte) string { return net.HardwareAddr(mac[:]).String() }
