package test

import (
	"debug/buildinfo"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"mapbr/config"
	"mapbr/internal/tool/doctor"
	"mapbr/test/testbed"
)

func TestInstallUnderAPrefix(t *testing.T) {
	prefix := t.TempDir()
	run := func(args ...string) string {
		t.Helper()
		cmd := exec.Command(args[0], args[1:]...)
		cmd.Dir = prefix
		result := testbed.RunCommand(t, cmd)
		require.Zero(t, result.Status, "%v: %s", args, result.Stderr)
		return result.Stdout + result.Stderr
	}
	run("make", "-C", testbed.Root(), "install", "PREFIX="+prefix)

	require.Contains(t, run("bin/mapbr", "demo"), "encapsulated")
	require.Contains(t, run("bin/mapbrctl", "--help"), " mapbrctl [command]")
	for _, name := range []string{"mapbr", "mapbrctl", "mapce"} {
		require.FileExists(t, filepath.Join(prefix, "share/man/man1", name+".1"))
		require.Contains(t, run("bash", "-c", ". share/bash-completion/completions/$0 && complete -p $0", name), "__start_"+name)
	}
	require.NoFileExists(t, filepath.Join(prefix, "share/man/man1/brctl.1"), "that page is bridge-utils'")
	require.Contains(t, run("man", "--local-file", "share/man/man1/mapbrctl-lookup.1"), "mapbrctl lookup")

	notices := run("cat", "share/doc/mapbr/copyright")
	for _, name := range []string{"mapbr", "brctl", "mapce"} {
		build, err := buildinfo.ReadFile(filepath.Join(prefix, "bin", name))
		require.NoError(t, err)
		for _, module := range build.Deps {
			require.True(t, strings.Contains(notices, module.Path+" "+module.Version+"\n\n-------- "), "no licence for %s", module.Path)
		}
	}

	// This also finds a unit that names a program outside the prefix.
	require.Empty(t, run("systemd-analyze", "verify", "--man=no", "--recursive-errors=no", "lib/systemd/system/mapbr.service", "lib/systemd/system/mapce.service"))
}

func TestSampleConfiguration(t *testing.T) {
	sample, err := os.ReadFile("../deploy/mapbr.toml")
	require.NoError(t, err)
	uncommented := regexp.MustCompile(`(?m)^#(\w)`).ReplaceAll(sample, []byte("$1"))

	var loaded []*config.Config
	for _, text := range [][]byte{sample, uncommented} {
		c, err := config.Parse("mapbr.toml", text, config.Options{NeedPorts: true})
		require.NoError(t, err)
		require.Empty(t, c.Warnings)
		require.Equal(t, 1500, c.Table.Domains()[0].MTU)
		require.NotNil(t, c.Reload.MaxLoss)
		loaded = append(loaded, c)
	}
	shown := func(c *config.Config) []any {
		return []any{c.Reassembly, c.Anycast, c.ICMP, c.Mgmt.Socket, c.Table.Domains()}
	}
	require.Equal(t, shown(loaded[0]), shown(loaded[1]), "what the sample calls a default is none")
}

func TestDoctorOnThisMachine(t *testing.T) {
	for device, status := range map[string]int{"net_null0": 0, "ffff:ff:1f.7": 1} {
		path := testbed.WriteFile(t, t.TempDir(), "mapbr.toml", `
[[port]]
name = "only"
device = "`+device+`"
ipv4 = { gateway_mac = "02:00:00:00:04:02" }
ipv6 = { gateway_mac = "02:00:00:00:06:02" }
`+testbed.Home)
		result := testbed.Run(t, "mapbr", "doctor", "--json", "--config", path)
		require.Equal(t, status, result.Status, result.Stdout, result.Stderr)
		var report doctor.Report
		require.NoError(t, json.Unmarshal([]byte(result.Stdout), &report))
		require.Equal(t, status == 0, report.OK)
	}
}
