package report

import (
	"encoding/xml"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func example() *Report {
	rates := []Rate{
		{Name: Mapbr, Turns: []float64{21, 19, 20}},
		{Name: Testpmd, Burst: 256, Turns: []float64{25, 2, 26}, Target: 0.85, Starved: 0.1},
		{Name: VPP, Turns: []float64{10, 10, 10}, Target: 2, Lost: 0.5},
	}
	Compare(rates)
	return &Report{Rounds: 3, Turn: time.Second, Rates: []Comparison{
		{Title: "Small <frames>", Headline: true, Rates: rates},
		{Title: "Aside", Rates: rates[:1]},
	}}
}

// unpadded returns the tables with single spaces.
func unpadded(r *Report) string { return regexp.MustCompile(" +").ReplaceAllString(r.Markdown(), " ") }

func TestRatiosStandBesideTheirTargets(t *testing.T) {
	text := unpadded(example())
	assert.Contains(t, text, "| Small <frames> | mapbr | 20.00 | 19.00–21.00 | | |")
	assert.Contains(t, text, "| | testpmd, burst 256 | 25.00 | 2.00–26.00 | 0.800 | 0.85: **missed** |")
	assert.Contains(t, text, "| | VPP | 10.00 | 10.00–10.00 | 2.000 | 2.00: met |")
	assert.Contains(t, text, "testpmd was starved for up to 10.00%")
	assert.Contains(t, text, "VPP dropped 50.00%")
	assert.NotContains(t, text, "floods")
}

func TestSharesOfPlainHaveOneRowEach(t *testing.T) {
	rates := []Rate{{Name: Mapbr, Turns: []float64{8}}, {Name: Plain, Turns: []float64{16}, Target: 0.6}, {Name: VPP, Turns: []float64{4}, Target: 1}}
	Compare(rates)
	text := unpadded(&Report{Rates: []Comparison{{Title: "Mix", Rates: rates}, {Title: "Hairpin", Rates: rates[:2]}}})
	assert.Contains(t, text, "| Mix | 8.00 | 0.50 | 0.60: **missed** | 4.00 | 2.00 | 1.00: met |")
	assert.Contains(t, text, "| Hairpin | 8.00 | 0.50 | 0.60: **missed** | | | |")
	assert.NotContains(t, text, "Top rate")
}

func TestCostsGiveTheGainOfTwoWorkersAndAnEstimateOfCores(t *testing.T) {
	text := unpadded(&Report{
		Costs:    []Cost{{Workload: "imix-to", Median: 20}, {Workload: "imix-from", Median: 40}},
		Scalings: []Scaling{{One: Cost{Median: 20}, Two: Cost{Median: 12.5, Spreading: RSS}, Target: 1.8}},
	})
	assert.Contains(t, text, "`imix-from`, at 40.0 ns")
	assert.Contains(t, text, "| RSS | 50.0 | 80.0 | 1.60 | 1.80: **missed** |")
	// A frame of 418.5 bytes lasts 33.48 ns at 100 Gbit/s.
	assert.Contains(t, text, "| To subscribers | 29.9 | 20.0 | 0.60 | 2 |")
	assert.Contains(t, text, "| Each way at once | 59.7 | 30.0 | 1.79 | 4 |")
}

func TestALaterRunReplacesRowsAndFailures(t *testing.T) {
	r := &Report{
		Versions: map[string]string{Mapbr: "a"}, Starts: 3, Rates: []Comparison{{Workload: "imix-to"}},
		Costs: []Cost{{Workload: "ttl-to", Median: 1}, {Workload: "syn-to"}}, Failures: []string{"worker-odd-to: lost", "outage: lost"},
	}
	require.NoError(t, r.Merge(&Report{
		Versions: map[string]string{Mapbr: "b"}, Starts: 9, Benchmarks: []string{"worker-ttl-to", "worker-odd-to"},
		Costs: []Cost{{Workload: "odd-to"}, {Workload: "ttl-to", Median: 2}},
	}))
	assert.Equal(t, []Cost{{Workload: "ttl-to", Median: 2}, {Workload: "syn-to"}, {Workload: "odd-to"}}, r.Costs)
	assert.Equal(t, []string{"outage: lost"}, r.Failures)
	assert.Equal(t, "a, b", r.Versions[Mapbr])
	assert.Equal(t, 3, r.Starts)

	require.ErrorContains(t, r.Merge(&Report{Machine: "other"}), "different machines")
	require.ErrorContains(t, r.Merge(&Report{Starts: 9, Rates: r.Rates}), "different --starts")
}

func TestOtherTargets(t *testing.T) {
	flood := func(whole, reassembled float64, after int64) *Report {
		return &Report{Floods: []Flood{{Whole: whole, Reassembled: reassembled, Memory: [3]int64{1000, 1000, after}}}}
	}
	stall := func(lost float64, longest time.Duration) *Report {
		among := func(median Paced) []Paced { return []Paced{{LostShare: 1, LongestStall: time.Hour}, {}, median} }
		return &Report{Stalls: []Stall{{
			Mapbr: among(Paced{LostShare: lost, LongestStall: longest}), Testpmd: among(Paced{LostShare: 0.01, LongestStall: 10}),
		}}}
	}
	load := func(reload time.Duration, bytes int) *Report {
		return &Report{Loads: []Load{{Bindings: 1e6, Reload: reload, TableBytes: bytes}}}
	}
	for _, met := range []*Report{flood(1, 0.99, 1010), stall(0.02, 20), load(2*time.Second, 64e6)} {
		assert.Contains(t, met.Markdown(), ": met")
		assert.NotContains(t, met.Markdown(), "missed")
	}
	for _, missed := range []*Report{
		flood(0.9, 1, 1000), flood(1, 0.98, 1000), flood(1, 1, 1100),
		stall(0.03, 20), stall(0.02, 21), load(3*time.Second, 64e6), load(time.Second, 65e6),
	} {
		assert.Contains(t, missed.Markdown(), "missed")
	}
}

func TestSmallLossesAndStallsKeepTheirDigits(t *testing.T) {
	mapbr := []Paced{{}, {LostShare: 0.000031, LongestStall: 4200}, {LostShare: 0.125, LongestStall: 12 * time.Millisecond}}
	text := unpadded(&Report{Stalls: []Stall{{Mapbr: mapbr, Testpmd: []Paced{{}}}}})
	assert.Contains(t, text, "| 0.0031 (0.00–12.50) | 0.0042 (0.00–12.00) |")
}

func TestStallsOfOtherBuildsHaveTheirOwnRows(t *testing.T) {
	text := unpadded(&Report{Stalls: []Stall{{
		Mapbr: []Paced{{Name: Mapbr}}, OtherBuilds: [][]Paced{{{Name: "B: old", LostShare: 0.5, LongestGap: time.Millisecond}}},
	}}})
	assert.Contains(t, text, "| | B: old | 0.00 | 0.00 | 50.00 (50.00–50.00) | 0.00 (0.00–0.00) | 1.00 (1.00–1.00) | | |")
}

func TestLacksNamesRowsOfEveryTable(t *testing.T) {
	scraped := []Paced{{Condition: "scraped"}}
	whole := &Report{
		Rates:     []Comparison{{Workload: "imix-to", Rates: []Rate{{Name: Mapbr}, {Name: VPP}}}},
		Floods:    []Flood{{Title: "One host"}},
		Stalls:    []Stall{{Mapbr: scraped, Testpmd: scraped}},
		Latencies: []Paced{{Name: VPP, Condition: "light"}},
		Loads:     []Load{{Bindings: 10}},
		Outages:   []Outage{{Event: "drain"}},
	}
	partial := &Report{Rates: []Comparison{{Workload: "imix-to", Rates: []Rate{{Name: Mapbr}}}}, Stalls: []Stall{{Mapbr: scraped}}}
	assert.Equal(t, []string{
		"imix-to (VPP)", "flood: One host (mapbr)", "stalls: scraped (testpmd)", "latency: light (VPP)",
		"loading 10 bindings (mapbr)", "outage: drain (mapbr)",
	}, partial.Lacks(whole))
	assert.Empty(t, whole.Lacks(partial))
}

func TestPoolKeepsEveryTurnAndTheWorstShares(t *testing.T) {
	first := Pool(nil, []Rate{{Turns: []float64{1, 2}, Starved: 0.3}, {Turns: []float64{8, 8}}})
	both := Pool(first, []Rate{{Turns: []float64{6, 9}, Starved: 0.1, Lost: 0.2}, {Turns: []float64{8, 8}}})
	assert.Equal(t, Rate{Turns: []float64{1, 2, 6, 9}, Median: 4, Starved: 0.3, Lost: 0.2}, both[0])
	assert.InDelta(t, 0.5, both[1].Ratio, 0)
}

func TestSplice(t *testing.T) {
	const before, after = "Method\n<!-- results: written by make bench-docs -->\n", "<!-- end of results -->\nMore\n"
	r := example()
	page, err := r.Splice(before + "stale\n" + after)
	require.NoError(t, err)
	assert.Equal(t, before+"\n"+r.Markdown()+"\n"+after, page)

	for _, broken := range []string{before, after, after + before} {
		_, err = r.Splice(broken)
		assert.Error(t, err)
	}
}

func TestChart(t *testing.T) {
	var svg struct {
		Text []string `xml:"text"`
	}
	require.NoError(t, xml.Unmarshal([]byte(example().Chart()), &svg))
	assert.Subset(t, svg.Text, []string{"Small <frames>", "20.0", "25.0", "10.0", "VPP"})
	assert.NotContains(t, svg.Text, "Aside")
	assert.Empty(t, new(Report).Chart())
}

func TestStatistics(t *testing.T) {
	assert.InDelta(t, 2.5, Median([]float64{9, 1, 3, 2}), 0)
	var samples []time.Duration
	for i := range 2000 {
		samples = append(samples, time.Duration(i+1))
	}
	assert.Equal(t, Latency{P50: 1000, P99: 1980, P999: 1998, Max: 2000}, Percentiles(samples))
	assert.Equal(t, Latency{1, 1, 1, 1}, Percentiles(samples[:1]))
	assert.Zero(t, Percentiles(nil))
}
