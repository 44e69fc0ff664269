package mgmt_test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/mgmt"
	"mapbr/test/testbed"
)

// startWithMetrics lets Linux choose the port, which a configuration file cannot.
func startWithMetrics(t testing.TB, config string) *rig {
	r := newRig(t, config)
	r.Config().Mgmt.Metrics = "127.0.0.1:0"
	return r.start()
}

func (r *rig) scrape() string {
	status, page := request(r.t, r.server.MetricsAddr(), "GET", "/metrics", "")
	require.Equal(r.t, http.StatusOK, status, page)
	return page
}

func TestMetrics(t *testing.T) {
	r := startWithMetrics(t, strings.Replace(home, `"home"`, `'家 "a"} \n'`, 1))
	r.Receive(frame, 1, "drop_ecn")
	page := r.scrape()
	for _, line := range []string{
		`mapbr_received_frames_total 1`,
		`mapbr_verdicts_total{verdict="drop_ecn"} 1`,
		`mapbr_verdicts_total{verdict="drop_no_rule"} 0`,
		`mapbr_port_bytes_total{direction="received",port="access"} 1442`,
		`mapbr_port_driver_errors_total{counter="tx_link_down_dropped",port="access"} 3`,
		`mapbr_gateway_resolved{port="internet",side="ipv4"} 1`,
		`mapbr_worker_longest_gap_seconds{worker="0"} 0.0012345`,
		`mapbr_domain_subscribers{domain="家 \"a\"} \\n"} 65536`,
		`mapbr_config_last_reload_successful 1`,
	} {
		assert.Contains(t, page, "\n"+line+"\n")
	}
	assert.NotContains(t, page, "\ngo_")

	promtool := exec.Command("promtool", "check", "metrics")
	promtool.Stdin = strings.NewReader(page)
	out, err := promtool.CombinedOutput()
	assert.NoError(t, err, "%s", out)
}

func TestEveryMetricIsDocumented(t *testing.T) {
	manual, err := os.ReadFile("../docs/metrics.md")
	require.NoError(t, err)
	names := func(text, pattern string) (found []string) {
		for _, m := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			found = append(found, m[1])
		}
		return found
	}
	assert.ElementsMatch(t, names(startWithMetrics(t, home+"[[filter]]\naction = 'drop'").scrape(), `# TYPE (mapbr_\w+)`), names(string(manual), "`(mapbr_\\w+)`"))
}

func TestMetricsAddressOnlyReads(t *testing.T) {
	r := startWithMetrics(t, home)
	for _, call := range [][2]string{{"POST", "/v1/drain"}, {"POST", "/v1/reload"}, {"GET", "/v1/capture"}, {"GET", "/debug/pprof/"}} {
		status, _ := request(t, r.server.MetricsAddr(), call[0], call[1], "")
		assert.Equal(t, http.StatusNotFound, status, call)
	}
}

func TestMetricsAddressInUse(t *testing.T) {
	first, second := startWithMetrics(t, home), newRig(t, home)
	second.Config().Mgmt.Metrics = first.server.MetricsAddr().String()
	_, err := mgmt.Listen(second.Config())
	assert.ErrorContains(t, err, "address already in use")
	assert.NoFileExists(t, second.socket)
}

func TestSeriesAreBounded(t *testing.T) {
	scrape := func(domains int) string {
		var config strings.Builder
		for i := range domains {
			fmt.Fprintf(&config, "[[domain]]\nbr_address = '2001:db8:ffff::1'\n[[domain.rule]]\n"+
				"ipv6_prefix = '2001:db8:%x::/48'\nipv4_prefix = '198.18.%[1]d.0/24'\nea_length = 8\n", i)
		}
		return startWithMetrics(t, testbed.Ports+config.String()).scrape()
	}
	few, many := scrape(mgmt.MaxDomainSeries+1), scrape(mgmt.MaxDomainSeries+100)
	assert.Equal(t, strings.Count(few, "\nmapbr_"), strings.Count(many, "\nmapbr_"))
	assert.Contains(t, many, `mapbr_domain_subscribers{domain=""} 25600`)
}

func TestFiltersHaveBoundedSeries(t *testing.T) {
	page := startWithMetrics(t, home+strings.Repeat("[[filter]]\naction = 'drop'\n", 1003)).scrape()
	assert.Contains(t, page, `mapbr_filter_packets_total{filter="filter1000",result="passed"} 3`)
	assert.Contains(t, page, `mapbr_filter_bytes_total{filter="",result="dropped"} 900`)
	assert.NotContains(t, page, "filter1001")
}

func BenchmarkScrape(b *testing.B) {
	r := startWithMetrics(b, home)
	b.ReportAllocs()
	for b.Loop() {
		r.scrape()
	}
}
