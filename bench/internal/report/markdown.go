package report

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// A rate gets a footnote if its forwarder was starved, or lost frames, above these shares.
const (
	starvedLimit = 0.02
	lostLimit    = 0.001
)

// These are the targets of the floods, the stall tests and the loading of bindings.
const (
	leastReassembled  = 0.99
	mostMemoryGrowth  = 0.02
	mostOverTestpmd   = 2
	mostPerBinding    = 2 * time.Microsecond
	mostBytesPerEntry = 64
)

// Markdown returns the results as tables.
func (r *Report) Markdown() string {
	var p page
	p.printf("Machine: %s.\n\n", r.Machine)
	for _, name := range slices.Sorted(maps.Keys(r.Versions)) {
		p.printf("- %s: %s\n", name, r.Versions[name])
	}
	p.rates(r)
	p.costs(r.Costs)
	p.scaling(r.Scalings)
	p.estimate(r)
	p.floods(r.Floods)
	p.stalls(r.Stalls)
	p.latencies(r.Latencies)
	p.loads(r.Loads)
	p.liveBindings(r.LiveBindings)
	p.outages(r.Outages)
	for _, failure := range r.Failures {
		p.printf("\n**Failed:** %s\n", failure)
	}
	return p.String()
}

// Splice returns a document with the tables in place of what lay between its two marks.
func (r *Report) Splice(document string) (string, error) {
	const begin, end = "<!-- results: written by make bench-docs -->\n", "<!-- end of results -->"
	before, rest, _ := strings.Cut(document, begin)
	_, after, found := strings.Cut(rest, end)
	if !found {
		return "", errors.New("the marks around the results are missing")
	}
	return before + begin + "\n" + r.Markdown() + "\n" + end + after, nil
}

func (p *page) rates(r *Report) {
	if len(r.Rates) == 0 {
		return
	}
	t := table{{"Workload", "Program", "Mpps", "Spread", "mapbr ÷ it", "Target"}}
	for _, c := range r.Rates {
		if c.fitsShares() {
			continue
		}
		title := c.Title
		for _, rate := range c.Rates {
			if rate.Name != Plain {
				t.add(append([]string{title}, rate.cells()...)...)
				title = ""
			}
		}
	}
	p.table("Top rate", t)
	p.shares(r.Rates)
	p.printf("\nMpps is the median of %d starts with %d interleaved turns of %v each; the spread is from the slowest turn to the fastest.\n",
		r.Starts, r.Rounds, r.Turn)
	for _, c := range r.Rates {
		for _, rate := range c.Rates {
			if rate.Starved > starvedLimit {
				p.printf("- %s: %s was starved for up to %s of the time, so its rate may be too low.\n", c.Title, rate.Name, percent(rate.Starved))
			}
			if rate.Lost > lostLimit {
				p.printf("- %s: %s dropped %s of what it took in one turn.\n", c.Title, rate.Name, percent(rate.Lost))
			}
		}
	}
}

// fitsShares reports whether the table of shares shows all of the comparison.
func (c Comparison) fitsShares() bool {
	_, hasPlain := c.find(Plain)
	return hasPlain && !slices.ContainsFunc(c.Rates[1:], func(r Rate) bool { return r.Name != Plain && r.Name != VPP })
}

// shares has a row for each workload that took turns with plain MAP-E.
func (p *page) shares(comparisons []Comparison) {
	t := table{{"Workload", "Mpps in", "Share of plain", "Target", "VPP, Mpps", "mapbr ÷ VPP", "Target"}}
	for _, c := range comparisons {
		plain, ok := c.find(Plain)
		if !ok {
			continue
		}
		against := make([]string, 3)
		if vpp, ok := c.find(VPP); ok {
			against = []string{decimal(vpp.Median), decimal(vpp.Ratio), judge(vpp.Ratio, vpp.Target)}
		}
		t.add(append([]string{c.Title, decimal(c.Rates[0].Median), decimal(plain.Ratio), judge(plain.Ratio, plain.Target)}, against...)...)
	}
	p.table("Other traffic, as a share of plain MAP-E", t)
}

func (r Rate) cells() []string {
	name, ratio := r.Name, ""
	if r.Burst != 0 {
		name += fmt.Sprintf(", burst %d", r.Burst)
	}
	if r.Ratio != 0 {
		ratio = fmt.Sprintf("%.3f", r.Ratio)
	}
	return []string{name, decimal(r.Median), decimal(slices.Min(r.Turns)) + "–" + decimal(slices.Max(r.Turns)), ratio, judge(r.Ratio, r.Target)}
}

