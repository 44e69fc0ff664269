package ce

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/internal/ce/branch"
	"mapbr/internal/softwire/sam"
)

func TestWhichSourceNewConnectionsGet(t *testing.T) {
	const twoRoots = `mtu = 1500
[sam]
local_address = "fc00::18"
local_prefix = "fc00::/8"
format = [{ index_bits = 4 }]
global = [
  { br_address = "fc00::11", prefix = "192.0.2.1/32", psid = 0, psid_length = 1 },
  { br_address = "fc00::12", prefix = "198.16.0.64/32", psid = 4, psid_length = 4 },
  { br_address = "fc00::12", prefix = "2001:db8:202::/48" },
]
`
	const up, down, never = branch.Answering, branch.Silent, branch.Unanswered
	const linuxChooses, a, b = "", "192.0.2.1", "198.16.0.64"
	strict, off := twoRoots+"failover = true", twoRoots+"failover = false"
	withTarget := strings.Replace(twoRoots, "psid_length = 1", `psid_length = 1, probe = "203.0.113.80"`, 1)
	for name, c := range map[string]struct {
		file   string
		states [2]branch.State
		probes int
		source string
	}{
		"all is well":               {twoRoots, [2]branch.State{up, up}, 2, linuxChooses},
		"the first root stops":      {twoRoots, [2]branch.State{down, up}, 2, b},
		"the second root stops":     {twoRoots, [2]branch.State{up, down}, 2, a},
		"both stop":                 {twoRoots, [2]branch.State{down, down}, 2, a},
		"a root without hairpin":    {twoRoots, [2]branch.State{never, up}, 2, linuxChooses},
		"a target never answers":    {withTarget, [2]branch.State{never, up}, 2, b},
		"one root":                  {strings.ReplaceAll(twoRoots, "fc00::12", "fc00::11"), [2]branch.State{down, up}, 0, linuxChooses},
		"strict, and all is well":   {strict, [2]branch.State{up, up}, 3, a},
		"strict, and never answers": {strict, [2]branch.State{never, up}, 3, b},
		"off":                       {off, [2]branch.State{down, up}, 0, linuxChooses},
	} {
		t.Run(name, func(t *testing.T) {
			config, err := parse("mapce.toml", []byte(c.file))
			require.NoError(t, err)
			host := config.fixed.(*samBranch)
			_, shares := host.shares()
			host.states = map[sam.Prefix]branch.State{shares[0].Prefix: c.states[0], shares[1].Prefix: c.states[1]}

			setup, _ := host.setup()
			assert.Len(t, setup.Inlet.(*branch.Branch).Probes, c.probes)
			source, _ := setup.Routes[0].Source.MarshalText()
			assert.Equal(t, c.source, string(source))
			assert.Equal(t, map[bool][2]uint16{false: {53248, 53759}, true: {53760, 53823}}[c.source == b], setup.Ports)
		})
	}
}
