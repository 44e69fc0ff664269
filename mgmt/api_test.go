package mgmt_test

import (
	"encoding/json"
	"net/http"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/mgmt"
)

func TestCurl(t *testing.T) {
	r := newRig(t, home).start()
	out, err := exec.Command("curl", "-q", "--noproxy", "*", "-fsS", "--unix-socket", r.socket, "http://mapbr/v1/status").Output()
	require.NoError(t, err)
	var s mgmt.Status
	require.NoError(t, json.Unmarshal(out, &s))
	assert.Equal(t, []mgmt.DomainStatus{{Name: "home", Mode: "map-e", Rules: 1, Subscribers: 65536}}, s.Config.Domains)
}

func TestAnswers(t *testing.T) {
	r := newRig(t, home).start()
	for _, c := range []struct {
		method, path, body string
		status             int
		want               string
	}{
		{"GET", "/v1/stats", "", 200, `"ipv6_prefix":"2001:db8::/40"`},
		{"GET", "/v1/stats?rules=false", "", 200, `"from_subscribers":{"packets":0,"bytes":0}}],"mbufs"`},
		{"GET", "/v1/lookup?query=192.0.2.18:1232", "", 200, `"psid":52`},
		{"GET", "/v1/lookup?query=192.0.2.18:80", "", 404, `belong to nobody`},
		{"GET", "/v1/lookup", "", 400, `is not an address`},
		{"POST", "/v1/drain", "", 200, `"drained":true`},
		{"POST", "/v1/resume", "", 200, `"drained":false`},
		{"POST", "/v1/reload?dry_run=true", "", 200, `"applied":false,"changes":[]`},
		{"GET", "/metrics", "", 200, `mapbr_drained 0`},

		{"GET", "/v2/status", "", 404, `has no call`},
		{"GET", "/v1/reload", "", 405, `takes POST`},
		{"POST", "/v1/reload?dryrun=true", "", 400, `has no parameter \"dryrun\"`},
		{"POST", "/v1/reload?dry_run=yes", "", 400, `must be true or false`},
		{"POST", "/v1/reload?dry_run", "", 400, `must be true or false`},
		{"POST", "/v1/reload?progress=1;dry_run=1", "", 400, `semicolon`},
		{"POST", "/v1/reload", `{"dry_run": true}`, 413, `takes no body`},
		{"GET", "/v1/status?" + strings.Repeat("x", 20_000), "", 431, `Too Large`},
		{"GET", "/v1/capture?count=0", "", 400, `count must be above 0 and at most 1000000`},
		{"GET", "/v1/capture?duration=25h", "", 400, `at most 24h`},
		{"GET", "/v1/capture?verdict=nonsense", "", 400, `no verdict is named`},
		{"GET", "/v1/capture?duration=1ms", "", 200, `{"ended":{"captured":0,"shed":0,"reason":"duration"}}`},
	} {
		status, answer := r.request(c.method, c.path, c.body)
		assert.Equal(t, c.status, status, "%.40s", c.path)
		assert.Contains(t, answer, c.want, "%.40s", c.path)
	}
	assert.Zero(t, r.status().Config.Reloads, "no mistake became a reload")
}

func TestEverythingAtOnce(t *testing.T) {
	r := newRig(t, home).start()
	const clients, rounds = 3, 5
	var all sync.WaitGroup
	for _, call := range []string{
		"POST /v1/reload", "POST /v1/reload?progress=true", "POST /v1/drain", "GET /v1/status", "GET /v1/stats",
		"GET /v1/lookup?query=192.0.2.18:1232", "GET /metrics", "GET /v1/capture?duration=5ms",
	} {
		method, path, _ := strings.Cut(call, " ")
		for range clients {
			all.Go(func() {
				for range rounds {
					r.Receive(frame, 0, "encapsulated")
					status, answer := r.request(method, path, "")
					assert.Equal(t, http.StatusOK, status, answer)
				}
			})
		}
	}
	all.Wait()
	assert.EqualValues(t, 2*clients*rounds, r.status().Config.Reloads)
	assert.False(t, r.Observed())
}
