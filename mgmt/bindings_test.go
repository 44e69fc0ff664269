package mgmt_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/mgmt"
)

const bindOne = `{"domain": "home", "add": [{"ipv4": "198.51.100.9", "ipv6": "2001:db8:b4::9"}]}`

func TestEachRefusalOfBindingsHasItsStatus(t *testing.T) {
	r := newRig(t, "state = 'state'\n"+home).start()
	status, answer := r.request(http.MethodPost, "/v1/bindings", bindOne)
	require.Equal(t, http.StatusOK, status, answer)
	for _, c := range []struct {
		body   string
		status int
		says   string
	}{
		{"", 400, "not one JSON object"},
		{"null", 400, "not one JSON object"},
		{"[]", 400, "not one JSON object"},
		{bindOne + bindOne, 400, "not one JSON object"},
		{bindOne[:40], 400, "unexpected EOF"},
		{strings.Replace(bindOne, `"ipv6"`, `"psid_len": 6, "ipv6"`, 1), 400, `unknown field \"psid_len\"`},
		{strings.Replace(bindOne, `"ipv6"`, `"psid": "5", "ipv6"`, 1), 400, "psid cannot be string"},
		{strings.Replace(bindOne, `"ipv6"`, `"psid": -1, "psid_length": 6, "ipv6"`, 1), 400, "psid: -1 is out of range"},
		{strings.Replace(bindOne, `]}`, `], "Add": [{"ipv4": "198.51.100.10"}]}`, 1), 400, "stands twice"},
		{strings.Replace(bindOne, `"ipv6"`, `"ipv4": "198.51.100.10", "ipv6"`, 1), 400, "stands twice"},
		{strings.Replace(bindOne, "100.9", "100.900", 1), 400, "ipv4: "},
		{`{"remove": [{"ipv4": "198.51.100.8"}]}`, 404, "no such binding"},
		{strings.Replace(bindOne, "b4::9", "b4::a", 1), 409, "is bound to 2001:db8:b4::9"},
		{strings.Replace(bindOne, "home", "away", 1), 422, "no domain"},
		{strings.Repeat(" ", 16<<20+1), 413, "larger than 16 MiB"},
	} {
		status, answer := r.request(http.MethodPost, "/v1/bindings", c.body)
		assert.Equal(t, c.status, status, "%.100s: %s", c.body, answer)
		assert.Contains(t, answer, c.says)
	}
	now := r.status().Config
	assert.Equal(t, []any{uint64(2), 1, 1}, []any{now.Revision, now.LiveChanges, now.Domains[0].Bindings})
}

func TestWhatNeedsAStateDirectorySaysSo(t *testing.T) {
	r := newRig(t, home).start()
	for _, c := range [][3]string{
		{http.MethodPost, "/v1/bindings", bindOne},
		{http.MethodPost, "/v1/rollback"},
		{http.MethodPost, "/v1/drain?keep=true"},
		{http.MethodGet, "/v1/history"},
		{http.MethodGet, "/v1/diff?from=1&to=2"},
		{http.MethodGet, "/v1/lookup?query=192.0.2.18:1232&at=2026-03-09T10:00:00Z"},
	} {
		status, answer := r.request(c[0], c[1], c[2])
		assert.Equal(t, http.StatusConflict, status, c[1])
		assert.Contains(t, answer, "set [mgmt] state", c[1])
	}
	s := r.status()
	assert.Equal(t, mgmt.RouteStatus{Announced: true}, s.Routes)
	assert.Len(t, s.Config.Hash, 64)
}
