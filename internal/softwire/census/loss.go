package census

import (
	"cmp"
	"iter"
	"math/bits"
	"net/netip"
	"slices"

	"mapbr/rules"
)

// A Cause is the reason for a Loss.
type Cause uint8

// The causes.
const (
	LongerIPv4 Cause = iota // a longer rule has their addresses or ports
	LongerIPv6              // a longer rule has their prefixes
	Bindings                // bindings have their addresses or ports
	Unroutable              // no router forwards to their addresses
	IsBR                    // the CE's address is a BR address
)

// A Loss is the subscribers that a rule has lost for one reason.
type Loss struct {
	Cause  Cause
	By     rules.Ref    // the longer rule, or the first of the bindings
	Count  int          // of the bindings
	Prefix netip.Prefix // what is unroutable, or the BR address

	spans spans
}

// Subscribers returns how many subscribers are lost.
func (l *Loss) Subscribers() uint64 { return l.spans.count() }

// Prefixes yields the fewest IPv6 prefixes that hold exactly the subscribers of a loss.
func (r *Rule) Prefixes(l *Loss) iter.Seq[netip.Prefix] {
	return func(yield func(netip.Prefix) bool) {
		for _, s := range l.spans.merged() {
			for s.first < s.end {
				free := min(bits.TrailingZeros64(s.first), bits.Len64(s.end-s.first)-1)
				if !yield(netip.PrefixFrom(r.prefixAt(s.first).Addr(), r.eaEnd()-free).Masked()) {
					return
				}
				s.first += 1 << free
			}
		}
	}
}

// A span is the subscribers of a rule whose EA bits are from first up to, but not including, end.
type span struct{ first, end uint64 }

// spans are in any order, and may overlap.
type spans []span

// merged returns the same subscribers as disjoint spans in ascending order.
func (ss spans) merged() (out spans) {
	for _, s := range slices.SortedFunc(slices.Values(ss), func(a, b span) int { return cmp.Compare(a.first, b.first) }) {
		out = out.with(s)
	}
	return out
}

// with adds a span, as part of the last one if it continues that.
func (ss spans) with(s span) spans {
	if n := len(ss); n > 0 && ss[n-1].first <= s.first && s.first <= ss[n-1].end {
		ss[n-1].end = max(ss[n-1].end, s.end)
		return ss
	}
	return append(ss, s)
}

func (ss spans) count() (n uint64) {
	for _, s := range ss.merged() {
		n += s.end - s.first
	}
	return n
}
