package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func allocatedBy(f func()) int64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return int64(after.TotalAlloc - before.TotalAlloc)
}

// fixedMemory is more than a load takes whatever its size.
const fixedMemory = 2 << 20

func TestTheEstimateCoversWhatBindingsTake(t *testing.T) {
	for _, psidLength := range []int{0, 6} {
		path := writeBindings(t, 100_000, psidLength)
		var estimate int64
		taken := allocatedBy(func() {
			_, err := Load(path, Options{CheckMemory: func(bytes int64) error { estimate = bytes; return nil }})
			require.NoError(t, err)
		})
		assert.LessOrEqual(t, taken, estimate+fixedMemory)
		assert.Less(t, estimate, taken*3/2, "it must not refuse much that would fit")
	}
}

func TestWhatDoesNotFitIsRefusedBeforeItIsAllocated(t *testing.T) {
	const limit = 8 << 20
	write := func(toml, rules string) string {
		dir := t.TempDir()
		require.NoError(t, os.WriteFile(filepath.Join(dir, "rules.csv"), []byte(rules), 0o600))
		require.NoError(t, os.WriteFile(filepath.Join(dir, "br.toml"), []byte(toml), 0o600))
		return filepath.Join(dir, "br.toml")
	}
	scatteredRules := func(n int) string {
		rows := []string{"ipv6_prefix,ipv4_prefix,ea_length"}
		for i := range n {
			rows = append(rows, fmt.Sprintf("2001:db8:%x::/48,11.%d.%d.0/30,2", i, i>>8, i&0xff))
		}
		return write(home+"rules_file = 'rules.csv'", strings.Join(rows, "\n"))
	}
	for path, want := range map[string]string{
		writeBindings(t, 100_000, 6): `bindings_file: with the 100,000 rows of \S+, the configuration is too large$`,
		scatteredRules(20_000):       `rules_file: with the 20,000 rows of \S+, the configuration is too large$`,
		scatteredRules(3000):         `br.toml: the configuration is too large$`,
		write(home+strings.Repeat("[[domain.rule]]\n", 500_000), ""): `br.toml: the configuration is too large$`,
	} {
		assert.Less(t, allocatedBy(func() {
			_, err := Load(path, Options{CheckMemory: func(bytes int64) error {
				if bytes > limit {
					return errors.New("is too large")
				}
				return nil
			}})
			assert.Regexp(t, want, err)
		}), int64(limit), want)
	}
}

func TestTheEstimateCountsRoutesIfTheRelayKeepsThem(t *testing.T) {
	rows := []string{"ipv4,ipv6"}
	for i := range 256 {
		rows = append(rows, fmt.Sprintf("11.0.0.%d,2001:db8:1::%x", i, i)) // Each /26 counts once.
		if i%3 != 0 {
			rows = append(rows, fmt.Sprintf("11.0.1.%d,2001:db8:2::%x", i, i))
		}
	}
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "bindings.csv"), []byte(strings.Join(rows, "\n")), 0o600))
	estimate := func(anycast string) (bytes int64, routes int) {
		c, err := Parse(filepath.Join(dir, "br.toml"), []byte("[anycast]\n"+anycast+"\n"+home+"mode = 'lw4o6'\nbindings_file = 'bindings.csv'"),
			Options{CheckMemory: func(n int64) error { bytes = n; return nil }})
		require.NoError(t, err)
		return bytes, len(c.Table.Routes())
	}
	without, _ := estimate("#able = 64")
	with, routes := estimate("table = 64")
	assert.EqualValues(t, (routes-1+3)*memoryPerRoute, with-without, "less the BR address, and with a /24 as four")
}
