package dataplane

import "time"

// A bucket limits events to a rate, with bursts of one second's worth. Its
// state is one time: when it will be full again.
type bucket struct{ fullAt time.Duration }

func (b *bucket) take(now time.Duration, perSecond int) bool {
	if perSecond <= 0 {
		return false
	}
	next := max(b.fullAt, now) + time.Second/time.Duration(perSecond)
	if next > now+time.Second {
		return false
	}
	b.fullAt = next
	return true
}
