package dataplane

import (
	"time"

	"mapbr/addr"
	"mapbr/internal/softwire/verdict"
	"mapbr/packet"
)

// A Service is a TCP or UDP port of the host.
type Service struct {
	Protocol uint8
	Port     uint16
}

// A hostClass sorts frames by what they are to the host. Each class that may
// reach it has a budget of its own, so that a flood of one leaves the others alone.
type hostClass uint8

const (
	classNeighbour     hostClass = iota // ARP, neighbour discovery and MLD, which no router forwards
	classBFD                            // single-hop, which no router forwards either
	classBGP                            // from the link
	classRemoteRouting                  // BGP and BFD from further away
	classICMP
	classService
	hostBudgets

	classForbidden   // for the host, and not allowed
	classOtherTarget // asks for another node's MAC
	classNone        // no business of the host's
)

// hostRates are in frames a second, for each Processor.
var hostRates = [hostBudgets]int{
	classNeighbour: 1000, classBFD: 1000, classBGP: 2000, classRemoteRouting: 1000, classICMP: 1000, classService: 4000,
}

// hostBurst is how much of its rate a class may use at once. ICMP with priority may use a second's worth more.
const hostBurst = time.Second / 10

// hostFrameUnit is the bytes that count as one frame against a budget.
const hostFrameUnit = 1536

// HostQueueSize is the bytes that Output.ToHost needs to hold a burst of every class at once.
const HostQueueSize = 4 << 20

// offerHost returns the verdict of a frame that concerns the host, and verdict.Pass for any other.
func (p *Processor) offerHost(frame []byte, etherType uint16, payload []byte, side *Side) verdict.Code {
	var class hostClass
	switch etherType {
	case packet.EtherARP:
		if len(payload) < packet.ARPLen {
			return verdict.DropTruncated
		}
		class = classifyARP(payload, side)
	case packet.EtherIPv4:
		class = p.state.classifyHost4(payload, side)
	default:
		class = p.state.classifyHost6(payload, side)
	}
	switch {
	case class == classOtherTarget:
		return verdict.DropOtherTarget
	case class == classNone, class != classNeighbour && packet.MAC(frame).IsGroup():
		return verdict.Pass
	case class == classForbidden:
		return verdict.DropHostForbidden
	case !p.spendOnHost(class, len(frame), payload):
		return verdict.DropHostRateLimited
	case !p.out.ToHost(int(p.port), frame):
		return verdict.DropHostQueueFull
	}
	return verdict.ToHost
}

func (p *Processor) spendOnHost(class hostClass, size int, payload []byte) bool {
	cost := costAt(hostRates[class]) * time.Duration((size+hostFrameUnit-1)/hostFrameUnit)
	if class == classICMP {
		return p.hostICMP.take(p.now, cost, p.state.pingSender(payload), addr.V6{})
	}
	return p.hostBudgets[class].take(p.now, cost, hostBurst)
}
