package test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/test/netlab"
	pt "mapbr/test/packettest"
	"mapbr/test/testbed"
)

// TestFastNetMonNamesAFloodedAddress runs the example of docs/traffic.md. The namespace has no
// route, so FastNetMon can reach nothing but loopback.
func TestFastNetMonNamesAFloodedAddress(t *testing.T) {
	program := os.Getenv("FASTNETMON")
	if program == "" {
		t.Skip("make test-fastnetmon runs this")
	}
	page, err := os.ReadFile(filepath.Join(testbed.Root(), "docs", "traffic.md"))
	require.NoError(t, err)
	dir := testbed.Dir(t)
	// file returns the block that starts with a comment which names it.
	file := func(name string) string {
		block := regexp.MustCompile("(?s)```\\w*\n((?:#!/bin/sh\n)?# /[\\w/]+/" + regexp.QuoteMeta(name) + "\n.*?)```").FindSubmatch(page)
		require.NotNil(t, block, name)
		return strings.NewReplacer("/etc/", dir+"/", "/usr/local/bin/", dir+"/", "/var/log/", dir+"/").Replace(string(block[1]))
	}
	testbed.WriteFile(t, dir, "networks_list", file("networks_list"))
	require.NoError(t, os.Chmod(testbed.WriteFile(t, dir, "flooded", file("flooded")), 0o700))
	settings := testbed.WriteFile(t, dir, "fastnetmon.conf", file("fastnetmon.conf")+
		"cli_stats_file_path = "+dir+"/4.dat\ncli_stats_ipv6_file_path = "+dir+"/6.dat\n")

	r := startWired(t, file("mapbr.toml")+wirePort+testbed.Home)
	// FastNetMon makes a folder in /var/log. Each program in a namespace has mounts of its own.
	r.host.Start("sh", "-c", `mount -t tmpfs none /var/log && exec "$0" --disable_pid_logic --log_to_console --configuration_file "$1"`, program, settings)
	flood := slices.Repeat([][]byte{pt.UDP("203.0.113.9:123", "192.0.2.18:1232", 440)}, 300)
	r.repeat(5*time.Millisecond, append(flood, pt.UDP("203.0.113.9:443", "192.0.2.19:1232", 1200))...)

	var alarms []byte
	netlab.Wait(t, "FastNetMon's alarm", func() bool {
		alarms, _ = os.ReadFile(filepath.Join(dir, "flooded.log"))
		return strings.HasSuffix(string(alarms), "\n")
	})
	talkers := r.brctl("talkers")
	t.Logf("\n%s\n%s", alarms, talkers)
	assert.Regexp(t, `\A(\w+ 192\.0\.2\.18 incoming \d+ pps\n)+\z`, string(alarms))
	assert.Regexp(t, `DROPS/S\n192\.0\.2\.18 +52 +2001:db8:12:3400::/56`, talkers)
}
