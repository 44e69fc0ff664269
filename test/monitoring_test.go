package test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

func deployed(t *testing.T, name string) string {
	text, err := os.ReadFile("../deploy/" + name)
	require.NoError(t, err)
	return string(text)
}

func promtool(t *testing.T, args ...string) {
	result := testbed.RunCommand(t, exec.Command("promtool", args...))
	require.Zero(t, result.Status, result.Stdout+result.Stderr)
}

// dashboardRules returns the dashboard's queries as a file of Prometheus rules.
func dashboardRules(t *testing.T) string {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	require.NoError(t, json.Unmarshal([]byte(deployed(t, "grafana.json")), &dashboard))
	require.NotEmpty(t, dashboard.Panels)
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, panel := range dashboard.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - record: panel%d_%d\n    expr: '%s'\n", i, j, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	return rules
}

func TestPrometheusTakesTheAlertsAndTheDashboardsQueries(t *testing.T) {
	promtool(t, "check", "rules", "../deploy/alerts.yml", testbed.WriteFile(t, t.TempDir(), "dashboard.yml", dashboardRules(t)))
	promtool(t, "test", "rules", "../deploy/alerts_test.yml")
}

func TestEveryAlertFiresInATest(t *testing.T) {
	alerts := regexp.MustCompile(`- alert: (\w+)`).FindAllStringSubmatch(deployed(t, "alerts.yml"), -1)
	require.NotEmpty(t, alerts)
	for _, alert := range alerts {
		require.Contains(t, deployed(t, "alerts_test.yml"), fmt.Sprintf("alertname=%q", alert[1]))
	}
}

func TestMonitoringNamesOnlyWhatARelayExports(t *testing.T) {
	n := netlab.New(t, "relay")
	testbed.StartRelay(t, n, idleRelay+"[[filter]]\naction = 'drop'\nremote_port = 25\n")
	exported := scrape(t, n)
	used := deployed(t, "alerts.yml") + deployed(t, "grafana.json")
	for _, kind := range []struct{ asUsed, asExported string }{
		{`\b((?:mapbr|process)_\w+)`, `(?m)^%s[{ ]`},
		{`\b(drop_\w+)`, `verdict="%s"`},
		{`\{\{(?: \$labels\.)?(\w+) ?\}\}`, `[{,]%s="`},
	} {
		names := regexp.MustCompile(kind.asUsed).FindAllStringSubmatch(used, -1)
		require.NotEmpty(t, names)
		for _, name := range names {
			if name[1] != "instance" && !regexp.MustCompile(fmt.Sprintf(kind.asExported, name[1])).MatchString(exported) {
				t.Errorf("a relay exports no %s", name[1])
			}
		}
	}
}

// idleRelay has metrics, and ports that receive nothing.
var idleRelay = `metrics = "127.0.0.1:9464"` +
	strings.NewReplacer("0000:3b:00.0", "net_null0,no-rx=1", "0000:3b:00.1", "net_null1,no-rx=1").Replace(testbed.Ports) + testbed.Home

func scrape(t *testing.T, n *netlab.Namespace) string {
	client := http.Client{Transport: &http.Transport{DialContext: func(_ context.Context, network, address string) (net.Conn, error) {
		return n.Dial(network, address, netlab.Patience)
	}}}
	answer, err := client.Get("http://127.0.0.1:9464/metrics")
	require.NoError(t, err)
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	require.NoError(t, err)
	return string(text)
}
