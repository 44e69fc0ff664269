package config

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/addr"
)

// writeBindings writes a configuration with n bindings in no order, and returns its path.
func writeBindings(t testing.TB, n, psidLength int) string {
	t.Helper()
	dir := t.TempDir()
	f, err := os.Create(filepath.Join(dir, "bindings.csv"))
	require.NoError(t, err)
	w := bufio.NewWriter(f)
	fmt.Fprintln(w, "ipv4,psid,psid_length,ipv6")
	for row := range n {
		const prime = 15_485_863
		i := row * prime % n
		ipv4, psid := addr.V4(10<<24+i>>psidLength), i%(1<<psidLength)
		fmt.Fprintf(w, "%v,%d,%d,2001:db8:%x:%x:0:%x:%x:%x\n", ipv4, psid, psidLength, i>>16, uint16(i), uint16(ipv4>>16), uint16(ipv4), psid)
	}
	require.NoError(t, w.Flush())
	require.NoError(t, f.Close())

	path := filepath.Join(dir, "br.toml")
	require.NoError(t, os.WriteFile(path, []byte(home+"mode = 'lw4o6'\nbindings_file = 'bindings.csv'"), 0o600))
	return path
}

func TestBindingsKeepTheirAddressesWhenSorted(t *testing.T) {
	c, err := Load(writeBindings(t, 1000, 6), Options{})
	require.NoError(t, err)
	i := 0
	for s := range c.Table.Bindings() {
		require.Equal(t, addr.V6{Hi: 0x20010db8<<32 | uint64(i), Lo: uint64(10<<24+i>>6)<<16 | uint64(i%64)}.Addr(), s.IPv6Address)
		require.Equal(t, fmt.Sprintf("10.0.0.%d/32 %d", i>>6, i%64), fmt.Sprint(s.IPv4, s.Ports.ID))
		i++
	}
	assert.Equal(t, 1000, i)
}

func TestABindingTakesAtMost64Bytes(t *testing.T) {
	const n = 1000
	for psidLength := range 17 {
		c, err := Load(writeBindings(t, n, psidLength), Options{})
		require.NoError(t, err)
		assert.LessOrEqual(t, c.Table.BindingBytes(), 64*n, "PSID length %d", psidLength)
	}
}

func TestAMillionBindingsShowProgress(t *testing.T) {
	var steps []string
	_, err := Load(writeBindings(t, progressStep, 6), Options{Progress: func(step string) { steps = append(steps, step) }})
	require.NoError(t, err)
	require.Len(t, steps, 2)
	assert.Contains(t, steps[0], "read 1,000,000 of")
	assert.Equal(t, "building the table of 1,000,000 bindings", steps[1])
}

// A relay reloads while it forwards, so a row must leave no garbage of its own.
func TestRowsAllocateNothing(t *testing.T) {
	allocations := func(rows int) float64 {
		path := writeBindings(t, rows, 6)
		return testing.AllocsPerRun(1, func() {
			c, err := Load(path, Options{})
			require.NoError(t, err)
			require.Equal(t, rows, c.Table.BindingCount(0))
		})
	}
	assert.InDelta(t, allocations(1000), allocations(20_000), 100)
}

// cpuTime says more than the clock does on a machine that has other work.
func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func BenchmarkLoadBindings(b *testing.B) {
	for _, size := range []struct {
		name          string
		n, psidLength int
	}{
		{"1M-shared", 1_000_000, 6},
		{"1M-whole", 1_000_000, 0},
		{"10M-shared", 10_000_000, 6},
	} {
		b.Run(size.name, func(b *testing.B) {
			path := writeBindings(b, size.n, size.psidLength)
			b.ReportAllocs()
			var c *Config
			steps, before := 0, cpuTime(b)
			for b.Loop() {
				var err error
				c, err = Load(path, Options{Progress: func(string) { steps++ }})
				require.NoError(b, err)
			}
			b.ReportMetric((cpuTime(b)-before).Seconds()/float64(b.N), "cpu-s/op")
			require.Equal(b, size.n, c.Table.BindingCount(0))
			require.Greater(b, steps, size.n/progressStep)
			b.ReportMetric(float64(c.Table.BindingBytes())/float64(size.n), "table-B/binding")
		})
	}
}

func BenchmarkLoadRules(b *testing.B) {
	dir := b.TempDir()
	rows := []byte("ipv6_prefix,ipv4_prefix,ea_length\n")
	for row := range MaxRules {
		const prime = 15_485_863
		i := row * prime % MaxRules
		rows = fmt.Appendf(rows, "2001:db8:%x:%x00::/56,%v/32,0\n", i>>8, uint8(i), addr.V4(10<<24+i))
	}
	require.NoError(b, os.WriteFile(filepath.Join(dir, "rules.csv"), rows, 0o600))
	b.ReportAllocs()
	before := cpuTime(b)
	for b.Loop() {
		c, err := Parse(filepath.Join(dir, "br.toml"), []byte(home+"rules_file = 'rules.csv'"), Options{})
		require.NoError(b, err)
		require.Empty(b, c.Warnings)
	}
	b.ReportMetric((cpuTime(b)-before).Seconds()/float64(b.N), "cpu-s/op")
}
