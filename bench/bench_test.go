package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/bench/internal/report"
	"mapbr/test/testbed"
)

const asProgram = "MAPBR_BENCH_AS_PROGRAM"

// TestMain lets the tests run this binary as mapbr-bench, which pins its process to a CPU.
func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
	}
	m.Run()
}

func bench(t *testing.T, args ...string) testbed.Result {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), os.Args[0], args...)
	cmd.Env = append(os.Environ(), asProgram+"=1", "VPP_PREFIX=")
	return testbed.RunCommand(t, cmd)
}

func TestARunDrivesTheRealForwardersAndIsPublished(t *testing.T) {
	if runtime.NumCPU() < 2 {
		t.Skip("the generator needs a CPU of its own")
	}
	out, docs, mapbr := t.TempDir(), t.TempDir(), testbed.Program(t, "mapbr")
	run := bench(t, "run", "--json", "--out", out, "--mapbr", mapbr, "--mapbr", mapbr, "--bursts", "32,128,256,256",
		"--starts", "2", "--rounds", "2", "--runs", "2", "--turn", "50ms", "--paced", "300ms", "map-e-from", "stall-steady")
	require.Zero(t, run.Status, run.Stderr)
	var results report.Report
	require.NoError(t, json.Unmarshal([]byte(run.Stdout), &results))

	require.Len(t, results.Rates, 1)
	var names []string
	for _, rate := range results.Rates[0].Rates {
		names = append(names, rate.Name)
		assert.Len(t, rate.Turns, 4)
		assert.Positive(t, rate.Median)
	}
	assert.Equal(t, []string{"mapbr", "B: mapbr", "testpmd"}, names)
	require.Len(t, results.Stalls, 2)
	scraped := results.Stalls[1]
	require.Len(t, scraped.Mapbr, 2)
	assert.Len(t, scraped.Testpmd, 2)
	require.Len(t, scraped.OtherBuilds, 1)
	require.Len(t, scraped.OtherBuilds[0], 2)
	assert.Equal(t, "B: mapbr", scraped.OtherBuilds[0][1].Name)
	assert.Positive(t, scraped.OtherBuilds[0][1].Disturbances)
	assert.Positive(t, scraped.Mapbr[1].Disturbances)
	assert.Positive(t, scraped.Mapbr[1].Latency.P50)

	page, err := os.ReadFile(filepath.Join(testbed.Root(), "docs", pageFile))
	require.NoError(t, err)
	path := testbed.WriteFile(t, docs, pageFile, string(page))
	published := bench(t, "docs", filepath.Join(out, resultsFile), docs)
	require.Zero(t, published.Status, published.Stderr)
	page, err = os.ReadFile(path)
	require.NoError(t, err)
	assert.Contains(t, string(page), results.Markdown())
	assert.FileExists(t, filepath.Join(docs, chartFile))
}

func TestStallsAreMeasuredWithoutPeers(t *testing.T) {
	if runtime.NumCPU() < 2 {
		t.Skip("the generator needs a CPU of its own")
	}
	out := t.TempDir()
	staleChart := testbed.WriteFile(t, out, chartFile, "<svg/>")
	run := bench(t, "run", "--no-peers", "--out", out, "--mapbr", testbed.Program(t, "mapbr"),
		"--starts", "1", "--rounds", "1", "--runs", "1", "--turn", "50ms", "--paced", "300ms", "stall-steady")
	require.Zero(t, run.Status, run.Stderr)
	assert.Contains(t, run.Stdout, "| 300ms, undisturbed ")
	assert.NotContains(t, run.Stdout, "testpmd")
	assert.NotContains(t, run.Stdout, "2 ×", "the targets are relative to testpmd")
	assert.NoFileExists(t, staleChart)
}

func TestFloodsAndSeveralPortsAreMeasuredOverMemif(t *testing.T) {
	if runtime.NumCPU() < 2 {
		t.Skip("the generator needs a CPU of its own")
	}
	run := bench(t, "run", "--no-peers", "--mapbr", testbed.Program(t, "mapbr"), "--starts", "1", "--rounds", "1", "--turn", "50ms",
		"unowned-to", "ports-from")
	require.Zero(t, run.Status, run.Stderr)
	assert.Regexp(t, `Ports that nobody owns, to subscribers .* 1\.30: `, run.Stdout)
	assert.Regexp(t, `Two ports on each side, from subscribers .* 0\.90: `, run.Stdout)
}

func TestPartialResultsDoNotReplaceThePage(t *testing.T) {
	docs, original := t.TempDir(), map[string]string{}
	for _, name := range []string{pageFile, resultsFile, chartFile} {
		data, err := os.ReadFile(filepath.Join(testbed.Root(), "docs", name))
		require.NoError(t, err)
		original[testbed.WriteFile(t, docs, name, string(data))] = string(data)
	}
	unchanged := func() {
		for path, want := range original {
			data, err := os.ReadFile(path)
			require.NoError(t, err)
			assert.Equal(t, want, string(data), path)
		}
	}
	partial := testbed.WriteFile(t, t.TempDir(), resultsFile,
		`{"rates": [{"workload": "map-e-to", "contenders": [{"name": "mapbr", "turns_mpps": [1]}]}]}`)
	refused := bench(t, "docs", "--keep-rows", partial, docs)
	assert.Equal(t, 1, refused.Status)
	assert.Contains(t, refused.Stderr, "map-e-to (testpmd)")
	assert.NotContains(t, refused.Stderr, "map-e-to (mapbr)")
	unchanged()

	// Publishing the stored results again must reproduce the page and the chart.
	whole := bench(t, "docs", "--keep-rows", filepath.Join(docs, resultsFile), docs)
	require.Zero(t, whole.Status, whole.Stderr)
	unchanged()
}

func TestAFailedRunIsNotPublished(t *testing.T) {
	dir := t.TempDir()
	result := bench(t, "docs", testbed.WriteFile(t, dir, resultsFile, `{"failures": ["imix-to: wrong frame"]}`), dir)
	assert.Equal(t, 1, result.Status)
	assert.Contains(t, result.Stderr, "a run that failed: imix-to")
}

func TestAnOutputThatCannotBeMadeFailsBeforeTheRun(t *testing.T) {
	result := bench(t, "run", "--out", testbed.WriteFile(t, t.TempDir(), "file", ""))
	assert.Equal(t, 1, result.Status)
	assert.Contains(t, result.Stderr, "not a directory")
}

func TestWrongUsage(t *testing.T) {
	traffic := []string{"traffic", "--config", "mapbr.toml", "--out", t.TempDir()}
	for want, args := range map[string][]string{
		`no benchmark "map-x"`:    {"run", "map-x"},
		"above zero":              {"run", "--rounds", "0"},
		"bursts of up to 512":     {"run", "--bursts", "32,513"},
		"--size must be":          append(traffic[:5:5], "--size", "63"),
		"--flows must be":         append(traffic[:5:5], "--flows", "0"),
		"not an Ethernet address": append(traffic[:5:5], "--ipv6-mac", "02:00"),
	} {
		result := bench(t, args...)
		assert.Equal(t, 2, result.Status)
		assert.Contains(t, result.Stderr, want)
	}
}
