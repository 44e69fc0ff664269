package change

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/config"
)

func TestChangesOfFilters(t *testing.T) {
	parse := func(filters string) *config.Config {
		c, err := config.Parse("br.toml", []byte("filter = ["+filters+"]\n[[domain]]\nbr_address = '2001:db8:ffff::1'"), config.Options{})
		require.NoError(t, err)
		return c
	}
	const a, b = "{name = 'a', action = 'drop', remote_port = [25, '465-587']},", "{name = 'b', action = 'limit', rate = '50Mbit'},"
	for _, c := range []struct {
		before, after string
		want          []string
	}{
		{a + b, a + b, nil},
		{a, "{name = 'a', action = 'drop', remote_port = ['465-587', 25]}", nil},
		{a, b + a, []string{`added filter "b": action "limit", rate 50Mbit, burst "100ms"`}},
		{a + b, b, []string{`removed filter "a": action "drop", remote_port [25, 465-587]`}},
		{a + b, b + a, []string{`changed setting: the order of filters from ["a", "b"] to ["b", "a"]`}},
		{b, "{name = 'b', action = 'limit', rate = '1Gbit', remote = []}", []string{`changed filter "b": rate from 50Mbit to 1Gbit, remote from unset to []`}},
		{
			"{action = 'drop', protocol = [1, 2, 3, 4, 5, 6]}", "{action = 'drop', protocol = [1, 2, 3, 4, 5, 6, 9]}",
			[]string{`changed filter "filter1": protocol from 6 items to 7 items with [9]`},
		},
	} {
		before, after := parse(c.before), parse(c.after)
		var got []string
		for _, change := range Compare(before, after).Changes {
			got = append(got, change.String())
		}
		assert.Equal(t, c.want, got)
		assert.Empty(t, NeedsRestart(before, after))
	}
}
