package dataplane

import (
	"net/netip"
	"time"

	"mapbr/addr"
	"mapbr/filter"
	"mapbr/internal/softwire"
	"mapbr/rules"
)

// Config is all that a State is made from.
type Config struct {
	Table *rules.Table
	Ports []Port
	// Filters are as package config has checked them. The caller must not change them.
	Filters []filter.Filter

	ICMPSource          netip.Addr // default: 192.0.0.8
	ICMPRate            int        // errors a second, for each Processor
	RejectToInternet    bool
	RejectToSubscribers bool
	RejectUntranslated  bool // MAP-T answers what it discards with ICMPv4 3/13 or ICMPv6 1/1

	HostServices []Service // what may reach the host besides ARP, ICMP, BGP and BFD
}

// A State is the forwarding state: a Config compiled for the packet path. It never
// changes. A reload, or a change of link or gateway, makes a new one.
type State struct {
	config Config
	table  *rules.Table
	links  []link // by port

	relay      softwire.Relay
	modes      [len(modeTable)]softwire.Mode
	translator softwire.Translator

	errorCost time.Duration // of one ICMP error, at the configured rate

	filters filterState
	fast    fastTables
}

// dummyAddress is set aside for errors from a node with no IPv4 address (RFC 7600 4.8).
const dummyAddress addr.V4 = 192<<24 | 8

// NewState compiles a Config.
func NewState(c Config) *State { return newState(c, new(filterState)) }

// WithConfig is NewState, but subscribers stay as near to their limits as they are under s, which may be nil.
func (s *State) WithConfig(c Config) *State {
	if s == nil {
		return NewState(c)
	}
	return newState(c, &s.filters)
}

func newState(c Config, before *filterState) *State {
	isRoutable := func(a netip.Addr) bool { return addr.From6(a).Routable() }
	isPublic := func(a netip.Addr) bool { return a.IsGlobalUnicast() && !a.IsPrivate() }
	s := &State{config: c, table: c.Table, links: newLinks(c.Ports), relay: softwire.Relay{
		Table:         c.Table,
		Policies:      softwire.NewPolicies(c.Table, firstAddress(c.Ports, internet6, isPublic)),
		ICMPSource:    dummyAddress,
		DomainAddress: firstAddress(c.Ports, domain6, isRoutable),
		InternetMTU:   leastMTU(c.Ports, internet4),
	}}
	if c.ICMPSource.IsValid() {
		s.relay.ICMPSource = addr.From4(c.ICMPSource)
	}
	s.errorCost = costAt(c.ICMPRate)
	s.makeModes()
	s.filters.compile(before, c.Filters, &s.relay)
	s.fast.fill(&c, &s.relay, leastMTU(c.Ports, domain6))
	return s
}

// WithTable returns the state with another table. If only bindings were edited, it compiles nothing,
// unless a filter names a subscriber by a port that has changed hands.
func (s *State) WithTable(t *rules.Table) *State {
	next := *s
	if next.config.Table = t; !t.SharesEntries(s.table) {
		return s.WithConfig(next.config)
	}
	next.table, next.relay.Table = t, t
	next.makeModes()
	next.filters.list = s.filters.list.Recompile(s.config.Filters, t)
	return &next
}
