package report

import (
	"slices"
	"strconv"
	"time"
)

// LiveBindings is a relay with a million bindings that takes single changes under traffic.
// All trials have the same relay and pace.
type LiveBindings struct {
	Changes   int     `json:"changes"`
	PerSecond float64 `json:"changes_per_second"`
	InForce   Delays  `json:"in_force_ns"`
	Answered  Delays  `json:"answered_ns,omitzero"`
	Changing  Paced   `json:"changing"`

	// These show the machine's own delays and losses.
	Repeated    Delays `json:"repeated_ns,omitzero"` // answers to requests that change nothing
	Repeating   Paced  `json:"repeating,omitzero"`
	Sync        Delays `json:"sync_ns,omitzero"`
	Undisturbed Paced  `json:"undisturbed"`
}

const inForceTarget = 10 * time.Millisecond

// Delays summarizes the times of one kind of operation.
type Delays struct {
	Latency
	Count int `json:"count,omitempty"`
	Late  int `json:"late,omitempty"` // how many took longer than inForceTarget
}

// DelaysOf sorts the times.
func DelaysOf(times []time.Duration) Delays {
	slices.Sort(times)
	inTime, _ := slices.BinarySearch(times, inForceTarget+1)
	return Delays{Percentiles(times), len(times), len(times) - inTime}
}

func (p *page) liveBindings(results []LiveBindings) {
	millis := func(d time.Duration) string { return tenths(d.Seconds() * 1e3) }
	delays := table{{"Time until", "Median, ms", "99%", "99.9%", "Longest", "Over 10 ms", "Target"}}
	addDelays := func(name string, d Delays, target string) {
		late := ""
		if d.Count > 0 {
			late = strconv.Itoa(d.Late) + " of " + strconv.Itoa(d.Count)
		}
		if d.Max > 0 {
			delays.add(name, millis(d.P50), millis(d.P99), millis(d.P999), millis(d.Max), late, target)
		}
	}
	losses := table{{"Trial", "Mpps offered", "Lost at a full queue", "Dropped by mapbr", "Lost, %", "Longest stall, ms"}}
	addLosses := func(name string, t Paced) {
		if t.Duration > 0 {
			losses.add(name, decimal(t.Offered), strconv.Itoa(t.Lost-t.Dropped), strconv.Itoa(t.Dropped), decimal(100*t.LostShare), millis(t.LongestStall))
		}
	}
	for _, l := range results {
		addDelays("A change is in force", l.InForce, markTarget(millis(inForceTarget), l.InForce.Max <= inForceTarget))
		addDelays("A change is on disk and answered", l.Answered, "")
		addDelays("A request that changes nothing is answered", l.Repeated, "")
		addDelays("A bare write and fdatasync return", l.Sync, "")
		addLosses(strconv.Itoa(int(l.PerSecond+0.5))+" changes a second", l.Changing)
		addLosses("As many requests that change nothing", l.Repeating)
		addLosses("No requests", l.Undisturbed)
	}
	p.table("Live changes to a million bindings", delays)
	p.table("Traffic during live changes", losses)
}
