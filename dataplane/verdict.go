package dataplane

import (
	"strings"

	"mapbr/internal/softwire/verdict"
)

// A Verdict is what became of a received frame. Each frame ends in exactly one.
// The numbers may change between versions; the names do not.
type Verdict uint8

// Held is no verdict yet: the frame is a fragment, and waits for the rest of its datagram.
const Held = Verdict(verdict.Held)

// Verdicts returns every verdict.
func Verdicts() []Verdict {
	all := make([]Verdict, verdict.End-1)
	for i := range all {
		all[i] = Verdict(i + 1)
	}
	return all
}

// String returns the name that counters and captures use.
func (v Verdict) String() string { return verdict.Table[v].Name }

// Meaning says what happened to the frame.
func (v Verdict) Meaning() string { return verdict.Table[v].Meaning }

// Advice says what an operator can do about it, if anything.
func (v Verdict) Advice() string { return verdict.Table[v].Advice }

// IsDrop reports whether the frame was discarded.
func (v Verdict) IsDrop() bool { return strings.HasPrefix(v.String(), "drop_") }

// ForwardsTraffic reports whether the frame was a subscriber's traffic, and was sent on.
// While there is an Observer, the fast path gives no other verdicts.
func (v Verdict) ForwardsTraffic() bool {
	return verdict.Encapsulated <= verdict.Code(v) && verdict.Code(v) <= verdict.Hairpinned
}