func (p *page) floods(floods []Flood) {
	t := table{{"Flood", "Mpps in", "Fragments evicted", "Whole packets forwarded", "Others' datagrams reassembled",
		"MiB before, halfway, after", "Target"}}
	for _, f := range floods {
		flat := float64(slices.Max(f.Memory[:])) <= float64(f.Memory[0])*(1+mostMemoryGrowth)
		t.add(f.Title, decimal(f.Mpps), fmt.Sprint(f.Evicted), percent(f.Whole), percent(f.Reassembled),
			mebibytes(f.Memory[0])+", "+mebibytes(f.Memory[1])+", "+mebibytes(f.Memory[2]),
			markTarget("99%, memory flat", flat && min(f.Whole, f.Reassembled) >= leastReassembled))
	}
	p.table("Fragment floods", t)
}

func (p *page) stalls(stalls []Stall) {
	if len(stalls) == 0 {
		return
	}
	t := table{{"Trial", "Program", "Mpps asked", "Mpps offered", "Lost, %", "Longest stall, ms", "Own longest gap, ms",
		"Loss target", "Stall target"}}
	lost := func(t Paced) float64 { return 100 * t.LostShare }
	stall := func(t Paced) float64 { return 1e3 * t.LongestStall.Seconds() }
	gap := func(t Paced) float64 { return 1e3 * t.LongestGap.Seconds() }
	cells := func(title string, runs []Paced) []string {
		offered := Median(each(runs, func(t Paced) float64 { return t.Offered }))
		return []string{title, runs[0].Name, decimal(runs[0].Asked), decimal(offered), withRange(each(runs, lost)), withRange(each(runs, stall))}
	}
	for _, s := range stalls {
		title := fmt.Sprintf("%v, %s", s.Mapbr[0].Duration, s.Mapbr[0].Condition)
		if times := Median(each(s.Mapbr, func(t Paced) float64 { return float64(t.Disturbances) })); times > 0 {
			title += fmt.Sprintf(" %.0f times", times)
		}
		overTestpmd := func(figure func(Paced) float64) string {
			if len(s.Testpmd) == 0 {
				return ""
			}
			return markTarget("2 ×", Median(each(s.Mapbr, figure)) <= mostOverTestpmd*Median(each(s.Testpmd, figure)))
		}
		t.add(append(cells(title, s.Mapbr), withRange(each(s.Mapbr, gap)), overTestpmd(lost), overTestpmd(stall))...)
		for _, runs := range s.OtherBuilds {
			t.add(append(cells("", runs), withRange(each(runs, gap)), "", "")...)
		}
		if len(s.Testpmd) > 0 {
			t.add(append(cells("", s.Testpmd), "", "", "")...)
		}
	}
	p.table("Stalls at half of mapbr's top rate", t)
	p.printf("\nEach figure is the median of %d interleaved runs, with their range in brackets.\n", len(stalls[0].Mapbr))
}

func each[T any](runs []T, figure func(T) float64) (values []float64) {
	for _, run := range runs {
		values = append(values, figure(run))
	}
	return values
}

func withRange(values []float64) string {
	return fmt.Sprintf("%s (%s–%s)", significant(Median(values)), significant(slices.Min(values)), significant(slices.Max(values)))
}

func (p *page) latencies(trials []Paced) {
	t := table{{"Trial", "Program", "Mpps offered", "Lost", "Median, µs", "99%", "99.9%", "Most"}}
	for _, trial := range trials {
		l := trial.Latency
		t.add(fmt.Sprintf("%v, %s", trial.Duration, trial.Condition), trial.Name, decimal(trial.Offered), fmt.Sprint(trial.Lost),
			micros(l.P50), micros(l.P99), micros(l.P999), micros(l.Max))
	}
	p.table("Zero-loss rate and latency", t)
}

func (p *page) loads(loads []Load) {
	t := table{{"Bindings", "Start", "Reload", "Target", "Table bytes each", "Target", "MiB once started", "Peak MiB"}}
	for _, l := range loads {
		limit, each := mostPerBinding*time.Duration(l.Bindings), float64(l.TableBytes)/float64(l.Bindings)
		t.add(fmt.Sprint(l.Bindings), seconds(l.Start), seconds(l.Reload), markTarget(limit.String(), max(l.Start, l.Reload) <= limit),
			fmt.Sprintf("%.1f", each), markTarget(fmt.Sprint(mostBytesPerEntry), each <= mostBytesPerEntry),
			mebibytes(l.Memory), mebibytes(l.PeakMemory))
	}
	p.table("Loading bindings", t)
}

func (p *page) outages(outages []Outage) {
	t := table{{"Event", "Outage, ms"}}
	for _, o := range outages {
		t.add(o.Event, fmt.Sprintf("%.1f", o.Milliseconds))
	}
	p.table("Anycast outage", t)
}
