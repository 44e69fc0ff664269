package relay

import (
	"fmt"

	"mapbr/config"
)

// isAlive reports whether the workers forward, and the routes could be withdrawn if they did not.
func (r *Relay) isAlive() bool { return r.Progressing() && !r.announcer.isStuck() }

// whyCannotForward returns "" if the relay can forward. That takes one usable port
// for each IP version towards the Internet, and one towards the domain, if any is configured.
func (r *Relay) whyCannotForward() string {
	if !r.Progressing() {
		return "a worker is making no progress"
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, version := range [...]int{4, 6} {
		for _, faces := range [...]config.Faces{config.FacesInternet, config.FacesDomain} {
			if why := r.whyNoNextHop(version, faces); why != "" {
				return why
			}
		}
	}
	return ""
}

// whyNoNextHop returns "" if a side of that kind is usable, or if there is none.
func (r *Relay) whyNoNextHop(version int, faces config.Faces) (why string) {
	for i := range r.config.Ports {
		if !isFacing(sideOf(&r.config.Ports[i], version), faces) {
			continue
		}
		if why = r.whyUnusable(i, version); why == "" {
			break
		}
	}
	return why
}

// whyUnusable returns "" if a side of a port can forward.
func (r *Relay) whyUnusable(port, version int) string {
	p, s := &r.config.Ports[port], &r.ports[port]
	switch gateway := s.gateway(version); {
	case s.fault != "":
		return fmt.Sprintf("port %s cannot be repaired: %s", p.Name, s.fault)
	case !s.up && r.engine.Device(port).Resetting:
		return fmt.Sprintf("port %s is being reset", p.Name)
	case !s.up:
		return fmt.Sprintf("port %s has no link", p.Name)
	case gateway.mac == [6]byte{} || gateway.silent:
		return fmt.Sprintf("gateway %s of port %s has not answered", sideOf(p, version).Gateway, p.Name)
	}
	return ""
}

// isAvoided reports whether a side is unusable, and others can take all its traffic. The last
// side stays in use, because a router that is too busy to answer may still forward.
func (r *Relay) isAvoided(port, version int) bool {
	side := sideOf(&r.config.Ports[port], version)
	for _, faces := range [...]config.Faces{config.FacesInternet, config.FacesDomain} {
		if isFacing(side, faces) && r.whyNoNextHop(version, faces) != "" {
			return false
		}
	}
	return r.whyUnusable(port, version) != ""
}

func sideOf(p *config.Port, version int) *config.Side {
	if version == 4 {
		return p.IPv4
	}
	return p.IPv6
}

func isFacing(side *config.Side, faces config.Faces) bool {
	return side != nil && (side.Faces == faces || side.Faces == config.FacesBoth)
}
