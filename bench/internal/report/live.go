package report

import (
	"strconv"
	"time"
)

// LiveBindings is a relay with a million bindings that takes single changes under traffic.
type LiveBindings struct {
	Changes     int     `json:"changes"`
	PerSecond   float64 `json:"changes_per_second"`
	InForce     Latency `json:"in_force_ns"` // from when a change was due until its answer
	Changing    Paced   `json:"changing"`
	Undisturbed Paced   `json:"undisturbed"` // the same relay and pace, just before
}

const inForceTarget = 10 * time.Millisecond

func (p *page) liveBindings(results []LiveBindings) {
	millis := func(d time.Duration) string { return tenths(d.Seconds() * 1e3) }
	t := table{{"Changes a second", "In force, ms: median", "99%", "Longest", "Target", "Mpps offered", "Frames lost", "Lost without changes"}}
	for _, l := range results {
		t.add(strconv.Itoa(int(l.PerSecond+0.5)), millis(l.InForce.P50), millis(l.InForce.P99), millis(l.InForce.Max),
			markTarget(millis(inForceTarget), l.InForce.Max <= inForceTarget),
			decimal(l.Changing.Offered), strconv.Itoa(l.Changing.Lost), strconv.Itoa(l.Undisturbed.Lost))
	}
	p.table("Live changes to a million bindings", t)
}
