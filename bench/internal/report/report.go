// Package report holds the results of a run, and writes them as Markdown and as a chart.
package report

import (
	"slices"
	"time"
)

// These are the names of the forwarders. A second build is "B: " and its file name, or for VPP its directory.
const (
	Mapbr   = "mapbr"
	Testpmd = "testpmd"
	VPP     = "VPP"
	Plain   = "mapbr, plain MAP-E" // the same build on 64-byte MAP-E, in the same direction
)

// Report is all that the benchmarks measured.
type Report struct {
	Machine  string            `json:"machine"`
	Versions map[string]string `json:"versions"`
	Starts   int               `json:"starts"`
	Rounds   int               `json:"rounds"`
	Turn     time.Duration     `json:"turn_ns"`
	// Benchmarks names those that were run, the failed ones included.
	Benchmarks []string `json:"benchmarks,omitempty"`

	Rates     []Comparison `json:"rates,omitempty"`
	Costs     []Cost       `json:"costs,omitempty"`
	Scalings  []Scaling    `json:"scalings,omitempty"`
	Floods    []Flood      `json:"floods,omitempty"`
	Stalls    []Stall      `json:"stalls,omitempty"`
	Latencies []Paced      `json:"latencies,omitempty"`
	Loads     []Load       `json:"loads,omitempty"`
	Outages   []Outage     `json:"outages,omitempty"`
	Failures  []string     `json:"failures,omitempty"`

	LiveBindings []LiveBindings `json:"live_bindings,omitempty"`
}

// Comparison is the top rate of each forwarder on one workload. The first is mapbr.
type Comparison struct {
	Workload string `json:"workload"`
	Title    string `json:"title"`
	Headline bool   `json:"headline"` // whether the chart shows it
	Rates    []Rate `json:"contenders"`
}

// Rate is one forwarder's throughput in each of its turns, in Mpps.
type Rate struct {
	Name    string    `json:"name"`
	Burst   int       `json:"burst,omitempty"`
	Turns   []float64 `json:"turns_mpps"`
	Median  float64   `json:"median_mpps"`
	Ratio   float64   `json:"ratio,omitempty"`  // mapbr's median over this one
	Target  float64   `json:"target,omitempty"` // the least that Ratio should be
	Starved float64   `json:"starved_share"`    // the share of a turn with an empty queue, in the worst start
	Lost    float64   `json:"lost_share"`       // the share of frames dropped in the worst turn
}

// Flood is what got through a flood of first fragments.
type Flood struct {
	Title       string   `json:"title"`
	Mpps        float64  `json:"mpps"`
	Whole       float64  `json:"whole_share"`
	Reassembled float64  `json:"reassembled_share"`
	Evicted     uint64   `json:"evicted_fragments"`
	Memory      [3]int64 `json:"memory_bytes"` // before, halfway and after
}

// Stall compares mapbr under some condition with its other builds and testpmd, all at the same pace.
type Stall struct {
	Mapbr       []Paced   `json:"mapbr"`
	OtherBuilds [][]Paced `json:"other_builds,omitempty"`
	Testpmd     []Paced   `json:"testpmd"` // empty if the peers were left out
}

// Paced is a trial at a set rate.
type Paced struct {
	Name         string        `json:"name"`
	Condition    string        `json:"condition"`
	Duration     time.Duration `json:"duration_ns"`
	Asked        float64       `json:"asked_mpps"`
	Offered      float64       `json:"offered_mpps"`
	Lost         int           `json:"lost"`
	Dropped      int           `json:"dropped,omitempty"` // the lost frames that the forwarder had taken; the others found its queue full
	LostShare    float64       `json:"lost_share"`
	LongestStall time.Duration `json:"longest_stall_ns"`
	Latency      Latency       `json:"latency_ns"`

	// Only mapbr's stall tests set these. Disturbances counts the reloads or scrapes during the
	// trial, and LongestGap is the longest time between polls by the worker's own clock.
	Disturbances int           `json:"disturbances,omitempty"`
	LongestGap   time.Duration `json:"longest_gap_ns,omitempty"`
}

// Latency is a summary of the time from the generator to the forwarder and back.
type Latency struct {
	P50  time.Duration `json:"p50"`
	P99  time.Duration `json:"p99"`
	P999 time.Duration `json:"p99.9"`
	Max  time.Duration `json:"max"`
}

// Load is the cost of a table of bindings.
type Load struct {
	Bindings   int           `json:"bindings"`
	Start      time.Duration `json:"start_ns"`
	Reload     time.Duration `json:"reload_ns"`
	TableBytes int           `json:"table_bytes"`
	Memory     int64         `json:"memory_bytes"`      // of the process, once started
	PeakMemory int64         `json:"peak_memory_bytes"` // up to the end of the reload
}

// Outage is how long traffic was lost when one relay of an anycast pair went away.
type Outage struct {
	Event        string  `json:"event"`
	Milliseconds float64 `json:"milliseconds"`
}

// Percentiles summarises sorted samples.
func Percentiles(sorted []time.Duration) Latency {
	if len(sorted) == 0 {
		return Latency{}
	}
	at := func(permille int) time.Duration { return sorted[(len(sorted)*permille+999)/1000-1] }
	return Latency{P50: at(500), P99: at(990), P999: at(999), Max: at(1000)}
}

// Median returns the middle of at least one value.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// Pool adds the turns of earlier runs to the rates of a new run, and returns the merged rates.
func Pool(earlier, rates []Rate) []Rate {
	for i, e := range earlier {
		r := &rates[i]
		r.Turns, r.Starved, r.Lost = slices.Concat(e.Turns, r.Turns), max(e.Starved, r.Starved), max(e.Lost, r.Lost)
	}
	Compare(rates)
	return rates
}

// Compare fills in the medians of rates, and the ratio of the first to each other.
func Compare(rates []Rate) {
	for i := range rates {
		rates[i].Median = Median(rates[i].Turns)
		if i > 0 {
			rates[i].Ratio = rates[0].Median / rates[i].Median
		}
	}
}
