package change

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/config"
)

func TestZoneChanges(t *testing.T) {
	const site = `[[domain]]
		mode = "sam"
		br_address = "fc00::101"
		local_prefix = "fc00::/8"
		global = [{ prefix = "2001:db8:9999::/48" }]
		format = [{ code = "0000", index_bits = 8 }]
		privacy = [{ prefix = "2001:db8:9999::/52", multiplier = 40503 }]`
	parse := func(text string) *config.Config {
		c, err := config.Parse("mapbr.toml", []byte(text), config.Options{})
		require.NoError(t, err)
		return c
	}
	assert.Empty(t, Compare(parse(site), parse(site)).Changes)
	for _, c := range []struct {
		from, to, key string
		want          Moves
	}{
		{"mode", "firewall = true\nmode", "firewall", Moves{}},
		{`"fc00::/8"`, `["fc00::/8", "fd00::/8"]`, "local_prefix", Moves{}},
		{`"fc00::/8"`, `["fd00::/8", "fc00::/8"]`, "local_prefix", Moves{Moved: 256}},
		{`/48" }`, `/48" }, { prefix = "100.64.0.0/20" }`, "global", Moves{Moved: 256}},
		{"= 8 }", `= 8 }, { code = "1", index_bits = 4 }`, "format", Moves{Added: 16}},
		{"= 8 }", "= 4 }", "format", Moves{Added: 16, Removed: 256}},
		{"40503", "50505", "privacy.multiplier", Moves{Moved: 256}},
		{"40503", `"0x10000000000009e37"`, "privacy.multiplier", Moves{Moved: 256}},
	} {
		r := Compare(parse(site), parse(strings.Replace(site, c.from, c.to, 1)))
		assert.Equal(t, c.want, r.Subscribers, c.to)
		require.Len(t, r.Changes, 1, c.to)
		assert.Equal(t, c.key, r.Changes[0].Values[0].Key)
		assert.NotRegexp(t, "40503|50505", fmt.Sprint(r.Changes), "multipliers stay out of logs")
	}
}

// One old zone gives its local prefix to a new zone and its global prefix to another,
// so its branches could be paired with either.
func TestBranchesAreCountedAlikeEveryTime(t *testing.T) {
	zone := func(local, global string) string {
		return fmt.Sprintf(`[[domain]]
			name = "%[1]s"
			mode = "sam"
			br_address = "%[1]s::101"
			local_prefix = "%[1]s::/16"
			global = [{ prefix = "2001:db8:%[2]s::/48" }]
			format = [{ code = "0000", index_bits = 8 }]
			`, local, global)
	}
	parse := func(zones ...string) *config.Config {
		c, err := config.Parse("mapbr.toml", []byte(strings.Join(zones, "")), config.Options{})
		require.NoError(t, err)
		return c
	}
	before := parse(zone("fd01", "1"), zone("fd02", "2"))
	kept, fresh := zone("fd01", "2"), zone("fd03", "1")
	for _, after := range []*config.Config{parse(kept, fresh), parse(fresh, kept)} {
		for range 50 {
			require.Equal(t, Moves{Moved: 256, Added: 256, Removed: 256}, Compare(before, after).Subscribers)
		}
	}
}
