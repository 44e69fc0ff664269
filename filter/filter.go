// Package filter describes which of the subscribers' IPv4 packets a relay passes, drops or
// limits. Package config reads filters from a file, and package dataplane applies them.
package filter

import (
	"fmt"
	"net/netip"
	"time"
)

// A Filter matches a packet if each of its lists has an item that does. A list that is nil
// matches every packet, and one that is empty matches none. The first filter that matches decides.
type Filter struct {
	Name   string
	Action Action

	Direction      []Direction
	Protocol       []uint8
	Remote         []netip.Prefix // IPv4 prefixes of the far end
	RemotePort     []PortRange
	Subscriber     []Subscriber
	SubscriberPort []PortRange

	// These are for Limit. Each subscriber has the rate in each direction, and after a pause
	// may use what it allows in the time Burst all at once.
	Rate  Rate
	Burst time.Duration
}

// An Action says what becomes of the packets that a filter matches.
type Action string

// The actions.
const (
	Pass  Action = "pass"
	Drop  Action = "drop"
	Limit Action = "limit"
)

// A Direction says whether a subscriber gets a packet or sends it. A hairpin has both, one after the other.
type Direction uint8

// The directions.
const (
	ToSubscribers Direction = iota
	FromSubscribers
)

func (d Direction) String() string {
	if d == ToSubscribers {
		return "to_subscribers"
	}
	return "from_subscribers"
}

// A PortRange holds the ports from First to Last. Only TCP, UDP, UDP-Lite, SCTP and DCCP have ports.
type PortRange struct{ First, Last uint16 }

func (r PortRange) String() string {
	if r.First == r.Last {
		return fmt.Sprint(r.First)
	}
	return fmt.Sprintf("%d-%d", r.First, r.Last)
}

// A Subscriber names the subscribers in a prefix of either IP version, or the one who has it.
// With a port, it names the subscriber who holds that port of the address at the time.
type Subscriber struct {
	Prefix  netip.Prefix
	Port    uint16
	HasPort bool
}

func (s Subscriber) String() string {
	if s.HasPort {
		return netip.AddrPortFrom(s.Prefix.Addr(), s.Port).String()
	}
	return s.Prefix.String()
}

// A Rate is a number of packets a second, or of bits of IPv4 packets.
type Rate struct {
	PerSecond uint64
	Bits      bool
}

func (r Rate) String() string {
	if !r.Bits {
		return fmt.Sprint(r.PerSecond, "pps")
	}
	n, prefixes := r.PerSecond, []string{"", "k", "M", "G"}
	for ; n%1000 == 0 && len(prefixes) > 1; n /= 1000 {
		prefixes = prefixes[1:]
	}
	return fmt.Sprint(n, prefixes[0], "bit")
}
