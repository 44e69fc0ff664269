package harness

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/bench/internal/loadgen"
	"mapbr/bench/internal/report"
	"mapbr/bench/internal/scenario"
	"mapbr/internal/tool/workload"
)

func TestSelect(t *testing.T) {
	chosen, err := Select([]string{"load-1m", "map-e", "map-e-to"})
	require.NoError(t, err)
	var names []string
	for _, b := range chosen {
		names = append(names, b.Name)
	}
	assert.Equal(t, []string{"map-e-to", "map-e-from", "load-1m"}, names)

	all, err := Select(nil)
	require.NoError(t, err)
	assert.Len(t, all, len(Catalog()))

	rates, err := Select([]string{TopRates})
	require.NoError(t, err)
	assert.Len(t, rates, len(scenario.All()))

	_, err = Select([]string{"load-1"})
	assert.EqualError(t, err, `there is no benchmark "load-1"`)
}

func TestEveryTargetBelongsToAScenario(t *testing.T) {
	for key := range peers {
		assert.True(t, slices.ContainsFunc(scenario.All(), func(s scenario.Scenario) bool { return s.Name == key || s.Family == key }), key)
	}
}

func TestSearch(t *testing.T) {
	find := func(limit float64) report.Paced {
		s := search{high: 20}
		for range searchSteps {
			trial := report.Paced{Asked: s.next()}
			if trial.Asked > limit {
				trial.Lost = 1
			}
			s.record(trial)
		}
		return s.result
	}
	for _, limit := range []float64{0.5, 7.3, 10, 20} {
		found := find(limit)
		assert.Zero(t, found.Lost)
		assert.InDelta(t, limit, found.Asked, 0.2)
	}
	assert.Equal(t, report.Paced{Asked: 20.0 / 128, Lost: 1}, find(0), "loss at every rate is not hidden")
}

func TestOutcomes(t *testing.T) {
	j, err := newJob(scenario.Plain(workload.ToSubscribers))
	require.NoError(t, err)
	expected := j.Swapped()
	frame := j.Streams[0].Frames[0]
	swapped := append(append(append([]byte{}, frame[6:12]...), frame[:6]...), frame[12:]...)
	result := func() *loadgen.Result {
		r := &loadgen.Result{Elapsed: time.Second, Sent: 4e6, Missed: 1e6, Received: 3e6, Spans: []workload.Span{{Frames: 4e6}}}
		r.Samples = []loadgen.Sample{{Port: 1, Frame: swapped}}
		r.ByLength[len(frame)] = r.Received
		return r
	}

	o, err := check(result(), expected)
	require.NoError(t, err)
	assert.InDelta(t, 3, o.mpps(), 1e-9, "dropped frames do not count")
	assert.Equal(t, report.Paced{Asked: 6, Offered: 5, Lost: 2e6, Dropped: 1e6, LostShare: 0.4}, o.summary("", "", 6, 0))

	for want, spoil := range map[string]func(*loadgen.Result){
		"nothing came back": func(r *loadgen.Result) { r.Samples = nil },
		"never sent":        func(r *loadgen.Result) { r.Samples = append(r.Samples, loadgen.Sample{Port: 1, Frame: frame}) },
		"wrong length":      func(r *loadgen.Result) { r.ByLength[70]++ },
	} {
		r := result()
		spoil(r)
		_, err := check(r, expected)
		assert.ErrorContains(t, err, want)
	}

	for announcements, passes := range map[int]bool{2: true, 3: false} {
		r := result()
		r.ByLength[170], r.Samples = announcements, append(r.Samples, loadgen.Sample{Frame: append([]byte{0x33}, frame...)})
		ignoreAnnouncements(r, expected, 2)
		_, err := check(r, expected)
		assert.Equal(t, passes, err == nil, "%d announcements on 2 ports", announcements)
	}
}

func TestOnlyTheFastestTestpmdIsReported(t *testing.T) {
	mapbr, vpp := report.Rate{Name: report.Mapbr, Median: 30}, report.Rate{Name: report.VPP, Median: 9}
	testpmd := func(burst int, median float64) report.Rate {
		return report.Rate{Name: report.Testpmd, Burst: burst, Median: median}
	}
	rates := []report.Rate{mapbr, testpmd(32, 13), testpmd(64, 29), testpmd(128, 18), vpp}
	assert.Equal(t, []int{64, 128, 32}, fastestBursts(rates))
	assert.Equal(t, []report.Rate{mapbr, testpmd(64, 29), vpp}, withBestTestpmd(rates))
	assert.Equal(t, []report.Rate{mapbr, vpp}, withBestTestpmd([]report.Rate{mapbr, vpp}))
}

func TestParseOutages(t *testing.T) {
	assert.Equal(t, []report.Outage{{Event: "drain", Milliseconds: 0}, {Event: "kill -9", Milliseconds: 312.5}}, parseOutages(`goos: linux
BenchmarkOutage/drain-2     	       3	4000000000 ns/op	         0 ms
BenchmarkOutage/kill_-9-2   	       3	       312.5 outage-ms
PASS
`))
}
