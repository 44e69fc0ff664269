package lab_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/test/lab"
	"mapbr/test/netlab"
	"mapbr/test/testbed"
)

// status holds the fields of mapce status --json, as a script would name them.
type status struct {
	Serving    bool
	Mode, IPv4 string
	PSID       int
	Ports      struct {
		Total int
		InUse map[string]int `json:"in_use"`
	}
	Counters, Repairs map[string]uint64
}

func askStatus(t *testing.T, n *netlab.Namespace, args ...string) testbed.Result {
	return testbed.RunCommand(t, n.Command(append([]string{testbed.Program(t, "mapce"), "status"}, args...)...))
}

func (h *home) status(t *testing.T) (s status) {
	t.Helper()
	r := askStatus(t, h.ce, "--json")
	require.NoError(t, json.Unmarshal([]byte(r.Stdout), &s), r.Stderr)
	return s
}

func TestStatus(t *testing.T) {
	h := newHome(t, ceAddress)
	h.start(t, withRule+forward)
	server := listen(t, h.far, servers[0])
	for range 3 {
		listen(t, h.lan, lab.LANHost).seenBy(server)
	}
	listen(t, h.far, servers[1]).send(listen(t, h.lan, lab.LANHost).seenBy(server))
	var s status
	netlab.Wait(t, "the stranger's datagram", func() bool { s = h.status(t); return s.Counters["received"] == 5 })
	assert.Equal(t, []any{true, "map-e", "192.0.2.18/32", 0x34, 251}, []any{s.Serving, s.Mode, s.IPv4, s.PSID, s.Ports.Total})
	assert.Equal(t, map[string]int{"tcp": 0, "udp": 4, "icmp": 0}, s.Ports.InUse)
	assert.EqualValues(t, 4, s.Counters["sent_to_relay"])
	assert.Regexp(t, `(?s)^mapce0: serving map-e.*udp +4 of 251.*drop_nat_filtered +1\n`, askStatus(t, h.ce).Stdout)
	h.reload(t, withRule, "reloaded") // which replaces the table
	assert.EqualValues(t, 1, h.status(t).Counters["drop_nat_filtered"])

	assert.Equal(t, 0, askStatus(t, h.ce, "--config", h.dir+"/mapce.toml").Status)
	assert.Equal(t, 1, askStatus(t, h.ce, "--device", "other").Status)
	assert.Equal(t, 1, askStatus(t, h.lan).Status, "that namespace has no mapce")
	assert.Equal(t, 2, askStatus(t, h.ce, "now").Status)
	h.mapce.Kill()
	assert.Equal(t, 1, askStatus(t, h.ce, "--json").Status)
}
