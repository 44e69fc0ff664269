package branch

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"mapbr/addr"
	"mapbr/internal/ce/tun"
	"mapbr/internal/ce/undo"
	"mapbr/internal/reconcile"
	"mapbr/internal/softwire/sam"
	"mapbr/packet"
)

// DelegationTable is the routing table for what a lower zone sends. It must lead into the tunnel.
const DelegationTable = 7596

// A Delegation hands one of the branch's prefixes to the root of a zone below it.
type Delegation struct {
	Prefix    sam.Prefix
	Via       netip.Addr
	Interface string
}

func (d Delegation) route() undo.Route {
	return undo.Route{To: d.Prefix.IP(), Via: d.Via, Interface: d.Interface}
}

// rule keeps the route from turning a packet back that the lower zone sends to another site's
// ports of the same address.
func (d Delegation) rule() undo.Rule {
	return undo.Rule{From: d.Prefix.IP(), Interface: d.Interface, Table: DelegationTable}
}

func (d Delegation) checks(log *undo.Log) []reconcile.Check {
	return []reconcile.Check{
		{Kind: tun.KindRule, What: fmt.Sprint("rule from ", d.Prefix.IP()), Mend: func() (bool, error) { return reconcile.Created(log.AddRule(d.rule())) }},
		{Kind: tun.KindRoute, What: fmt.Sprint("route to ", d.Prefix.IP(), " on ", d.Interface), Mend: func() (bool, error) { return reconcile.Created(log.AddRoute(d.route())) }},
	}
}

func (d Delegation) withdraw(log *undo.Log) error {
	return errors.Join(log.RemoveRoute(d.route()), log.RemoveRule(d.rule()))
}

// adoptError handles an ICMP error about a packet for a delegated prefix. It comes from the
// lower root or from this host, and the root above would drop it for its source. So it gets the
// address that the packet was for, as in a NAT. Path MTU discovery depends on that.
func (b *Branch) adoptError(d *datagram) (adopted bool) {
	if d.IsFragment() || !d.IsError() || d.Ports().State == packet.QuoteMismatch || !d.ValidICMP() {
		return false
	}
	quote, fault := d.Quote()
	if fault != packet.OK {
		return false
	}
	about := sam.Endpoint(quote.Endpoint(packet.Destination))
	if !slices.ContainsFunc(b.Delegations, func(lower Delegation) bool { return lower.Prefix.Covers(about) }) {
		return false
	}
	const ipv4Source, ipv6Source = 12, 8
	if src := quote.Address(packet.Destination); d.Is4() {
		addr.From4(src).Put(d.Bytes[ipv4Source:])
		packet.IPv4(d.Bytes).SetChecksum()
	} else {
		addr.From6(src).Put(d.Bytes[ipv6Source:])
		m := packet.ICMP(d.Body())
		m.SetChecksum(packet.Pseudo6(addr.From6(src), d.Address6(packet.Destination), packet.ProtoICMPv6, len(m)))
	}
	d.src = about
	return true
}
