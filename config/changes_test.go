package config

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func parseWithDomain(text string) (*Config, error) {
	return Parse("/etc/mapbr/mapbr.toml", []byte(text+"\n[[domain]]\nmode = 'lw4o6'\n"), Options{})
}

func TestTheStateDirectoryIsSystemdsUnlessTheFileSaysOtherwise(t *testing.T) {
	for _, c := range []struct{ environment, text, want string }{
		{"", "", ""},
		{"/var/lib/mapbr:/var/lib/other", "", "/var/lib/mapbr"},
		{"/var/lib/mapbr", "mgmt.state = 'state'", "/etc/mapbr/state"},
		{"/var/lib/mapbr", "mgmt.state = ''", ""},
	} {
		t.Setenv("STATE_DIRECTORY", c.environment)
		parsed, err := parseWithDomain(c.text)
		require.NoError(t, err)
		assert.Equal(t, c.want, parsed.Mgmt.State, "%+v", c)
	}
}

func TestTheGuardAndRetention(t *testing.T) {
	c, err := parseWithDomain("")
	require.NoError(t, err)
	assert.Nil(t, c.Reload.MaxLoss)
	assert.Equal(t, History{400 * 24 * time.Hour, 4 << 30}, c.History)

	c, err = parseWithDomain("reload.max_loss = '0.5 %'\nhistory = { max_age = '30 D', max_size = '1GiB' }")
	require.NoError(t, err)
	assert.Equal(t, "0.5%", c.Reload.MaxLoss.String())
	assert.Equal(t, History{30 * 24 * time.Hour, 1 << 30}, c.History)

	for _, share := range []string{"'5'", "'101%'", "'-1%'", "'NaN%'", "'%'", "'five%'", "5", "0.05"} {
		_, err := parseWithDomain("reload.max_loss = " + share)
		assert.ErrorContains(t, err, "mapbr.toml:1: reload.max_loss: ", share)
	}
	for _, line := range []string{"max_age = '0d'", "max_age = '12h'", "max_age = '30'", "max_size = '1KiB'"} {
		_, err := parseWithDomain("history." + line)
		assert.ErrorContains(t, err, "mapbr.toml:1: history.max_", line)
	}
}
