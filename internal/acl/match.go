// Package acl compiles filters for the packet path, and polices the subscribers that they limit.
//
// It matches by bit vectors (Lakshman and Stiliadis, 1998). Each field of a packet is looked up
// by itself, and gives a row: a vector with a bit for each filter that accepts the value. The
// filters that match are those in every row. A row has a summary, with a bit for each of its words
// that is not zero (Baboescu and Varghese, 2001), so most packets read only the summaries.
package acl

import (
	"math"
	"math/bits"

	"mapbr/addr"
	"mapbr/filter"
)

// None is the result of Match for a packet that no filter matches.
const None = math.MaxUint16

// A Flow is what a filter sees of a packet.
type Flow struct {
	CE                         addr.V6 // an IPv4 address is in its mapped form
	Remote, Subscriber         addr.V4
	RemotePort, SubscriberPort uint16 // ignored unless the protocol has ports
	Protocol                   uint8
	Direction                  filter.Direction
}

// A List is the compiled, immutable form of some filters. Match, MatchBatch and NeedsPorts never allocate.
type List struct {
	protocol                   protocolField
	remotePort, subscriberPort portField
	remote, subscriber, ce     prefixField

	words    int // the length of a row
	singles  int // how many of its last words hold one filter each, in their order
	kernel   *kernelTables
	filterAt []uint16 // by the number of a bit in a row
	bitOf    []int    // by the number of a filter

	// Actions has what each filter does, in the filters' order.
	Actions []Action

	filters []filter.Filter
	source  source
}

// rows has a row of each field.
type rows struct{ protocol, remotePort, subscriberPort, remote, subscriber, ce row }

// Match returns the number of the first filter that matches, or None.
func (l *List) Match(f *Flow) uint16 {
	r := l.rowsOf(f)
	return l.first(&r, l.protocol.summary(r.protocol)&l.remotePort.summary(r.remotePort)&l.subscriberPort.summary(r.subscriberPort)&
		l.remote.summary(r.remote)&(l.subscriber.summary(r.subscriber)|l.ce.summary(r.ce)))
}

func (l *List) rowsOf(f *Flow) rows {
	return rows{
		l.protocol.find(f.Direction, f.Protocol), l.remotePort.find(f.RemotePort), l.subscriberPort.find(f.SubscriberPort),
		l.remote.find(key4(f.Remote), 0), l.subscriber.find(key4(f.Subscriber), 0), l.ce.find(f.CE.Hi, f.CE.Lo),
	}
}

// first returns the first filter that is in all the rows, or None. It reads only the words that a summary names.
func (l *List) first(r *rows, summary uint64) uint16 {
	first := uint16(None)
	for ; summary != 0; summary &= summary - 1 {
		for w := bits.TrailingZeros64(summary); w < l.words; w += summaryBits {
			matches := l.protocol.word(r.protocol, w) & l.remotePort.word(r.remotePort, w) & l.subscriberPort.word(r.subscriberPort, w) &
				l.remote.word(r.remote, w) & (l.subscriber.word(r.subscriber, w) | l.ce.word(r.ce, w))
			if matches != 0 {
				first = min(first, l.filterAt[w*64+bits.TrailingZeros64(matches)])
			}
		}
	}
	return first
}

// NeedsPorts reports whether the ports can decide which filter matches. It ignores those of f.
func (l *List) NeedsPorts(f *Flow) bool {
	r := l.rowsOf(f)
	r.remotePort, r.subscriberPort = l.remotePort.every, l.subscriberPort.every
	first := l.first(&r, 1<<summaryBits-1)
	return first != None && namesPorts(&l.filters[first])
}

func namesPorts(f *filter.Filter) bool { return f.RemotePort != nil || f.SubscriberPort != nil }
